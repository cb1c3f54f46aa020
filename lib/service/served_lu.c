/* The operations on one LU. Each turns into events for its state machine. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "config/edit.h"
#include "scsi/mmc/mmc.h"
#include "scsi/sat/sat.h"
#include "scsi/sbc/sbc.h"
#include "service/life_cycle.h"
#include "util/text.h"

static const struct device_type *const device_types[] = {
	[LUN_TYPE_DISK] = &sbc_disk,
	[LUN_TYPE_SATA] = &sat_disk,
	[LUN_TYPE_CDROM] = &mmc_cdrom,
};

static void assert_is_configured(const struct served_lu *served)
{
	assert_on_loop(runtime_of(served));
	assert(!served_lu_is_leaving(served));
}

/* Refreshing: whatever brings the LU and its store up to its section. */

static void on_resized(struct work *work)
{
	struct served_lu *served = container_of(work, struct served_lu, resize.done);
	int error = served->resize.error;

	if (served_lu_is_in_service(served))
		health_follow_store(served);
	if (error)
		served->health.error = error;
	if (error && served->life != LU_DAMAGED)
		health_set_problem(served, "cannot grow it or take its size: %s", strerror(error));
	if (served_lu_is_in_service(served))
		health_review(served, "");
	if (life_end(served, ACTIVITY_RESIZE))
		life_settle(served, error ? LU_NOT_DONE : LU_DONE);
}

/* Nobody waits for what was under way before, since that may be stuck, unless it is a retry. */
static void refresh(struct work *work)
{
	struct served_lu *served = container_of(work, struct served_lu, refresh.done);

	if (life_accepts(served, EVENT_OPEN)) {
		life_handle(served, EVENT_OPEN);
	} else if (served_lu_is_in_service(served) && !(served->activities & ACTIVITY_RESIZE)) {
		life_begin(served, ACTIVITY_RESIZE);
		lu_resize(served->lu, served->lun->size, &served->resize);
	} else {
		served->is_behind = served->life == LU_OPENING || served->life == LU_FAILING;
		if (!served->is_behind || !served->retry_delay)
			life_settle(served, LU_NOT_DONE);
	}
}

static void ask_for_refresh(struct served_lu *served, struct lu_operation *operation)
{
	life_await(served, AWAIT_STORE, operation);
	service_loop_defer_opening(served->target->loop, &served->refresh.done);
}

/* Pausing */

static void on_quiet(struct work *work)
{
	life_complete(container_of(work, struct served_lu, quiet), AWAIT_QUIET, LU_DONE);
}

void served_lu_pause(struct served_lu *served, struct lu_pause *pause,
		     struct lu_operation *operation)
{
	assert_is_configured(served);
	pause->served = served;
	list_append(&served->pauses, &pause->link);
	life_await(served, AWAIT_QUIET, operation);
	lu_pause(served->lu, &served->quiet);
	if (life_accepts(served, EVENT_PAUSE))
		life_handle(served, EVENT_PAUSE);
}

void served_lu_resume(struct lu_pause *pause)
{
	struct served_lu *served = pause->served;

	if (!served)
		return;
	assert_on_loop(runtime_of(served));
	pause->served = NULL;
	list_remove(&pause->link);
	if (!list_empty(&served->pauses) || served_lu_is_leaving(served))
		return;
	work_cancel(&served->quiet);
	life_complete(served, AWAIT_QUIET, LU_NOT_DONE);
	if (life_accepts(served, EVENT_RESUME))
		life_handle(served, EVENT_RESUME);
	lu_resume(served->lu);
}

/* Adding and removing */

static void on_store_changed(struct work *work)
{
	struct served_lu *served = container_of(work, struct served_lu, store_changed);

	if (served_lu_is_in_service(served))
		health_follow_store(served);
	if (served_lu_is_in_service(served))
		takeover_follow_store(served);
}

static struct served_lu *create(struct served_target *target, const struct config_lun *lun)
{
	struct served_lu *served = calloc(1, sizeof(*served));
	struct lu *lu = served ? lu_create(target->core, lun->number, lun->section.name,
					   &lun->settings, device_types[lun->type])
			       : NULL;

	if (!lu) {
		free(served);
		return NULL;
	}
	lu->owner = served;
	served->lu = lu;
	served->target = target;
	served->config = config_ref(target->loop->config);
	served->lun = lun;
	served->is_from_a_put = target->loop->scope;
	served->is_from_the_start = !target->loop->service->has_started;
	for (size_t i = 0; i < AWAIT_COUNT; i++)
		list_init(&served->waiting[i]);
	list_init(&served->pauses);
	list_init(&served->backups);
	work_init(&served->refresh.done, refresh);
	work_init(&served->quiet, on_quiet);
	work_init(&served->store_changed, on_store_changed);
	work_init(&served->resize.done, on_resized);
	timer_init(&served->timer, target->loop->runtime, opening_timer_fired);
	return served;
}

