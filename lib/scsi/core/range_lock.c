#include "scsi/core/range_lock.h"

#include "scsi/core/task.h"

void range_lock_prepare(struct range_lock *lock, struct task *task, uint64_t start, uint64_t end,
			bool exclusive)
{
	lock->range.start = start;
	lock->range.end = end;
	/* The tickets in between are for its parts. */
	lock->range.ticket = ++task->target->last_ticket * RANGE_LOCK_MAX_PARTS;
	lock->task = task;
	lock->exclusive = exclusive;
}

void range_lock_enter(struct range_lock *lock, struct range_locks *set)
{
	lock->set = set;
	set->exclusive += lock->exclusive;
	list_init(&lock->waiters);
	interval_set_add(&set->ranges, &lock->range);
}

void range_lock_prepare_part(struct range_lock *part, const struct range_lock *whole, size_t index,
			     uint64_t start, uint64_t end, bool exclusive)
{
	assert(!whole->set && index < RANGE_LOCK_MAX_PARTS && (whole->exclusive || !exclusive));
	assert(start >= whole->range.start && end <= whole->range.end);
	*part = (struct range_lock){
		.range = { .start = start, .end = end, .ticket = whole->range.ticket + index },
		.task = whole->task,
		.exclusive = exclusive,
	};
}

struct search {
	const struct range_lock *lock;
	struct range_lock *blocker;
};

/* Waiting for the youngest blocker makes a chain, so one release wakes one task and not all. */
static void consider(struct interval *range, void *context)
{
	struct search *search = context;
	struct range_lock *other = container_of(range, struct range_lock, range);

	if (range->ticket < search->lock->range.ticket && other->task != search->lock->task &&
	    (other->exclusive || search->lock->exclusive) &&
	    (!search->blocker || range->ticket > search->blocker->range.ticket))
		search->blocker = other;
}

bool range_lock_must_wait(const struct range_lock *lock, struct range_locks *set)
{
	struct search search = { lock, NULL };

	if (!set->exclusive && !lock->exclusive)
		return false;
	interval_set_visit_overlaps(&set->ranges, &lock->range, consider, &search);
	if (search.blocker)
		task_wait_on(lock->task, &search.blocker->waiters, TASK_OVERLAPPING);
	return search.blocker;
}

void range_lock_make_exclusive(struct range_lock *lock)
{
	if (lock->set && !lock->exclusive) {
		lock->exclusive = true;
		lock->set->exclusive++;
	}
}

void range_lock_narrow(struct range_lock *lock, uint64_t start, uint64_t end)
{
	struct range_locks *set = lock->set;

	range_lock_release(lock);
	if (!set || start >= end)
		return;
	lock->range.start = start;
	lock->range.end = end;
	range_lock_enter(lock, set);
}

void range_lock_release(struct range_lock *lock)
{
	struct range_locks *set = lock->set;

	if (!set)
		return;
	set->exclusive -= lock->exclusive;
	lock->set = NULL;
	if (!list_empty(&lock->waiters))
		list_splice(&lock->task->target->runnable, &lock->waiters);
	interval_set_remove(&set->ranges, &lock->range);
}
