/*
 * Snapshots, restores and freezes of one LU. Each is a `struct backup` on the LU's loop, which
 * moves through stages and defers its caller's `news` whenever there may be something to do. It
 * fails by itself if the LU stops serving. An LU that is removed waits until its backups are
 * released.
 *
 * A caller gets one moment across LUs by resuming none before all are paused.
 */
#pragma once

#include "service/served_lu.h"
#include "service/service.h"
#include "store/filters/snapshot.h"

enum backup_stage {
	BACKUP_PREPARING,
	BACKUP_READY, /* for backup_pause() */
	BACKUP_PAUSING,
	BACKUP_PAUSED,	/* until backup_resume(), or the time limit */
	BACKUP_RUNNING, /* A snapshot has pieces to take, and a restore takes them. */
	BACKUP_FINISHING,
	BACKUP_DONE,
	BACKUP_FAILED,
};

enum { BACKUP_PROBLEM_SIZE = 512 };

/* Its caller may read the first part. */
struct backup {
	enum backup_stage stage;
	/* After a failure: ENOENT, EBUSY, ENOSPC, EINVAL or any other, and a sentence. */
	int error;
	char problem[BACKUP_PROBLEM_SIZE];
	uint64_t size;	     /* of the LU, when it began or was paused */
	uint64_t pause_time; /* for which it has held the LU's commands */
	enum snapshot_method method;
	struct served_lu *served;

	const struct backup_kind *kind;
	struct list link;
	struct work *news, wind_up;
	unsigned pending; /* So many things are under way that it must outlive. */
	bool is_stopped, is_finished;
	struct lu_pause pause;
	struct lu_operation quiet;
	struct timer time_limit;
	uint64_t longest_pause, paused_at;
};

/* These three return NULL without memory. One that is refused has failed already. */

/*
 * Flushes the LU, and once more when it is paused. It is done if the pause lasted until the resume.
 */
struct backup *backup_freeze(struct served_lu *served, uint64_t longest_pause, struct work *news);
/* The moment is that of the pause. It holds about `room` bytes for a caller that lags. */
struct backup *backup_snapshot(struct served_lu *served, size_t room, struct work *news);
/* Replaces the data with an image of `size` bytes, and all beyond that with zeros. */
struct backup *backup_restore(struct served_lu *served, uint64_t size, bool force,
			      struct work *news);

void backup_pause(struct backup *backup);
/* `shares` says that the caller of a snapshot can take PIECE_SHARED. */
void backup_resume(struct backup *backup, bool shares);

/* Gives a running snapshot's next piece, or NULL for now. It is good until the next call. */
const struct snapshot_piece *backup_next_piece(struct backup *backup);
/* The caller has copied the oldest PIECE_SHARED. Returns false if none was due. */
bool backup_confirm_shared(struct backup *backup);

/*
 * Gives a running restore the next bytes of its image, at most SNAPSHOT_PIECE, or any number of
 * zeros for NULL. Returns how many it has taken. The caller offers the rest again after `news`.
 */
uint64_t backup_put(struct backup *backup, const uint8_t *data, uint64_t length);
/* The image has ended, and its source vouches for it. */
void backup_put_end(struct backup *backup);

/* Gives "snapshot", "restore" or "freeze". */
const char *backup_name(const struct backup *backup);
/* It does nothing to one that has ended. */
void backup_fail(struct backup *backup, int error, const char *format, ...) PRINTF_LIKE(3, 4);
/* The caller has no more use for it. One that is under way fails. */
void backup_release(struct backup *backup);

/* On the main loop: fails them all, since the service is stopping. */
void service_end_backups(struct service *service);
