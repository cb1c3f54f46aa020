/*
 * The task set: who enters it, who is dormant, and who is blocked by an ACA condition. An LU keeps
 * one list in order of arrival; with TST = 001b each nexus looks only at its own tasks in it.
 */
#include "scsi/commands/table.h"
#include "scsi/core/target.h"

enum { CONTROL_NACA = 0x04 };

bool task_has_naca(const struct task *task)
{
	return task->cdb[cdb_length(task->cdb[0]) - 1] & CONTROL_NACA;
}

static bool under_aca(const struct itl *itl)
{
	return itl->aca || (itl->lu->aca_count && !itl->lu->mode.field[MODE_TST]);
}

bool aca_blocks(const struct task *task)
{
	return under_aca(task->itl) && !task->passes_aca;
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
	itl->lu->aca_count += itl->aca_counts;
}

void aca_clear(struct itl *itl)
{
	struct lu *lu = itl->lu;

	if (!itl->aca)
		return;
	itl->aca = false;
	lu->aca_count -= itl->aca_counts;
	task_set_changed(lu);
}

/* GOOD means that the task may enter. */
static enum scsi_status admission(struct task *task)
{
	const struct itl *itl = task->itl;

	if (itl->aca) {
		task->passes_aca = task->attribute == ATTRIBUTE_ACA && !itl->aca_task &&
				   !itl->mode.field[MODE_TMF_ONLY];
		if (!task->passes_aca)
			return STATUS_ACA_ACTIVE;
	} else if (under_aca(itl)) {
		/* It may be about to preempt the faulted nexus; its parameters will tell. */
		task->passes_aca = task->command && task->command->flags & MAY_CLEAR_ACA &&
				   task->attribute != ATTRIBUTE_ACA;
		if (!task->passes_aca)
			return aca_refusal(task);
	}
	/* The blocked tasks may fill the task set, and must not keep out what could free them. */
	if (task->busy || (itl->tasks >= task->lu->settings.queue_depth && !task->passes_aca))
		return itl->tasks ? STATUS_TASK_SET_FULL : STATUS_BUSY;
	return STATUS_GOOD;
}

static bool is_barrier(const struct task *task)
{
	return task->attribute == ATTRIBUTE_ORDERED || task->attribute == ATTRIBUTE_HEAD_OF_QUEUE;
}

static bool jumps_queue(const struct task *task)
{
	return task->attribute == ATTRIBUTE_HEAD_OF_QUEUE || task->passes_aca;
}

static bool is_held_back(const struct task *task)
{
	return task->lu->paused || task->itl->draining || aca_blocks(task);
}

static void await_order(struct task *task)
{
	if (!task->order.task || jumps_queue(task) ||
	    !claim_must_wait(&task->order, &task->itl->order))
		task_dispatch(task);
}

static void enable(struct task *task)
{
	task->lu->dormant--;
	task->is_dormant = false;
	task->step = await_order;
	task_wait_on(task, &task->target->runnable, TASK_ENABLED);
}

/* Restricted reordering: a nexus's data ends up as if its commands had been ORDERED. */
static void claim_order(struct task *task)
{
	enum ordering ordering = task->command ? task->command->ordering : ORDER_NONE;
	uint64_t end = task->lba + task->blocks;

	if (ordering == ORDER_NONE || end <= task->lba ||
	    task->itl->mode.field[MODE_QUEUE_ALGORITHM_MODIFIER])
		return;
	claim_prepare(&task->order, task, task->lba, end, ordering == ORDER_WRITE);
	if (ordering != ORDER_AFTER_WRITES)
		claim_enter(&task->order, &task->itl->order);
}

void task_set_enter(struct task *task)
{
	struct lu *lu = task->lu;
	enum scsi_status refusal = admission(task);

	if (refusal != STATUS_GOOD) {
		task->passes_aca = true;
		task_finish(task, refusal);
		return;
	}
	if (task->attribute == ATTRIBUTE_ACA && task->itl->aca)
		task->itl->aca_task = task;
	if (task->attribute == ATTRIBUTE_HEAD_OF_QUEUE)
		list_prepend(&lu->tasks, &task->in_task_set);
	else
		list_append(&lu->tasks, &task->in_task_set);
	task->itl->tasks++;
	if (!lu->task_count++ && lu->idle_since && task->arrived > lu->idle_since)
		lu->idle += task->arrived - lu->idle_since;
	lu->barriers += is_barrier(task);
	lu->dormant++;
	task->state = TASK_DORMANT;
	task->is_dormant = true;
	task_decode(task);
	claim_order(task);
	if (is_held_back(task))
		return;
	if (lu->barriers)
		task_set_changed(lu);
	else
		enable(task);
}

void task_set_leave(struct task *task)
{
	struct lu *lu = task->lu;

	if (!list_linked(&task->in_task_set))
		return;
	list_remove(&task->in_task_set);
	task->itl->tasks--;
	if (!--lu->task_count)
		lu->idle_since = runtime_now(lu->target->runtime);
	lu->dormant -= task->is_dormant;
	if (task->itl->aca_task == task)
		task->itl->aca_task = NULL;
	if (lu->barriers && lu->dormant)
		task_set_changed(lu);
	lu->barriers -= is_barrier(task);
}

void task_set_changed(struct lu *lu)
{
	if (!list_linked(&lu->in_scan_queue))
		list_append(&lu->target->to_scan, &lu->in_scan_queue);
}

void task_set_scan(struct lu *lu)
{
	uint64_t serial = ++lu->target->last_serial;

	/* Any that are still blocked come back. */
	list_splice(&lu->target->runnable, &lu->blocked);
	list_for_each(task, &lu->tasks, struct task, in_task_set) {
		struct scan_mark *older = lu->mode.field[MODE_TST] ? &task->itl->scan : &lu->scan;

		if (!lu->dormant)
			break;
		/* Others do not wait behind what a read-only initiator's own ACA condition blocks.
		 */
		if (task->itl->aca && !task->itl->aca_counts && aca_blocks(task))
			continue;
		if (older->serial != serial)
			*older = (struct scan_mark){ .serial = serial };

		bool in_turn = task->attribute == ATTRIBUTE_ORDERED ? !older->any : !older->barrier;

		if (task->is_dormant && (in_turn || jumps_queue(task)) && !is_held_back(task))
			enable(task);
		older->any = true;
		older->barrier |= is_barrier(task);
	}
}
