/* The life of a task: its arrival, its steps and its end. */
#include "scsi/core/task.h"

#include <inttypes.h>
#include <stdlib.h>

#include "scsi/commands/table.h"
#include "scsi/core/target.h"
#include "util/text.h"

enum { QERR_ALL = 1, QERR_OWN = 3, INTERLOCK_WITH_STATUS = 3 };

static void attach(struct task *task, struct nexus *nexus, struct itl *itl)
{
	task->target = nexus->target;
	task->nexus = nexus;
	task->itl = itl;
	task->lu = itl->lu;
	task->arrived = runtime_now(task->target->runtime);
	list_init(&task->in_task_set);
	list_init(&task->queue);
	list_append(&nexus->tasks, &task->in_nexus);
	hash_insert(&nexus->tasks_by_tag, &task->by_tag, task->tag);
	task->lu->users++;
}

void task_announce(struct nexus *nexus, struct task *task)
{
	struct itl *itl = nexus_find_itl(nexus, lun_decode(task->lun));

	task->busy = !itl;
	attach(task, nexus, itl ? itl : nexus->absent);
	task->command = command_find(task->lu, task->cdb);
}

struct task *task_spawn(struct lu *lu, task_step *first)
{
	struct itl *itl = nexus_itl_of(lu->target->self, lu);
	struct task *task = itl ? calloc(1, sizeof(*task)) : NULL;

	if (!task)
		return NULL;
	task->tag = (uint32_t)++lu->target->last_serial;
	task->passes_aca = true;
	attach(task, lu->target->self, itl);
	task_continue(task, first);
	return task;
}

static struct task *task_of(struct hash_node *node)
{
	return node ? container_of(node, struct task, by_tag) : NULL;
}

struct task *task_find(const struct nexus *nexus, uint32_t tag)
{
	return task_of(hash_find(&nexus->tasks_by_tag, tag));
}

struct task *task_find_next(const struct task *task)
{
	return task_of(hash_find_next(&task->by_tag));
}

static void trace_arrival(const struct task *task)
{
	char cdb[2 * CDB_SIZE + 1];

	text_hex(cdb, task->cdb, cdb_length(task->cdb[0]));
	nexus_trace(task->nexus, "command %08x lun %d %s cdb %s", task->tag, lun_decode(task->lun),
		    task_command_name(task), cdb);
}

static void fail_overlapped(struct task *task)
{
	task_fail(task, SENSE_OVERLAPPED_COMMANDS);
}

/* SAM: a tag that is in use aborts the nexus's tasks. */
static bool overlaps(struct task *task)
{
	struct task *other = task_find(task->nexus, task->tag);

	while (other && (other == task || other->state == TASK_ANNOUNCED))
		other = task_find_next(other);
	if (!other)
		return false;
	task->passes_aca = true;
	task_abort_others(task, (struct abort){ .cause = ABORT_BY_OVERLAPPED_COMMAND,
						.lu = other->lu == task->lu ? task->lu : NULL,
						.nexus = task->nexus });
	task_await_aborted(task, fail_overlapped);
	return true;
}

void task_start(struct task *task)
{
	struct target *target = task->target;

	if (task->nexus->trace)
		trace_arrival(task);
	if (!overlaps(task))
		task_set_enter(task);
	target_run(target);
}

void task_wait_on(struct task *task, struct list *list, enum task_state state)
{
	task->state = state;
	list_append(list, &task->queue);
}

/* To the front, so that a task finishes while its data is still in the CPU's cache. */
void task_continue(struct task *task, task_step *next)
{
	task->state = TASK_ENABLED;
	task->step = next;
	list_prepend(&task->target->runnable, &task->queue);
}

void task_yield(struct task *task, task_step *next)
{
	struct target *target = task->target;

	task->step = next;
	task_wait_on(task, &target->yielded, TASK_ENABLED);
	if (!target->yield_timer.running)
		timer_start(&target->yield_timer, 0);
}

static void on_others_aborted(struct abort *abort)
{
	struct task *task = container_of(abort, struct task, action);

	task_continue(task, task->step);
}

void task_abort_others(struct task *task, struct abort scope)
{
	task->action = scope;
	task->action.actor = task->nexus;
	task->action.spared = task;
	abort_tasks(task->target, &task->action);
}

void task_await_aborted(struct task *task, task_step *next)
{
	task->state = TASK_ABORTING;
	task->step = next;
	task->action.confirmed = on_others_aborted;
	abort_await(task->target, &task->action);
}

static void account(const struct task *task)
{
	uint64_t latency = runtime_now(task->target->runtime) - task->arrived;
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
	io_stats_add(&task->lu->stats[class], bytes, error, latency);
	io_stats_add(&task->nexus->stats[class], bytes, error, latency);
}

/* Lets go of all that other tasks might wait for. */
static void let_go(struct task *task)
{
	task_step *cleanup = task->cleanup;

	task->cleanup = NULL;
	if (cleanup)
		cleanup(task);
	task_unlock(task);
	claim_release(&task->order);
}

static void end(struct task *task)
{
	struct lu *lu = task->lu;

	task_set_leave(task);
	if (task->holds_nexus && !--task->itl->draining)
		task_set_changed(task->lu);
	task->itl->granted -= task->is_granted;
	account(task);
	list_remove(&task->in_nexus);
	hash_remove(&task->nexus->tasks_by_tag, &task->by_tag);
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
static void fault(struct task *task)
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
		fault(task);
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
	task->step = conclude;
	return task->nexus->ops->terminate_data_transfer(task);
}

void task_finish(struct task *task, enum scsi_status status)
{
	task->status = status;
	let_go(task);
	if (terminate_transfer(task))
		task_continue(task, conclude);
}

void task_end_aborted(struct task *task)
{
	bool was_starved = task->state == TASK_STARVED;

	list_remove(&task->queue);
	abort_cancel(&task->action);
	task->passes_aca = true;
	let_go(task);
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
	/* SPC: these use the fixed format, since the event may have changed D_SENSE itself. */
	bool fixed = (task->sense.code & ~0xffU) == attention_sense(UA_POWER_ON_OR_RESET) ||
		     task->sense.code == attention_sense(UA_MODE_PARAMETERS_CHANGED);

	if (task->status != STATUS_CHECK_CONDITION)
		return 0;
	return sense_encode(&task->sense, task->itl->mode.field[MODE_D_SENSE] && !fixed, out);
}

const char *task_state_name(const struct task *task)
{
	static const char *const names[TASK_STATE_COUNT] = {
		[TASK_ANNOUNCED] = "waiting for CmdSN",
		[TASK_DORMANT] = "dormant",
		[TASK_ENABLED] = "enabled",
		[TASK_BLOCKED] = "blocked",
		[TASK_OVERLAPPING] = "waiting for an overlapping task",
		[TASK_STARVED] = "waiting for a buffer",
		[TASK_DATA_OUT] = "waiting for data",
		[TASK_PAUSED] = "paused",
		[TASK_AT_STORE] = "at the store",
		[TASK_DATA_IN] = "sending data",
		[TASK_ABORTING] = "waiting for aborted tasks",
		[TASK_ENDING] = "waiting for the last data",
	};

	return names[task->state];
}

const char *task_command_name(const struct task *task)
{
	if (!task->nexus->port)
		return task->background ? "(format or sanitize)" : "(housekeeping)";
	return task->command ? task->command->name : "(unknown command)";
}
