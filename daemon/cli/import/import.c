#include "cli/ctl.h"

int run_import(const struct invocation *invocation)
{
	return complain("%s is not built yet", invocation->command);
}
