#include "store/ring.h"

#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { ENTRIES = 64, COMPLETIONS = 512, MAX_IN_FLIGHT = COMPLETIONS / 2, IDLE_SECONDS = 1 };
/* By default there are four for each core, and they do all the I/O of some file systems. */
enum { KERNEL_WORKERS = 32 };
/* The disk starts on so many while the next are submitted, and what it has done goes back. */
enum { SUBMITTED_TOGETHER = 8 };

#define SETUP_RETRY SECOND
#define SUBMIT_RETRY MILLISECOND

/* This is the worker's own. */
struct server {
	struct ring *ring;
	struct io_uring uring;
	struct list pending;
	unsigned in_flight;
	bool hears_wake;
};

/* From Linux 6.1 on, completions can wait until their thread asks, which saves interrupting it. */
static int set_up(struct io_uring *uring)
{
	static const unsigned modes[] = { IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN,
					  0 };
	int error = EINVAL;

	for (size_t i = 0; error == EINVAL && i < ARRAY_SIZE(modes); i++)
		error = -io_uring_queue_init_params(
			ENTRIES, uring,
			&(struct io_uring_params){ .flags = IORING_SETUP_CQSIZE | modes[i],
						   .cq_entries = COMPLETIONS });
	/* Linux 5.13 brought this feature, and has all else that is used here. */
	if (error || uring->features & IORING_FEAT_RSRC_TAGS)
		return error;
	io_uring_queue_exit(uring);
	return ENOSYS;
}

int ring_probe(void)
{
	struct io_uring uring;
	int error = set_up(&uring);

	if (!error)
		io_uring_queue_exit(&uring);
	return error;
}

/* Returns whether the ring is to end. */
static bool fetch(struct server *server)
{
	struct ring *ring = server->ring;

	pthread_mutex_lock(&ring->lock);
	bool ending = ring->ending;

	list_splice(&server->pending, &ring->queue);
	ring->needs_waking = true;
	pthread_mutex_unlock(&ring->lock);
	return ending;
}

static bool has_more_to_prepare(const struct server *server)
{
	return !list_empty(&server->pending) && server->in_flight < MAX_IN_FLIGHT;
}

static void prepare(struct server *server)
{
	struct io_uring_sqe *sqe = server->hears_wake ? NULL : io_uring_get_sqe(&server->uring);

	if (sqe) {
		io_uring_prep_poll_multishot(sqe, server->ring->wake_fd, POLLIN);
		io_uring_sqe_set_data(sqe, NULL);
		server->hears_wake = true;
	}
	for (unsigned count = 0; count < SUBMITTED_TOGETHER && has_more_to_prepare(server) &&
				 (sqe = io_uring_get_sqe(&server->uring));
	     count++) {
		struct job *job = container_of(list_pop(&server->pending), struct job, done.link);

		server->ring->ops->prepare(job, sqe);
		io_uring_sqe_set_data(sqe, job);
		server->in_flight++;
	}
}

/* Returns false if nothing has happened for long. */
static bool submit_and_wait(struct server *server)
{
	struct __kernel_timespec patience = { IDLE_SECONDS, 0 };
	struct io_uring_cqe *cqe;
	int result = has_more_to_prepare(server)
			     ? io_uring_submit_and_get_events(&server->uring)
			     : io_uring_submit_and_wait_timeout(&server->uring, &cqe, 1, &patience,
								NULL);

	/* The kernel takes none while it is short of memory. */
	if (result < 0 && result != -ETIME && result != -EINTR)
		nanosleep(&(struct timespec){ 0, SUBMIT_RETRY }, NULL);
	return result != -ETIME;
}

static void reap(struct server *server)
{
	struct list done;

	list_init(&done);
	for (struct io_uring_cqe *cqe; !io_uring_peek_cqe(&server->uring, &cqe);
	     io_uring_cqe_seen(&server->uring, cqe)) {
		struct job *job = io_uring_cqe_get_data(cqe);

		if (!job) {
			server->hears_wake = cqe->flags & IORING_CQE_F_MORE;
			continue;
		}
		server->ring->ops->reaped(job, cqe->res);
		list_append(&done, &job->done.link);
		server->in_flight--;
	}
	if (!list_empty(&done))
		loop_post_all(server->ring->engine->loop, &done);
}

static void serve(struct job *job)
{
	struct server server = { .ring = container_of(job, struct ring, service) };

	server.ring->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	server.ring->has_failed = server.ring->wake_fd < 0 || set_up(&server.uring);
	if (server.ring->has_failed)
		return;
	io_uring_register_iowq_max_workers(&server.uring, (unsigned[]){ KERNEL_WORKERS, 0 });
	list_init(&server.pending);
	for (bool active = true;;) {
		bool ending = fetch(&server);

		if ((ending || !active) && !server.in_flight && list_empty(&server.pending))
			break;
		prepare(&server);
		active = submit_and_wait(&server);
		reap(&server);
	}
	io_uring_queue_exit(&server.uring);
}

static void give_back(struct ring *ring)
{
	struct runtime *runtime = &ring->engine->loop->runtime;

	ring->refuses_until = monotonic_now() + SETUP_RETRY;
	for (struct job *job; (job = list_take(&ring->queue, struct job, done.link));) {
		ring->ops->reaped(job, -EAGAIN);
		runtime_defer(runtime, &job->done);
	}
}

static void on_served(struct work *work)
{
	struct ring *ring = container_of(work, struct ring, service.done);

	if (ring->wake_fd >= 0)
		close(ring->wake_fd);
	ring->needs_waking = false;
	work_cancel(&ring->hand_off);
	list_splice(&ring->queue, &ring->staged);
	if (ring->has_failed)
		give_back(ring);
	ring->is_served = !list_empty(&ring->queue);
	if (ring->is_served)
		lane_submit(&ring->lane, &ring->service);
	else
		ring->ended->run(ring->ended);
}

static void tell_worker(struct ring *ring, bool ending)
{
	pthread_mutex_lock(&ring->lock);
	bool wake = ring->needs_waking;

	list_splice(&ring->queue, &ring->staged);
	ring->ending |= ending;
	ring->needs_waking = false;
	pthread_mutex_unlock(&ring->lock);
	if (wake)
		eventfd_write(ring->wake_fd, 1);
}

static void hand_off(struct work *work)
{
	tell_worker(container_of(work, struct ring, hand_off), false);
}

void ring_end(struct ring *ring)
{
	tell_worker(ring, true);
}

bool ring_submit(struct ring *ring, struct job *job)
{
	if (!ring->is_served && ring->has_failed && monotonic_now() < ring->refuses_until)
		return false;
	list_append(&ring->staged, &job->done.link);
	runtime_defer(&ring->engine->loop->runtime, &ring->hand_off);
	if (!ring->is_served)
		lane_submit(&ring->lane, &ring->service);
	ring->is_served = true;
	return true;
}

void ring_init(struct ring *ring, struct engine *engine, const struct ring_ops *ops,
	       struct work *ended)
{
	*ring = (struct ring){ .engine = engine,
			       .ops = ops,
			       .ended = ended,
			       .service.run = serve,
			       .lock = PTHREAD_MUTEX_INITIALIZER };
	lane_init(&ring->lane, engine->workers, 1);
	work_init(&ring->service.done, on_served);
	work_init(&ring->hand_off, hand_off);
	list_init(&ring->staged);
	list_init(&ring->queue);
}
