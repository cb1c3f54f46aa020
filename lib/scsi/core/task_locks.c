/* The locks that a task takes on the medium and the state of an LU. */
#include "scsi/core/task.h"

static void await_locks(struct task *task)
{
	const struct task_locks *locks = &core_of(task)->locks;

	for (size_t i = 0; i < MAX_TASK_LOCKS; i++)
		if (locks->held[i].set && range_lock_must_wait(&locks->held[i], locks->held[i].set))
			return;
	task_run_next(task, locks->after_locks);
}

void task_await_locks(struct task *task, task_step *next)
{
	assert_in_step(task);
	core_of(task)->step = await_locks;
	core_of(task)->locks.after_locks = next;
	await_locks(task);
}

static void ask(struct task *task, size_t index, struct range_locks *set, uint64_t start,
		uint64_t count, bool exclusive)
{
	struct range_lock *lock = &core_of(task)->locks.held[index];

	assert(!lock->set);
	range_lock_prepare(lock, task, start, start + count, exclusive);
	range_lock_enter(lock, set);
}

void task_lock(struct task *task, uint64_t lba, uint64_t blocks, bool exclusive, task_step *next)
{
	uint32_t operation = task->lu->readiness.operation.sense_code;

	/* A command from before a long operation would wait for it, and then undo it. */
	if (operation && task->nexus->port && !(task->command->flags & LONG_OPERATION)) {
		task_fail(task, operation);
		return;
	}
	ask(task, 0, &task->lu->medium_locks, lba, blocks, exclusive);
	task_await_locks(task, next);
}

void task_add_lock(struct task *task, struct itl *itl, uint64_t lba, uint64_t blocks)
{
	struct task_locks *locks = &core_of(task)->locks;
	size_t index = locks->held[0].set ? 1 : 0;

	assert_in_step(task);
	assert(itl->nexus == task->nexus);
	locks->through[index] = itl;
	ask(task, index, &itl->lu->medium_locks, lba, blocks, false);
}

void task_involve(struct task *task, struct itl *first, struct itl *second)
{
	struct task_locks *locks = &core_of(task)->locks;

	assert_in_step(task);
	assert(!locks->held[0].set);
	locks->through[0] = first;
	locks->through[1] = second;
}

void task_lock_state(struct task *task, task_step *next)
{
	ask(task, 0, &task->lu->state_locks, 0, 1, true);
	task_await_locks(task, next);
}

static void unlock(struct task *task)
{
	struct task_locks *locks = &core_of(task)->locks;

	for (size_t i = 0; i < MAX_TASK_LOCKS && locks->held[i].set; i++)
		range_lock_release(&locks->held[i]);
	locks->through[0] = locks->through[1] = NULL;
}

void task_unlock(struct task *task)
{
	assert_in_step(task);
	unlock(task);
}

void task_release_blocks(struct task *task)
{
	unlock(task);
	order_leave(task);
}
