#include "store/engine.h"

#include <errno.h>
#include <event2/event.h>
#include <liburing.h>
#include <stdlib.h>

enum { RING_ENTRIES = 256, RING_COMPLETIONS = 4096, KERNEL_WORKERS = 256, OPENING_THREADS = 32 };
enum { WORKER_STACK = 256 << 10, LIBRARY_STACK = 8 << 20 };

#define SUBMIT_RETRY MILLISECOND

struct ring {
	struct io_uring uring;
	struct runtime *runtime;
	struct event *completions;
	struct work submit;
	struct timer retry;
	unsigned in_flight;
};

static void reap(struct ring *ring)
{
	for (struct io_uring_cqe *cqe; !io_uring_peek_cqe(&ring->uring, &cqe);) {
		struct ring_request *request = io_uring_cqe_get_data(cqe);
		int result = cqe->res;

		io_uring_cqe_seen(&ring->uring, cqe);
		ring->in_flight--;
		request->done(request, result);
	}
}

static void on_completions(evutil_socket_t fd, short what, void *ring)
{
	(void)fd, (void)what;
	reap(ring);
}

/* The kernel may take only part of a batch, or none while it is short of memory. */
static void submit_batch(struct work *work)
{
	struct ring *ring = container_of(work, struct ring, submit);

	io_uring_submit(&ring->uring);
	if (io_uring_sq_ready(&ring->uring))
		timer_start(&ring->retry, SUBMIT_RETRY);
	reap(ring);
}

static void retry_submit(struct timer *timer)
{
	struct ring *ring = container_of(timer, struct ring, retry);

	runtime_defer(ring->runtime, &ring->submit);
}

bool engine_ring_transfer(struct engine *engine, struct ring_request *request, bool write, int fd,
			  void *data, size_t length, uint64_t offset)
{
	struct ring *ring = engine->ring;

	assert_on_loop(&engine->loop->runtime);
	/* The bound keeps the completion queue from overflowing. */
	if (!ring || ring->in_flight == RING_COMPLETIONS)
		return false;
	if (!io_uring_sq_space_left(&ring->uring))
		io_uring_submit(&ring->uring);

	struct io_uring_sqe *sqe = io_uring_get_sqe(&ring->uring);

	if (!sqe)
		return false;
	if (write)
		io_uring_prep_write(sqe, fd, data, (unsigned)length, offset);
	else
		io_uring_prep_read(sqe, fd, data, (unsigned)length, offset);
	io_uring_sqe_set_data(sqe, request);
	ring->in_flight++;
	runtime_defer(ring->runtime, &ring->submit);
	return true;
}

bool engine_join_batch(struct engine *engine)
{
	struct ring *ring = engine->ring;
	bool begun = ring && list_linked(&ring->submit.link);

	if (ring)
		runtime_defer(ring->runtime, &ring->submit);
	return begun;
}

static void destroy_ring(struct ring *ring)
{
	work_cancel(&ring->submit);
	timer_stop(&ring->retry);
	if (ring->completions)
		event_free(ring->completions);
	io_uring_queue_exit(&ring->uring);
	free(ring);
}

int engine_use_ring(struct engine *engine)
{
	struct io_uring_params params = { .flags = IORING_SETUP_CQSIZE,
					  .cq_entries = RING_COMPLETIONS };
	struct ring *ring = calloc(1, sizeof(*ring));
	int error =
		ring ? -io_uring_queue_init_params(RING_ENTRIES, &ring->uring, &params) : ENOMEM;

	if (error) {
		free(ring);
		return error;
	}
	ring->runtime = &engine->loop->runtime;
	work_init(&ring->submit, submit_batch);
	timer_init(&ring->retry, ring->runtime, retry_submit);
	ring->completions = event_new(engine->loop->base, ring->uring.ring_fd, EV_READ | EV_PERSIST,
				      on_completions, ring);
	/* Linux 5.12 brought this feature, and has all else that is used here. */
	if (!(params.features & IORING_FEAT_NATIVE_WORKERS))
		error = ENOSYS;
	else if (!ring->completions || event_add(ring->completions, NULL))
		error = ENOMEM;
	if (error) {
		destroy_ring(ring);
		return error;
	}
	/* By default there are four for each core, which one stalled disk could tie up. */
	io_uring_register_iowq_max_workers(&ring->uring, (unsigned[]){ KERNEL_WORKERS, 0 });
	engine->ring = ring;
	return 0;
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
	return engine;
}

void engine_destroy(struct engine *engine)
{
	if (engine->ring)
		destroy_ring(engine->ring);
	workers_destroy(engine->workers);
	workers_destroy(engine->library_workers);
	free(engine);
}
