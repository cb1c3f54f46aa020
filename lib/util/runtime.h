/*
 * What code that runs on a loop needs from it: time, timers, deferred work, memory and chance.
 * The daemon's runtime is a libevent loop (loop.h); a test supplies its own and steps it.
 */
#pragma once

#include <assert.h>
#include <pthread.h>

#include "util/buffer.h"
#include "util/list.h"

struct runtime;

struct timer {
	struct runtime *runtime;
	void (*fire)(struct timer *timer);
	bool running;
	uint64_t storage[18]; /* the runtime's own, so that starting a timer cannot fail */
};

struct work {
	struct list link;
	void (*run)(struct work *work);
};

struct runtime_ops {
	uint64_t (*now)(struct runtime *runtime); /* monotonic */
	void (*start_timer)(struct timer *timer, uint64_t delay);
	void (*stop_timer)(struct timer *timer);
	bool (*random)(struct runtime *runtime, void *bytes, size_t length); /* unguessable */
	/* Only these two may be called on another thread. Both keep their order. */
	/* Has the runtime's own thread run the work. */
	void (*post)(struct runtime *runtime, struct work *work);
	/* Has it run the function, and waits for that. */
	void (*call)(struct runtime *runtime, void (*function)(void *context), void *context);
};

struct runtime {
	const struct runtime_ops *ops;
	struct list deferred;
	struct pool pool;
	struct budget *budget;
	uint64_t recent;  /* the clock's last reading, or 0 if there has been a wait since */
	pthread_t thread; /* the only one that may touch what belongs to this runtime */
};

#define assert_on_loop(runtime) assert(pthread_equal((runtime)->thread, pthread_self()))

/* The runtime belongs to the calling thread. */
static inline void runtime_init(struct runtime *runtime, const struct runtime_ops *ops,
				struct budget *budget)
{
	runtime->ops = ops;
	runtime->budget = budget;
	runtime->thread = pthread_self();
	list_init(&runtime->deferred);
}

static inline void runtime_post(struct runtime *runtime, struct work *work)
{
	runtime->ops->post(runtime, work);
}

static inline void runtime_call(struct runtime *runtime, void (*function)(void *), void *context)
{
	runtime->ops->call(runtime, function, context);
}

static inline uint64_t runtime_now(struct runtime *runtime)
{
	return runtime->ops->now(runtime);
}

/* This is cheaper, and may be as old as the loop's present batch of work. */
static inline uint64_t runtime_recent(struct runtime *runtime)
{
	return runtime->recent ? runtime->recent : runtime_now(runtime);
}

static inline bool runtime_random(struct runtime *runtime, void *bytes, size_t length)
{
	return runtime->ops->random(runtime, bytes, length);
}

static inline void work_init(struct work *work, void (*run)(struct work *))
{
	list_init(&work->link);
	work->run = run;
}

/* Runs the work once, after the events at hand and before the loop sleeps. */
static inline void runtime_defer(struct runtime *runtime, struct work *work)
{
	assert_on_loop(runtime);
	if (!list_linked(&work->link))
		list_append(&runtime->deferred, &work->link);
}

static inline void work_cancel(struct work *work)
{
	list_remove(&work->link);
}

/* Runs and empties a list of work, with whatever is added meanwhile. */
static inline void work_run_all(struct list *list)
{
	for (struct work *work; (work = list_take(list, struct work, link));)
		work->run(work);
}

static inline void timer_init(struct timer *timer, struct runtime *runtime,
			      void (*fire)(struct timer *))
{
	timer->runtime = runtime;
	timer->fire = fire;
	timer->running = false;
}

static inline void timer_stop(struct timer *timer)
{
	if (timer->running)
		timer->runtime->ops->stop_timer(timer);
	timer->running = false;
}

/* Fires once. A running timer starts afresh. */
static inline void timer_start(struct timer *timer, uint64_t delay)
{
	assert_on_loop(timer->runtime);
	timer_stop(timer);
	timer->running = true;
	timer->runtime->ops->start_timer(timer, delay);
}

/* The runtime calls this when the time has come. */
static inline void timer_expire(struct timer *timer)
{
	timer->running = false;
	timer->fire(timer);
}
