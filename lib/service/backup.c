/* What snapshots, restores and freezes share: their hold on an LU, its pause, and their end. */
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "scsi/core/peers.h"
#include "service/backup_kind.h"

const char *backup_name(const struct backup *backup)
{
	return backup->kind->name;
}

void backup_tell(struct backup *backup)
{
	if (backup->news)
		runtime_defer(runtime_of(backup->served), backup->news);
}

void backup_enter(struct backup *backup, enum backup_stage stage)
{
	backup->stage = stage;
	backup_tell(backup);
}

static void end_pause(struct backup *backup)
{
	timer_stop(&backup->time_limit);
	work_cancel(&backup->quiet.done);
	if (backup->pause.served)
		backup->pause_time = runtime_now(runtime_of(backup->served)) - backup->paused_at;
	served_lu_resume(&backup->pause);
}

static void destroy(struct backup *backup)
{
	struct served_lu *served = backup->served;

	work_cancel(&backup->wind_up);
	list_remove(&backup->link);
	free(backup);
	if (list_empty(&served->backups))
		life_end(served, ACTIVITY_BACKUP);
}

/* It is deferred, since the cause may be in the midst of a change of the LU's state. */
static void wind_up(struct work *work)
{
	struct backup *backup = container_of(work, struct backup, wind_up);

	if (!backup->is_stopped) {
		backup->is_stopped = true;
		if (backup->kind->stop)
			backup->kind->stop(backup);
		end_pause(backup);
	}
	if (backup->pending)
		return;
	if (!backup->is_finished && backup->kind->finish)
		backup->kind->finish(backup);
	backup->is_finished = true;
	if (backup->stage == BACKUP_FINISHING)
		backup_enter(backup, BACKUP_DONE);
	if (!backup->news)
		destroy(backup);
}

static void wind_up_soon(struct backup *backup)
{
	runtime_defer(runtime_of(backup->served), &backup->wind_up);
}

void backup_succeed(struct backup *backup)
{
	backup->stage = BACKUP_FINISHING;
	wind_up_soon(backup);
}

void backup_fail(struct backup *backup, int error, const char *format, ...)
{
	struct log_scope scope = served_lu_scope(backup->served);
	va_list arguments;

	if (backup->stage >= BACKUP_DONE)
		return;
	va_start(arguments, format);
	(void)vsnprintf(backup->problem, sizeof(backup->problem), format, arguments);
	va_end(arguments);
	log_warning(&scope, "a %s has failed: %s", backup->kind->name, backup->problem);
	backup->error = error;
	wind_up_soon(backup);
	backup_enter(backup, BACKUP_FAILED);
}

bool backup_returned(struct backup *backup)
{
	const struct served_lu *served = backup->served;

	backup->pending--;
	/* The store refuses requests a moment before the LU hears of that. */
	if (backup->stage < BACKUP_FINISHING &&
	    (served->store->info->standby || lu_is_moving(served->lu)))
		backup_fail(backup, EEXIST, TAKEN_OVER);
	if (backup->stage >= BACKUP_FINISHING)
		wind_up_soon(backup);
	return backup->stage < BACKUP_FINISHING;
}

void backup_release(struct backup *backup)
{
	backup->news = NULL;
	backup_fail(backup, ECANCELED, "it was interrupted");
	wind_up_soon(backup);
}

/* Pausing */

/* Half a format or half a restore must not pass for a disk. */
static bool check_whole(struct backup *backup)
{
	const struct lu *lu = backup->served->lu;

	if (lu->readiness.operation.sense_code)
		backup_fail(backup, EBUSY, "a host is formatting or sanitizing the LU");
	else if (lu->state.unfinished && !backup->kind->changes_data)
		backup_fail(
			backup, EINVAL,
			"the LU is not whole, since a restore, format or sanitize did not finish");
	return backup->stage != BACKUP_FAILED;
}

