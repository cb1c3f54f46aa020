/*
 * An io_uring for one store, with a worker that serves it while it is in use.
 *
 * No loop enters a ring, and no two stores share one: a submission can sleep on its disk, and the
 * kernel finishes a thread's requests only while that thread runs.
 */
#pragma once

#include "store/engine.h"

struct io_uring_sqe;

/*
 * The first two run on the worker. The job's `done` follows on the loop, and its `run` is unused.
 */
struct ring_ops {
	void (*prepare)(struct job *job, struct io_uring_sqe *sqe);
	/* `result` is what the system call would have returned, or a negative errno. */
	void (*reaped)(struct job *job, int result);
};

struct ring {
	struct engine *engine;
	const struct ring_ops *ops;
	struct lane lane;
	struct job service;
	bool is_served;
	struct work *ended;
	uint64_t refuses_until; /* The kernel would not make the ring. */
	struct list staged;
	struct work hand_off;

	pthread_mutex_t lock;
	struct list queue;
	int wake_fd;
	bool needs_waking, ending, has_failed;
};

/* Returns 0 if rings work here, and else an errno. */
int ring_probe(void);
/* `ended` runs each time that `is_served` becomes false. Only then may the ring be freed. */
void ring_init(struct ring *ring, struct engine *engine, const struct ring_ops *ops,
	       struct work *ended);
/* False means that a worker has to do the job. So does a result of -EAGAIN. */
bool ring_submit(struct ring *ring, struct job *job);
/* Has the worker go as soon as no job is left. */
void ring_end(struct ring *ring);
