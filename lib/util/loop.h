/* The runtime on libevent. Only loop_post() and loop_post_all() may come from another thread. */
#pragma once

#include <pthread.h>

#include "util/runtime.h"

struct event;
struct event_base;

enum { LOOP_SCRATCH_SIZE = 256 << 10 };

struct loop {
	struct runtime runtime;
	struct event_base *base;
	uint8_t *scratch; /* for any callback to use until it returns */
	uint64_t poll;	  /* how long to spin for the next event while busy */
	bool stopping;
	struct timer trim_timer;

	pthread_mutex_t lock;
	struct list posted;
	int wake_fd;
	struct event *wake;
};

struct loop *loop_create(struct budget *budget);
void loop_destroy(struct loop *loop);
/* The loop belongs to the calling thread from here on. It returns once `stopping` is set. */
void loop_run(struct loop *loop);

/* Runs the work on the loop's thread, in the order posted. */
void loop_post(struct loop *loop, struct work *work);
/* Takes over a whole list of work. */
void loop_post_all(struct loop *loop, struct list *works);

uint64_t monotonic_now(void);

/* The runtime must be that of a loop. */
static inline struct loop *loop_of(struct runtime *runtime)
{
	return container_of(runtime, struct loop, runtime);
}
