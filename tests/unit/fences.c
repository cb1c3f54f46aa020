/* Whatever the opcode table holds, no fenced or read-only initiator can change the medium. */
#include "scsi/device_type.h"
#include "unit/rig.h"

enum { REGISTER = 0, RESERVE = 1, FILL = 0x33 };

struct guard {
	const char *name;
	void (*raise)(struct rig_host *holder, struct rig_host *outsider, uint8_t type);
	uint8_t type;
	uint32_t refusal;
};

static void reserve_persistently(struct rig_host *holder, struct rig_host *outsider, uint8_t type)
{
	(void)outsider;
	assert_int_equal(rig_run(holder, rig_reserve_out(REGISTER, 0, 0, 1)), 0);
	assert_int_equal(rig_run(holder, rig_reserve_out(RESERVE, type, 1, 0)), 0);
}

static void reserve_6(struct rig_host *holder, struct rig_host *outsider, uint8_t type)
{
	(void)outsider, (void)type;
	assert_int_equal(rig_run(holder, (struct rig_order){ .cdb = { 0x16 } }), 0);
}

static void grant_only_reading(struct rig_host *holder, struct rig_host *outsider, uint8_t type)
{
	(void)type;
	outsider->access[0] = LU_ACCESS_READ_ONLY;
	target_review_access(holder->rig->target);
}

static void protect_lu(struct rig_host *holder, struct rig_host *outsider, uint8_t by_swp)
{
	struct lu *lu = holder->rig->lus[0];
	struct lu_settings settings = lu->settings;

	(void)outsider;
	settings.mode.field[MODE_SWP] = by_swp;
	settings.read_only = !by_swp;
	lu_configure(lu, &settings);
}

#define CONFLICT ENDS_WITH(STATUS_RESERVATION_CONFLICT)
#define PROTECTED CHECK(SENSE_WRITE_PROTECTED)

static const struct guard guards[] = {
	{ "write exclusive", reserve_persistently, 1, CONFLICT },
	{ "exclusive access", reserve_persistently, 3, CONFLICT },
	{ "write exclusive, registrants only", reserve_persistently, 5, CONFLICT },
	{ "exclusive access, registrants only", reserve_persistently, 6, CONFLICT },
	{ "write exclusive, all registrants", reserve_persistently, 7, CONFLICT },
	{ "exclusive access, all registrants", reserve_persistently, 8, CONFLICT },
	{ "RESERVE(6)", reserve_6, 0, CONFLICT },
	{ "a read-only initiator", grant_only_reading, 0, PROTECTED },
	{ "a read-only LU", protect_lu, false, PROTECTED },
	{ "SWP", protect_lu, true, PROTECTED },
};

/* One block or list, where the row has room for it, of zeros. */
static struct rig_order order_for(uint8_t opcode, const struct command *row)
{
	size_t length = cdb_length(opcode);
	struct rig_order order = { .cdb = { opcode, row->service_action },
				   .out = scratch(RIG_BLOCK),
				   .out_length = RIG_BLOCK,
				   .in_length = RIG_BLOCK };

	if (row->flags & HAS_RANGE)
		order.cdb[length == 6 ? 4 : length == 10 ? 8 : length == 12 ? 9 : 13] = 1;
	return order;
}

static struct rig *filled_rig(void)
{
	struct rig *rig = rig_create(RIG_SETTINGS(.sanitize = true, .removable = true));

	memset(rig->stores[0].bytes, FILL, sizeof(rig->stores[0].bytes));
	return rig;
}

static bool is_untouched(const struct rig *rig)
{
	for (size_t i = 0; i < sizeof(rig->stores[0].bytes); i++)
		if (rig->stores[0].bytes[i] != FILL)
			return false;
	return true;
}

/* Every command is sent, so one that writes without saying so in its row shows too. */
TEST_EACH(no_command_gets_past, guards)
{
	struct rig *rig = filled_rig();
	struct rig_host *holder = rig_join(rig, "holder"), *outsider = rig_join(rig, "outsider");

	row->raise(holder, outsider, row->type);
	for (unsigned opcode = 0; opcode < OPCODE_COUNT; opcode++) {
		for (const struct command *command = command_first(rig->lus[0], (uint8_t)opcode);
		     command; command = command_next(rig->lus[0], command)) {
			rig_attentions(outsider, 0);
			rig->lus[0]->readiness.stopped = false;

			uint32_t outcome = rig_run(outsider, order_for((uint8_t)opcode, command));

			if (!is_untouched(rig) ||
			    (command->flags & CHANGES_MEDIUM && outcome != row->refusal))
				give_up("%s ended with %08x", command->name, outcome);
		}
	}
}

/* From SBC-3 and SPC-4, as opcode and service action. */
TEST(the_table_knows_which_commands_change_the_medium)
{
	struct lu *lu = filled_rig()->lus[0];
	const char *found = "";

	for (unsigned opcode = 0; opcode < OPCODE_COUNT; opcode++)
		for (const struct command *command = command_first(lu, (uint8_t)opcode); command;
		     command = command_next(lu, command))
			if (command->flags & CHANGES_MEDIUM)
				found = text("%s %02x/%x", found, opcode, command->service_action);
	assert_string_equal(found, " 04/0 0a/0 2a/0 2e/0 41/0 42/0 48/1 48/2 48/1f 83/0 83/11 89/0"
				   " 8a/0 8b/0 8e/0 93/0 aa/0 ae/0");
}

TEST(a_read_only_initiator_cannot_shut_the_writers_out)
{
	struct rig *rig = filled_rig();
	struct rig_host *writer = rig_join(rig, "writer"), *reader = rig_join(rig, "reader");
	const struct rig_order stop = { .cdb = { 0x1b } };
	const struct rig_order attempts[] = {
		rig_reserve_out(REGISTER, 0, 0, 1),
		{ .cdb = { 0x16 } },		 /* RESERVE(6) */
		{ .cdb = { 0x15, 0x10 } },	 /* MODE SELECT(6) */
		{ .cdb = { 0x1b, [4] = 0x02 } }, /* eject */
	};

	grant_only_reading(writer, reader, 0);
	rig_attentions(reader, 0);
	for (size_t i = 0; i < ARRAY_SIZE(attempts); i++)
		assert_int_equal(rig_run(reader, attempts[i]), PROTECTED);
	assert_int_equal(rig_run(reader, stop), 0);
	rig->lus[0]->settings.stoppable = true;
	assert_int_equal(rig_run(reader, stop), PROTECTED);
	assert_int_equal(rig_run(writer, rig_write(0, 0, 1)), 0);
}
