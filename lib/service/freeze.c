/* Holding an LU still, with all its writes on its storage, for somebody else's snapshot. */
#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "scsi/core/peers.h"
#include "service/backup_kind.h"

#define LEAST_FLUSH_PATIENCE (10 * SECOND)

struct freeze {
	struct backup backup;
	struct store_request flush;
};

static void on_flushed(struct store_request *request)
{
	struct backup *backup = &container_of(request, struct freeze, flush)->backup;

	if (!backup_returned(backup))
		return;
	if (backup->stage == BACKUP_PREPARING)
		timer_stop(&backup->time_limit);
	if (request->error)
		backup_fail(backup, EIO, "cannot flush the LU: %s", strerror(request->error));
	else
		backup_enter(backup,
			     backup->stage == BACKUP_PAUSING ? BACKUP_PAUSED : BACKUP_READY);
}

static void flush(struct backup *backup)
{
	struct store_request *request = &container_of(backup, struct freeze, backup)->flush;

	*request = (struct store_request){ .op = STORE_FLUSH, .done = on_flushed };
	backup->pending++;
	if (store_submit(backup->served->store, request))
		on_flushed(request);
}

static void thaw(struct backup *backup, bool shares)
{
	struct log_scope scope = served_lu_scope(backup->served);

	(void)shares;
	if (lu_is_in_doubt(backup->served->lu)) {
		backup_fail(backup, EEXIST, "another gateway may have taken the LU over meanwhile");
		return;
	}
	log_info(&scope, "was frozen for %" PRIu64 " ms",
		 (runtime_now(runtime_of(backup->served)) - backup->paused_at) / MILLISECOND);
	backup_succeed(backup);
}

struct backup *backup_freeze(struct served_lu *served, uint64_t longest_pause, struct work *news)
{
	static const struct backup_kind kind = {
		.name = "freeze", .size = sizeof(struct freeze), .quiet = flush, .resumed = thaw
	};
	struct backup *backup = backup_create(&kind, served, news);

	if (!backup || backup->stage == BACKUP_FAILED)
		return backup;
	backup->longest_pause = longest_pause;
	/* This one leaves little for the flush that hosts have to wait for. */
	timer_start(&backup->time_limit, max_u64(longest_pause, LEAST_FLUSH_PATIENCE));
	flush(backup);
	return backup;
}
