/* Chooses the way of each read and write: a shortcut, the ring or a worker. */
#include <errno.h>
#include <liburing.h>
#include <sys/uio.h>

#include "store/drivers/file/request.h"

enum {
	/* After so much of a read, others get their turn. A larger write goes to a worker. */
	SLICE = 256 << 10,
	SLICE_IN_COMPANY = 128 << 10,
	PARALLEL_TRANSFERS = 32,
	/* After so many misses in a row, so many reads go straight to the ring. */
	MISSES_WHEN_COLD = 4,
	READS_WHILE_COLD = 64,
	/* With two of a worker's batches, the loop can send one while the other is copied. */
	LONG_BACKLOG = 256 << 10,
	HANDED_OFF_AFTERWARDS = 64,
};

/* A disk that takes longer than this gains little from a hand-off less. */
#define LONGEST_LONE_WAIT (400 * MICROSECOND)

static struct lane *lane_for(struct file_store *file, const struct store_request *request)
{
	return request->op == STORE_READ ? &file->reads : &file->writes;
}

/* Returns whether so much waits that a second thread gains more than its hand-off costs. */
static bool join_backlog(struct file_backlog *backlog, const struct store_request *request)
{
	size_t before = backlog->cost;

	backlog->cost += max_u64(request->length, LEAST_COST);
	if (backlog->to_hand_off ? before >= LONG_BACKLOG / 2
				 : before && backlog->cost >= LONG_BACKLOG)
		backlog->to_hand_off = HANDED_OFF_AFTERWARDS;
	else if (backlog->to_hand_off)
		backlog->to_hand_off--;
	return backlog->to_hand_off;
}

static void leave_backlog(struct file_backlog *backlog, const struct store_request *request)
{
	backlog->cost -= max_u64(request->length, LEAST_COST);
}

static void prepare_for_ring(struct job *job, struct io_uring_sqe *sqe)
{
	struct store_request *request = request_of(job);
	const struct progress *progress = progress_of(request);

	io_uring_prep_rw(request->op == STORE_READ ? IORING_OP_READ : IORING_OP_WRITE, sqe,
			 progress->file->fd, request->data + progress->done,
			 (unsigned)(request->length - progress->done),
			 request->offset + progress->done);
}

static void note_ring_result(struct job *job, int result)
{
	struct store_request *request = request_of(job);

	if (result >= 0)
		progress_of(request)->done += (uint64_t)result;
	else if (result != -EAGAIN && result != -EINTR && result != -ECANCELED)
		request->error = file_error(-result);
}

/* A short transfer, or one that the ring gave up on, is finished by a worker. */
static void on_ring_done(struct work *work)
{
	struct store_request *request = request_done_by(work);
	const struct progress *progress = progress_of(request);

	if (request->error || progress->done == request->length)
		file_finish(work);
	else
		lane_submit(lane_for(progress->file, request), file_job(request, file_finish));
}

void file_take_result(struct store_request *request, int result)
{
	struct job *job = &progress_of(request)->job;

	note_ring_result(job, result);
	on_ring_done(&job->done);
}

void file_transfer_by_ring(struct file_store *file, struct store_request *request)
{
	if (!file->engine->uses_rings || !ring_submit(&file->ring, file_job(request, on_ring_done)))
		lane_submit(lane_for(file, request), file_job(request, file_finish));
}

static void wait_for_disk(struct file_store *file, struct store_request *request, bool unchecked)
{
	if (file_is_alone(file))
		shortcut_submit(&file->alone, file_job(request, file_finish));
	else if (!unchecked)
		lane_submit(lane_for(file, request), file_job(request, file_finish));
	else if (!file->direct || !file_start_direct(file, request))
		file_transfer_by_ring(file, request);
}

/*
 * Even RWF_NOWAIT sleeps, for ext4's extent blocks or for room in the device's queue. Where it is
 * not supported, the shortcut finds out by itself whether reads are quick.
 */
static void read_slice(struct job *job)
{
	struct store_request *request = request_of(job);
	struct progress *progress = progress_of(request);
	struct file_store *file = progress->file;
	struct iovec slice = { request->data + progress->done,
			       min_size(request->length - progress->done, job->cost) };
	ssize_t count = preadv2(file->fd, &slice, 1, (off_t)(request->offset + progress->done),
				file->lacks_nowait ? 0 : RWF_NOWAIT);

	if (count > 0)
		progress->done += (uint64_t)count;
	else if (count < 0 && errno == EOPNOTSUPP)
		file->lacks_nowait = true;
	progress->has_missed = count != (ssize_t)slice.iov_len;
}

