/* Task attributes, overlapping commands and buffers: who waits for whom. */
#include "unit/rig.h"

static struct rig_order compare_and_write(uint8_t expected, uint8_t next)
{
	uint8_t *data = scratch((size_t)2 * RIG_BLOCK);

	memset(data, expected, RIG_BLOCK);
	memset(data + RIG_BLOCK, next, RIG_BLOCK);
	return (struct rig_order){ .cdb = { 0x89, [13] = 1 },
				   .out = data,
				   .out_length = 2 * RIG_BLOCK };
}

static const struct {
	const char *name;
	enum task_attribute first, second;
	bool same_nexus, same_block;
	enum mode_field field; /* set to 1 */
	bool waits;
} pairs[] = {
	// clang-format off
	{ "SIMPLE passes SIMPLE", ATTRIBUTE_SIMPLE, ATTRIBUTE_SIMPLE, true, false, MODE_TAS, false },
	{ "SIMPLE keeps behind its own overlap", ATTRIBUTE_SIMPLE, ATTRIBUTE_SIMPLE, true, true, MODE_TAS, true },
	{ "unless reordering is unrestricted", ATTRIBUTE_SIMPLE, ATTRIBUTE_SIMPLE, true, true, MODE_QUEUE_ALGORITHM_MODIFIER, false },
	{ "SIMPLE passes another's overlap", ATTRIBUTE_SIMPLE, ATTRIBUTE_SIMPLE, false, true, MODE_TAS, false },
	{ "ORDERED waits for SIMPLE", ATTRIBUTE_SIMPLE, ATTRIBUTE_ORDERED, false, false, MODE_TAS, true },
	{ "but not in another task set", ATTRIBUTE_SIMPLE, ATTRIBUTE_ORDERED, false, false, MODE_TST, false },
	{ "SIMPLE waits for ORDERED", ATTRIBUTE_ORDERED, ATTRIBUTE_SIMPLE, true, false, MODE_TST, true },
	{ "SIMPLE waits for HEAD OF QUEUE", ATTRIBUTE_HEAD_OF_QUEUE, ATTRIBUTE_SIMPLE, false, false, MODE_TAS, true },
	{ "HEAD OF QUEUE passes all", ATTRIBUTE_ORDERED, ATTRIBUTE_HEAD_OF_QUEUE, true, true, MODE_TAS, false },
	// clang-format on
};

TEST_EACH(a_read_after_a_slow_write, pairs)
{
	struct lu_settings settings = *RIG_SETTINGS();

	settings.mode.field[row->field] = 1;

	struct rig *rig = rig_create(&settings);
	struct rig_host *writer = rig_join(rig, "writer");
	struct rig_host *reader = row->same_nexus ? writer : rig_join(rig, "reader");
	struct rig_command *write =
		rig_send(writer, rig_as(row->first, rig_slowly(rig_write(0, 0, 7))));
	const struct rig_command *read =
		rig_send(reader, rig_as(row->second, rig_read(0, !row->same_block)));

	assert_int_equal(rig_outcome(read), row->waits ? PENDING : 0);
	rig_move_data(write);
	assert_int_equal(rig_outcome(read), 0);
	assert_int_equal(read->in[0], row->waits && row->same_block ? 7 : 0);
}

TEST(a_read_never_returns_the_write_behind_it)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");

	rig->stores[0].holding = true;

	struct rig_command *read = rig_send(host, rig_slowly(rig_read(0, 0)));

	rig->stores[0].holding = false;

	const struct rig_command *write = rig_send(host, rig_write(0, 0, 7));

	assert_int_equal(rig_outcome(write), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(write), 0);
	rig_move_data(read);
	assert_int_equal(rig_outcome(read), 0);
	assert_int_equal(read->in[0], 0);
}

TEST(nothing_comes_between_a_compare_and_its_write)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *first = rig_join(rig, "first"), *second = rig_join(rig, "second");

	rig->stores[0].holding = true;

	const struct rig_command *winner = rig_send(first, compare_and_write(0, 1));

	rig->stores[0].holding = false;

	const struct rig_command *loser = rig_send(second, compare_and_write(0, 2));
	const struct rig_command *read = rig_send(rig_join(rig, "third"), rig_read(0, 0));

	assert_int_equal(rig_outcome(read), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(winner), 0);
	assert_int_equal(rig_outcome(loser), CHECK(SENSE_MISCOMPARE_DURING_VERIFY));
	assert_int_equal(read->in[0], 1);
}

TEST(an_initiator_that_withholds_its_data_locks_nobody_out)
{
	struct rig *rig = rig_create(RIG_SETTINGS());

	rig_send(rig_join(rig, "slow"), rig_slowly(compare_and_write(0, 1)));
	assert_int_equal(rig_run(rig_join(rig, "other"), compare_and_write(0, 2)), 0);
}

TEST(tasks_that_want_more_buffers_than_there_are_all_end_in_turn)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");
	struct rig_command *writes[8];

	rig->budget.account_limit = (size_t)2 * RIG_BLOCK;
	for (uint32_t i = 0; i < ARRAY_SIZE(writes); i++)
		writes[i] = rig_send(host, rig_slowly(rig_write(0, i, 1)));
	rig_manage(host, TMF_ABORT_TASK, 0, writes[2]);
	for (size_t i = 0; i < ARRAY_SIZE(writes); i++) {
		assert_true(rig->budget.used <= rig->budget.account_limit);
		rig_move_data(writes[i]);
		rig_pass_time(rig, 0);
		assert_int_equal(rig_outcome(writes[i]), i == 2 ? SILENT : 0);
	}
}
