/* A task's buffer, and its data on the way in and out. */
#include <string.h>

#include "scsi/core/target.h"

#define MAX_STAGED_WHOLE MIB

void task_stage(struct task *task, uint32_t needed)
{
	struct account *account = &task->nexus->staged;
	/* That saves a copy, but must leave room for the commands that follow. */
	bool whole = task->data_out_size <= MAX_STAGED_WHOLE &&
		     account_may_take(account, account->used * 3 + task->data_out_size);
	size_t size = whole ? max_u64(needed, task->data_out_size) : needed;

	if (account_may_take(account, size))
		task->buffer = buffer_get(account, size);
	task->staged = needed;
	task->busy |= !task->buffer;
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
	       account_may_overdraw(&task->nexus->granted, task->buffer_size);
}

static void grant(struct task *task)
{
	struct account *account = &task->nexus->granted;
	bool allowed =
		task->passes_aca || account_may_take(account, task->buffer_size) || may_pass(task);
	struct buffer *buffer = allowed ? buffer_get(account, task->buffer_size) : NULL;

	if (!buffer) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	if (task->buffer)
		memcpy(buffer->data, task_data(task), min_size(task->staged, buffer->size));
	buffer_put(task->buffer);
	task->buffer = buffer;
	task->itl->granted += !task->is_granted;
	task->is_granted = true;
	task_continue(task, task->then);
}

/* An empty account has no refund to wait for, so it gets its buffer or BUSY. */
static bool must_wait(const struct task *task)
{
	const struct nexus *nexus = task->nexus;

	return nexus->congested ||
	       (nexus->granted.used && !account_may_take(&nexus->granted, task->buffer_size));
}

static void wake_one_that_may_pass(struct nexus *nexus)
{
	if (nexus->congested)
		return;
	list_for_each(task, &nexus->starved, struct task, queue) {
		if (may_pass(task)) {
			list_remove(&task->queue);
			list_append(&nexus->target->runnable, &task->queue);
			return;
		}
	}
}

/* Only the first starved task is woken, and it wakes the next. */
static void retry_reserve(struct task *task)
{
	if (must_wait(task) && !may_pass(task)) {
		task->state = TASK_STARVED;
		list_prepend(&task->nexus->starved, &task->queue);
		wake_one_that_may_pass(task->nexus);
		return;
	}
	nexus_feed_starved(task->nexus);
	grant(task);
}

void task_reserve(struct task *task, size_t size, task_step *next)
{
	task->buffer_size = (uint32_t)size;
	task->then = next;
	if (task->buffer && buffer_extend(task->buffer, size)) {
		task_continue(task, next);
	} else if (!task->passes_aca && (must_wait(task) || !list_empty(&task->nexus->starved)) &&
		   !may_pass(task)) {
		task->step = retry_reserve;
		task_wait_on(task, &task->nexus->starved, TASK_STARVED);
	} else {
		grant(task);
	}
}

void task_transfer_done(struct task *task)
{
	struct target *target = task->target;

	task_continue(task, task->step);
	target_run(target);
}

static void transferred(struct task *task)
{
	if (task->transfer_error)
		task_fail(task, task->transfer_error);
	else
		task->later(task);
}

static void request_data(struct task *task)
{
	task->state = TASK_DATA_OUT;
	task->step = transferred;
	if (task->nexus->ops->receive_data_out(task))
		task_continue(task, transferred);
}

void task_receive(struct task *task, uint32_t length, size_t extra, task_step *next)
{
	task->data_length = length;
	task->wanted_out = (uint32_t)max_u64(task->wanted_out, length);
	task->later = next;
	task_reserve(task, length + extra, length ? request_data : next);
}

static void send_data(struct task *task)
{
	task->state = TASK_DATA_IN;
	task->step = transferred;
	task->later = task_good;
	if (task->nexus->ops->send_data_in(task))
		transferred(task);
}

void task_send(struct task *task, uint32_t length)
{
	/* The data is a copy, so nobody has to wait for an initiator that reads slowly. */
	task_unlock(task);
	claim_release(&task->order);
	task->wanted_in = length;
	task->data_length = task->sizes_unknown ? length : min_u32(length, task->data_in_size);
	task_continue(task, task->data_length ? send_data : task_good);
}
