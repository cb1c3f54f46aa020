#include "util/threads.h"

#include <signal.h>
#include <time.h>

/* A thread that has ended has only its destructors left to run. */
#define EXIT_PATIENCE SECOND

static struct {
	pthread_mutex_t lock; /* It guards every struct last_thread too. */
	struct list unjoined;
	bool is_exiting;
} ended = { PTHREAD_MUTEX_INITIALIZER, { &ended.unjoined, &ended.unjoined }, false };

static uint64_t read_clock(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static struct timespec to_timespec(uint64_t time)
{
	return (struct timespec){ (time_t)(time / SECOND), (long)(time % SECOND) };
}

uint64_t monotonic_now(void)
{
	return read_clock(CLOCK_MONOTONIC);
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
	struct timespec until = to_timespec(time);

	return !pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &until);
}

/* pthread_clockjoin_np() would need no other clock, but ThreadSanitizer does not know it. */
void thread_join_until(pthread_t thread, uint64_t time)
{
	uint64_t now = monotonic_now();
	struct timespec until = to_timespec(read_clock(CLOCK_REALTIME) + max_u64(time, now) - now);

	if (pthread_timedjoin_np(thread, NULL, &until))
		pthread_detach(thread);
}

/* After true, it falls to the caller to join `*thread`. The lock is held. */
static bool take_last(struct last_thread *last, pthread_t *thread)
{
	if (!last->has_ended)
		return false;
	last->has_ended = false;
	list_remove(&last->link);
	*thread = last->id;
	return true;
}

void thread_end(struct last_thread *last, pthread_mutex_t *lock)
{
	pthread_t previous;

	pthread_mutex_lock(&ended.lock);
	bool has_previous = take_last(last, &previous);

	if (ended.is_exiting) {
		pthread_detach(pthread_self());
	} else {
		*last = (struct last_thread){ .has_ended = true, .id = pthread_self() };
		list_append(&ended.unjoined, &last->link);
	}
	pthread_mutex_unlock(&ended.lock);
	pthread_mutex_unlock(lock);
	if (has_previous)
		pthread_join(previous, NULL);
}

void thread_join_last(struct last_thread *last)
{
	pthread_t thread;

	pthread_mutex_lock(&ended.lock);
	bool has_thread = take_last(last, &thread);

	pthread_mutex_unlock(&ended.lock);
	if (has_thread)
		pthread_join(thread, NULL);
}

void threads_prepare_exit(void)
{
	uint64_t deadline = monotonic_now() + EXIT_PATIENCE;
	pthread_t thread;

	pthread_mutex_lock(&ended.lock);
	ended.is_exiting = true;
	list_for_each(last, &ended.unjoined, struct last_thread, link)
		if (take_last(last, &thread))
			thread_join_until(thread, deadline);
	pthread_mutex_unlock(&ended.lock);
}
