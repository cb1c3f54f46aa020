/*
 * The end of an LU. It is flushed at once, in case a task is stuck, and again when its tasks have
 * left the store. Then the store is closed.
 */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "service/life_cycle.h"
#include "service/vacancies.h"
#include "store/filters/fault.h"

/* A reload waits as long, and then warns that the LU is still being closed. */
#define SLOW_CLOSING (3 * SECOND)

static void on_flushed(struct store_request *request)
{
	struct served_lu *served = container_of(request, struct served_lu, flush);
	struct log_scope scope = served_lu_scope(served);
	bool is_last = served->life == LU_FLUSHING && service_of(served)->context.stopping;

	/* The admin who reopens or removes a damaged LU knows already. */
	if (request->error && (is_last || !served->lu->readiness.not_ready))
		log_error(&scope, "the flush before closing failed: %s", strerror(request->error));
	if (request->error && is_last)
		service_of(served)->has_lost_a_flush = true;
	if (life_end(served, ACTIVITY_FLUSH))
		life_handle(served, EVENT_FLUSHED);
}

/* Returns false if no host can have written to it, or if its disk is another gateway's. */
static bool start_flush(struct served_lu *served)
{
	if (!served->lu->store || served->lu->standby)
		return false;
	life_begin(served, ACTIVITY_FLUSH);
	served->flush = (struct store_request){ .op = STORE_FLUSH, .done = on_flushed };
	if (store_submit(served->store, &served->flush))
		on_flushed(&served->flush);
	return true;
}

static void on_tasks_gone(struct work *work)
{
	life_end(container_of(work, struct served_lu, tasks_gone), ACTIVITY_ABORT);
}

void closing_drain(struct served_lu *served)
{
	struct served_target *target = served->target;

	vacancy_note(served, NULL);
	served->removal = runtime_now(runtime_of(served));
	hash_remove(&target->lus_by_number, &served->by_number);
	list_remove(&served->link);
	list_append(&target->leaving_lus, &served->link);
	list_append(&target->loop->leaving_lus, &served->leaving_link);
	identities_release(&service_of(served)->identities, &served->identity);
	work_cancel(&served->refresh.done);
	timer_stop(&served->timer);
	life_complete(served, AWAIT_STORE, LU_NOT_DONE);
	life_complete(served, AWAIT_TAKEOVER, LU_NOT_DONE);
	backups_fail(served, ENOENT, "the LU has been removed or reopened");
	standby_close(served);
	heritage_end(served);

	life_begin(served, ACTIVITY_ABORT);
	work_init(&served->tasks_gone, on_tasks_gone);
	lu_remove(served->lu, &served->tasks_gone);
	/* A request that is held on purpose would keep the LU for ever. */
	if (served->faults)
		fault_filter_clear(served->faults);
	start_flush(served);
}

void closing_flush(struct served_lu *served)
{
	if (!start_flush(served))
		life_handle(served, EVENT_FLUSHED);
}

static void on_closed(struct work *work)
{
	struct served_lu *served = container_of(work, struct served_lu, closed);

	if (life_end(served, ACTIVITY_CLOSE))
		life_handle(served, EVENT_CLOSED);
}

void closing_close(struct served_lu *served)
{
	struct store *store = served->store;

	if (!store) {
		life_handle(served, EVENT_CLOSED);
		return;
	}
	lu_forget_store(served->lu);
	served->store = served->faults = served->snapshots = NULL;
	work_cancel(&served->store_changed);
	work_init(&served->closed, on_closed);
	life_begin(served, ACTIVITY_CLOSE);
	if (served->is_on_trial)
		store_disown(store);
	store_close(store, &served->closed);
}

/*
 * A pause is not confirmed while a former self of the LU may still be writing. The latest of them
 * takes it, and hands it on in turn.
 */
static void hand_pauses_to_former_self(struct served_lu *served)
{
	struct served_lu *latest = NULL;

	list_for_each(other, &served->target->leaving_lus, struct served_lu, link)
		if (other->lu->number == served->lu->number &&
		    other->lu->instance < served->lu->instance)
			latest = other;
	if (latest)
		list_splice(&latest->waiting[AWAIT_QUIET], &served->waiting[AWAIT_QUIET]);
}

static void log_slow_closing(const struct served_lu *served)
{
	struct log_scope scope = served_lu_scope(served);
	uint64_t time = runtime_now(runtime_of(served)) - served->removal;

	if (time >= SLOW_CLOSING)
		log_info(&scope, "%s is closed now, after %" PRIu64 " s", served->lun->path,
			 time / SECOND);
}

void closing_free(struct served_lu *served)
{
	log_slow_closing(served);
	if (!list_empty(&served->waiting[AWAIT_QUIET]))
		hand_pauses_to_former_self(served);
	life_complete(served, AWAIT_QUIET, LU_DONE);
	life_complete(served, AWAIT_END, LU_DONE);
	for (struct lu_pause *pause; (pause = list_take(&served->pauses, struct lu_pause, link));)
		pause->served = NULL;
	work_cancel(&served->quiet);
	list_remove(&served->link);
	list_remove(&served->leaving_link);
	lu_destroy(served->lu);
	config_unref(served->config);
	free(served->record_location);
	free(served->standby.problem);
	json_decref(served->standby.model);
	free(served->health.problem);
	free(served->health.trouble);
	free(served->health.warnings);
	free(served);
}
