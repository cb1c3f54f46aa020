/*
 * A spare thread that takes a loop over if the loop's own thread stays away for too long. So that
 * thread may make calls that nearly always return at once, but that can hang.
 */
#pragma once

#include <stdatomic.h>

#include "util/runtime.h"
#include "util/threads.h"

enum { LOOP_STACK = 8 << 20 };

struct relief {
	struct runtime *runtime;
	/* Runs the loop. It returns true once that has stopped, and false if it was taken over. */
	bool (*run)(struct runtime *runtime);

	/* Only the thread that has the loop uses these. */
	bool has_spare;
	uint64_t refuses_until;

	/* This is twice the time of the last leave, plus 1 while that lasts. */
	atomic_uint_least64_t absence;
	atomic_bool watching; /* The spare needs no waking. */

	pthread_mutex_t lock;
	pthread_cond_t changed;
	unsigned threads;
	bool stopped, closing;
	struct last_thread last;
};

void relief_init(struct relief *relief, struct runtime *runtime, bool (*run)(struct runtime *));
void relief_destroy(struct relief *relief);
/* Runs the loop on this thread or on its successors, and returns when it has stopped. */
void relief_run(struct relief *relief);

/*
 * After true, the thread must touch nothing of the loop's until relief_return(). False means that
 * nobody could take over, so it has to stay.
 */
bool relief_leave(struct relief *relief, uint64_t now);
/* False means that another thread has the loop now. The caller may only post to it, and unwind. */
bool relief_return(struct relief *relief, uint64_t left);
