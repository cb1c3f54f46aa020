#include <stdlib.h>

#include "scsi/core/task.h"

/* This bounds the time that one search of an I_T_L nexus's locks can take. */
enum { MOST_LOCKS = 8192 };

struct parts {
	size_t count;
	size_t cleared; /* No older task is left on this many of the locks. */
	struct range_lock locks[];
};

static_assert((int)MAX_LISTED_RANGES <= (int)RANGE_LOCK_MAX_PARTS, "each range needs a ticket");

static struct parts *parts_of(const struct task_order *order)
{
	return (struct parts *)(void *)order->parts->data;
}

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

static bool needs_no_turn(const struct task *task)
{
	return !core_of(task)->order.lock.task || task_jumps_queue(task);
}

void order_await(struct task *task)
{
	if (needs_no_turn(task) ||
	    (task->command->flags & RANGES_IN_LIST && task_stage_parameters(task)) ||
	    !range_lock_must_wait(&core_of(task)->order.lock, &task->itl->order))
		task_dispatch(task);
}

void task_narrow_order(struct task *task, uint64_t start, uint64_t end)
{
	assert_in_step(task);
	range_lock_narrow(&core_of(task)->order.lock, start, end);
}

static int compare_ranges(const void *first, const void *second)
{
	const struct listed_range *a = first, *b = second;

	if (a->written != b->written)
		return a->written - b->written;
	return (a->lba > b->lba) - (a->lba < b->lba);
}

/* Drops empty ranges, and joins those of a kind that touch. Returns how many are left. */
static size_t merge(struct listed_range *ranges, size_t count)
{
	struct listed_range *last = NULL;

	qsort(ranges, count, sizeof(*ranges), compare_ranges);
	for (const struct listed_range *next = ranges; next < ranges + count; next++) {
		if (last && last->written == next->written &&
		    next->lba <= last->lba + last->blocks) {
			last->blocks = max_u64(last->blocks, next->lba + next->blocks - last->lba);
		} else if (next->blocks) {
			last = last ? last + 1 : ranges;
			*last = *next;
		}
	}
	return last ? (size_t)(last + 1 - ranges) : 0;
}

/* Returns false if there is no room for the locks. */
static bool claim_each(struct task *task, const struct listed_range *ranges, size_t count)
{
	struct task_order *order = &core_of(task)->order;

	if (task->itl->order.ranges.count + count <= MOST_LOCKS)
		order->parts = task_get_staged(task, sizeof(struct parts) +
							     count * sizeof(struct range_lock));
	if (!order->parts)
		return false;

	struct parts *parts = parts_of(order);

	*parts = (struct parts){ .count = count };
	range_lock_release(&order->lock);
	for (size_t i = 0; i < count; i++) {
		range_lock_prepare_part(&parts->locks[i], &order->lock, i, ranges[i].lba,
					ranges[i].lba + ranges[i].blocks, ranges[i].written);
		range_lock_enter(&parts->locks[i], &task->itl->order);
	}
	return true;
}

static void claim_span(struct task *task, const struct listed_range *ranges, size_t count)
{
	uint64_t start = UINT64_MAX, end = 0;

	for (size_t i = 0; i < count; i++) {
		start = min_u64(start, ranges[i].lba);
		end = max_u64(end, ranges[i].lba + ranges[i].blocks);
	}
	task_narrow_order(task, start, end);
}

/* The locks of older tasks only ever shrink, so a part that was clear stays clear. */
static bool waits_for_ranges(struct task *task)
{
	const struct task_order *order = &core_of(task)->order;

	if (!order->parts)
		return order->lock.set && range_lock_must_wait(&order->lock, &task->itl->order);
	for (struct parts *parts = parts_of(order); parts->cleared < parts->count; parts->cleared++)
		if (range_lock_must_wait(&parts->locks[parts->cleared], &task->itl->order))
			return true;
	return false;
}

/* As for any other command, the checks must hold when its turn has come. */
static void await_ranges(struct task *task)
{
	if ((needs_no_turn(task) || !waits_for_ranges(task)) && !task_is_refused(task))
		task_reserve_more(task, task->command->extra_buffer,
				  core_of(task)->transfer.after_buffer);
}

void task_await_ranges(struct task *task, struct listed_range *ranges, size_t count,
		       task_step *next)
{
	struct task_order *order = &core_of(task)->order;

	assert_in_step(task);
	assert(task->command->flags & RANGES_IN_LIST && count <= MAX_LISTED_RANGES);
	if (order->lock.set) {
		count = merge(ranges, count);
		if (!count || !claim_each(task, ranges, count))
			claim_span(task, ranges, count);
	}
	core_of(task)->transfer.after_buffer = next;
	task_run_next(task, await_ranges);
}

static void release_parts(struct task_order *order)
{
	struct parts *parts = parts_of(order);

	for (size_t i = 0; i < parts->count; i++)
		range_lock_release(&parts->locks[i]);
	buffer_put(order->parts);
	order->parts = NULL;
}

void order_leave(struct task *task)
{
	struct task_order *order = &core_of(task)->order;

	if (order->parts)
		release_parts(order);
	else
		range_lock_release(&order->lock);
}
