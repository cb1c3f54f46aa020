/* The arrival of a task, and the way from one of its steps to the next. */
#include "scsi/core/task.h"

#include <stdlib.h>

#include "scsi/core/selves.h"
#include "util/text.h"

static void attach(struct task *task, struct nexus *nexus, struct itl *itl)
{
	task->target = nexus->target;
	task->nexus = nexus;
	task->itl = itl;
	task->lu = itl->lu;
	core_of(task)->arrived = runtime_recent(task->target->runtime);
	list_init(&core_of(task)->set.link);
	list_init(&core_of(task)->queue);
	list_append(&nexus->tasks, &core_of(task)->in_nexus);
	hash_insert(&nexus->tasks_by_tag, &core_of(task)->by_tag, task->tag);
	task->lu->removal.users++;
}

void task_announce(struct nexus *nexus, struct task *task)
{
	struct itl *itl = nexus_find_itl(nexus, lun_decode(task->lun));

	assert_on_loop(nexus->target->runtime);
	assert((nexus->terms.session || nexus->visited) && !task->nexus);
	task->busy = !itl;
	attach(task, nexus, itl ? itl : nexus->absent);
	task->command = command_find(task->lu, task->cdb);
}

struct task *task_spawn(struct lu *lu, task_step *first)
{
	struct itl *itl = nexus_itl_of(lu->target->self, lu);
	struct task *task = itl ? calloc(1, sizeof(*task)) : NULL;

	assert_on_loop(lu->target->runtime);
	if (!task)
		return NULL;
	task->tag = (uint32_t)++lu->target->last_ticket;
	core_of(task)->set.passes_aca = true;
	attach(task, lu->target->self, itl);
	task_run_next(task, first);
	return task;
}

struct task *task_spawn_heir(const struct task *task, const struct command *command)
{
	struct task *heir =
		core_of(task)->abort.stops_background ? NULL : task_spawn(task->lu, command->run);

	if (heir)
		heir->command = command;
	return heir;
}

static struct task *task_by_tag(struct hash_node *node)
{
	return node ? task_of(container_of(node, struct task_core, by_tag)) : NULL;
}

struct task *task_find(const struct nexus *nexus, uint32_t tag)
{
	assert_on_loop(nexus->target->runtime);
	return task_by_tag(hash_find(&nexus->tasks_by_tag, tag));
}

struct task *task_find_next(const struct task *task)
{
	assert_on_loop(task->target->runtime);
	return task_by_tag(hash_find_next(&core_of(task)->by_tag));
}

bool task_is_orphan(const struct task *task)
{
	return core_of(task)->orphan.since;
}

struct task *nexus_next_task(const struct nexus *nexus, const struct task *previous)
{
	const struct list *next = previous ? core_of(previous)->in_nexus.next : nexus->tasks.next;

	assert_on_loop(nexus->target->runtime);
	return next == &nexus->tasks ? NULL
				     : task_of(container_of(next, struct task_core, in_nexus));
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

	bool same_lun = lun_of(other->lu) == lun_of(task->lu);

	core_of(task)->set.passes_aca = true;
	task_abort_others(task, (struct abort){ .cause = ABORT_BY_OVERLAPPED_COMMAND,
						.lu = same_lun ? task->lu : NULL,
						.nexus = task->nexus });
	task_await_aborted(task, fail_overlapped);
	return true;
}

void task_start(struct task *task)
{
	struct target *target = task->target;

	assert_on_loop(target->runtime);
	assert(task->state == TASK_ANNOUNCED && !task->aborted);
	if (task->nexus->trace)
		trace_arrival(task);
	if (!overlaps(task))
		task_set_enter(task);
	target_run(target);
}

void *task_scratch(const struct task *task)
{
	return core_of(task)->scratch;
}

void task_set_cleanup(struct task *task, task_step *cleanup)
{
	assert_on_loop(task->target->runtime);
	core_of(task)->cleanup = cleanup;
}

void task_wait_on(struct task *task, struct list *list, enum task_state state)
{
	task->state = state;
	list_append(list, &core_of(task)->queue);
}

void task_continue(struct task *task, task_step *next)
{
	assert_on_loop(task->target->runtime);
	task_run_next(task, next);
}

void task_yield(struct task *task, task_step *next)
{
	struct target *target = task->target;

	assert_in_step(task);
	core_of(task)->step = next;
	task_wait_on(task, &target->yielded, TASK_ENABLED);
	if (!target->yield_timer.running)
		timer_start(&target->yield_timer, 0);
}

static void on_others_aborted(struct abort *abort)
{
	struct task *task = task_of(container_of(abort, struct task_core, abort.action));

	task_run_next(task, core_of(task)->step);
}

void task_abort_others(struct task *task, struct abort scope)
{
	assert_in_step(task);
	core_of(task)->abort.action = scope;
	core_of(task)->abort.action.actor = task->nexus;
	core_of(task)->abort.action.spared = task;
	core_of(task)->abort.action.has_named_lun = scope.lu && !scope.lu->absent;
	core_of(task)->abort.action.named_lun = task->itl->lun;
	abort_tasks(task->target, &core_of(task)->abort.action);
}

void task_await_aborted(struct task *task, task_step *next)
{
	assert_in_step(task);
	task->state = TASK_ABORTING;
	core_of(task)->step = next;
	core_of(task)->abort.action.confirmed = on_others_aborted;
	abort_await(task->target, &core_of(task)->abort.action);
}

const char *task_state_name(const struct task *task)
{
	static const char *const names[TASK_STATE_COUNT] = {
		[TASK_ANNOUNCED] = "waiting for CmdSN",
		[TASK_THROTTLED] = "throttled",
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

	if (task->state == TASK_DORMANT && orphans_hold(task))
		return "waiting for an earlier session";
	return names[task->state];
}

const char *task_command_name(const struct task *task)
{
	if (task->command)
		return task->command->name;
	return task->nexus->port ? "(unknown command)" : "(housekeeping)";
}

uint64_t task_arrival(const struct task *task)
{
	return core_of(task)->arrived;
}
