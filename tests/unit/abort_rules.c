/* The rules of task management that the table does not reach, on the core. */
#include <errno.h>

#include "scsi/core/mode.h"
#include "scsi/core/reservation.h"
#include "unit/rig.h"

enum { REGISTER = 0, RESERVE = 1, PREEMPT_AND_ABORT = 5 };

#define WITH_TAS RIG_SETTINGS(.mode.field[MODE_TAS] = 1)
#define ABORTED ENDS_WITH(STATUS_TASK_ABORTED)

static const struct rig_order test_unit_ready = { 0 };

static struct rig_command *write_at_store(struct rig_host *host, uint32_t lba, uint8_t fill)
{
	host->rig->stores[0].holding = true;

	struct rig_command *command = rig_send(host, rig_write(0, lba, fill));

	host->rig->stores[0].holding = false;
	assert_int_equal(command->task.state, TASK_AT_STORE);
	return command;
}

static void register_key(struct rig_host *host, uint64_t key)
{
	assert_int_equal(rig_run(host, rig_reserve_out(REGISTER, 0, 0, key)), 0);
}

TEST(a_victims_new_task_waits_for_its_last_task_aborted)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *actor = rig_join(rig, "actor"), *victim = rig_join(rig, "victim");
	struct rig_order order = rig_slowly(rig_write(0, 0, 1));

	order.slow_to_stop = true;

	struct rig_command *write = rig_send(victim, order);

	assert_true(rig_manage(actor, TMF_CLEAR_TASK_SET, 0, NULL)->ended);

	const struct rig_command *next = rig_send(victim, test_unit_ready);

	assert_int_equal(rig_outcome(write), PENDING);
	assert_int_equal(rig_outcome(next), PENDING);
	rig_move_data(write);
	assert_int_equal(rig_outcome(write), ABORTED);
	assert_true(next->ended > write->ended);
	assert_int_equal(rig_block(rig, 0, 0), 0);
}

TEST(a_unit_attention_does_not_tell_of_an_abort_that_is_not_over)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *actor = rig_join(rig, "actor"), *victim = rig_join(rig, "victim");

	write_at_store(victim, 0, 1);
	rig_manage(actor, TMF_CLEAR_TASK_SET, 0, NULL);

	const struct rig_command *next = rig_send(victim, test_unit_ready);

	assert_int_equal(rig_outcome(next), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(next), CHECK(0x062f00));
}

TEST(an_aborted_write_cannot_land_on_a_later_one_of_another_nexus)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *lost = rig_join(rig, "lost"), *heir = rig_join(rig, "heir");

	write_at_store(lost, 0, 1);
	rig_lose(lost, ABORT_BY_NEXUS_LOSS);

	const struct rig_command *same = rig_send(heir, rig_write(0, 0, 2));

	assert_int_equal(rig_run(heir, rig_write(0, 1, 2)), 0);
	assert_int_equal(rig_outcome(same), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(same), 0);
	assert_int_equal(rig_block(rig, 0, 0), 2);
}

TEST(a_fence_waits_for_the_writes_of_a_session_that_is_gone)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *actor = rig_join(rig, "actor"), *victim = rig_join(rig, "victim");

	register_key(actor, 1);
	register_key(victim, 2);
	write_at_store(victim, 0, 1);
	rig_lose(victim, ABORT_BY_NEXUS_LOSS);

	const struct rig_command *fence =
		rig_send(actor, rig_reserve_out(PREEMPT_AND_ABORT, 0, 1, 2));

	assert_int_equal(rig_outcome(fence), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(fence), 0);
}

TEST(a_fence_that_was_saved_holds_even_if_its_command_was_aborted)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *actor = rig_join(rig, "actor"), *victim = rig_join(rig, "victim");

	register_key(actor, 1);
	register_key(victim, 2);

	const struct rig_command *write = rig_send(victim, rig_slowly(rig_write(0, 0, 1)));

	rig->stores[0].holds_record = true;

	const struct rig_command *fence =
		rig_send(actor, rig_reserve_out(PREEMPT_AND_ABORT, 0, 1, 2));
	const struct rig_tmf *abort = rig_manage(actor, TMF_ABORT_TASK, 0, fence);

	assert_false(abort->ended);
	rig_release(rig, 0);
	assert_true(abort->ended);
	assert_int_equal(rig_outcome(fence), SILENT);
	assert_int_equal(rig_outcome(write), ABORTED);
	assert_int_equal(lu_reservations(rig->lus[0])->count, 1);
}

