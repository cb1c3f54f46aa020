/* The runtime on libevent. Only loop_post() and loop_post_all() may come from another thread. */
#pragma once

#include "util/relief.h"
#include "util/threads.h"

struct event;
struct event_base;

enum { LOOP_SCRATCH_SIZE = 256 << 10 };

/* An errand runs outside any callback, so it may leave the loop (relief.h). */
struct loop_errand {
	struct list link;
	bool (*run)(struct loop_errand *errand); /* False means that the loop was taken over. */
};

struct loop {
	struct runtime runtime;
	struct event_base *base;
	uint8_t *scratch; /* for any callback to use until it returns */
	uint64_t poll;	  /* how long to spin for the next event while busy */
	bool stopping;
	struct timer trim_timer;
	struct list errands;
	struct relief relief;

	pthread_mutex_t lock;
	struct list posted;
	int wake_fd;
	struct event *wake;
};

struct loop *loop_create(struct budget *budget);
void loop_destroy(struct loop *loop);
/* Returns once `stopping` is set. Meanwhile the loop may move on to other threads. */
void loop_run(struct loop *loop);

/* Runs the errand once, after the events at hand and before the deferred work. */
static inline void loop_add_errand(struct loop *loop, struct loop_errand *errand)
{
	if (!list_linked(&errand->link))
		list_append(&loop->errands, &errand->link);
}

/* Handles the events that are ready. Only an errand may call this. */
void loop_catch_up(struct loop *loop);

/* Runs the work on the loop's thread, in the order posted. */
void loop_post(struct loop *loop, struct work *work);
/* Takes over a whole list of work. */
void loop_post_all(struct loop *loop, struct list *works);

/* The runtime must be that of a loop. */
static inline struct loop *loop_of(struct runtime *runtime)
{
	return container_of(runtime, struct loop, runtime);
}
