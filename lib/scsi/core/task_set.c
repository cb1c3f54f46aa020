/* Who enters the task set, who is dormant, and who is blocked by an ACA condition. */
#include "scsi/core/selves.h"
#include "scsi/core/task.h"

void task_set_init(struct task_set *set)
{
	list_init(&set->tasks);
	list_init(&set->throttled);
	list_init(&set->blocked);
	list_init(&set->in_scan_queue);
}

bool task_has_naca(const struct task *task)
{
	return task->cdb[cdb_length(task->cdb[0]) - 1] & CONTROL_NACA;
}

enum scsi_status aca_refusal(const struct task *task)
{
	return task->attribute == ATTRIBUTE_ACA || task_has_naca(task) ? STATUS_ACA_ACTIVE
								       : STATUS_BUSY;
}

void aca_establish(struct itl *itl)
{
	if (itl->aca)
		return;
	itl->aca = true;
	itl->aca_counts = itl->access == LU_ACCESS_READ_WRITE;
	itl->lu->task_set.aca_count += itl->aca_counts;
}

void aca_clear(struct itl *itl)
{
	struct lu *lu = itl->lu;

	assert_on_loop(lu->target->runtime);
	if (!itl->aca)
		return;
	itl->aca = false;
	lu->task_set.aca_count -= itl->aca_counts;
	task_set_changed(lu);
}

/* GOOD means that the task may enter. */
static enum scsi_status admission(struct task *task)
{
	const struct itl *itl = task->itl;

	if (itl->aca) {
		core_of(task)->set.passes_aca = task->attribute == ATTRIBUTE_ACA &&
						!itl->aca_task && !itl->mode.field[MODE_TMF_ONLY];
		if (!core_of(task)->set.passes_aca)
			return STATUS_ACA_ACTIVE;
	} else if (itl_is_under_aca(itl)) {
		/* It may be about to preempt the faulted nexus; its parameters will tell. */
		core_of(task)->set.passes_aca = task->command &&
						task->command->flags & MAY_CLEAR_ACA &&
						task->attribute != ATTRIBUTE_ACA;
		if (!core_of(task)->set.passes_aca)
			return aca_refusal(task);
	}
	/* The blocked tasks may fill the task set, and must not keep out what could free them. */
	if (task->busy ||
	    (itl->tasks >= task->lu->settings.queue_depth && !core_of(task)->set.passes_aca))
		return itl->tasks ? STATUS_TASK_SET_FULL : STATUS_BUSY;
	return STATUS_GOOD;
}

bool task_jumps_queue(const struct task *task)
{
	return task->attribute == ATTRIBUTE_HEAD_OF_QUEUE || core_of(task)->set.passes_aca;
}

static bool is_held_back(const struct task *task)
{
	return task->lu->paused || task->itl->draining || aca_blocks(task) ||
	       (task->target->removed_lus && lun_is_draining(task->itl)) ||
	       (task->target->orphan_count && orphans_hold(task));
}

static void enable(struct task *task)
{
	task->lu->task_set.dormant--;
	core_of(task)->set.is_dormant = false;
	core_of(task)->step = order_await;
	task_wait_on(task, &task->target->runnable, TASK_ENABLED);
}

static inline void join(struct task *task)
{
	struct task_core *core = core_of(task);
	struct task_set *set = &task->lu->task_set;

	if (task->attribute == ATTRIBUTE_HEAD_OF_QUEUE)
		list_prepend(&set->tasks, &core->set.link);
	else
		list_append(&set->tasks, &core->set.link);
	set->dormant++;
	task->state = TASK_DORMANT;
	core->set.is_dormant = true;
	order_enter(task);
	if (is_held_back(task)) {
		/* Its host must get an answer to turn to the other gateway. */
		if (lu_is_stranded(task->lu) && orphans_hold(task))
			task_fail(task, SENSE_PORT_UNAVAILABLE);
		return;
	}
	if (set->barriers)
		task_set_changed(task->lu);
	else
		enable(task);
}

void task_set_enter(struct task *task)
{
	struct task_core *core = core_of(task);
	struct task_set *set = &task->lu->task_set;
	enum scsi_status refusal = admission(task);

	if (refusal != STATUS_GOOD) {
		core->set.passes_aca = true;
		task_finish(task, refusal);
		return;
	}
	if (task->attribute == ATTRIBUTE_ACA && task->itl->aca)
		task->itl->aca_task = task;
	task->itl->tasks++;
	if (!set->count++ && set->idle_since && core->arrived > set->idle_since)
		set->idle += core->arrived - set->idle_since;
	set->barriers += task_is_barrier(task);
	task_decode(task);
	if (itl_is_limited(task->itl)) {
		list_append(&set->throttled, &core->set.link);
		throttle_enter(task);
	} else {
		join(task);
	}
}

void task_set_join(struct task *task)
{
	list_remove(&core_of(task)->set.link);
	join(task);
}

static inline void unlink_task(struct task *task)
{
	struct task_set_entry *entry = &core_of(task)->set;
	struct task_set *set = &task->lu->task_set;

	list_remove(&entry->link);
	task->itl->tasks--;
	set->dormant -= entry->is_dormant;
	if (task->itl->aca_task == task)
		task->itl->aca_task = NULL;
	if (set->barriers && set->dormant)
		task_set_changed(task->lu);
	set->barriers -= task_is_barrier(task);
}

void task_set_step_aside(struct task *task)
{
	unlink_task(task);
}

void task_set_leave(struct task *task)
{
	struct task_set *set = &task->lu->task_set;

	if (list_linked(&core_of(task)->set.link))
		unlink_task(task);
	else if (!core_of(task)->orphan.since)
		return;
	if (!--set->count)
		set->idle_since = runtime_recent(task->target->runtime);
}

void task_set_changed(struct lu *lu)
{
	if (!list_linked(&lu->task_set.in_scan_queue))
		list_append(&lu->target->to_scan, &lu->task_set.in_scan_queue);
}

void lun_task_sets_changed(struct lu *lu)
{
	task_set_changed(lu);
	for_each_self(self, lu->target, lun_of(lu))
		task_set_changed(self);
}

void task_set_scan(struct lu *lu)
{
	uint64_t ticket = ++lu->target->last_ticket;

	/* Any that are still blocked come back. */
	list_splice(&lu->target->runnable, &lu->task_set.blocked);
	list_for_each(core, &lu->task_set.tasks, struct task_core, set.link) {
		struct task *task = task_of(core);
		struct scan_mark *older =
			lu->mode.field[MODE_TST] ? &task->itl->scan : &lu->task_set.scan;

		if (!lu->task_set.dormant)
			break;
		/*
		 * Others do not wait behind what a read-only initiator's own ACA condition blocks.
		 */
		if (task->itl->aca && !task->itl->aca_counts && aca_blocks(task))
			continue;
		if (older->ticket != ticket)
			*older = (struct scan_mark){ .ticket = ticket };

		bool in_turn = task->attribute == ATTRIBUTE_ORDERED ? !older->any : !older->barrier;

		if (core_of(task)->set.is_dormant && (in_turn || task_jumps_queue(task)) &&
		    !is_held_back(task))
			enable(task);
		older->any = true;
		older->barrier |= task_is_barrier(task);
	}
}
