#include "util/threads.h"

#include <signal.h>
#include <time.h>

uint64_t monotonic_now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

bool thread_start(pthread_t *thread, size_t stack_size, void *(*run)(void *), void *context)
{
	pthread_attr_t attributes;
	sigset_t all;

	sigfillset(&all);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, stack_size);
	pthread_attr_setsigmask_np(&attributes, &all);

	int error = pthread_create(thread, &attributes, run, context);

	pthread_attr_destroy(&attributes);
	return !error;
}

bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t time)
{
	struct timespec until = { (time_t)(time / SECOND), (long)(time % SECOND) };

	return !pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &until);
}

void thread_join_last(const struct last_thread *last)
{
	if (last->has_ended)
		pthread_join(last->id, NULL);
}

void thread_end(struct last_thread *last, pthread_mutex_t *lock)
{
	struct last_thread previous = *last;

	*last = (struct last_thread){ true, pthread_self() };
	pthread_mutex_unlock(lock);
	thread_join_last(&previous);
}
