/* Shares syncs between requests. One at a time serves all who waited when it began. */
#include "store/drivers/file/request.h"

static void start_sync(struct file_store *file);

static void on_synced(struct work *work)
{
	struct file_store *file = progress_of(request_done_by(work))->file;
	int error = file->sync.error;
	struct list served;

	file_report(file);
	list_init(&served);
	list_splice(&served, &file->in_sync);
	if (!list_empty(&file->waiting_for_sync))
		start_sync(file);
	for (struct job *job; (job = list_take(&served, struct job, done.link));) {
		request_of(job)->error = error;
		file_complete(request_of(job));
	}
}

static void start_sync(struct file_store *file)
{
	list_splice(&file->in_sync, &file->waiting_for_sync);
	file->sync = (struct store_request){ .op = STORE_FLUSH, .fua = file->dirty };
	file->dirty = false;
	*progress_of(&file->sync) = (struct progress){ .file = file };
	if (file_is_alone(file))
		shortcut_submit(&file->alone, file_job(&file->sync, on_synced));
	else
		lane_submit(&file->syncs, file_job(&file->sync, on_synced));
}

/* A flush that has nothing to write still finds out whether what was flushed before is there. */
bool file_await_sync(struct file_store *file, struct store_request *request)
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

void file_syncs_init(struct file_store *file)
{
	/* A daemon that was killed may have left writes in the page cache. */
	file->dirty = !file->read_only;
	lane_init(&file->syncs, file->engine->workers, 1);
	list_init(&file->waiting_for_sync);
	list_init(&file->in_sync);
}
