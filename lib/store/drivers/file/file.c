/* The life of a request at the file store, and the store's own end. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/drivers/file/request.h"

enum { PARALLEL_BULK = 4, LONE_RUN = 16 };

static void run_job(struct job *job)
{
	struct store_request *request = request_of(job);
	const struct progress *progress = progress_of(request);

	request->error = file_execute(progress->file, request, progress->done, job->is_first);
}

struct job *file_job(struct store_request *request, void (*done)(struct work *))
{
	struct progress *progress = progress_of(request);

	progress->job.run = run_job;
	progress->job.cost = (size_t)max_u64(request->length - progress->done, LEAST_COST);
	work_init(&progress->job.done, done);
	return &progress->job;
}

bool file_is_alone(struct file_store *file)
{
	return file->engine->lone_run >= LONE_RUN && shortcut_is_open(&file->alone);
}

void file_complete(struct store_request *request)
{
	progress_of(request)->file->engine->requests--;
	request->done(request);
}

void file_finish(struct work *done)
{
	struct store_request *request = request_done_by(done);
	struct file_store *file = progress_of(request)->file;

	if (request->op == STORE_READ || request->op == STORE_WRITE) {
		file->watch.any_failed |= request->error == EIO;
		file->watch.any_succeeded |= !request->error;
	}
	if (request->error || request->op == STORE_RESIZE)
		file_report(file);
	if (store_op_modifies(request->op)) {
		file->dirty = true;
		file_count_write(file, request);
		if (request->fua && !request->error && !file_await_sync(file, request))
			return;
	}
	file_complete(request);
}

/* Leaves the source's driver in the request, for the worker. */
static bool find_source(const struct store *store, struct store_request *request)
{
	request->source = store_copy_source(store, request->source);
	return request->source;
}

bool file_route(struct file_store *file, struct store_request *request)
{
	if (request->op == STORE_FLUSH)
		return file_await_sync(file, request);
	if (file_hold_write(file, request))
		return false;
	if (request->op == STORE_READ)
		file_read(file, request);
	else if (request->op == STORE_WRITE)
		file_write(file, request);
	else
		lane_submit(request->op == STORE_SAVE_RECORD ? &file->records : &file->bulk,
			    file_job(request, file_finish));
	return false;
}

static bool submit(struct store *store, struct store_request *request)
{
	struct file_store *file = container_of(store, struct file_store, store);
	struct engine *engine = file->engine;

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
	engine_note_request(engine, store);
	if (file_route(file, request))
		return true;
	engine->requests++;
	return false;
}

void file_store_free(struct file_store *file)
{
	file_disclaim(file);
	if (file->fd >= 0)
		close(file->fd);
	record_close(file->record);
	space_gauge_leave(file->watch.gauge);
	free(file->name);
	free(file->path);
	free(file->watch.damage);
	free(file);
}

/* The disk is still locked, so no other LU can have begun to serve it. */
static void undo_opening(const struct file_store *file)
{
	struct stat ours, there;

	if (file->record)
		record_undo_opening(file->record);
	if (file->was_created && !fstat(file->fd, &ours) && !stat(file->path, &there) &&
	    ours.st_dev == there.st_dev && ours.st_ino == there.st_ino)
		unlink(file->path);
}

static void disown(struct store *store)
{
	container_of(store, struct file_store, store)->is_disowned = true;
}

/* On NFS, close() writes back and may block. */
static void run_close(struct job *job)
{
	struct file_store *file = container_of(job, struct file_store, closing);

	if (file->is_disowned)
		undo_opening(file);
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

bool file_close_when_idle(struct file_store *file)
{
	if (file->closed && !file->watch.inspecting && !file->watch.keeping_up &&
	    !file->cache.is_fetching && !file->write_back.is_probing && !file->ring.is_served &&
	    !file->starter.count)
		engine_open_or_close(file->engine, &file->closing);
	return file->closed;
}

static void close_store(struct store *store, struct work *closed)
{
	struct file_store *file = container_of(store, struct file_store, store);

	file->closed = closed;
	file->closing.run = run_close;
	work_init(&file->closing.done, on_closed);
	file_watch_stop(file);
	ring_end(&file->ring);
	work_cancel(&file->starter.hand_off);
	file_close_when_idle(file);
}

void file_store_init(struct file_store *file)
{
	static const struct store_ops ops = { .submit = submit,
					      .close = close_store,
					      .disown = disown,
					      .watch = file_watch_start,
					      .is_idle = file_is_idle,
					      .export = file_export };
	struct workers *workers = file->engine->workers;

	file->store = (struct store){ &ops, &file->info, &file->engine->loop->runtime, NULL };
	file->info.copies = !file->is_device;
	lane_init(&file->bulk, workers, PARALLEL_BULK);
	lane_init(&file->records, workers, 1);
	file_transfers_init(file);
	file_starter_init(file);
	file_syncs_init(file);
	file_write_back_init(file);
}
