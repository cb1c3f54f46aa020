/* Writing an image over an LU: mark its record, write, flush, and only then clear the mark. */
#include "scsi/core/restore.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "service/backup_kind.h"

enum { WRITES = 16, LONGEST_DISCARD = 64 << 20, LONGEST_ZEROING = 4 << 20 };

struct slot {
	struct store_request request;
	struct restore *restore; /* NULL while it is free */
};

struct restore {
	struct backup backup;
	struct lu_restore core;
	uint64_t image_size, position;
	bool has_ended; /* The image has, and zeros follow. */
	struct work go_on;
	struct slot slots[WRITES];
	struct store_request flush;
};

static struct restore *restore_of(struct backup *backup)
{
	return container_of(backup, struct restore, backup);
}

/* Returns whether the restore goes on. */
static bool check_returned(struct restore *restore, int error, const char *verb)
{
	struct backup *backup = &restore->backup;

	if (backup_returned(backup) && error)
		backup_fail(backup, error == ENOSPC || error == EDQUOT ? ENOSPC : EIO,
			    "cannot %s: %s", verb, strerror(error));
	return backup->stage != BACKUP_FAILED;
}

static void on_saved(struct work *work)
{
	struct restore *restore = container_of(work, struct restore, core.step.done);
	struct backup *backup = &restore->backup;
	struct log_scope scope = served_lu_scope(backup->served);

	if (!check_returned(restore, restore->core.step.error, "save the LU's record"))
		return;
	log_info(&scope, restore->has_ended ? "has been restored" : "is being restored");
	if (restore->has_ended)
		backup_succeed(backup);
	else
		backup_enter(backup, BACKUP_RUNNING);
}

static void on_flushed(struct store_request *request)
{
	struct restore *restore = container_of(request, struct restore, flush);

	if (!check_returned(restore, request->error, "flush the LU"))
		return;
	restore->backup.pending++;
	lu_restore_commit(&restore->core);
}

static void on_written(struct store_request *request)
{
	struct slot *slot = container_of(request, struct slot, request);
	struct restore *restore = slot->restore;
	struct served_lu *served = restore->backup.served;

	slot->restore = NULL;
	if (request->data)
		pool_put_data(&runtime_of(served)->pool, request->data, (size_t)request->length);
	served->lu->readiness.operation.done += lu_blocks_in(served->lu, request->length);
	if (check_returned(restore, request->error, "write to the LU"))
		runtime_defer(runtime_of(served), &restore->go_on);
}

/* A thick LU keeps its space, as it does when a host formats it. */
static struct store_request zeros(const struct lu *lu, uint64_t length)
{
	bool discards = lu_is_thin(lu) && !lu->store->info->discard_leaves_data;

	return (struct store_request){ .op = discards ? STORE_DISCARD : STORE_ZERO,
				       .length = min_u64(length, discards ? LONGEST_DISCARD
									  : LONGEST_ZEROING) };
}

/* Returns how many bytes it has taken. */
static uint64_t write_next(struct restore *restore, const uint8_t *data, uint64_t length)
{
	struct backup *backup = &restore->backup;
	struct slot *slot = restore->slots;

	while (slot < restore->slots + WRITES && slot->restore)
		slot++;
	if (slot == restore->slots + WRITES || backup->stage != BACKUP_RUNNING)
		return 0;

	struct store_request *request = &slot->request;

	*request = data ? (struct store_request){ .op = STORE_WRITE, .length = length }
			: zeros(backup->served->lu, length);
	if (data) {
		request->data = pool_get_data(&runtime_of(backup->served)->pool, (size_t)length);
		if (!request->data) {
			backup_fail(backup, ENOMEM, "lunboxd is out of memory");
			return 0;
		}
		memcpy(request->data, data, (size_t)length);
	}
	length = request->length;
	request->offset = restore->position;
	request->done = on_written;
	restore->position += length;
	slot->restore = restore;
	backup->pending++;
	if (store_submit(backup->served->store, request))
		on_written(request);
	return length;
}

static void go_on(struct work *work)
{
	struct restore *restore = container_of(work, struct restore, go_on);
	struct backup *backup = &restore->backup;

	backup_tell(backup);
	if (!restore->has_ended)
		return;
	while (restore->position < backup->size &&
	       write_next(restore, NULL, backup->size - restore->position)) {
	}
	if (backup->pending || backup->stage != BACKUP_RUNNING)
		return;
	work_cancel(&restore->go_on);
	restore->flush = (struct store_request){ .op = STORE_FLUSH, .done = on_flushed };
	backup->pending++;
	if (store_submit(backup->served->store, &restore->flush))
		on_flushed(&restore->flush);
}

uint64_t backup_put(struct backup *backup, const uint8_t *data, uint64_t length)
{
	struct restore *restore = restore_of(backup);

	if (!restore->has_ended && length && length <= restore->image_size - restore->position &&
	    !(length % backup->served->lu->settings.block_size))
		return write_next(restore, data, length);
	backup_fail(backup, EINVAL, "a piece does not fit the image");
	return 0;
}

void backup_put_end(struct backup *backup)
{
	struct restore *restore = restore_of(backup);

	if (restore->has_ended || restore->position != restore->image_size) {
		backup_fail(backup, EINVAL, "the image has not the size that was announced");
		return;
	}
	restore->has_ended = true;
	runtime_defer(runtime_of(backup->served), &restore->go_on);
}

static void stop(struct backup *backup)
{
	struct restore *restore = restore_of(backup);

	restore->core.is_given_up = true;
	if (restore->core.lu)
		work_cancel(&restore->go_on);
}

static void finish(struct backup *backup)
{
	if (!restore_of(backup)->core.lu)
		return;
	lu_restore_end(&restore_of(backup)->core);
	health_note_unfinished_restore(backup->served);
}

static const struct nexus *find_host(const struct served_lu *served)
{
	list_for_each(nexus, &served->target->core->nexuses, struct nexus, in_target)
		if (nexus_session(nexus) && !nexus->lost && nexus_may_reach(nexus, served->lu))
			return nexus;
	return NULL;
}

static void check_request(struct backup *backup, uint64_t size, bool force)
{
	const struct lu *lu = backup->served->lu;
	const struct nexus *host = force ? NULL : find_host(backup->served);

	if (lu->settings.read_only)
		backup_fail(backup, EINVAL, "the LU is read-only");
	else if (!size || size % lu->settings.block_size)
		backup_fail(backup, EINVAL,
			    "the image has %" PRIu64 " bytes, which are not whole blocks of %u",
			    size, lu->settings.block_size);
	else if (size > backup->size)
		backup_fail(backup, ENOSPC,
			    "the image has %" PRIu64 " bytes and the LU only %" PRIu64
			    "; grow the LU first",
			    size, backup->size);
	else if (host)
		backup_fail(backup, EBUSY,
			    "%s is logged in and sees the LU; log it out, or use --force",
			    host->initiator);
}

struct backup *backup_restore(struct served_lu *served, uint64_t size, bool force,
			      struct work *news)
{
	static const struct backup_kind kind = { .name = "restore",
						 .size = sizeof(struct restore),
						 .changes_data = true,
						 .stop = stop,
						 .finish = finish };
	struct backup *backup = backup_create(&kind, served, news);

	if (backup)
		check_request(backup, size, force);
	if (!backup || backup->stage == BACKUP_FAILED)
		return backup;

	struct restore *restore = restore_of(backup);

	restore->image_size = size;
	work_init(&restore->go_on, go_on);
	work_init(&restore->core.step.done, on_saved);
	backup->pending++;
	lu_restore_begin(served->lu, &restore->core);
	return backup;
}
