/* A snapshot of an LU: a short pause, in which its filter fixes the moment, and then the pieces. */
#include <errno.h>
#include <string.h>

#include "service/backup_kind.h"

#define LONGEST_PAUSE (5 * SECOND)

struct lu_snapshot {
	struct backup backup;
	size_t room;
	struct snapshot *snapshot;
	struct snapshot_piece *taken;
	struct work changed, gone;
};

static struct lu_snapshot *own_of(struct backup *backup)
{
	return container_of(backup, struct lu_snapshot, backup);
}

static void on_changed(struct work *work)
{
	struct lu_snapshot *own = container_of(work, struct lu_snapshot, changed);
	struct backup *backup = &own->backup;
	struct log_scope scope = served_lu_scope(backup->served);
	int error = snapshot_error(own->snapshot);

	backup->method = snapshot_method(own->snapshot);
	if (error == ENOBUFS) {
		backup_fail(backup, EBUSY,
			    "its destination has stalled, or is too slow for the hosts' writes");
	} else if (error) {
		backup_fail(backup, EIO, "cannot read the LU: %s", strerror(error));
	} else if (backup->stage == BACKUP_RUNNING && snapshot_is_whole(own->snapshot)) {
		log_info(&scope, "a snapshot has been read to its end");
		backup_succeed(backup);
	}
	backup_tell(backup);
}

static void fix_moment(struct backup *backup)
{
	struct lu_snapshot *own = own_of(backup);
	const struct lu *lu = backup->served->lu;
	/* Files are shared in units of a page, and no LU has larger blocks. */
	struct snapshot_terms terms = { lu_bytes(lu, lu->blocks), 4 * KIB, own->room };

	backup->size = terms.size;
	own->snapshot = snapshot_begin(backup->served->snapshots, &terms, &own->changed);
	if (own->snapshot)
		backup_enter(backup, BACKUP_PAUSED);
	else
		backup_fail(backup, ENOMEM, "lunboxd is out of memory");
}

static void sweep(struct backup *backup, bool shares)
{
	const struct store_info *info = backup->served->store->info;
	struct log_scope scope = served_lu_scope(backup->served);

	log_info(&scope, "a snapshot has begun");
	snapshot_sweep(own_of(backup)->snapshot, info->takes_snapshots	 ? SNAPSHOT_BY_DRIVER
						 : shares && info->inode ? SNAPSHOT_BY_SHARING
									 : SNAPSHOT_BY_COPY);
}

static void put_back(struct lu_snapshot *own)
{
	if (own->taken)
		snapshot_put_back(own->snapshot, own->taken);
	own->taken = NULL;
}

const struct snapshot_piece *backup_next_piece(struct backup *backup)
{
	struct lu_snapshot *own = own_of(backup);

	assert(backup->stage == BACKUP_RUNNING);
	put_back(own);
	own->taken = snapshot_take(own->snapshot);
	return own->taken;
}

bool backup_confirm_shared(struct backup *backup)
{
	return snapshot_confirm(own_of(backup)->snapshot);
}

static void on_gone(struct work *work)
{
	backup_returned(&container_of(work, struct lu_snapshot, gone)->backup);
}

static void stop(struct backup *backup)
{
	struct lu_snapshot *own = own_of(backup);

	if (!own->snapshot)
		return;
	put_back(own);
	work_cancel(&own->changed);
	backup->pending++;
	snapshot_end(own->snapshot, &own->gone);
}

struct backup *backup_snapshot(struct served_lu *served, size_t room, struct work *news)
{
	static const struct backup_kind kind = { .name = "snapshot",
						 .size = sizeof(struct lu_snapshot),
						 .is_single = true,
						 .quiet = fix_moment,
						 .resumed = sweep,
						 .stop = stop };
	struct backup *backup = backup_create(&kind, served, news);

	if (!backup || backup->stage == BACKUP_FAILED)
		return backup;
	backup->longest_pause = LONGEST_PAUSE;
	own_of(backup)->room = room;
	work_init(&own_of(backup)->changed, on_changed);
	work_init(&own_of(backup)->gone, on_gone);
	backup_enter(backup, BACKUP_READY);
	return backup;
}