TEST(a_reservation_that_cannot_be_saved_does_not_take_effect)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *host = rig_join(rig, "host"), *other = rig_join(rig, "other");

	register_key(host, 1);
	rig->stores[0].record_error = ENOSPC;
	assert_int_equal(rig_run(host, rig_reserve_out(RESERVE, EXCLUSIVE_ACCESS, 1, 0)),
			 CHECK(SENSE_INTERNAL_TARGET_FAILURE));
	assert_int_equal(rig_run(other, rig_read(0, 0)), 0);
}

TEST(a_victim_that_aborts_its_own_dying_task_hears_no_more_of_it)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *actor = rig_join(rig, "actor"), *victim = rig_join(rig, "victim");
	const struct rig_command *write = write_at_store(victim, 0, 1);

	rig_manage(actor, TMF_LOGICAL_UNIT_RESET, 0, NULL);

	const struct rig_tmf *own = rig_manage(victim, TMF_ABORT_TASK, 0, write);

	assert_false(own->ended);
	assert_int_equal(rig_manage(victim, TMF_QUERY_TASK, 0, write)->tmf.response, TMF_SUCCEEDED);
	rig_release(rig, 0);
	assert_true(own->ended);
	assert_int_equal(rig_outcome(write), SILENT);
}

TEST(a_unit_attention_outlives_the_aborted_task_that_was_to_report_it)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *actor = rig_join(rig, "actor"), *host = rig_join(rig, "host");
	struct rig_order order = rig_write(0, 0, 1);

	rig_manage(actor, TMF_LOGICAL_UNIT_RESET, 0, NULL);
	order.slow_to_stop = true;
	rig_manage(host, TMF_ABORT_TASK, 0, rig_send(host, order));
	assert_string_equal(rig_attentions(host, 0), "2903");
}

TEST(each_victim_is_told_by_its_own_tas)
{
	struct rig *rig = rig_create(RIG_SETTINGS(.control_page_per_nexus = true));
	struct rig_host *actor = rig_join(rig, "actor");
	struct rig_host *with = rig_join(rig, "with"), *without = rig_join(rig, "without");

	mode_select(nexus_find_itl(with->nexus, 0), &(struct mode_values){ .field[MODE_TAS] = 1 });

	const struct rig_command *told = rig_send(with, rig_slowly(rig_write(0, 0, 1)));
	const struct rig_command *untold = rig_send(without, rig_slowly(rig_write(0, 1, 1)));

	rig_manage(actor, TMF_CLEAR_TASK_SET, 0, NULL);
	assert_int_equal(rig_outcome(told), ABORTED);
	assert_int_equal(rig_outcome(untold), SILENT);
	assert_string_equal(rig_attentions(with, 0), "");
	assert_string_equal(rig_attentions(without, 0), "2f00");
}

TEST(clear_aca_aborts_the_aca_task_and_frees_the_blocked_ones)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *host = rig_join(rig, "host"), *other = rig_join(rig, "other");
	struct rig_command *blocked = rig_send(other, rig_slowly(rig_write(0, 0, 1)));

	rig_send(host, rig_bad_command(true));
	rig_move_data(blocked);

	const struct rig_command *aca =
		rig_send(host, rig_as(ATTRIBUTE_ACA, rig_slowly(rig_write(0, 1, 1))));

	assert_int_equal(rig_manage(other, TMF_CLEAR_ACA, 0, NULL)->tmf.response, TMF_REJECTED);
	assert_int_equal(rig_outcome(blocked), PENDING);
	assert_int_equal(rig_manage(host, TMF_CLEAR_ACA, 0, NULL)->tmf.response, TMF_COMPLETE);
	assert_int_equal(rig_outcome(aca), SILENT);
	assert_int_equal(rig_outcome(blocked), 0);
	assert_int_equal(rig_block(rig, 0, 1), 0);
}

TEST(preempt_and_abort_passes_only_the_aca_of_its_victim)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *actor = rig_join(rig, "actor");
	struct rig_host *faulted = rig_join(rig, "faulted"), *third = rig_join(rig, "third");

	register_key(actor, 1);
	register_key(faulted, 2);
	register_key(third, 3);
	rig_send(faulted, rig_bad_command(true));
	assert_int_equal(rig_run(actor, rig_reserve_out(PREEMPT_AND_ABORT, 0, 1, 3)),
			 ENDS_WITH(STATUS_BUSY));
	assert_int_equal(rig_run(actor, rig_reserve_out(PREEMPT_AND_ABORT, 0, 1, 2)), 0);
	assert_int_equal(rig_run(third, test_unit_ready), 0);
}

