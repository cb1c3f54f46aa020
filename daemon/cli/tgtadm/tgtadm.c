#include "cli/ctl.h"

int run_serve_tgtadm(const struct invocation *invocation)
{
	return complain("%s is not built yet", invocation->command);
}
