/* Routes each request to where it cannot block the loop, and shares syncs between requests. */
#include "store/drivers/file/file.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
	MAX_INLINE_READ = 1 << 20,   /* copying more would hold up the loop */
	MAX_BATCHED_READ = 32 << 10, /* a system call costs little beside copying more */
	PARALLEL_TRANSFERS = 32,
	PARALLEL_BULK = 4,
	LEAST_COST = 8 << 10,
};

/* Lives in the request's storage. */
struct progress {
	struct job job; /* its link also serves while the request waits for a sync */
	struct ring_request ring;
	struct file_store *file;
	uint64_t done;
};

static_assert(sizeof(struct progress) <= sizeof(((struct store_request *)NULL)->storage),
	      "a request holds its progress");

static struct progress *progress_of(struct store_request *request)
{
	return (void *)request->storage;
}

static struct store_request *request_of(struct progress *progress)
{
	return container_of(progress, struct store_request, storage);
}

static void run_job(struct job *job)
{
	struct progress *progress = container_of(job, struct progress, job);
	struct store_request *request = request_of(progress);

	request->error = file_execute(progress->file, request, progress->done);
}

static void to_worker(struct lane *lane, struct store_request *request, void (*done)(struct work *))
{
	struct job *job = &progress_of(request)->job;

	job->run = run_job;
	job->cost = (size_t)max_u64(request->length, LEAST_COST);
	work_init(&job->done, done);
	lane_submit(lane, job);
}

static void start_sync(struct file_store *file);

static void on_synced(struct work *work)
{
	struct file_store *file = container_of(work, struct progress, job.done)->file;
	int error = file->sync.error;
	struct list served;

	file_report(file);
	list_init(&served);
	list_splice(&served, &file->in_sync);
	if (!list_empty(&file->waiting_for_sync))
		start_sync(file);
	for (struct progress *next; (next = list_take(&served, struct progress, job.done.link));) {
		request_of(next)->error = error;
		request_of(next)->done(request_of(next));
	}
}

static void start_sync(struct file_store *file)
{
	list_splice(&file->in_sync, &file->waiting_for_sync);
	file->sync = (struct store_request){ .op = STORE_FLUSH, .fua = file->dirty };
	file->dirty = false;
	*progress_of(&file->sync) = (struct progress){ .file = file };
	to_worker(&file->syncs, &file->sync, on_synced);
}

/*
 * Returns true if there is nothing to wait for. A flush that has nothing to write still finds out
 * whether what was flushed before is there.
 */
static bool await_sync(struct file_store *file, struct store_request *request)
{
	struct list *link = &progress_of(request)->job.done.link;
	bool syncing = !list_empty(&file->in_sync);

	if (file->sync_error || file->read_only) {
		request->error = file->sync_error;
		return true;
	}
	/* A sync that the loop has yet to hand over still covers all that is written. */
	if (syncing && (!file->dirty || !list_empty(&file->syncs.staged))) {
		if (file->dirty)
			file->sync.fua = true;
		file->dirty = false;
		list_append(&file->in_sync, link);
		return false;
	}
	list_append(&file->waiting_for_sync, link);
	if (!syncing)
		start_sync(file);
	return false;
}

static void finish(struct file_store *file, struct store_request *request)
{
	if (request->op == STORE_READ || request->op == STORE_WRITE) {
		file->watch.any_failed |= request->error == EIO;
		file->watch.any_succeeded |= !request->error;
	}
	if (request->error || request->op == STORE_RESIZE)
		file_report(file);
	if (store_op_modifies(request->op)) {
		file->dirty = true;
		if (request->fua && !request->error && !await_sync(file, request))
			return;
	}
	request->done(request);
}

static void on_job_done(struct work *work)
{
	struct progress *progress = container_of(work, struct progress, job.done);

	finish(progress->file, request_of(progress));
}

static struct lane *lane_for(struct file_store *file, enum store_op op)
{
	if (op == STORE_READ)
		return &file->reads;
	if (op == STORE_WRITE)
		return &file->writes;
	return op == STORE_SAVE_RECORD ? &file->records : &file->bulk;
}

/* A short transfer, or one that the ring gave up on, is finished by a worker. */
static void on_ring_done(struct ring_request *ring, int result)
{
	struct progress *progress = container_of(ring, struct progress, ring);
	struct store_request *request = request_of(progress);

	if (result >= 0)
		progress->done += (uint64_t)result;
	else if (result != -EAGAIN && result != -EINTR && result != -ECANCELED)
		request->error = file_error(-result);
	if (request->error || progress->done == request->length)
		finish(progress->file, request);
	else
		to_worker(lane_for(progress->file, request->op), request, on_job_done);
}

