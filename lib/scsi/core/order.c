#include "scsi/core/task.h"

void order_enter(struct task *task)
{
	enum ordering ordering = task->command ? task->command->ordering : ORDER_NONE;
	struct range_lock *lock = &core_of(task)->order.lock;
	uint64_t end = task->lba + task->blocks;

	if (ordering == ORDER_NONE || end <= task->lba ||
	    task->itl->mode.field[MODE_QUEUE_ALGORITHM_MODIFIER])
		return;
	range_lock_prepare(lock, task, task->lba, end, ordering == ORDER_WRITE);
	if (ordering != ORDER_AFTER_WRITES)
		range_lock_enter(lock, &task->itl->order);
}

void order_await(struct task *task)
{
	const struct range_lock *lock = &core_of(task)->order.lock;

	if (!lock->task || task_jumps_queue(task) || !range_lock_must_wait(lock, &task->itl->order))
		task_dispatch(task);
}

void task_narrow_order(struct task *task, uint64_t start, uint64_t end)
{
	assert_in_step(task);
	range_lock_narrow(&core_of(task)->order.lock, start, end);
}

void order_leave(struct task *task)
{
	range_lock_release(&core_of(task)->order.lock);
}
