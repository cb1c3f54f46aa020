/* The events that clear state beside aborting tasks: resets, nexus loss and power loss. */
#include <inttypes.h>

#include "scsi/commands/copy.h"
#include "scsi/core/mode.h"
#include "scsi/core/target.h"

void itl_reset_state(struct itl *itl)
{
	aca_clear(itl);
	itl->prevents_removal = false;
	if (itl->lu->reserved_by == itl)
		itl->lu->reserved_by = NULL;
	copy_results_clear(itl);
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

void nexus_end_tmfs(struct nexus *nexus)
{
	for (struct tmf *tmf; (tmf = list_take(&nexus->tmfs, struct tmf, link));) {
		abort_cancel(&tmf->action);
		tmf->silent = true;
		nexus->ops->function_executed(tmf);
	}
}

void nexus_lose(struct nexus *nexus, struct abort *action, enum abort_cause cause,
		void (*confirmed)(struct abort *))
{
	nexus_end_tmfs(nexus);
	*action = (struct abort){
		.cause = cause, .actor = nexus, .nexus = nexus, .confirmed = confirmed
	};
	abort_tasks(nexus->target, action);
	nexus_reset_state(nexus);
	target_run(nexus->target);
}

void target_hard_reset(struct nexus *actor, struct abort *action, void (*confirmed)(struct abort *))
{
	nexus_end_tmfs(actor);
	*action = (struct abort){ .cause = ABORT_BY_HARD_RESET,
				  .actor = actor,
				  .reachable_only = true,
				  .confirmed = confirmed };
	abort_tasks(actor->target, action);
	target_reset_reachable(actor);
	target_run(actor->target);
}

uint64_t target_power_loss_timeout(const struct target *target)
{
	return target->selected_power_loss_timeout ? target->selected_power_loss_timeout
						   : target->power_loss_timeout;
}

/* The ports hear of a repeated notice too. */
static void set_expected(struct target *target, bool expected)
{
	bool changed = target->power_loss_expected != expected;

	target->power_loss_expected = expected;
	list_for_each(port, &target->ports, struct port, link)
		if (port->ops->power_loss)
			port->ops->power_loss(port, expected);
	if (!changed)
		return;
	target->pause_for_power_loss(target, expected);
	if (expected)
		lu_pause(target->absent, NULL);
	else
		lu_resume(target->absent);
}

/*
 * A pending TMF waits only for tasks at the store, so it ends when they do. Any answer before
 * that would confirm an abort whose write can still land.
 */
void target_expect_power_loss(struct target *target)
{
	timer_start(&target->power_timer, target_power_loss_timeout(target));
	log_warning(&(struct log_scope){ .target = target->name },
		    "power loss expected: flushing, and taking no work for %" PRIu64 " ms",
		    target_power_loss_timeout(target) / MILLISECOND);
	/* Before the pause, by which it tells a repeated notice. Its tasks run after the abort. */
	list_for_each(lu, &target->lus, struct lu, in_target)
		lu_flush_for_power_loss(lu);
	set_expected(target, true);
	abort_tasks(target, &(struct abort){ .cause = ABORT_BY_POWER_LOSS });
	target_run(target);
}

void target_power_stayed_on(struct timer *timer)
{
	struct target *target = container_of(timer, struct target, power_timer);

	log_info(&(struct log_scope){ .target = target->name }, "power stayed on: service resumes");
	set_expected(target, false);
}

void target_enable_spinup(struct target *target)
{
	list_for_each(lu, &target->lus, struct lu, in_target)
		lu->awaits_spinup = false;
}
