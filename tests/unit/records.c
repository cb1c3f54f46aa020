/* An LU's record: what it keeps, and what it does with damage. */
#include "scsi/core/reservation.h"
#include "scsi/core/state.h"
#include "unit/rig.h"

enum { REGISTER = 0, RESERVE = 1, AT_FLAGS = 20, APTPL = 0x01 };

/* As format 1 was first written. It must open for ever. */
static const char format_1[] =
	"{\"format\": 1, \"crc32\": \"f846f561\", \"state\": {\"serial\": \"0123456789abcdef0123\","
	" \"naa\": \"602123456789abcdef0123456789abcd\", \"boot_id\": \"a boot\","
	" \"reservations\": {\"generation\": 2, \"aptpl\": true, \"type\": 5, \"registrations\":"
	" [{\"key\": \"00000000000000aa\", \"initiator\": "
	"\"iqn.2026-12.org.example:a,i,0x00023d000001\","
	" \"port\": \"lan\", \"holder\": true}]},"
	" \"saved_modes\": {\"shared\": {\"tas\": 0}}, \"unfinished\": 0}}";

static bool free_state(void *state)
{
	state_free(state);
	return true;
}

static const struct lu_state *decode(const char *record, const char *boot_id)
{
	struct lu_state *state = scratch(sizeof(*state));

	assert_null(state_decode(state, record, strlen(record), boot_id));
	defer(free_state, state);
	return state;
}

TEST(format_1_opens_whole)
{
	const struct lu_state *state = decode(format_1, "a boot");
	const struct registration *holder = reservation_holder(state->reservations);

	assert_string_equal(state->identity.serial, "0123456789abcdef0123");
	assert_int_equal(get_be64(state->identity.naa), 0x602123456789abcd);
	assert_int_equal(state->reservations->type, WRITE_EXCLUSIVE_REGISTRANTS_ONLY);
	assert_int_equal(state->reservations->generation, 2);
	assert_int_equal(holder->key, 0xaa);
	assert_string_equal(holder->initiator, "iqn.2026-12.org.example:a,i,0x00023d000001");
	assert_string_equal(holder->port, "lan");
	assert_true(json_is_integer(
		json_object_get(json_object_get(state->saved_modes, "shared"), "tas")));
}

static const struct {
	const char *name, *boot_id;
	uint8_t flags;
	bool kept;
} restarts[] = {
	{ "a restart", "first boot", 0, true },
	{ "a reboot", "second boot", 0, false },
	{ "a reboot with APTPL", "second boot", APTPL, true },
	{ "an unknown boot", "", 0, true },
};

TEST_EACH(a_reservation_after, restarts)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");
	struct rig_order order = rig_reserve_out(REGISTER, 0, 0, 1);

	((uint8_t *)order.out)[AT_FLAGS] = row->flags;
	assert_int_equal(rig_run(host, order), 0);
	assert_int_equal(rig_run(host, rig_reserve_out(RESERVE, WRITE_EXCLUSIVE, 1, 0)), 0);

	const struct lu_state *state = decode(rig->stores[0].record, row->boot_id);

	assert_int_equal(state->reservations && state->reservations->type == WRITE_EXCLUSIVE,
			 row->kept);
	assert_string_equal(state->identity.serial, rig->lus[0]->state.identity.serial);
}

TEST(no_damaged_byte_and_no_cut_goes_unnoticed)
{
	char *record = text("%s", format_1);
	size_t length = strlen(record);
	struct lu_state state;

	for (size_t at = 0; at < length; at++) {
		assert_non_null(state_decode(&state, record, at, ""));
		record[at] ^= 0x01;
		assert_non_null(state_decode(&state, record, length, ""));
		record[at] ^= 0x01;
	}
}

TEST(a_later_format_is_refused_as_such)
{
	struct lu_state state;

	assert_contains(state_decode(&state, "{\"format\": 2}", 13, ""), "format version");
}
