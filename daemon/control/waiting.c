/* Calls whose answer waits for a disk, but not for ever. */
#include <stdlib.h>

#include "control/control.h"

#define PATIENCE (30 * SECOND)

static void lose_patience(struct timer *timer)
{
	struct waiting_call *waiting = container_of(timer, struct waiting_call, patience);

	waiting->give_up(waiting, waiting->if_too_long);
}

void *call_wait(struct call *call, size_t size)
{
	struct lunboxd *daemon = call->daemon;

	if (lunboxd_is_stopping(daemon)) {
		call_fail(call, DAEMON_IS_STOPPING);
		return NULL;
	}

	struct waiting_call *waiting = calloc(1, size);

	if (!waiting) {
		call_fail(call, "lunboxd is out of memory");
		return NULL;
	}
	waiting->call = call;
	timer_init(&waiting->patience, &daemon->loop->runtime, lose_patience);
	timer_start(&waiting->patience, PATIENCE);
	list_append(&daemon->waiting_calls, &waiting->link);
	return waiting;
}

void waiting_call_renew(struct waiting_call *waiting)
{
	timer_start(&waiting->patience, PATIENCE);
}

struct call *waiting_call_end(struct waiting_call *waiting)
{
	struct call *call = waiting->call;

	waiting->call = NULL;
	timer_stop(&waiting->patience);
	list_remove(&waiting->link);
	return call;
}

void waiting_call_fail(struct waiting_call *waiting, const char *reason)
{
	struct call *call = waiting_call_end(waiting);

	if (call)
		call_fail(call, "%s", reason);
}

void waiting_calls_abandon(struct lunboxd *daemon)
{
	list_for_each(waiting, &daemon->waiting_calls, struct waiting_call, link)
		waiting->give_up(waiting, DAEMON_IS_STOPPING);
}
