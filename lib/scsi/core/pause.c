/* Pausing an LU. Aborts and resets go on, and so do the reads that are under way. */
#include "scsi/core/selves.h"
#include "scsi/core/task.h"

static bool is_changing_medium(const struct lu *lu)
{
	list_for_each(core, &lu->io.at_store, struct task_core, queue)
		if (store_op_modifies(core->io.request.op))
			return true;
	return false;
}

static void check_quiet(struct lu *lu)
{
	if (!lu->pause.quiet)
		return;
	for_each_self(self, lu->target, lun_of(lu))
		if (self->instance <= lu->instance && is_changing_medium(self))
			return;
	runtime_defer(lu->target->runtime, lu->pause.quiet);
	lu->pause.quiet = NULL;
}

void lu_check_quiet(struct lu *lu)
{
	if (!lu->removed) {
		check_quiet(lu);
		return;
	}
	for_each_self(self, lu->target, lun_of(lu))
		check_quiet(self);
}

void lu_pause(struct lu *lu, struct work *quiet)
{
	assert_on_loop(lu->target->runtime);
	lu->paused = true;
	lu->pause.quiet = quiet;
	lu_check_quiet(lu);
}

void lu_resume(struct lu *lu)
{
	assert_on_loop(lu->target->runtime);
	assert(lu->paused);
	lu->paused = false;
	lu->pause.quiet = NULL;
	for (struct task_core *core; (core = list_take(&lu->pause.tasks, struct task_core, queue));)
		task_submit(task_of(core), lu, core->step);
	task_set_changed(lu);
	target_run(lu->target);
}
