/* What the target does with an LU's store on its own, as tasks of its own nexus. */
#include <errno.h>
#include <string.h>

#include "scsi/core/task.h"

struct resizing {
	struct lu_completion *completion;
};

DEFINE_SCRATCH(resizing_of, struct resizing);

static void resized(struct task *task)
{
	struct lu_completion *completion = resizing_of(task)->completion;

	lu_update_capacity(task->lu);
	completion->error = task_request(task)->error;
	runtime_defer(task->target->runtime, &completion->done);
	task_good(task);
}

static void resize(struct task *task)
{
	task_submit(task, task->lu, resized);
}

void lu_resize(struct lu *lu, uint64_t size, struct lu_completion *completion)
{
	assert_on_loop(lu->target->runtime);
	assert(lu->store);

	struct task *task = task_spawn(lu, resize);

	if (!task) {
		completion->error = ENOMEM;
		runtime_defer(lu->target->runtime, &completion->done);
		return;
	}
	resizing_of(task)->completion = completion;
	*task_request(task) = (struct store_request){ .op = STORE_RESIZE,
						      .offset = lu->store->info->size,
						      .length = size };
	target_run(lu->target);
}

static void flush(struct task *task)
{
	task_flush(task, task_good);
}

static bool can_flush(const struct lu *lu)
{
	return lu->store && !lu->standby && !lu->removed;
}

/* A host that sees no write cache sends no flush for what it wrote before. */
void lu_flush_if_cache_went_off(struct lu *lu, bool was_on)
{
	if (was_on && !lu->mode.field[MODE_WCE] && can_flush(lu))
		task_spawn(lu, flush);
}

static void flushed_again(struct task *task)
{
	log_info(&(struct log_scope){ task->target->name, task->lu->name, NULL },
		 "flushed for the power loss");
	task_good(task);
}

static void flush_again(struct task *task)
{
	task_unlock(task);
	task_flush(task, flushed_again);
}

static void await_aborted_writes(struct task *task)
{
	task_lock(task, 0, UINT64_MAX, false, flush_again);
}

/* What was acknowledged does not wait for a write that is stuck. */
static void flush_at_once(struct task *task)
{
	task_flush(task, await_aborted_writes);
}

static void end_flushing(struct task *task)
{
	task->lu->power_loss_flush.under_way = false;
	if (task->lu->power_loss_flush.wanted_again)
		lu_flush_for_power_loss(task->lu);
}

/*
 * Notices that come during a flush share the next one, so a stalled store collects no tasks. But
 * what was written since service resumed must not wait for a write that is stuck from before.
 */
void lu_flush_for_power_loss(struct lu *lu)
{
	lu->power_loss_flush.wanted_again = lu->power_loss_flush.under_way;
	if (!can_flush(lu))
		return;
	if (lu->power_loss_flush.under_way) {
		if (!lu->target->power_loss_expected)
			task_spawn(lu, flush);
		return;
	}

	struct task *task = task_spawn(lu, flush_at_once);

	lu->power_loss_flush.under_way = task;
	if (task)
		task_set_cleanup(task, end_flushing);
	else
		log_error(&(struct log_scope){ lu->target->name, lu->name, NULL },
			  "cannot flush for the power loss: %s", strerror(ENOMEM));
}
