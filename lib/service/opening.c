/* From an LU's section to a stack of stores and the state that its record holds. */
#include <stdlib.h>
#include <string.h>

#include "service/life_cycle.h"
#include "store/filters/fault.h"
#include "util/text.h"

#define OPENING_PATIENCE (5 * SECOND)
#define FIRST_RETRY_DELAY (250 * MILLISECOND)
#define LONGEST_RETRY_DELAY (5 * SECOND)

/* Only read-only LUs may share a path. */
static bool path_is_shared(const struct config *config, const struct config_lun *lun)
{
	for (size_t i = 0; lun->settings.read_only && i < config->lun_count; i++)
		if (config->luns[i] != lun && !strcmp(config->luns[i]->path, lun->path))
			return true;
	return false;
}

/* Files on the command line have no slot: each run may put others there. */
static void find_place(struct record_place *place, const char *folder, const struct config *config,
		       const struct config_lun *lun)
{
	char slot[SCSI_NAME_SIZE + 16];

	text_format(slot, sizeof(slot), "%s/%u", lun->target->iqn, lun->number);
	record_place_init(place, folder, lun->path, config->file ? slot : NULL,
			  path_is_shared(config, lun));
}

static bool record_is_taken(const void *context, const char *name)
{
	const struct config *config = context;

	for (size_t i = 0; i < config->lun_count; i++) {
		struct record_place place;

		find_place(&place, "", config, config->luns[i]);
		if (!strcmp(place.name, name))
			return true;
	}
	return false;
}

struct attempt *attempt_create(struct served_lu *served, void (*done)(struct work *))
{
	const struct config_lun *lun = served->lun;
	struct attempt *attempt = calloc(1, sizeof(*attempt));

	if (!attempt)
		return NULL;

	struct store_opening *opening = &attempt->opening;

	attempt->served = served;
	attempt->config = config_ref(served->config);
	opening->engine = served->target->loop->engine;
	opening->name = lun->section.name;
	opening->path = lun->path;
	opening->size = lun->size;
	opening->block_size = lun->settings.block_size;
	opening->read_only = lun->settings.read_only;
	opening->direct = lun->direct;
	opening->recreate = !served->config->file;
	find_place(&opening->place, service_of(served)->state_dir, served->config, lun);
	opening->place.is_taken = record_is_taken;
	opening->place.context = served->config;
	opening->ceph_config = lun->ceph_config;
	opening->ceph_user = lun->ceph_user;
	standby_make_label(served, opening->label);
	work_init(&opening->job.done, done);
	return attempt;
}

void attempt_free(struct attempt *attempt)
{
	state_free(&attempt->state);
	config_unref(attempt->config);
	free(attempt->opening.record);
	free(attempt->first_record.data);
	free(attempt);
}

/* A store with a unique name needs no record until there is more to keep than an identity. */
bool attempt_load_record(struct attempt *attempt)
{
	struct store_opening *opening = &attempt->opening;

	if (!opening->record) {
		if (opening->store)
			state_derive(&attempt->state, opening->store->info->unique_name);
		return true;
	}

	bool shared = opening->store && opening->store->info->shared;
	const char *damage = state_decode(&attempt->state, opening->record, opening->record_length,
					  shared ? "" : service_of(attempt->served)->boot_id);

	if (shared)
		state_mark_inherited(&attempt->state);
	if (damage)
		text_format(opening->problem, sizeof(opening->problem),
			    "cannot use the state in %s: %s. Restore it and reload; or delete it, "
			    "which drops the disk's reservations and generated identity",
			    opening->record_location, damage);
	return !damage;
}

bool hold_identity(struct served_lu *served, const struct lu_settings *settings,
		   const struct lu_state *state)
{
	struct lu_identity identity = identity_choose(&settings->identity, &state->identity);

	return identities_hold(&service_of(served)->identities, &served->identity, &identity);
}

static void fail(struct served_lu *served, const char *problem)
{
	health_set_trouble(served, NULL);
	health_set_problem(served, "out of service: %s", problem);
	life_handle(served, EVENT_FAILED);
}

static void postpone(struct served_lu *served, const char *problem)
{
	char text[LU_PROBLEM_SIZE];

	text_format(text, sizeof(text), "%s; trying again until it works", problem);
	health_clear_problem(served);
	health_set_trouble(served, text);
	life_handle(served, EVENT_POSTPONED);
}

