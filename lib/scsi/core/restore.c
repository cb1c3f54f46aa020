#include "scsi/core/restore.h"

#include <errno.h>

#include "scsi/core/task.h"

struct saving {
	struct lu_restore *restore;
};

DEFINE_SCRATCH(saving_of, struct saving);

static void mark(struct lu_state *state, const struct lu_restore *restore)
{
	state->unfinished = restore->is_whole ? UNFINISHED_NOTHING : UNFINISHED_FORMAT;
	state->is_restore = !restore->is_whole;
}

static void commit(struct task *task)
{
	mark(&task->lu->state, saving_of(task)->restore);
	saving_of(task)->restore->step.error = 0;
}

static void save_locked(struct task *task)
{
	struct lu_state proposed = task->lu->state;

	mark(&proposed, saving_of(task)->restore);
	task_save_state(task, &proposed, commit, task_good);
}

static void save(struct task *task)
{
	task_lock_state(task, save_locked);
}

static void report(struct task *task)
{
	struct lu_completion *step = &saving_of(task)->restore->step;

	if (task_request(task)->error)
		step->error = task_request(task)->error;
	runtime_defer(task->target->runtime, &step->done);
}

static void start_saving(struct lu_restore *restore)
{
	bool is_wanted = !restore->is_given_up && !restore->lu->removed;
	struct task *task = is_wanted ? task_spawn(restore->lu, save) : NULL;

	restore->step.error = is_wanted ? ENOMEM : ECANCELED;
	if (!task) {
		runtime_defer(restore->lu->target->runtime, &restore->step.done);
		return;
	}
	saving_of(task)->restore = restore;
	task_set_cleanup(task, report);
}

static void on_tasks_gone(struct abort *abort)
{
	start_saving(container_of(abort, struct lu_restore, abort));
}

void lu_restore_begin(struct lu *lu, struct lu_restore *restore)
{
	assert_on_loop(lu->target->runtime);
	assert(lu->store && !lu->readiness.operation.sense_code);
	lu->readiness.operation = (struct long_operation){ SENSE_RESTORE_IN_PROGRESS, 0 };
	restore->lu = lu;
	restore->is_whole = false;
	restore->abort =
		(struct abort){ .cause = ABORT_BY_RESTORE, .lu = lu, .confirmed = on_tasks_gone };
	abort_tasks(lu->target, &restore->abort);
	lu_note_change(lu, 0, UINT64_MAX);
	target_run(lu->target);
}

void lu_restore_commit(struct lu_restore *restore)
{
	restore->is_whole = true;
	start_saving(restore);
	target_run(restore->lu->target);
}

void lu_restore_end(struct lu_restore *restore)
{
	struct lu *lu = restore->lu;

	lu->readiness.operation.sense_code = 0;
	if (restore->is_whole)
		attention_broadcast(lu, NULL, UA_MEDIUM_CHANGED);
}