TEST(an_overlapped_tag_is_refused_only_when_the_first_write_is_over)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *host = rig_join(rig, "host");
	const struct rig_command *first = write_at_store(host, 0, 1);
	const struct rig_command *second =
		rig_send(host, (struct rig_order){ .tag = first->task.tag });

	assert_int_equal(rig_outcome(second), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(first), SILENT);
	assert_int_equal(rig_outcome(second), CHECK(SENSE_OVERLAPPED_COMMANDS));
}

TEST(no_function_touches_an_lu_that_the_nexus_may_not_reach)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *stranger = rig_join(rig, "stranger"), *owner = rig_join(rig, "owner");
	struct rig_command *write = rig_send(owner, rig_slowly(rig_write(0, 0, 1)));

	stranger->access[0] = LU_ACCESS_NONE;
	target_review_access(rig->target);
	for (enum tmf_function function = 0; function < TMF_FUNCTION_COUNT; function++)
		assert_true(rig_manage(stranger, function, 0, write)->ended);
	assert_false(owner->disconnected);
	assert_string_equal(rig_attentions(owner, 0), "");
	rig_move_data(write);
	assert_int_equal(rig_outcome(write), 0);
}

TEST(power_loss_flushes_at_once_and_holds_work_until_the_last_notice_has_run_out)
{
	struct rig *rig =
		rig_create(RIG_SETTINGS(.mode.field = { [MODE_TAS] = 1, [MODE_WCE] = 1 }));
	struct rig_host *host = rig_join(rig, "host");
	const struct rig_tmf *pending =
		rig_manage(host, TMF_ABORT_TASK, 0, write_at_store(host, 0, 1));

	target_expect_power_loss(rig->target);
	assert_int_equal(rig->stores[0].flushes, 1);
	assert_false(pending->ended);
	rig_release(rig, 0);
	assert_true(pending->ended);
	assert_int_equal(rig->stores[0].flushes, 2);
	rig_pass_time(rig, SECOND);
	target_expect_power_loss(rig->target);

	const struct rig_command *held = rig_send(host, rig_write(0, 1, 1));

	rig_pass_time(rig, 2 * SECOND - 1);
	assert_int_equal(rig_outcome(held), PENDING);
	rig_pass_time(rig, 1);
	assert_int_equal(rig_outcome(held), 0);
}

static void note_gone(struct work *work)
{
	work->run = NULL;
}

TEST(a_removed_lu_answers_even_without_tas_and_goes_with_its_last_write)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");
	const struct rig_command *write = write_at_store(host, 0, 1);
	struct work *gone = scratch(sizeof(*gone));

	work_init(gone, note_gone);
	lu_remove(rig->lus[0], gone);
	target_review_access(rig->target);
	rig_pass_time(rig, 0);
	assert_non_null(gone->run);
	rig_release(rig, 0);
	assert_null(gone->run);
	assert_int_equal(rig_outcome(write), CHECK(SENSE_LU_NOT_SUPPORTED));
	assert_string_equal(rig_attentions(host, 1), "3f0e");
}

TEST(clear_aca_spares_a_command_that_overlaps_the_aca_task)
{
	struct rig *rig = rig_create(WITH_TAS);
	struct rig_host *host = rig_join(rig, "host");

	rig_run(host, rig_bad_command(true));
	rig->stores[0].holding = true;

	const struct rig_command *write = rig_send(host, rig_as(ATTRIBUTE_ACA, rig_write(0, 0, 1)));
	const struct rig_command *again =
		rig_send(host, (struct rig_order){ .tag = write->task.tag });

	rig_manage(host, TMF_CLEAR_ACA, 0, NULL);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(again), CHECK(0x0b4e00));
}

TEST(without_tas_a_host_that_loses_an_lu_is_told_by_check_condition)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");
	const struct rig_command *write = rig_send(host, rig_slowly(rig_write(0, 0, 1)));

	host->access[0] = LU_ACCESS_NONE;
	target_review_access(rig->target);
	assert_int_equal(rig_outcome(write), CHECK(0x052500));
}
