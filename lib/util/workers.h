/*
 * Threads for calls that may block, on behalf of one loop. They start when needed and end when
 * idle. Jobs queue in lanes of bounded width, so a stalled disk ties up only its own lanes'
 * threads.
 */
#pragma once

#include "util/loop.h"

struct workers;

struct job {
	struct work done;	      /* runs on the loop afterwards */
	void (*run)(struct job *job); /* runs on a worker */
	size_t cost;		      /* in bytes; limits how many jobs share one hand-off */
	bool is_first;		      /* no other job has run just before it, in one batch */
};

/* A lane may be freed as soon as its last job is done. */
struct lane {
	struct workers *workers;
	unsigned width;
	struct list staged; /* on the loop, until `hand_off` runs */
	struct work hand_off;
	/* Under the workers' lock: */
	struct list queue, link;
	unsigned queued, running, wanted, owed;
	unsigned assured; /* So many threads it gets however many other lanes have tied up. */
	unsigned started; /* This counts batches, and wraps. */
};

struct workers *workers_create(struct loop *loop, size_t stack_size);
/* Every job must be done. */
void workers_destroy(struct workers *workers);
struct loop *workers_loop(const struct workers *workers);

/* A lane of width 1 runs its jobs in order, and in batches. */
void lane_init(struct lane *lane, struct workers *workers, unsigned width);
void lane_submit(struct lane *lane, struct job *job);
/*
 * Makes the lane `width` wider than the jobs that it is running if it has started none since
 * `*started` was noted, and else that wide. Returns whether any job waits for a thread.
 */
bool lane_pass_stuck_jobs(struct lane *lane, unsigned width, unsigned *started);
