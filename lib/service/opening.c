/* From an LU's section to a stack of stores and the state that its record holds. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "service/life_cycle.h"
#include "store/drivers/rbd/name.h"
#include "store/filters/fault.h"
#include "store/filters/snapshot.h"
#include "store/shared/ownership.h"
#include "util/text.h"

#define OPENING_PATIENCE (5 * SECOND)
/* A host that logs in waits so long for its other LUs too, and systemd gives those 90 s at boot. */
#define HOSTS_PATIENCE (60 * SECOND)
#define FIRST_RETRY_DELAY (250 * MILLISECOND)
#define LONGEST_RETRY_DELAY (5 * SECOND)

static void plan_retry(struct served_lu *served)
{
	if (!served->retry_delay)
		served->first_try = runtime_now(runtime_of(served));
	served->retry_delay =
		min_u64(max_u64(2 * served->retry_delay, FIRST_RETRY_DELAY), LONGEST_RETRY_DELAY);
}

static void fail(struct served_lu *served, const char *problem, bool may_pass)
{
	if (may_pass)
		plan_retry(served);
	else
		served->retry_delay = 0;
	health_set_trouble(served, NULL);
	health_set_problem(served, "out of service: %s%s", problem, may_pass ? LU_RETRYING : "");
	life_handle(served, EVENT_FAILED);
}

/*
 * A host holds its I/O back for an LU that is becoming ready, and fails it for one that is out of
 * service. But it also waits for such an LU at each login, so that is not said for ever, nor of a
 * disk that no host can know.
 */
static void postpone(struct served_lu *served, const struct attempt *attempt)
{
	const struct store_opening *opening = &attempt->opening;
	char text[LU_PROBLEM_SIZE];

	if ((opening->is_new && !attempt->succeeds_another) ||
	    (served->retry_delay &&
	     runtime_now(runtime_of(served)) - served->first_try >= HOSTS_PATIENCE)) {
		fail(served, opening->problem, true);
		return;
	}
	plan_retry(served);
	text_format(text, sizeof(text), "%s" LU_RETRYING, opening->problem);
	health_clear_problem(served);
	health_set_trouble(served, text);
	life_handle(served, EVENT_POSTPONED);
}

/* The operations of a change that came too late for this try wait for what follows it. */
static void settle(struct served_lu *served, enum lu_outcome outcome)
{
	if (served->is_behind)
		service_loop_defer_opening(served->target->loop, &served->refresh.done);
	served->is_behind = false;
	life_settle(served, outcome);
}

/* LUs that wait try at the same moments, and so share one reading of the state folder. */
void opening_end_try(struct served_lu *served)
{
	uint64_t delay = served->retry_delay;

	heritage_end(served);
	served->health.has_come_back = true;
	if (delay)
		timer_start(&served->timer, delay - runtime_now(runtime_of(served)) % delay);
	settle(served, LU_NOT_DONE);
}

static void note_record(struct served_lu *served, const struct store_opening *opening)
{
	free(served->record_location);
	served->record_location =
		opening->record_location[0] ? strdup(opening->record_location) : NULL;
}

static void serve(struct served_lu *served, struct attempt *attempt)
{
	const struct store_info *info = served->store->info;
	struct log_scope scope = served_lu_scope(served);
	char size[32];

	if (!hold_identity(served, &served->lu->settings, &attempt->state)) {
		served->health.error = EEXIST;
		fail(served, "another LU has the same serial or naa", false);
		return;
	}
	if (attempt->opening.news[0])
		log_info(&scope, "%s", attempt->opening.news);
	served->retry_delay = 0;
	served->must_create = false;
	served->health.reported_size = info->size;
	if (!heritage_holds(served))
		lu_adopt_state(served->lu, &attempt->state);
	health_set_trouble(served, NULL);
	health_clear_problem(served);
	life_handle(served, info->standby ? EVENT_OPENED_IN_STANDBY : EVENT_OPENED);
	log_info(&scope, "%s %s (%s) as LUN %u of %s",
		 info->standby ? "standing by for" : "serving", served->lun->path,
		 text_size(size, sizeof(size), info->size), served->lu->number,
		 served->lu->target->device_name);
	health_review(served, attempt->opening.warnings);
	health_note_unfinished_restore(served);
	store_watch(served->store, &served->store_changed);
	health_follow_store(served);
	heritage_end(served);
	settle(served, LU_DONE);
}

/* A disk that has its record is served even if that cannot be brought up to date. */
static void on_record_saved(struct store_request *request)
{
	struct attempt *attempt = container_of(request, struct attempt, save);
	struct store_opening *opening = &attempt->opening;
	struct served_lu *served = attempt->served;
	bool wanted = life_end(served, ACTIVITY_OPEN);

	if (wanted && request->error && !opening->record) {
		text_format(opening->problem, sizeof(opening->problem),
			    "cannot save its identity in %s: %s; check state_dir",
			    opening->record_location, strerror(request->error));
		served->health.error = request->error;
		fail(served, opening->problem, true);
	} else if (wanted) {
		if (request->error)
			opening_warn(opening,
				     "cannot bring %s up to date: %s; the disk may not be "
				     "recognized if it is moved",
				     opening->record_location, strerror(request->error));
		serve(served, attempt);
	}
	attempt_free(attempt);
}

