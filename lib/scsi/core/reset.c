/* The events that clear state beside aborting tasks: resets and the loss of a nexus. */
#include "scsi/core/task.h"

void itl_reset_state(struct itl *itl)
{
	aca_clear(itl);
	itl->prevents_removal = itl->has_ejected = false;
	if (itl->lu->reserved_by == itl)
		itl->lu->reserved_by = NULL;
	if (itl->lu->type->reset_itl)
		itl->lu->type->reset_itl(itl);
}

void nexus_reset_state(struct nexus *nexus)
{
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		itl_reset_state(itl);
}

void lu_reset_state(struct lu *lu)
{
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		itl_reset_state(itl);
	mode_restore(lu);
}

void target_reset_reachable(struct nexus *actor)
{
	list_for_each(lu, &actor->target->lus, struct lu, in_target)
		if (nexus_may_reach(actor, lu))
			lu_reset_state(lu);
}

static void on_confirmed(struct abort *abort)
{
	container_of(abort, struct nexus_action, abort)->confirmed(abort->actor);
}

/* An earlier action of the same kind gives way, and so does a hard reset to a loss. */
static void begin(struct nexus *nexus, struct nexus_action *action, struct abort scope,
		  nexus_confirmed *confirmed)
{
	assert_on_loop(nexus->target->runtime);
	assert(nexus->terms.session);
	abort_cancel(&nexus->hard_reset.abort);
	abort_cancel(&action->abort);
	nexus_end_tmfs(nexus);
	*action = (struct nexus_action){ scope, confirmed };
	action->abort.actor = nexus;
	action->abort.confirmed = on_confirmed;
	abort_tasks(nexus->target, &action->abort);
}

void nexus_lose(struct nexus *nexus, enum abort_cause cause, nexus_confirmed *confirmed)
{
	begin(nexus, &nexus->loss, (struct abort){ .cause = cause, .nexus = nexus }, confirmed);
	nexus->lost = true;
	nexus->has_logged_out = cause == ABORT_BY_LOGOUT;
	if (nexus->has_logged_out && nexus->target->on_logout)
		nexus->target->on_logout(nexus);
	orphans_make(nexus);
	nexus_reset_state(nexus);
	target_run(nexus->target);
}

void nexus_hard_reset(struct nexus *nexus, nexus_confirmed *confirmed)
{
	begin(nexus, &nexus->hard_reset,
	      (struct abort){ .cause = ABORT_BY_HARD_RESET, .reachable_only = true }, confirmed);
	target_reset_reachable(nexus);
	target_run(nexus->target);
}
