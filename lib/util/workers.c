#include "util/workers.h"

#include <stdlib.h>

/* Beyond this, a lane gets only the threads that it is assured of. */
enum { MAX_THREADS = 1024 };
/* Small enough that the loop answers one part of a burst while the next is written. */
enum { BATCH_COST = 128 << 10 };

#define IDLE_PERIOD (5 * SECOND)
#define SPAWN_RETRY (100 * MILLISECOND)

struct workers {
	struct loop *loop;
	size_t stack_size;
	struct timer retry;
	pthread_mutex_t lock;
	pthread_cond_t work_waits, thread_ended;
	struct list owed, ready; /* lanes that lack an assured thread, or want one more */
	unsigned threads, busy, wanted, owed_threads;
	/*
	 * So many threads have had no work since `period_start`, and so many are to end for that.
	 */
	unsigned least_idle, surplus;
	uint64_t period_start;
	bool closing;
	struct last_thread last;
};

/* Brings the lane's wish for threads, and the sum of those wishes, up to date. */
static void recount(struct lane *lane)
{
	struct workers *workers = lane->workers;
	unsigned wanted = min_u32(lane->queued, lane->width - min_u32(lane->running, lane->width));
	unsigned owed = min_u32(wanted, lane->assured - min_u32(lane->running, lane->assured));

	workers->wanted += wanted - lane->wanted;
	workers->owed_threads += owed - lane->owed;
	lane->wanted = wanted;
	lane->owed = owed;
	list_remove(&lane->link);
	if (wanted)
		list_append(owed ? &workers->owed : &workers->ready, &lane->link);
}

static struct lane *next_lane(const struct workers *workers)
{
	if (!list_empty(&workers->owed) || workers->busy >= MAX_THREADS)
		return list_first(&workers->owed, struct lane, link);
	return list_first(&workers->ready, struct lane, link);
}

static void take_batch(struct lane *lane, struct list *batch)
{
	size_t cost = 0;

	list_init(batch);
	do {
		struct job *job = container_of(list_pop(&lane->queue), struct job, done.link);

		job->is_first = list_empty(batch);
		list_append(batch, &job->done.link);
		cost += job->cost;
		lane->queued--;
	} while (lane->width == 1 && lane->queued && cost < BATCH_COST);
}

/* Called and returns with the lock held. */
static void serve(struct workers *workers, struct lane *lane)
{
	struct list batch;

	take_batch(lane, &batch);
	lane->running++;
	lane->started++;
	workers->busy++;
	workers->least_idle = min_u32(workers->least_idle, workers->threads - workers->busy);
	recount(lane);
	pthread_mutex_unlock(&workers->lock);
	list_for_each(job, &batch, struct job, done.link)
		job->run(job);
	pthread_mutex_lock(&workers->lock);
	lane->running--;
	workers->busy--;
	recount(lane);
	pthread_mutex_unlock(&workers->lock);
	/* Last, because the loop may then free the lane. */
	loop_post_all(workers->loop, &batch);
	pthread_mutex_lock(&workers->lock);
}

/* Threads are woken in turn, so under a trickle of jobs none would ever be idle for long. */
static bool is_surplus(struct workers *workers, uint64_t now)
{
	if (now - workers->period_start >= IDLE_PERIOD) {
		workers->surplus = workers->least_idle;
		workers->least_idle = workers->threads - workers->busy;
		workers->period_start = now;
	}
	if (!workers->surplus || workers->threads - workers->busy < 2 || next_lane(workers))
		return false;
	workers->surplus--;
	workers->least_idle -= !!workers->least_idle;
	return true;
}

static struct lane *wait_for_lane(struct workers *workers)
{
	uint64_t now = monotonic_now();

	if (is_surplus(workers, now))
		return NULL;
	while (!next_lane(workers) && !workers->closing &&
	       thread_wait_until(&workers->work_waits, &workers->lock, now + IDLE_PERIOD)) {
	}
	return next_lane(workers);
}

