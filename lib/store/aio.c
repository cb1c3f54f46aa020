#include "store/aio.h"

#include <errno.h>
#include <event2/event.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/* All programs share fs.aio-max-nr, which is 65,536 by default. */
enum { MAX_IN_FLIGHT = 512, REAPED_TOGETHER = 64 };

#define SETUP_RETRY (10 * SECOND)

/* The event is edge-triggered, so its counter is never read. */
static void reap(evutil_socket_t fd, short what, void *context)
{
	const struct aio *aio = context;
	struct io_event events[REAPED_TOGETHER];
	long count;

	(void)fd, (void)what;
	do {
		count = syscall(SYS_io_getevents, aio->context, 0L, (long)REAPED_TOGETHER, events,
				&(struct timespec){ 0 });
		for (long i = 0; i < count; i++)
			/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
			aio->reaped((struct job *)(uintptr_t)events[i].data, (int)events[i].res);
	} while (count == REAPED_TOGETHER || (count < 0 && errno == EINTR));
}

static bool set_up(struct aio *aio, struct loop *loop)
{
	aio->done_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (aio->done_fd < 0)
		return false;
	aio->on_done = event_new(loop->base, aio->done_fd, EV_READ | EV_PERSIST | EV_ET, reap, aio);
	if (aio->on_done && !event_add(aio->on_done, NULL) &&
	    !syscall(SYS_io_setup, MAX_IN_FLIGHT, &aio->context))
		return true;
	if (aio->on_done)
		event_free(aio->on_done);
	close(aio->done_fd);
	return false;
}

bool aio_start(struct aio *aio, struct loop *loop, aio_reaped *reaped)
{
	if (aio->context)
		return true;
	if (monotonic_now() < aio->refuses_until)
		return false;
	aio->reaped = reaped;
	aio->refuses_until = monotonic_now() + SETUP_RETRY;
	return set_up(aio, loop);
}

void aio_stop(struct aio *aio)
{
	if (!aio->context)
		return;
	syscall(SYS_io_destroy, aio->context);
	event_free(aio->on_done);
	close(aio->done_fd);
}

void aio_tag(const struct aio *aio, struct iocb *iocb, struct job *job)
{
	iocb->aio_data = (uintptr_t)job;
	iocb->aio_flags |= IOCB_FLAG_RESFD;
	iocb->aio_resfd = (uint32_t)aio->done_fd;
}

int aio_submit(const struct aio *aio, struct iocb **iocbs, unsigned count)
{
	long taken = syscall(SYS_io_submit, aio->context, (long)count, iocbs);

	return taken < 0 ? -errno : (int)taken;
}