/* No host sees an identity before it is safe. Returns whether the request has the attempt now. */
static bool save_record(struct served_lu *served, struct attempt *attempt)
{
	const struct store_opening *opening = &attempt->opening;
	struct store_request *request = &attempt->save;
	char *text = opening->record ? strndup(opening->record, opening->record_length)
		     : state_generate(&attempt->state, runtime_of(served))
			     ? state_encode(&attempt->state, service_of(served)->boot_id)
			     : NULL;

	if (!text) {
		fail(served, "cannot make its record", true);
		return false;
	}
	*request = (struct store_request){ .op = STORE_SAVE_RECORD,
					   .data = (uint8_t *)text,
					   .length = strlen(text),
					   .done = on_record_saved };
	life_begin(served, ACTIVITY_OPEN);
	if (store_submit(served->store, request))
		on_record_saved(request);
	return true;
}

bool opening_stack_filters(struct served_lu *served)
{
	served->faults = fault_filter_create(served->store);
	if (!served->faults)
		return false;
	served->store = served->faults;
	served->snapshots = snapshot_filter_create(served->store);
	if (served->snapshots)
		served->store = served->snapshots;
	return served->snapshots;
}

/* Returns whether the attempt goes on. */
static bool take_store(struct served_lu *served, struct attempt *attempt)
{
	const struct store_opening *opening = &attempt->opening;

	if (!opening_stack_filters(served))
		fail(served, "out of memory", true);
	else if (opening->record ? opening->record_is_stale : !served->store->info->unique_name)
		return save_record(served, attempt);
	else
		serve(served, attempt);
	return false;
}

/* Returns whether the attempt goes on. */
static bool take_result(struct served_lu *served, struct attempt *attempt)
{
	const struct store_opening *opening = &attempt->opening;
	bool is_readable = attempt_load_record(attempt);

	note_record(served, opening);
	served->health.error = opening->error;
	if (is_readable && served->store && !served->store->info->damage)
		return take_store(served, attempt);
	/* With its record, a disk that cannot be served still shows who it is. */
	lu_adopt_state(served->lu, &attempt->state);
	if (is_readable && served->store)
		health_follow_store(served);
	else if (!served->store && (opening->may_pass || attempt->succeeds_another))
		postpone(served, attempt);
	else
		fail(served, opening->problem, false);
	return false;
}

static void on_opened(struct work *work)
{
	struct attempt *attempt = container_of(work, struct attempt, opening.job.done);
	struct served_lu *served = attempt->served;

	served->store = attempt->opening.store;
	timer_stop(&served->timer);
	if (!life_end(served, ACTIVITY_OPEN) || !take_result(served, attempt))
		attempt_free(attempt);
}

static bool has_predecessor(const struct served_lu *served)
{
	list_for_each(other, &served->target->leaving_lus, struct served_lu, link)
		if (!strcmp(other->lun->path, served->lun->path))
			return true;
	return false;
}

void opening_start_patience(struct served_lu *served)
{
	/* After a reboot, the opening of an image waits for the gateway's old lease to end. */
	timer_start(&served->timer,
		    OPENING_PATIENCE + (path_is_image(served->lun->path) ? LEASE_TIME : 0));
}

void opening_start(struct served_lu *served)
{
	/* An upgrade has brought its store. */
	if (served->store)
		return;

	struct attempt *attempt = attempt_create(served, on_opened);

	if (!attempt) {
		timer_stop(&served->timer);
		fail(served, "out of memory", true);
		return;
	}
	served->accepts = served->is_from_a_put = false;
	attempt->succeeds_another = has_predecessor(served);
	life_begin(served, ACTIVITY_OPEN);
	opening_start_patience(served);
	service_of(served)->platform->open_store(&attempt->opening);
}

void opening_timer_fired(struct timer *timer)
{
	struct served_lu *served = container_of(timer, struct served_lu, timer);

	if (served->life == LU_ABSENT)
		health_set_trouble(
			served,
			"what it had open is still being closed: its storage does not answer");
	else if (life_accepts(served, EVENT_OPEN) && served->target->loop->hold)
		timer_start(timer, FIRST_RETRY_DELAY);
	else if (life_accepts(served, EVENT_OPEN))
		life_handle(served, EVENT_OPEN);
	else if (served->activities & ACTIVITY_OPEN && !served->health.trouble)
		health_set_trouble(served, "it is still being opened: its storage does not answer");
}