void opening_wait_for_retry(struct served_lu *served)
{
	served->retry_delay =
		min_u64(max_u64(2 * served->retry_delay, FIRST_RETRY_DELAY), LONGEST_RETRY_DELAY);
	timer_start(&served->timer, served->retry_delay);
	life_settle(served, LU_NOT_DONE);
}

static void serve(struct served_lu *served, struct attempt *attempt)
{
	const struct store_info *info = served->store->info;
	struct log_scope scope = served_lu_scope(served);
	char size[32];

	if (!hold_identity(served, &served->lu->settings, &attempt->state)) {
		fail(served, "another LU has the same serial or naa");
		return;
	}
	lu_adopt_state(served->lu, &attempt->state);
	health_set_trouble(served, NULL);
	health_clear_problem(served);
	life_handle(served, info->standby ? EVENT_OPENED_IN_STANDBY : EVENT_OPENED);
	log_info(&scope, "%s %s (%s) as LUN %u of %s",
		 info->standby ? "standing by for" : "serving", served->lun->path,
		 text_size(size, sizeof(size), info->size), served->lu->number,
		 served->lu->target->device_name);
	health_review(served, attempt->opening.warnings);
	store_watch(served->store, &served->store_changed);
	standby_follow_store(served);
	life_settle(served, LU_DONE);
}

static void on_first_record_saved(struct store_request *request)
{
	struct attempt *attempt = container_of(request, struct attempt, first_record);
	struct store_opening *opening = &attempt->opening;
	struct served_lu *served = attempt->served;
	bool wanted = life_end(served, ACTIVITY_OPEN);

	if (wanted && request->error) {
		text_format(opening->problem, sizeof(opening->problem),
			    "cannot save its identity in %s: %s", opening->record_location,
			    strerror(request->error));
		fail(served, opening->problem);
	} else if (wanted) {
		serve(served, attempt);
	}
	attempt_free(attempt);
}

/* No host sees an identity before it is safe. Returns whether the request has the attempt now. */
static bool save_first_record(struct served_lu *served, struct attempt *attempt)
{
	struct store_request *request = &attempt->first_record;
	char *text = state_generate(&attempt->state, runtime_of(served))
			     ? state_encode(&attempt->state, service_of(served)->boot_id)
			     : NULL;

	if (!text)
		return false;
	*request = (struct store_request){ .op = STORE_SAVE_RECORD,
					   .data = (uint8_t *)text,
					   .length = strlen(text),
					   .done = on_first_record_saved };
	life_begin(served, ACTIVITY_OPEN);
	if (store_submit(served->store, request))
		on_first_record_saved(request);
	return true;
}

/* Every filter is laid on the driver here, the lowest first. Returns false without memory. */
static bool stack_filters(struct served_lu *served)
{
	served->faults = fault_filter_create(served->store);
	if (served->faults)
		served->store = served->faults;
	return served->faults;
}

/* Returns whether the attempt goes on. */
static bool take_result(struct served_lu *served, struct attempt *attempt)
{
	struct store_opening *opening = &attempt->opening;

	if (!served->store && (opening->may_pass || attempt->succeeds_another)) {
		postpone(served, opening->problem);
	} else if (served->store && !stack_filters(served)) {
		fail(served, "out of memory");
	} else if (served->store && !opening->record && !served->store->info->unique_name) {
		if (save_first_record(served, attempt))
			return true;
		fail(served, "cannot make an identity for it");
	} else if (attempt_load_record(attempt) && served->store) {
		serve(served, attempt);
	} else {
		/* With its record, a disk that is missing still shows who it is. */
		lu_adopt_state(served->lu, &attempt->state);
		fail(served, opening->problem);
	}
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

void opening_start(struct served_lu *served)
{
	struct attempt *attempt = attempt_create(served, on_opened);

	if (!attempt) {
		timer_stop(&served->timer);
		fail(served, "out of memory");
		return;
	}
	attempt->succeeds_another = has_predecessor(served);
	life_begin(served, ACTIVITY_OPEN);
	timer_start(&served->timer, OPENING_PATIENCE);
	service_of(served)->platform->open_store(&attempt->opening);
}

void opening_timer_fired(struct timer *timer)
{
	struct served_lu *served = container_of(timer, struct served_lu, timer);

	if (served->life == LU_WAITING)
		life_handle(served, EVENT_OPEN);
	else if (served->activities & ACTIVITY_OPEN && !served->health.trouble)
		health_set_trouble(served, "it is still being opened: its storage does not answer");
}
