#include "store/engine.h"

#include <stdlib.h>

enum { OPENING_THREADS = 32, WORKER_STACK = 256 << 10, LIBRARY_STACK = 8 << 20 };

#define PROGRESS_INTERVAL (50 * MILLISECOND)

static void check_progress(struct timer *timer)
{
	struct engine *engine = container_of(timer, struct engine, progress_check);

	if (lane_pass_stuck_jobs(&engine->opening_and_closing, OPENING_THREADS, &engine->started))
		timer_start(timer, PROGRESS_INTERVAL);
}

void engine_open_or_close(struct engine *engine, struct job *job)
{
	lane_submit(&engine->opening_and_closing, job);
	if (!engine->progress_check.running)
		timer_start(&engine->progress_check, PROGRESS_INTERVAL);
}

void engine_note_request(struct engine *engine, const void *store)
{
	enum { REQUESTS_REMEMBERED = 64 };

	engine->lone_run = engine->requests ? 0 : engine->lone_run + 1;
	if (store != engine->last_store)
		engine->company = REQUESTS_REMEMBERED;
	else if (engine->company)
		engine->company--;
	engine->last_store = store;
}

struct engine *engine_create(struct loop *loop)
{
	struct engine *engine = calloc(1, sizeof(*engine));

	if (!engine)
		return NULL;
	engine->loop = loop;
	engine->workers = workers_create(loop, WORKER_STACK);
	engine->library_workers = engine->workers ? workers_create(loop, LIBRARY_STACK) : NULL;
	if (!engine->library_workers) {
		if (engine->workers)
			workers_destroy(engine->workers);
		free(engine);
		return NULL;
	}
	lane_init(&engine->opening_and_closing, engine->workers, OPENING_THREADS);
	timer_init(&engine->progress_check, &loop->runtime, check_progress);
	return engine;
}

void engine_destroy(struct engine *engine)
{
	timer_stop(&engine->progress_check);
	aio_stop(&engine->aio);
	workers_destroy(engine->workers);
	workers_destroy(engine->library_workers);
	free(engine);
}
