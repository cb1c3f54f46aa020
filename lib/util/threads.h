/* Threads that take no signals, and the clock by which they wait. */
#pragma once

#include <pthread.h>

#include "util/base.h"
#include "util/list.h"

uint64_t monotonic_now(void);
bool thread_start(pthread_t *thread, size_t stack_size, void *(*run)(void *), void *context);
/* Returns false once that time of monotonic_now() has come. */
bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t time);
/* Joins the thread, or detaches it if it still runs at that time of monotonic_now(). */
void thread_join_until(pthread_t thread, uint64_t time);

/*
 * Threads that end by themselves each join the one before, which leaves one for their owner. If
 * they were detached, exit() could take a library apart while their destructors still use it.
 */
struct last_thread {
	bool has_ended;
	pthread_t id;
	struct list link;
};

/* A thread calls this as it ends. It releases the owner's lock, after which `last` may be freed. */
void thread_end(struct last_thread *last, pthread_mutex_t *lock);
void thread_join_last(struct last_thread *last);
/*
 * Stands in for every owner before _exit(). It joins the threads that have called thread_end(), and
 * those that call it later detach themselves, so it waits for none that is still at work.
 */
void threads_prepare_exit(void);
