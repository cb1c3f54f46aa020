/*
 * One LU across an upgrade. A file or device goes on at once, with the same descriptor. An RBD
 * image is opened anew once the old daemon has gone, and its commands wait until then.
 */
#include <unistd.h>

#include "scsi/core/handover.h"
#include "scsi/core/peers.h"
#include "service/life_cycle.h"
#include "store/filters/fault.h"

static const struct field served_fields[] = {
	FIELD(struct served_lu, record_location, "record_location"),
	FIELD(struct served_lu, health.problem, "problem"),
	FIELD(struct served_lu, health.error, "error"),
	FIELD(struct served_lu, health.trouble, "trouble"),
	FIELD(struct served_lu, health.warnings, "warnings"),
	FIELD(struct served_lu, health.reported_size, "reported_size"),
	FIELD(struct served_lu, health.has_come_back, "has_come_back"),
	FIELD(struct served_lu, is_from_the_start, "from_the_start"),
	FIELD(struct served_lu, retry_delay, "retry_delay"),
	FIELD(struct served_lu, first_try, "first_try"),
	{ 0 },
};

/* An LU keeps its identity if the configured one is taken, which a new daemon could not know. */
static json_t *describe_identity(const struct lu *lu)
{
	struct lu_identity identity = lu_identity(lu);
	char naa[2 * SCSI_MAX_NAA + 1];

	text_hex(naa, identity.naa, identity.naa_length);
	return json_sprintf("%s %s", naa, identity.serial);
}

static bool has_identity(const struct lu *lu, const json_t *given)
{
	json_t *own = describe_identity(lu);
	bool is_same = json_equal(own, given);

	json_decref(own);
	return is_same;
}

json_t *heritage_export(const struct served_lu *served, struct handover *handover)
{
	const struct store_sharing *sharing = lu_sharing(served->lu);
	json_t *object = fields_export(handover, served_fields, served);

	handover_set(handover, object, "number", json_integer(served->lu->number));
	handover_set(handover, object, "failed", json_boolean(served->life == LU_FAILED));
	handover_set(handover, object, "identity", describe_identity(served->lu));
	handover_set(handover, object, "core", lu_export(served->lu, handover));
	if (served->store)
		handover_set(handover, object, "store", store_export(served->store, handover));
	if (served->faults)
		fault_filter_export(served->faults, object, handover);
	if (sharing)
		handover_set(handover, object, "epoch", json_integer((json_int_t)sharing->epoch));
	if (served->standby.model)
		handover_set(handover, object, "model", json_deep_copy(served->standby.model));
	return object;
}

/* An LU that was found damaged when it was opened has a store, but has never served it. */
static void go_on(struct served_lu *served, const json_t *object, struct handover *handover)
{
	const struct store_info *info = served->store->info;
	bool has_served = served->lu->is_inherited;

	work_cancel(&served->refresh.done);
	life_handle(served, EVENT_OPEN);
	if (served->lu->standby || (has_served ? !info->block_size : !info->damage) ||
	    (has_served && !hold_identity(served, &served->lu->settings, &served->lu->state) &&
	     !info->damage)) {
		handover_fail(handover, "it cannot go on with LU %s", served->lu->name);
	} else if (has_served && !opening_stack_filters(served)) {
		handover_fail(handover, "out of memory");
	} else if (has_served) {
		fault_filter_import(served->faults, object, handover);
		life_handle(served, EVENT_OPENED);
	}
	if (served->life == LU_SERVING && !info->damage)
		store_watch(served->store, &served->store_changed);
	health_follow_store(served);
	life_settle(served, LU_DONE);
}

static void await_image(struct served_lu *served, const json_t *object,
			const struct bequest *bequest)
{
	struct lu_heritage *heritage = &served->heritage;

	heritage->bequest = *bequest;
	heritage->epoch = (uint64_t)json_integer_value(json_object_get(object, "epoch"));
	heritage->faults =
		json_pack("{so?}", "faults", json_deep_copy(json_object_get(object, "faults")));
	served->standby.model = json_deep_copy(json_object_get(object, "model"));
	served_lu_pause(served, &heritage->pause, NULL);
}

static void import_store(struct served_lu *served, const json_t *object, struct handover *handover)
{
	struct attempt *attempt = attempt_create(served, NULL);

	if (!attempt) {
		handover_fail(handover, "out of memory");
		return;
	}
	store_import(&attempt->opening, json_object_get(object, "store"), handover);
	served->store = attempt->opening.store;
	if (served->store)
		go_on(served, object, handover);
	else if (handover_is_sound(handover))
		await_image(served, object, &attempt->opening.bequest);
	attempt_free(attempt);
}

/* An LU without a store has its next try when the rest are opened. */
void heritage_import(struct served_lu *served, const json_t *object, struct handover *handover)
{
	if (!fields_import(handover, served_fields, served, object) ||
	    !lu_import(served->lu, json_object_get(object, "core"), handover))
		return;
	if (!has_identity(served->lu, json_object_get(object, "identity")))
		handover_fail(handover, "it would give LU %s another serial or naa",
			      served->lu->name);
	else if (json_object_get(object, "store"))
		import_store(served, object, handover);
	else if (json_is_true(json_object_get(object, "failed")))
		lu_set_not_ready(served->lu, SENSE_MANUAL_INTERVENTION_REQUIRED);
}

/* It is what another gateway's time with the disk would have done, and hosts are told so. */
static void forget_what_a_reset_clears(struct served_lu *served)
{
	lu_set_standby(served->lu, true);
	lu_set_standby(served->lu, false);
}

bool heritage_holds(struct served_lu *served)
{
	const struct store_info *info = served->store->info;

	if (!served->heritage.pause.served || info->standby != served->lu->standby)
		return false;
	/* The taking that has just ended counts as one. */
	if (!info->sharing || info->standby || info->sharing->epoch == served->heritage.epoch + 1)
		return true;
	forget_what_a_reset_clears(served);
	return false;
}

void heritage_end(struct served_lu *served)
{
	struct lu_heritage *heritage = &served->heritage;

	if (!heritage->pause.served)
		return;
	if (served_lu_is_in_service(served))
		fault_filter_import(served->faults, heritage->faults, &(struct handover){ 0 });
	else if (!served_lu_is_leaving(served))
		forget_what_a_reset_clears(served);
	if (heritage->bequest.guard)
		close(heritage->bequest.guard);
	heritage->bequest = (struct bequest){ 0 };
	json_decref(heritage->faults);
	served_lu_resume(&heritage->pause);
}
