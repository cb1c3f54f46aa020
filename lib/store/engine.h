/* How one loop's stores reach the kernel without blocking: io_uring if allowed, and workers. */
#pragma once

#include "util/workers.h"

struct io_uring_sqe;
struct ring;

struct engine {
	struct loop *loop;
	struct workers *workers;
	struct workers *library_workers; /* with stacks that are enough for anybody's code */
	struct ring *ring;		 /* NULL without io_uring */
	struct lane opening_and_closing;
	size_t watched_stores;
};

struct ring_request {
	/* `result` is what the system call would have returned, or a negative errno. */
	void (*done)(struct ring_request *request, int result);
};

struct engine *engine_create(struct loop *loop);
/* Returns 0 or an errno. Call it on the loop's thread. */
int engine_use_ring(struct engine *engine);
/* Every request must be done. */
void engine_destroy(struct engine *engine);

/*
 * Queues a read or write, to be submitted with the rest of its batch. False if there is no ring
 * or it is full; a worker has to do it then.
 */
bool engine_ring_transfer(struct engine *engine, struct ring_request *request, bool write, int fd,
			  void *data, size_t length, uint64_t offset);
/*
 * Returns false for the first caller in a turn of the loop, and without a ring. Later callers can
 * share one submission.
 */
bool engine_join_batch(struct engine *engine);
