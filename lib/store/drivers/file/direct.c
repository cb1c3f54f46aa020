/* Starts direct reads and writes by shortcut. What would have to wait for that goes to the ring. */
#include <errno.h>
#include <sys/uio.h>

#include "store/drivers/file/request.h"

static void prepare(const struct file_store *file, struct store_request *request, struct iocb *iocb)
{
	*iocb = (struct iocb){
		.aio_lio_opcode = request->op == STORE_READ ? IOCB_CMD_PREAD : IOCB_CMD_PWRITE,
		.aio_fildes = (uint32_t)file->fd,
		.aio_buf = (uintptr_t)request->data,
		.aio_nbytes = request->length,
		.aio_offset = (int64_t)request->offset,
		.aio_rw_flags = RWF_NOWAIT,
	};
	aio_tag(&file->engine->aio, iocb, &progress_of(request)->job);
}

/* Once the kernel has a request, it may be done and freed before this returns. */
static void run_submission(struct job *job)
{
	struct file_store *file = container_of(job, struct file_store, starter.submission);
	struct file_starter *starter = &file->starter;
	struct iocb iocbs[STARTED_TOGETHER], *pointers[STARTED_TOGETHER];

	for (unsigned i = 0; i < starter->count; i++) {
		prepare(file, starter->batch[i], &iocbs[i]);
		pointers[i] = &iocbs[i];
	}
	starter->result = aio_submit(&file->engine->aio, pointers, starter->count);
}

static void on_reaped(struct job *job, int result)
{
	struct store_request *request = request_of(job);
	struct file_store *file = progress_of(request)->file;

	file->starter.is_unsupported |= result == -EOPNOTSUPP;
	if (result == -EOPNOTSUPP || result == -EAGAIN)
		file_transfer_by_ring(file, request);
	else
		file_take_result(request, result);
}

static void submit_next(struct file_starter *starter)
{
	starter->submission.cost = 0;
	for (struct job *job; starter->count < STARTED_TOGETHER &&
			      (job = list_take(&starter->staged, struct job, done.link));) {
		starter->batch[starter->count++] = request_of(job);
		starter->submission.cost += job->cost;
	}
	if (starter->count)
		shortcut_submit(&starter->shortcut, &starter->submission);
}

static void on_submitted(struct work *work)
{
	struct file_store *file = container_of(work, struct file_store, starter.submission.done);
	struct file_starter *starter = &file->starter;

	starter->is_unsupported |= starter->result == -EOPNOTSUPP;
	for (unsigned i = starter->result > 0 ? (unsigned)starter->result : 0; i < starter->count;
	     i++)
		file_transfer_by_ring(file, starter->batch[i]);
	starter->count = 0;
	if (!file_close_when_idle(file))
		submit_next(starter);
}

static void hand_off(struct work *work)
{
	struct file_starter *starter = container_of(work, struct file_starter, hand_off);

	if (!starter->count)
		submit_next(starter);
}

bool file_start_direct(struct file_store *file, struct store_request *request)
{
	struct file_starter *starter = &file->starter;
	struct engine *engine = file->engine;

	if (!engine->uses_rings || starter->is_unsupported ||
	    !shortcut_is_open(&starter->shortcut) ||
	    !aio_start(&engine->aio, engine->loop, on_reaped))
		return false;
	list_append(&starter->staged, &file_job(request, file_finish)->done.link);
	runtime_defer(&engine->loop->runtime, &starter->hand_off);
	return true;
}

void file_starter_init(struct file_store *file)
{
	struct file_starter *starter = &file->starter;

	shortcut_init(&starter->shortcut, &file->reads, 0);
	list_init(&starter->staged);
	work_init(&starter->hand_off, hand_off);
	starter->submission.run = run_submission;
	work_init(&starter->submission.done, on_submitted);
}
