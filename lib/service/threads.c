/* The service's platform in the daemon: each loop is a thread with libevent and an I/O engine. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "service/jobs.h"
#include "store/open.h"
#include "store/ring.h"
#include "util/log.h"

struct loop_thread {
	pthread_t id;
	struct loop *loop;
	struct engine *engine;
};

static void *run(void *loop)
{
	pthread_setname_np(pthread_self(), "lunbox-loop");
	loop_run(loop);
	return NULL;
}

static void release(struct loop_thread *thread)
{
	if (thread->engine)
		engine_destroy(thread->engine);
	if (thread->loop)
		loop_destroy(thread->loop);
	free(thread);
}

static struct loop_thread *create(struct budget *budget)
{
	struct loop_thread *thread = calloc(1, sizeof(*thread));

	if (!thread)
		return NULL;
	thread->loop = loop_create(budget);
	thread->engine = thread->loop ? engine_create(thread->loop) : NULL;
	if (thread->engine && thread_start(&thread->id, LOOP_STACK, run, thread->loop))
		return thread;
	release(thread);
	return NULL;
}

static void stop(void *loop)
{
	((struct loop *)loop)->stopping = true;
}

static void stop_loop(struct service_loop *loop)
{
	struct loop_thread *thread = loop->thread;

	runtime_call(loop->runtime, stop, thread->loop);
	pthread_join(thread->id, NULL);
	release(thread);
}

static const char *start_loop(struct service_loop *loop)
{
	const struct service *service = loop->service;
	int ring_error = service->io_engine == IO_ENGINE_THREADS ? 0 : ring_probe();

	if (ring_error && service->io_engine == IO_ENGINE_IO_URING)
		return "io_uring is not available here; set io_engine = auto";

	struct loop_thread *thread = create(service->context.main_loop->budget);

	if (!thread)
		return "cannot start a thread";
	loop->thread = thread;
	loop->runtime = &thread->loop->runtime;
	loop->engine = thread->engine;
	loop->engine->uses_rings = service->io_engine != IO_ENGINE_THREADS && !ring_error;
	if (ring_error && !service->loop_count)
		log_info(NULL, "io_uring is not available (%s), so threads do its work",
			 strerror(ring_error));
	return NULL;
}

static void configure_loop(struct service_loop *loop)
{
	loop_of(loop->runtime)->poll = loop->config->daemon.poll;
}

static bool start_job(struct service_job *job)
{
	enum { STACK = 256 << 10 };
	struct service *service = job->service;

	if (!service->workers)
		service->workers = workers_create(loop_of(service->context.main_loop), STACK);
	if (!service->workers)
		return false;
	lane_init(&job->lane, service->workers, 1);
	lane_submit(&job->lane, &job->job);
	return true;
}

static void end_jobs(struct service *service)
{
	if (service->workers)
		workers_destroy(service->workers);
}

static bool wait_until(sem_t *semaphore, uint64_t deadline)
{
	struct timespec until = { (time_t)(deadline / SECOND), (long)(deadline % SECOND) };

	while (deadline == UINT64_MAX ? sem_wait(semaphore)
				      : sem_clockwait(semaphore, CLOCK_MONOTONIC, &until))
		if (errno != EINTR)
			return false;
	return true;
}

const struct service_platform threaded_platform = { start_loop,	    store_open, start_job,
						    configure_loop, stop_loop,	end_jobs,
						    wait_until };