static void on_quiet(struct work *work)
{
	struct backup *backup = container_of(work, struct backup, quiet.done);

	if (backup->stage == BACKUP_PAUSING && check_whole(backup))
		backup->kind->quiet(backup);
}

static void on_time_limit(struct timer *timer)
{
	struct backup *backup = container_of(timer, struct backup, time_limit);

	if (backup->stage == BACKUP_PREPARING)
		backup_fail(backup, EBUSY,
			    "the LU's storage is still flushing, so nothing was paused");
	backup_fail(backup, EBUSY, "the LU was resumed at the time limit of %" PRIu64 " ms%s",
		    backup->longest_pause / MILLISECOND,
		    backup->stage == BACKUP_PAUSING ? ", and its storage was still writing" : "");
}

void backup_pause(struct backup *backup)
{
	assert(backup->stage == BACKUP_READY);
	backup->stage = BACKUP_PAUSING;
	backup->paused_at = runtime_now(runtime_of(backup->served));
	timer_start(&backup->time_limit, backup->longest_pause);
	served_lu_pause(backup->served, &backup->pause, &backup->quiet);
}

void backup_resume(struct backup *backup, bool shares)
{
	assert(backup->stage == BACKUP_PAUSED);
	backup->stage = BACKUP_RUNNING;
	backup->kind->resumed(backup, shares);
	end_pause(backup);
}

/* Beginning */

static void check_lu(struct backup *backup)
{
	const struct served_lu *served = backup->served;
	const char *problem = served_lu_problem(served);

	list_for_each(other, &served->backups, struct backup, link)
		if (other != backup && !other->is_finished &&
		    (other->kind->changes_data || backup->kind->changes_data ||
		     (other->kind == backup->kind && other->kind->is_single)))
			backup_fail(backup, EBUSY, "a %s of the LU is under way",
				    other->kind->name);
	if (served->life == LU_STANDING_BY)
		backup_fail(backup, EEXIST, "the LU is in standby; use the gateway that serves it");
	else if (!served_lu_is_in_service(served))
		backup_fail(backup, EBUSY, "the LU is not ready: %s",
			    problem ? problem : "it is being opened");
	check_whole(backup);
}

struct backup *backup_create(const struct backup_kind *kind, struct served_lu *served,
			     struct work *news)
{
	struct backup *backup = calloc(1, kind->size);

	assert_on_loop(runtime_of(served));
	assert(!served_lu_is_leaving(served));
	if (!backup)
		return NULL;
	backup->kind = kind;
	backup->served = served;
	backup->news = news;
	backup->size = lu_bytes(served->lu, served->lu->blocks);
	work_init(&backup->wind_up, wind_up);
	work_init(&backup->quiet.done, on_quiet);
	timer_init(&backup->time_limit, runtime_of(served), on_time_limit);
	if (list_empty(&served->backups))
		life_begin(served, ACTIVITY_BACKUP);
	list_append(&served->backups, &backup->link);
	check_lu(backup);
	return backup;
}

/* Ending them from outside */

void backups_fail(struct served_lu *served, int error, const char *reason)
{
	list_for_each(backup, &served->backups, struct backup, link)
		if (backup->stage != BACKUP_FINISHING)
			backup_fail(backup, error, "%s", reason);
}

void backups_check_size(struct served_lu *served)
{
	list_for_each(backup, &served->backups, struct backup, link)
		if (served->store->info->size < backup->size)
			backup_fail(backup, EIO, "the LU has shrunk");
}

static void end_on_loop(struct service_loop *loop, void *unused)
{
	(void)unused;
	list_for_each(target, &loop->targets, struct served_target, link)
		list_for_each(served, &target->lus, struct served_lu, link)
			backups_fail(served, ESHUTDOWN, "lunboxd is stopping");
}

void service_end_backups(struct service *service)
{
	service_order_loops(service, end_on_loop, NULL, 0);
}
