/* The end of a task: its status, what that sets off, and its return to the port. */
#include <inttypes.h>

#include "scsi/core/task.h"

enum { QERR_ALL = 1, QERR_OWN = 3, INTERLOCK_WITH_STATUS = 3 };

static void account(const struct task *task)
{
	uint64_t latency = runtime_recent(task->target->runtime) - core_of(task)->arrived;
	enum io_class class = task->command ? task->command->io_class : IO_OTHER;
	uint64_t bytes = task->status == STATUS_GOOD ? task->data_length : 0;
	bool error = task->status == STATUS_CHECK_CONDITION &&
		     sense_key(task->sense.code) != KEY_UNIT_ATTENTION;

	if (task->nexus->trace)
		nexus_trace(task->nexus, "status  %08x %s sense %06x after %" PRIu64 " us",
			    task->tag,
			    task->silent ? "(aborted in silence)" : status_name(task->status),
			    task->status == STATUS_CHECK_CONDITION ? task->sense.code : 0,
			    latency / MICROSECOND);
	if (task->aborted || !task->nexus->port)
		return;
	io_stats_add(&task->lu->counters.stats[class], bytes, error, latency);
	io_stats_add(&task->nexus->stats[class], bytes, error, latency);
}

/* Lets go of all that other tasks might wait for. */
static void let_go(struct task *task)
{
	task_step *cleanup = core_of(task)->cleanup;

	core_of(task)->cleanup = NULL;
	if (cleanup)
		cleanup(task);
	task_release_blocks(task);
}

void task_release_nexus(struct task *task)
{
	struct task_core *core = core_of(task);

	/* The tasks that it has held back may be on a later self of its LUN. */
	if (core->abort.holds_nexus && !--task->itl->draining)
		lun_task_sets_changed(task->lu);
	task->itl->granted -= core->transfer.is_granted;
	core->abort.holds_nexus = core->transfer.is_granted = false;
}

static void end(struct task *task)
{
	struct lu *lu = task->lu;

	task_set_leave(task);
	task_release_nexus(task);
	account(task);
	list_remove(&core_of(task)->in_nexus);
	hash_remove(&task->nexus->tasks_by_tag, &core_of(task)->by_tag);
	task->nexus->ops->command_complete(task);
	lu_release(lu);
}

static void end_faulted(struct task *task)
{
	if (task == task->itl->aca_task)
		aca_clear(task->itl);
	if (task_has_naca(task) && !task->lu->absent)
		aca_establish(task->itl);
	end(task);
}

/* The status confirms what QERR aborts, so it waits for those tasks. */
static void apply_qerr(struct task *task)
{
	uint8_t qerr = task->itl->mode.field[MODE_QERR];
	bool own_only = qerr == QERR_OWN || task->lu->mode.field[MODE_TST] ||
			task->itl->access != LU_ACCESS_READ_WRITE;

	if (qerr != QERR_ALL && qerr != QERR_OWN) {
		end_faulted(task);
		return;
	}
	task_abort_others(task, (struct abort){ .cause = ABORT_BY_QERR,
						.lu = task->lu,
						.nexus = own_only ? task->nexus : NULL });
	task_await_aborted(task, end_faulted);
}

static enum attention previous_status(enum scsi_status status)
{
	if (status == STATUS_BUSY)
		return UA_PREVIOUS_BUSY;
	if (status == STATUS_TASK_SET_FULL)
		return UA_PREVIOUS_TASK_SET_FULL;
	return status == STATUS_RESERVATION_CONFLICT ? UA_PREVIOUS_RESERVATION_CONFLICT : UA_NONE;
}

static void conclude(struct task *task)
{
	if (task->status == STATUS_CHECK_CONDITION && !task->aborted && task->nexus->port) {
		apply_qerr(task);
		return;
	}
	if (task->itl->mode.field[MODE_UA_INTLCK_CTRL] == INTERLOCK_WITH_STATUS)
		attention_establish(task->itl, previous_status(task->status));
	end(task);
}

/* Returns whether the status may go now. */
static bool terminate_transfer(struct task *task)
{
	task->state = TASK_ENDING;
	core_of(task)->step = conclude;
	return task->nexus->ops->terminate_data_transfer(task);
}

void task_finish(struct task *task, enum scsi_status status)
{
	assert_in_step(task);
	task->status = status;
	let_go(task);
	if (terminate_transfer(task))
		task_run_next(task, conclude);
}

void task_end_aborted(struct task *task)
{
	bool was_starved = task->state == TASK_STARVED;

	if (task->state == TASK_THROTTLED)
		throttle_leave(task);
	list_remove(&core_of(task)->queue);
	abort_cancel(&core_of(task)->abort.action);
	core_of(task)->set.passes_aca = true;
	let_go(task);
	if (core_of(task)->orphan.since)
		orphan_end(task);
	/* It may have been the one that was woken for all. */
	if (was_starved)
		nexus_feed_starved(task->nexus);
	if (task->silent || terminate_transfer(task)) {
		end(task);
		return;
	}
	/* Only the port has it now, so no ORDERED task has to wait for it. */
	task_set_leave(task);
}

void task_withdraw(struct task *task)
{
	assert_on_loop(task->target->runtime);
	assert(task->state == TASK_ANNOUNCED);
	task->aborted = task->silent = true;
	end(task);
}

void task_good(struct task *task)
{
	task_finish(task, STATUS_GOOD);
}

void task_fail(struct task *task, uint32_t sense_code)
{
	task->sense.code = sense_code;
	task_finish(task, STATUS_CHECK_CONDITION);
}

void task_fail_at(struct task *task, uint32_t sense_code, uint64_t information)
{
	task->sense.has_information = true;
	task->sense.information = information;
	task_fail(task, sense_code);
}

void task_invalid_cdb(struct task *task, size_t byte, int bit)
{
	sense_point_at(&task->sense, true, byte, bit);
	task_fail(task, SENSE_INVALID_FIELD_IN_CDB);
}

void task_invalid_parameter(struct task *task, size_t byte, int bit)
{
	sense_point_at(&task->sense, false, byte, bit);
	task_fail(task, SENSE_INVALID_FIELD_IN_PARAMETER_LIST);
}

size_t task_sense_data(const struct task *task, uint8_t out[SENSE_MAX_LENGTH])
{
	assert_on_loop(task->target->runtime);
	/* SPC: these use the fixed format, since the event may have changed D_SENSE itself. */
	bool fixed = (task->sense.code & ~0xffU) == attention_sense(UA_POWER_ON_OR_RESET) ||
		     task->sense.code == attention_sense(UA_MODE_PARAMETERS_CHANGED);

	if (task->status != STATUS_CHECK_CONDITION)
		return 0;
	return sense_encode(&task->sense, task->itl->mode.field[MODE_D_SENSE] && !fixed, out);
}