static void on_slice_read(struct work *work);

static struct job *slice_job(struct store_request *request)
{
	struct file_store *file = progress_of(request)->file;
	struct job *job = file_job(request, on_slice_read);

	file->cached_reads.has_company = file->engine->company;
	job->run = read_slice;
	job->cost = min_size(job->cost, file->engine->company ? SLICE_IN_COMPANY : SLICE);
	return job;
}

static void read_from_disk(struct file_store *file, struct store_request *request)
{
	file_read_ahead(file, request, true);
	wait_for_disk(file, request, true);
}

static void on_slice_read(struct work *work)
{
	struct store_request *request = request_done_by(work);
	const struct progress *progress = progress_of(request);
	struct file_store *file = progress->file;

	if (!progress->has_missed && progress->done < request->length) {
		shortcut_resume(&file->cached_reads, slice_job(request));
		return;
	}
	leave_backlog(&file->read_backlog, request);
	if (progress->has_missed) {
		/* The ring submits its reads together, where the shortcut starts each alone. */
		if (++file->misses >= MISSES_WHEN_COLD && file->engine->uses_rings &&
		    file->engine->requests > 1)
			file->cold_reads = READS_WHILE_COLD;
		read_from_disk(file, request);
	} else {
		file->misses = 0;
		file_read_ahead(file, request, false);
		file_finish(work);
	}
}

/* One worker takes them in turn, so without RWF_NOWAIT each miss would hold up the rest. */
static void read_from_cache(struct file_store *file, struct store_request *request)
{
	if (join_backlog(&file->read_backlog, request) && !file->lacks_nowait) {
		struct job *job = file_job(request, on_slice_read);

		job->run = read_slice;
		lane_submit(&file->copier, job);
	} else {
		shortcut_submit(&file->cached_reads, slice_job(request));
	}
}

void file_read(struct file_store *file, struct store_request *request)
{
	if (file->direct) {
		wait_for_disk(file, request, true);
	} else if (!file->cold_reads && shortcut_is_open(&file->cached_reads)) {
		read_from_cache(file, request);
	} else {
		file->cold_reads -= !!file->cold_reads;
		read_from_disk(file, request);
	}
}

static void on_written(struct work *work)
{
	struct store_request *request = request_done_by(work);

	leave_backlog(&progress_of(request)->file->write_backlog, request);
	file_finish(work);
}

static void on_written_by_worker(struct work *work)
{
	progress_of(request_done_by(work))->file->writes_at_worker--;
	on_written(work);
}

/*
 * The ring would pass buffered writes to the kernel's threads one by one, where a worker takes them
 * in batches. While it has some, the loop would only wait for the file's lock.
 */
static void write_to_cache(struct file_store *file, struct store_request *request)
{
	if (!join_backlog(&file->write_backlog, request) && request->length <= SLICE &&
	    !file->writes_at_worker && shortcut_is_open(&file->cached_writes)) {
		file->cached_writes.has_company = file->engine->company;
		shortcut_submit(&file->cached_writes, file_job(request, on_written));
		return;
	}
	file->writes_at_worker++;
	lane_submit(&file->writes, file_job(request, on_written_by_worker));
}

void file_write(struct file_store *file, struct store_request *request)
{
	/*
	 * This one could give a file that was cut short its size back, and the ring cannot check.
	 */
	bool is_at_end = !file->is_device && request->offset + request->length >= file->info.size;

	if (file->direct)
		wait_for_disk(file, request, !is_at_end);
	else
		write_to_cache(file, request);
}

static void on_ring_ended(struct work *work)
{
	file_close_when_idle(container_of(work, struct file_store, ring_ended));
}

void file_transfers_init(struct file_store *file)
{
	static const struct ring_ops ring_ops = { prepare_for_ring, note_ring_result };
	struct workers *workers = file->engine->workers;

	lane_init(&file->reads, workers, PARALLEL_TRANSFERS);
	/* Buffered writes to one file take turns on its inode lock anyway. */
	lane_init(&file->writes, workers, file->direct ? PARALLEL_TRANSFERS : 1);
	lane_init(&file->copier, workers, 1);
	shortcut_init(&file->cached_reads, &file->reads, 0);
	shortcut_init(&file->cached_writes, &file->writes, 0);
	shortcut_init(&file->alone, &file->reads, LONGEST_LONE_WAIT);
	work_init(&file->ring_ended, on_ring_ended);
	ring_init(&file->ring, file->engine, &ring_ops, &file->ring_ended);
}
