/* Threads that take no signals, and the clock by which they wait. */
#pragma once

#include <pthread.h>

#include "util/base.h"

uint64_t monotonic_now(void);
bool thread_start(pthread_t *thread, size_t stack_size, void *(*run)(void *), void *context);
/* Returns false once that time of monotonic_now() has come. */
bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t time);

/* Threads that end by themselves each join the one before, which leaves one for their owner. */
struct last_thread {
	bool has_ended;
	pthread_t id;
};

/* A thread calls this as it ends. It releases the lock that guards `last`. */
void thread_end(struct last_thread *last, pthread_mutex_t *lock);
void thread_join_last(const struct last_thread *last);
