#include "cli/ctl.h"

int run_snapshot(const struct invocation *invocation)
{
	return complain("%s is not built yet", invocation->command);
}

int run_restore(const struct invocation *invocation)
{
	return complain("%s is not built yet", invocation->command);
}

int run_freeze(const struct invocation *invocation)
{
	return complain("%s is not built yet", invocation->command);
}
