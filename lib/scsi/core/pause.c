/* Pausing an LU. Aborts and resets go on, and so do the reads that are under way. */
#include "scsi/core/target.h"

void lu_check_quiet(struct lu *lu)
{
	if (!lu->quiet)
		return;
	list_for_each(task, &lu->at_store, struct task, queue)
		if (store_op_modifies(task->request.op))
			return;
	runtime_defer(lu->target->runtime, lu->quiet);
	lu->quiet = NULL;
}

void lu_pause(struct lu *lu, struct work *quiet)
{
	assert_on_loop(lu->target->runtime);
	lu->paused = true;
	lu->quiet = quiet;
	lu_check_quiet(lu);
}

void lu_resume(struct lu *lu)
{
	assert_on_loop(lu->target->runtime);
	assert(lu->paused);
	lu->paused = false;
	lu->quiet = NULL;
	for (struct task *task; (task = list_take(&lu->paused_tasks, struct task, queue));)
		task_submit(task, lu, task->step);
	task_set_changed(lu);
	target_run(lu->target);
}
