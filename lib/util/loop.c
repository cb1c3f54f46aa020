#include "util/loop.h"

#include <assert.h>
#include <errno.h>
#include <event2/event.h>
#include <event2/event_struct.h>
#include <openssl/rand.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define TRIM_INTERVAL SECOND

static_assert(sizeof(struct event) <= sizeof(((struct timer *)NULL)->storage),
	      "a timer holds its event");

static uint64_t now(struct runtime *runtime)
{
	runtime->recent = monotonic_now();
	return runtime->recent;
}

static void on_timer(evutil_socket_t fd, short what, void *timer)
{
	(void)fd, (void)what;
	timer_expire(timer);
}

static void start_timer(struct timer *timer, uint64_t delay)
{
	struct loop *loop = loop_of(timer->runtime);
	struct event *event = (void *)timer->storage;
	struct timeval time = { (time_t)(delay / SECOND),
				(suseconds_t)(delay % SECOND / MICROSECOND) };

	evtimer_assign(event, loop->base, on_timer, timer);
	/* Without memory for libevent's heap, a timer that is early beats one that is lost. */
	if (evtimer_add(event, &time))
		event_active(event, EV_TIMEOUT, 1);
}

static void stop_timer(struct timer *timer)
{
	evtimer_del((void *)timer->storage);
}

static bool random_bytes(struct runtime *runtime, void *bytes, size_t length)
{
	(void)runtime;
	return RAND_bytes(bytes, (int)length) == 1;
}

/* The event is edge-triggered, so its counter is never read. It cannot reach 2^64. */
static void on_wake(evutil_socket_t fd, short what, void *context)
{
	struct loop *loop = context;
	struct list works;

	(void)fd, (void)what;
	list_init(&works);
	pthread_mutex_lock(&loop->lock);
	list_splice(&works, &loop->posted);
	pthread_mutex_unlock(&loop->lock);
	work_run_all(&works);
}

void loop_post_all(struct loop *loop, struct list *works)
{
	pthread_mutex_lock(&loop->lock);
	bool first = list_empty(&loop->posted);
	int wake_fd = loop->wake_fd;

	list_splice(&loop->posted, works);
	pthread_mutex_unlock(&loop->lock);
	if (first)
		eventfd_write(wake_fd, 1);
}

void loop_post(struct loop *loop, struct work *work)
{
	struct list works;

	list_init(&works);
	list_append(&works, &work->link);
	loop_post_all(loop, &works);
}

struct call {
	struct work work;
	void (*function)(void *context);
	void *context;
	sem_t returned;
};

static void run_call(struct work *work)
{
	struct call *call = container_of(work, struct call, work);

	call->function(call->context);
	sem_post(&call->returned);
}

static void post(struct runtime *runtime, struct work *work)
{
	loop_post(loop_of(runtime), work);
}

static void call_and_wait(struct runtime *runtime, void (*function)(void *context), void *context)
{
	struct call call = { .function = function, .context = context };

	work_init(&call.work, run_call);
	sem_init(&call.returned, 0, 0);
	post(runtime, &call.work);
	while (sem_wait(&call.returned) && errno == EINTR) {
	}
	sem_destroy(&call.returned);
}

static void trim(struct timer *timer)
{
	pool_trim(&timer->runtime->pool);
}

static void handle_events(struct loop *loop, bool wait)
{
	loop->runtime.recent = 0;
	event_base_loop(loop->base, wait ? EVLOOP_ONCE : EVLOOP_ONCE | EVLOOP_NONBLOCK);
}

void loop_catch_up(struct loop *loop)
{
	handle_events(loop, false);
}

/* Those that are added meanwhile wait for the next turn. False means that the loop is lost. */
static bool run_errands(struct loop *loop)
{
	size_t count = 0;

	for (const struct list *node = loop->errands.next; node != &loop->errands;
	     node = node->next)
		count++;
	for (struct loop_errand *errand;
	     count-- && (errand = list_take(&loop->errands, struct loop_errand, link));)
		if (!errand->run(errand))
			return false;
	return true;
}

struct pace {
	uint64_t last_work;
	bool brisk;
};

/*
 * Spinning pays only while work arrives less than `gap` apart, so a thread spins after a short gap
 * and sleeps after a long one.
 */
static bool should_spin(struct pace *pace, uint64_t gap, bool worked)
{
	uint64_t time = monotonic_now();
	bool recent = time - pace->last_work < gap;

	if (!worked)
		return pace->brisk && recent;
	*pace = (struct pace){ .last_work = time, .brisk = recent };
	return recent;
}

static bool run_turns(struct runtime *runtime)
{
	struct loop *loop = loop_of(runtime);
	struct pace pace = { 0 };

	while (run_errands(loop)) {
		bool worked = !list_empty(&runtime->deferred);

		work_run_all(&runtime->deferred);
		if (loop->stopping)
			return true;
		if (runtime->pool.cached_bytes && !loop->trim_timer.running)
			timer_start(&loop->trim_timer, TRIM_INTERVAL);

		bool spin = loop->poll && should_spin(&pace, loop->poll, worked);

		handle_events(loop, !spin && list_empty(&loop->errands));
	}
	return false;
}

static struct event_base *create_base(void)
{
	struct event_config *config = event_config_new();
	struct event_base *base = NULL;

	if (config) {
		event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
		event_config_require_features(config, EV_FEATURE_ET);
		base = event_base_new_with_config(config);
		event_config_free(config);
	}
	return base;
}

struct loop *loop_create(struct budget *budget)
{
	static const struct runtime_ops ops = { now,	      start_timer, stop_timer,
						random_bytes, post,	   call_and_wait };
	struct loop *loop = calloc(1, sizeof(*loop));

	if (!loop)
		return NULL;
	runtime_init(&loop->runtime, &ops, budget);
	relief_init(&loop->relief, &loop->runtime, run_turns);
	list_init(&loop->errands);
	list_init(&loop->posted);
	pthread_mutex_init(&loop->lock, NULL);
	timer_init(&loop->trim_timer, &loop->runtime, trim);
	loop->scratch = malloc(LOOP_SCRATCH_SIZE);
	loop->base = create_base();
	loop->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (loop->scratch && loop->base && loop->wake_fd >= 0)
		loop->wake = event_new(loop->base, loop->wake_fd, EV_READ | EV_PERSIST | EV_ET,
				       on_wake, loop);
	if (loop->wake && !event_add(loop->wake, NULL))
		return loop;
	loop_destroy(loop);
	return NULL;
}

void loop_destroy(struct loop *loop)
{
	relief_destroy(&loop->relief);
	timer_stop(&loop->trim_timer);
	if (loop->wake)
		event_free(loop->wake);
	if (loop->wake_fd >= 0)
		close(loop->wake_fd);
	if (loop->base)
		event_base_free(loop->base);
	pool_drain(&loop->runtime.pool);
	pthread_mutex_destroy(&loop->lock);
	free(loop->scratch);
	free(loop);
}

void loop_run(struct loop *loop)
{
	relief_run(&loop->relief);
}
