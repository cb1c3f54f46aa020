/* A task's buffer, and its data on the way in and out. */
#include <string.h>

#include "scsi/core/task.h"

#define MAX_STAGED_WHOLE MIB

/* An LU with few tasks may overdraw, since the share may be all with those of a stalled LU. */
struct buffer *task_get_staged(const struct task *task, size_t size)
{
	enum { FEW_TASKS = 4 };
	struct account *account = &task->nexus->staged;
	bool allowed = account_may_take(account, size) ||
		       (task->itl->tasks < FEW_TASKS && account_may_overdraw(account, size));

	return allowed ? buffer_get(account, size) : NULL;
}

void task_stage(struct task *task, uint32_t needed)
{
	struct account *account = &task->nexus->staged;
	/* That saves a copy, but must leave room for the commands that follow, or that wait. */
	bool whole = task->data_out_size <= MAX_STAGED_WHOLE &&
		     list_empty(&task->nexus->limits.queues) &&
		     account_may_take(account, account->used * 3 + task->data_out_size);
	size_t size = whole ? max_u64(needed, task->data_out_size) : needed;

	assert_on_loop(task->target->runtime);
	assert(task->state == TASK_ANNOUNCED && !task->buffer);
	task->buffer = task_get_staged(task, size);
	core_of(task)->transfer.staged = needed;
	task->busy |= !task->buffer;
}

static void move_to(struct task *task, struct buffer *buffer)
{
	if (task->buffer)
		memcpy(buffer->data, task_data(task),
		       min_size(core_of(task)->transfer.staged, buffer->size));
	buffer_put(task->buffer);
	task->buffer = buffer;
}

bool task_restage(struct task *task, size_t size)
{
	if (task->buffer && buffer_extend(task->buffer, size))
		return true;

	struct buffer *buffer = task_get_staged(task, size);

	if (buffer)
		move_to(task, buffer);
	return buffer;
}

void nexus_feed_starved(struct nexus *nexus)
{
	if (!list_empty(&nexus->starved))
		list_append(&nexus->target->runnable, list_pop(&nexus->starved));
}

/*
 * An LU that has none of the nexus's buffers need not wait for them, since they may all be at
 * another LU's stalled store.
 */
static bool may_pass(const struct task *task)
{
	return !task->itl->granted && !task->nexus->congested &&
	       account_may_overdraw(&task->nexus->granted, core_of(task)->transfer.wanted_size);
}

static void grant(struct task *task)
{
	struct task_transfer *transfer = &core_of(task)->transfer;
	struct account *account = &task->nexus->granted;
	bool allowed = core_of(task)->set.passes_aca ||
		       account_may_take(account, transfer->wanted_size) || may_pass(task);
	struct buffer *buffer = allowed ? buffer_get(account, transfer->wanted_size) : NULL;

	if (!buffer) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	move_to(task, buffer);
	task->itl->granted += !transfer->is_granted;
	transfer->is_granted = true;
	task_run_next(task, transfer->after_buffer);
}

/* An empty account has no refund to wait for, so it gets its buffer or BUSY. */
static bool must_wait(const struct task *task)
{
	const struct nexus *nexus = task->nexus;

	return nexus->congested ||
	       (nexus->granted.used &&
		!account_may_take(&nexus->granted, core_of(task)->transfer.wanted_size));
}

static void wake_one_that_may_pass(struct nexus *nexus)
{
	if (nexus->congested)
		return;
	list_for_each(core, &nexus->starved, struct task_core, queue) {
		if (may_pass(task_of(core))) {
			list_remove(&core->queue);
			list_append(&nexus->target->runnable, &core->queue);
			return;
		}
	}
}

/* Only the first starved task is woken, and it wakes the next. */
static void retry_reserve(struct task *task)
{
	if (must_wait(task) && !may_pass(task)) {
		task->state = TASK_STARVED;
		list_prepend(&task->nexus->starved, &core_of(task)->queue);
		wake_one_that_may_pass(task->nexus);
		return;
	}
	nexus_feed_starved(task->nexus);
	grant(task);
}

void task_reserve(struct task *task, size_t size, task_step *next)
{
	assert_in_step(task);
	core_of(task)->transfer.wanted_size = (uint32_t)size;
	core_of(task)->transfer.after_buffer = next;
	if (task->buffer && buffer_extend(task->buffer, size)) {
		task_run_next(task, next);
	} else if (!core_of(task)->set.passes_aca &&
		   (must_wait(task) || !list_empty(&task->nexus->starved)) && !may_pass(task)) {
		core_of(task)->step = retry_reserve;
		task_wait_on(task, &task->nexus->starved, TASK_STARVED);
	} else {
		grant(task);
	}
}

void task_reserve_more(struct task *task, size_t extra, task_step *next)
{
	core_of(task)->transfer.staged = task->data_length;
	task_reserve(task, task->data_length + extra, next);
}

void task_transfer_done(struct task *task)
{
	struct target *target = task->target;

	assert_on_loop(target->runtime);
	assert(task->state == TASK_DATA_IN || task->state == TASK_DATA_OUT ||
	       task->state == TASK_ENDING);
	task_run_next(task, core_of(task)->step);
	target_run(target);
}

static void transferred(struct task *task)
{
	if (task->transfer_error)
		task_fail(task, task->transfer_error);
	else if (task->busy)
		task_finish(task, STATUS_BUSY);
	else
		core_of(task)->transfer.after_data(task);
}

static void request_data(struct task *task)
{
	task->state = TASK_DATA_OUT;
	core_of(task)->step = transferred;
	if (task->nexus->ops->receive_data_out(task))
		task_run_next(task, transferred);
}

void task_receive(struct task *task, uint32_t length, size_t extra, task_step *next)
{
	task->data_length = length;
	task->wanted_out = (uint32_t)max_u64(task->wanted_out, length);
	core_of(task)->transfer.after_data = next;
	task_reserve(task, length + extra, length ? request_data : next);
}

static void send_data(struct task *task)
{
	task->state = TASK_DATA_IN;
	core_of(task)->step = transferred;
	core_of(task)->transfer.after_data = task_good;
	if (task->nexus->ops->send_data_in(task))
		transferred(task);
}

void task_send(struct task *task, uint32_t length)
{
	assert_in_step(task);
	/* The data is a copy, so nobody has to wait for an initiator that reads slowly. */
	task_release_blocks(task);
	task->wanted_in = length;
	task->data_length = task->sizes_unknown ? length : min_u32(length, task->data_in_size);
	task_run_next(task, task->data_length ? send_data : task_good);
}