/* The first read of a turn may be the only one. The rest share a system call in the ring. */
static bool is_for_inline(struct file_store *file, const struct store_request *request)
{
	return request->op == STORE_READ && file->nowait && request->length <= MAX_INLINE_READ &&
	       (request->length > MAX_BATCHED_READ || !engine_join_batch(file->engine));
}

static bool read_from_cache(struct file_store *file, struct store_request *request)
{
	struct iovec vector = { request->data, (size_t)request->length };
	ssize_t count = preadv2(file->fd, &vector, 1, (off_t)request->offset, RWF_NOWAIT);

	if (count > 0)
		progress_of(request)->done = (uint64_t)count;
	else if (count < 0 && errno == EOPNOTSUPP)
		file->nowait = false;
	return count == (ssize_t)request->length;
}

static bool to_ring(struct file_store *file, struct store_request *request)
{
	struct progress *progress = progress_of(request);
	bool write = request->op == STORE_WRITE;

	/*
	 * The kernel would pass buffered writes to its own threads one by one. A worker takes them
	 * in batches, and only that worker waits when write-back throttles the file.
	 */
	if (write ? !file->direct : request->op != STORE_READ)
		return false;
	/* This one could give a file that was cut short its size back, so a worker checks first. */
	if (write && !file->is_device && request->offset + request->length >= file->info.size)
		return false;
	progress->ring.done = on_ring_done;
	return engine_ring_transfer(
		file->engine, &progress->ring, write, file->fd, request->data + progress->done,
		(size_t)(request->length - progress->done), request->offset + progress->done);
}

/* Leaves the source's driver in the request, for the worker. */
static bool find_source(const struct store *store, struct store_request *request)
{
	request->source = store_copy_source(store, request->source);
	return request->source;
}

static bool submit(struct store *store, struct store_request *request)
{
	struct file_store *file = container_of(store, struct file_store, store);

	progress_of(request)->file = file;
	progress_of(request)->done = 0;
	if (file->info.damage && request->op != STORE_SAVE_RECORD && request->op != STORE_FLUSH) {
		request->error = EIO;
		return true;
	}
	if (request->op == STORE_COPY && !find_source(store, request)) {
		request->error = EXDEV;
		return true;
	}
	if (request->op == STORE_FLUSH)
		return await_sync(file, request);
	if (is_for_inline(file, request) && read_from_cache(file, request))
		return true;
	if (!to_ring(file, request))
		to_worker(lane_for(file, request->op), request, on_job_done);
	return false;
}

void file_store_free(struct file_store *file)
{
	file_disclaim(file);
	if (file->fd >= 0)
		close(file->fd);
	record_close(file->record);
	free(file->name);
	free(file->path);
	free(file->watch.damage);
	free(file);
}

/* On NFS, close() writes back and may block. */
static void run_close(struct job *job)
{
	struct file_store *file = container_of(job, struct file_store, closing);

	/* Whoever gets the disk's lock next must find its record free. */
	if (file->record)
		record_note_last_use(file->record, file_last_use(file));
	record_close(file->record);
	file->record = NULL;
	close(file->fd);
	file->fd = -1;
}

static void on_closed(struct work *work)
{
	struct file_store *file = container_of(work, struct file_store, closing.done);
	struct work *closed = file->closed;

	file_store_free(file);
	closed->run(closed);
}

static void close_store(struct store *store, struct work *closed)
{
	struct file_store *file = container_of(store, struct file_store, store);

	file->closed = closed;
	file->closing.run = run_close;
	work_init(&file->closing.done, on_closed);
	file_watch_stop_and_close(file);
}

void file_store_init(struct file_store *file)
{
	static const struct store_ops ops = { .submit = submit,
					      .close = close_store,
					      .watch = file_watch_start };
	struct workers *workers = file->engine->workers;

	file->store = (struct store){ &ops, &file->info, &file->engine->loop->runtime, NULL };
	file->info.copies = !file->is_device;
	file->nowait = !file->direct;
	/* A daemon that was killed may have left writes in the page cache. */
	file->dirty = !file->read_only;
	lane_init(&file->reads, workers, PARALLEL_TRANSFERS);
	/* Buffered writes to one file take turns on its inode lock anyway. */
	lane_init(&file->writes, workers, file->direct ? PARALLEL_TRANSFERS : 1);
	lane_init(&file->bulk, workers, PARALLEL_BULK);
	lane_init(&file->syncs, workers, 1);
	lane_init(&file->records, workers, 1);
	list_init(&file->waiting_for_sync);
	list_init(&file->in_sync);
}
