/*
 * A context of Linux's native asynchronous I/O, which the stores of one loop share.
 *
 * Its completions need nothing of the thread that has submitted them, unlike those of a ring. So a
 * loop can submit by shortcut, and a call that hangs on one disk holds back nothing of another's.
 */
#pragma once

#include <linux/aio_abi.h>

#include "util/workers.h"

/*
 * It runs on the loop. `result` is what the system call would have returned, or a negative errno.
 */
typedef void aio_reaped(struct job *job, int result);

/* It begins zeroed. */
struct aio {
	aio_context_t context;
	aio_reaped *reaped;
	int done_fd;
	struct event *on_done;
	uint64_t refuses_until; /* The kernel would not make the context. */
};

/* Sets the context up unless that is done, and returns whether it can be used. */
bool aio_start(struct aio *aio, struct loop *loop, aio_reaped *reaped);
/* Every job must be done. */
void aio_stop(struct aio *aio);
/* Makes `iocb` that job's. */
void aio_tag(const struct aio *aio, struct iocb *iocb, struct job *job);
/* Returns how many the kernel has taken, or a negative errno. It may block, on any thread. */
int aio_submit(const struct aio *aio, struct iocb **iocbs, unsigned count);
