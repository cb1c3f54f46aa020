/* How a record follows its ports. tests/service/renames.c has what the admin sees of it. */
#include "scsi/core/port_names.h"

#include <errno.h>

#include "scsi/core/reservation.h"
#include "unit/rig.h"

enum { REGISTER = 0, KEY = 7 };

static void move_port(struct rig *rig, const char *name, const char *address)
{
	port_move(&rig->port, name, address);
	target_follow_ports(rig->target);
}

static struct rig *rig_with_registration(void)
{
	struct rig *rig = rig_create(RIG_SETTINGS());

	move_port(rig, "lan", "here");
	assert_int_equal(rig_run(rig_join(rig, "a"), rig_reserve_out(REGISTER, 0, 0, KEY)),
			 STATUS_GOOD);
	return rig;
}

static const char *port_in_force(const struct rig *rig)
{
	return lu_reservations(rig->lus[0])->registrations[0].port;
}

static struct lu_state recorded(const struct rig *rig)
{
	const char *record = rig->stores[0].record;
	struct lu_state state;

	assert_null(state_decode(&state, record, strlen(record), ""));
	return state;
}

static const char *port_in_record(const struct rig *rig)
{
	struct lu_state state = recorded(rig);
	const char *port = text("%s", state.reservations->registrations[0].port);

	state_free(&state);
	return port;
}

TEST(a_registration_that_is_being_saved_is_renamed_too)
{
	struct rig *rig = rig_create(RIG_SETTINGS());

	move_port(rig, "lan", "here");
	rig->stores[0].holds_record = true;

	struct rig_command *command =
		rig_send(rig_join(rig, "a"), rig_reserve_out(REGISTER, 0, 0, KEY));

	move_port(rig, "san", "here");
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(command), STATUS_GOOD);
	assert_string_equal(port_in_force(rig), "san");
	assert_string_equal(port_in_record(rig), "san");
}

TEST(a_save_that_fails_is_repeated_by_the_next_reload)
{
	struct rig *rig = rig_with_registration();

	rig->stores[0].record_error = ENOSPC;
	move_port(rig, "san", "here");
	assert_string_equal(port_in_force(rig), "san");
	assert_string_equal(port_in_record(rig), "lan");
	rig->stores[0].record_error = 0;
	target_follow_ports(rig->target);
	assert_string_equal(port_in_record(rig), "san");
}

TEST(nothing_is_saved_without_need)
{
	struct rig *rig = rig_with_registration();
	const char *before = rig->stores[0].record;

	move_port(rig, "lan", "here");
	assert_ptr_equal(rig->stores[0].record, before);
	move_port(rig, "san", "here");
	assert_null(rig->stores[1].record);
}

TEST(a_gateway_in_standby_saves_only_once_it_has_taken_over)
{
	struct rig *rig = rig_with_registration();

	lu_set_standby(rig->lus[0], true);
	move_port(rig, "san", "here");
	assert_string_equal(port_in_record(rig), "lan");
	lu_set_standby(rig->lus[0], false);
	assert_string_equal(port_in_record(rig), "san");
}

TEST(an_older_record_is_given_its_table_when_it_is_opened)
{
	struct rig *rig = rig_with_registration();
	struct lu_state state = recorded(rig);

	json_decref(state.ports);
	state.ports = NULL;
	rig->stores[0].record = NULL;
	lu_adopt_state(rig->lus[0], &state);
	assert_non_null(rig->stores[0].record);
	assert_contains(rig->stores[0].record, "\"here\"");
}

static const struct {
	const char *name;
	bool shared;
	const char *expected;
} stores[] = { { "on a disk of its own", false, "san" }, { "on a shared disk", true, "lan" } };

/* On a shared disk that may be the other gateway's portal, on the same wildcard. */
TEST_EACH(an_address_with_another_name_and_tag, stores)
{
	struct rig *rig = rig_with_registration();

	rig->stores[0].info.shared = row->shared;
	rig->port.relative_id++;
	move_port(rig, "san", "here");
	assert_string_equal(port_in_force(rig), row->expected);
}
