/* What the lists of aborts and refusals do with time, and with a handover that is not sound. */
#include "transport/iscsi/refusals.h"
#include "unit/rig.h"

TEST(aborts_merge_only_within_a_minute)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");
	const struct abort_history *history = &rig->lus[0]->abort_history;

	rig_manage(host, TMF_LOGICAL_UNIT_RESET, 0, NULL);
	rig_pass_time(rig, 59 * SECOND);
	rig_manage(host, TMF_LOGICAL_UNIT_RESET, 0, NULL);
	assert_null(history->newest->older);
	rig_pass_time(rig, 61 * SECOND);
	rig_manage(host, TMF_LOGICAL_UNIT_RESET, 0, NULL);
	assert_non_null(history->newest->older);
	assert_int_equal(history->newest->time, rig->now);
	assert_null(rig->lus[1]->abort_history.newest);
}

#define ABORT(members) "{\"cause\":\"logout\"" members "}"
#define REFUSAL(members) "{\"address\":\"[::1]:0\",\"count\":1" members "}"
#define FAR_FUTURE ",\"time\":9000000000000000000"

static const struct {
	const char *name, *abort, *refusal;
	bool is_too_long, is_sound;
} handovers[] = {
	{ "a full list", ABORT(""), REFUSAL(""), .is_sound = true },
	{ "one entry too many", ABORT(""), REFUSAL(""), .is_too_long = true },
	{ "no object", "1", "1", .is_sound = false },
	{ "an unknown word", "{\"cause\":\"x\"}", REFUSAL(",\"kind\":\"x\""), .is_sound = false },
	{ "a time to come", ABORT(FAR_FUTURE), REFUSAL(FAR_FUTURE), .is_sound = false },
	{ "a count below zero", ABORT(",\"tasks\":-1"), REFUSAL(",\"count\":-1"),
	  .is_sound = false },
	{ "a name that is none", ABORT(",\"victim\":1"), REFUSAL(",\"initiator\":1"),
	  .is_sound = false },
};

static void add_copies(json_t *object, const char *member, const char *entry, size_t count)
{
	json_t *list = json_array();

	while (count--)
		assert_int_equal(
			json_array_append_new(list, json_loads(entry, JSON_DECODE_ANY, NULL)), 0);
	json_object_set_new(object, member, list);
}

TEST_EACH(an_import_checks, handovers)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct refusals *refusals = scratch(sizeof(*refusals));
	struct handover of_aborts = { 0 }, of_refusals = { 0 };
	json_t *object = json_object();

	add_copies(object, "recent_aborts", row->abort, MAX_RECENT_ABORTS + row->is_too_long);
	add_copies(object, "recent_refusals", row->refusal, MAX_RECENT_REFUSALS + row->is_too_long);
	refusals_init(refusals);
	abort_history_import(rig->lus[0], object, &of_aborts);
	refusals_import(refusals, object, &of_refusals);
	json_decref(object);
	assert_int_equal(handover_is_sound(&of_aborts), row->is_sound);
	assert_int_equal(handover_is_sound(&of_refusals), row->is_sound);
}

TEST(a_handover_may_lack_both_lists)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct refusals *refusals = scratch(sizeof(*refusals));
	struct handover handover = { 0 };
	json_t *object = json_object();

	refusals_init(refusals);
	abort_history_import(rig->lus[0], object, &handover);
	refusals_import(refusals, object, &handover);
	json_decref(object);
	assert_true(handover_is_sound(&handover));
}
