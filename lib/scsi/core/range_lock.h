/*
 * Locks on ranges of blocks. They are shared or exclusive, and granted in the order of their
 * tickets. As every lock waits only for older ones, they cannot deadlock or starve.
 */
#pragma once

#include "util/interval_set.h"
#include "util/list.h"

struct task;

enum { RANGE_LOCK_MAX_PARTS = 256 };

/* Only the locks of one set can conflict. All zeros is an empty set. */
struct range_locks {
	struct interval_set ranges;
	unsigned exclusive;
};

struct range_lock {
	struct interval range;
	struct range_locks *set; /* This is NULL while the lock is not entered. */
	struct task *task;
	bool exclusive;
	struct list waiters; /* These tasks wait for it. */
};

/* Gives the lock its range and its place in line. Nobody waits for it until it is entered. */
void range_lock_prepare(struct range_lock *lock, struct task *task, uint64_t start, uint64_t end,
			bool exclusive);
void range_lock_enter(struct range_lock *lock, struct range_locks *set);
/* Gives a part of a released lock that lock's place in line. No two parts have one `index`. */
void range_lock_prepare_part(struct range_lock *part, const struct range_lock *whole, size_t index,
			     uint64_t start, uint64_t end, bool exclusive);
/* Returns true if the task now waits for an older lock in `set`. It runs again when that goes. */
bool range_lock_must_wait(const struct range_lock *lock, struct range_locks *set);
void range_lock_make_exclusive(struct range_lock *lock);
/* Cuts the lock to a part of its range, and keeps its place in line. */
void range_lock_narrow(struct range_lock *lock, uint64_t start, uint64_t end);
/* Wakes the lock's waiters. It does nothing to a lock that is not entered. */
void range_lock_release(struct range_lock *lock);