static void *work(void *context)
{
	struct workers *workers = context;

	pthread_setname_np(pthread_self(), "lunbox-worker");
	pthread_mutex_lock(&workers->lock);
	for (struct lane *lane; (lane = wait_for_lane(workers));)
		serve(workers, lane);
	workers->threads--;
	pthread_cond_signal(&workers->thread_ended);
	thread_end(&workers->last, &workers->lock);
	return NULL;
}

/* Finds a thread for every wish. Called with the lock held, which it releases. */
static void staff_and_unlock(struct workers *workers)
{
	unsigned wake = min_u32(workers->wanted, workers->threads - workers->busy);
	unsigned most = (unsigned)max_u64(MAX_THREADS, workers->busy + workers->owed_threads);

	for (pthread_t thread; workers->threads < min_u32(workers->busy + workers->wanted, most);) {
		if (!thread_start(&thread, workers->stack_size, work, workers)) {
			timer_start(&workers->retry, SPAWN_RETRY);
			break;
		}
		workers->threads++;
	}
	pthread_mutex_unlock(&workers->lock);
	while (wake--)
		pthread_cond_signal(&workers->work_waits);
}

static void retry_spawn(struct timer *timer)
{
	struct workers *workers = container_of(timer, struct workers, retry);

	pthread_mutex_lock(&workers->lock);
	staff_and_unlock(workers);
}

static void hand_off(struct work *work)
{
	struct lane *lane = container_of(work, struct lane, hand_off);
	unsigned count = 0;

	for (struct list *node = lane->staged.next; node != &lane->staged; node = node->next)
		count++;
	pthread_mutex_lock(&lane->workers->lock);
	list_splice(&lane->queue, &lane->staged);
	lane->queued += count;
	recount(lane);
	staff_and_unlock(lane->workers);
}

void lane_init(struct lane *lane, struct workers *workers, unsigned width)
{
	*lane = (struct lane){ .workers = workers, .width = width, .assured = 1 };
	list_init(&lane->staged);
	list_init(&lane->queue);
	list_init(&lane->link);
	work_init(&lane->hand_off, hand_off);
}

void lane_submit(struct lane *lane, struct job *job)
{
	list_append(&lane->staged, &job->done.link);
	runtime_defer(&lane->workers->loop->runtime, &lane->hand_off);
}

bool lane_pass_stuck_jobs(struct lane *lane, unsigned width, unsigned *started)
{
	pthread_mutex_lock(&lane->workers->lock);
	bool waiting = lane->queued || !list_empty(&lane->staged);

	lane->width = lane->assured = width + (lane->started == *started ? lane->running : 0);
	*started = lane->started;
	recount(lane);
	staff_and_unlock(lane->workers);
	return waiting;
}

struct loop *workers_loop(const struct workers *workers)
{
	return workers->loop;
}

struct workers *workers_create(struct loop *loop, size_t stack_size)
{
	struct workers *workers = calloc(1, sizeof(*workers));

	if (!workers)
		return NULL;
	workers->loop = loop;
	workers->stack_size = stack_size;
	timer_init(&workers->retry, &loop->runtime, retry_spawn);
	pthread_mutex_init(&workers->lock, NULL);
	pthread_cond_init(&workers->work_waits, NULL);
	pthread_cond_init(&workers->thread_ended, NULL);
	list_init(&workers->owed);
	list_init(&workers->ready);
	return workers;
}

void workers_destroy(struct workers *workers)
{
	timer_stop(&workers->retry);
	pthread_mutex_lock(&workers->lock);
	workers->closing = true;
	pthread_cond_broadcast(&workers->work_waits);
	while (workers->threads)
		pthread_cond_wait(&workers->thread_ended, &workers->lock);
	pthread_mutex_unlock(&workers->lock);
	thread_join_last(&workers->last);
	pthread_cond_destroy(&workers->thread_ended);
	pthread_cond_destroy(&workers->work_waits);
	pthread_mutex_destroy(&workers->lock);
	free(workers);
}