static void report_no_memory(struct served_target *target, const struct config_lun *lun,
			     struct lu_operation *operation)
{
	log_error(&(struct log_scope){ .lu = lun->section.name }, "out of memory");
	if (!operation)
		return;
	operation->outcome = LU_NOT_DONE;
	if (operation->problem)
		text_copy(operation->problem, LU_PROBLEM_SIZE, "out of memory");
	runtime_defer(target->loop->runtime, &operation->done);
}

struct served_lu *served_lu_add(struct served_target *target, const struct config_lun *lun,
				struct lu_operation *operation)
{
	assert_on_loop(target->loop->runtime);
	assert(!served_target_find_lu(target, lun->number));

	struct served_lu *served = create(target, lun);

	if (!served) {
		report_no_memory(target, lun, operation);
		return NULL;
	}
	list_append(&target->lus, &served->link);
	hash_insert(&target->lus_by_number, &served->by_number, lun->number);
	service_of(served)->unserved_lus++;
	if (target->core->power_loss_expected)
		served_lu_pause(served, &served->power_loss, NULL);
	ask_for_refresh(served, operation);
	return served;
}

void served_lu_publish(struct served_lu *served)
{
	assert_is_configured(served);
	if (!served->published)
		lu_publish(served->lu);
	served->published = true;
}

void served_lu_remove(struct served_lu *served, struct lu_operation *operation)
{
	assert_on_loop(runtime_of(served));
	life_await(served, AWAIT_END, operation);
	if (!served_lu_is_leaving(served))
		life_handle(served, EVENT_REMOVE);
}

/* Changing */

struct served_lu *served_lu_reopen(struct served_lu *served, const struct config_lun *lun,
				   struct lu_operation *operation)
{
	assert_is_configured(served);
	assert(lun->number == served->lu->number);
	served_lu_remove(served, NULL);

	struct served_lu *successor = served_lu_add(served->target, lun, operation);

	if (!successor)
		return NULL;
	list_for_each(pause, &served->pauses, struct lu_pause, link) {
		if (pause == &served->power_loss)
			continue;
		if (pause == &served->trial)
			continue;
		list_remove(&pause->link);
		served_lu_pause(successor, pause, NULL);
	}
	/* A host waits for an LU that is becoming ready, but not for a missing one. */
	served_lu_publish(successor);
	lu_succeed(successor->lu, served->lu);
	return successor;
}

struct served_lu *served_lu_accept(struct served_lu *served, struct lu_operation *operation)
{
	bool is_damaged = served->life == LU_DAMAGED;
	struct served_lu *successor = served_lu_reopen(served, served->lun, operation);

	if (!successor)
		return NULL;
	successor->accepts = true;
	successor->succeeds_damage = is_damaged;
	work_cancel(&successor->refresh.done);
	served_lu_remove(served, &successor->refresh);
	opening_start_patience(successor);
	return successor;
}

bool lun_needs_reopening(const struct config_lun *old, const struct config_lun *next)
{
	return strcmp(old->path, next->path) != 0 || old->direct != next->direct ||
	       strcmp(old->ceph_config, next->ceph_config) != 0 ||
	       strcmp(old->ceph_user, next->ceph_user) != 0 || old->type != next->type ||
	       old->settings.block_size != next->settings.block_size ||
	       old->settings.physical_block_size != next->settings.physical_block_size ||
	       old->settings.read_only != next->settings.read_only;
}

/* Closing a damaged disk may lose the last copy of what hosts wrote, so only its path does that. */
static bool ends_damage(const struct config_lun *old, const struct config_lun *next)
{
	return strcmp(old->path, next->path) != 0 || old->type == LUN_TYPE_CDROM;
}

static void take_settings(struct served_lu *served)
{
	struct lu_settings settings = served->lun->settings;
	struct lu *lu = served->lu;

	text_copy(lu->name, sizeof(lu->name), served->lun->section.name);
	if (served->life == LU_DAMAGED)
		return;
	if (served_lu_is_in_service(served)) {
		health_clear_problem(served);
		if (!hold_identity(served, &settings, &lu->state)) {
			health_set_problem(served, "another LU has the same serial or naa, so it "
						   "keeps its old ones");
			served->health.error = EEXIST;
			settings.identity = lu->settings.identity;
		}
	}
	lu_configure(lu, &settings);
}

void served_lu_follow(struct served_lu *served, const struct config_lun *lun)
{
	struct config *old = served->config;

	served->config = config_ref(served->target->loop->config);
	served->lun = lun;
	config_unref(old);
}

void served_lu_change(struct served_lu *served, const struct config_lun *lun,
		      struct lu_operation *operation)
{
	bool is_damaged = served->life == LU_DAMAGED;

	assert_is_configured(served);
	if (is_damaged ? ends_damage(served->lun, lun) : lun_needs_reopening(served->lun, lun)) {
		struct served_lu *successor = served_lu_reopen(served, lun, operation);

		if (successor)
			successor->health.has_come_back = is_damaged;
		return;
	}
	if (config_sections_differ(&served->lun->section, &lun->section))
		vacancy_note(served, lun);
	served_lu_follow(served, lun);
	take_settings(served);
	ask_for_refresh(served, operation);
}
