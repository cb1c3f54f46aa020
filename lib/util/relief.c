#include "util/relief.h"

/* Less would cost the spare more wakings, and mistake a lost time slice for a hang. */
#define PATIENCE (5 * MILLISECOND)
/* After so long without a leave, the spare sleeps until the next. */
#define QUIET (20 * MILLISECOND)
/* When many disks hang at once, the loop still has four fifths of its time. */
#define REST_AFTER_TAKEOVER (4 * PATIENCE)
#define SPAWN_RETRY (100 * MILLISECOND)

enum { AWAY = 1 };

void relief_init(struct relief *relief, struct runtime *runtime, bool (*run)(struct runtime *))
{
	*relief = (struct relief){ .runtime = runtime, .run = run };
	pthread_mutex_init(&relief->lock, NULL);
	pthread_cond_init(&relief->changed, NULL);
}

void relief_destroy(struct relief *relief)
{
	pthread_mutex_lock(&relief->lock);
	relief->closing = true;
	pthread_cond_broadcast(&relief->changed);
	while (relief->threads)
		pthread_cond_wait(&relief->changed, &relief->lock);
	pthread_mutex_unlock(&relief->lock);
	thread_join_last(&relief->last);
	pthread_cond_destroy(&relief->changed);
	pthread_mutex_destroy(&relief->lock);
}

void relief_run(struct relief *relief)
{
	relief->runtime->thread = pthread_self();
	if (relief->run(relief->runtime))
		return;
	pthread_mutex_lock(&relief->lock);
	while (!relief->stopped)
		pthread_cond_wait(&relief->changed, &relief->lock);
	relief->stopped = false;
	pthread_mutex_unlock(&relief->lock);
	relief->runtime->thread = pthread_self();
}

/* A leave that comes meanwhile either sees `watching` cleared, or is seen here. */
static void sleep_until_woken(struct relief *relief, uint64_t absence)
{
	relief->watching = false;
	while (relief->absence == absence && !relief->closing)
		pthread_cond_wait(&relief->changed, &relief->lock);
	relief->watching = true;
}

/* Returns true with the loop taken over, and false when it is destroyed. The lock is held. */
static bool watch(struct relief *relief)
{
	while (!relief->closing) {
		uint64_t absence = relief->absence, left = absence / 2, now = monotonic_now();

		if (!(absence & AWAY) && now - left > QUIET)
			sleep_until_woken(relief, absence);
		else if (!(absence & AWAY))
			thread_wait_until(&relief->changed, &relief->lock, now + PATIENCE);
		else if (now - left < PATIENCE)
			thread_wait_until(&relief->changed, &relief->lock, left + PATIENCE);
		else if (atomic_compare_exchange_strong(&relief->absence, &absence, absence - AWAY))
			return true;
	}
	return false;
}

/* The thread that is relieved cannot end meanwhile, since it needs the lock for that. */
static void take_over(struct relief *relief)
{
	pthread_setname_np(relief->runtime->thread, "lunbox-relieved");
	pthread_setname_np(pthread_self(), "lunbox-loop");
	relief->runtime->thread = pthread_self();
	relief->has_spare = false;
	relief->refuses_until = monotonic_now() + REST_AFTER_TAKEOVER;
}

static void *stand_by(void *context)
{
	struct relief *relief = context;

	pthread_setname_np(pthread_self(), "lunbox-spare");
	pthread_mutex_lock(&relief->lock);
	if (watch(relief)) {
		take_over(relief);
		pthread_mutex_unlock(&relief->lock);

		bool stopped = relief->run(relief->runtime);

		pthread_mutex_lock(&relief->lock);
		relief->stopped |= stopped;
	}
	relief->threads--;
	pthread_cond_broadcast(&relief->changed);
	thread_end(&relief->last, &relief->lock);
	return NULL;
}

static bool find_spare(struct relief *relief, uint64_t now)
{
	pthread_t thread;

	pthread_mutex_lock(&relief->lock);
	relief->has_spare = thread_start(&thread, LOOP_STACK, stand_by, relief);
	relief->threads += relief->has_spare;
	relief->watching = true;
	pthread_mutex_unlock(&relief->lock);
	if (!relief->has_spare)
		relief->refuses_until = now + SPAWN_RETRY;
	return relief->has_spare;
}

bool relief_leave(struct relief *relief, uint64_t now)
{
	assert_on_loop(relief->runtime);
	if (now < relief->refuses_until || (!relief->has_spare && !find_spare(relief, now)))
		return false;
	relief->absence = 2 * now + AWAY;
	if (!relief->watching) {
		pthread_mutex_lock(&relief->lock);
		relief->watching = true;
		pthread_mutex_unlock(&relief->lock);
		pthread_cond_broadcast(&relief->changed);
	}
	return true;
}

bool relief_return(struct relief *relief, uint64_t left)
{
	uint64_t absence = 2 * left + AWAY;

	return atomic_compare_exchange_strong(&relief->absence, &absence, 2 * left);
}
