/* The notices about power that a port can pass on: that it is about to fail, and spin-up. */
#include <inttypes.h>

#include "scsi/core/target.h"

bool target_awaits_power_loss(const struct target *target)
{
	assert_on_loop(target->runtime);
	return target->power_loss_expected;
}

uint64_t target_default_power_loss_timeout(const struct target *target)
{
	assert_on_loop(target->runtime);
	return target->power_loss_timeout;
}

void target_select_power_loss_timeout(struct target *target, uint64_t timeout)
{
	assert_on_loop(target->runtime);
	target->selected_power_loss_timeout = timeout;
}

uint64_t target_power_loss_timeout(const struct target *target)
{
	assert_on_loop(target->runtime);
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
	assert_on_loop(target->runtime);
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
	assert_on_loop(target->runtime);
	list_for_each(lu, &target->lus, struct lu, in_target)
		lu->readiness.awaits_spinup = false;
}
