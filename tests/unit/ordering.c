/* Task attributes, overlapping commands and buffers: who waits for whom. */
#include "scsi/sbc/copy.h"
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

/* Commands whose blocks come in a parameter list */

struct span {
	uint32_t lba, blocks;
};

static struct rig_order with_ranges(size_t at, const struct span *spans, size_t count)
{
	uint32_t length = (uint32_t)(at + count * 16);
	uint8_t *list = scratch(length);

	put_be16(list, length - 2);
	put_be16(list + (at == 8 ? 2 : at - 2), count * 16);
	for (size_t i = 0; i < count; i++) {
		put_be64(list + at + i * 16, spans[i].lba);
		put_be32(list + at + i * 16 + 8, spans[i].blocks);
	}
	return (struct rig_order){ .out = list, .out_length = length };
}

static struct rig_order unmap_of(const struct span *spans, size_t count)
{
	struct rig_order order = with_ranges(8, spans, count);

	order.cdb[0] = 0x42;
	put_be16(order.cdb + 7, order.out_length);
	return order;
}

static struct rig_order copy_out(uint8_t action, uint32_t list_id, struct rig_order order)
{
	order.cdb[0] = 0x83;
	order.cdb[1] = action;
	put_be32(order.cdb + 6, list_id);
	put_be32(order.cdb + 10, order.out_length);
	return order;
}

static struct rig_order copy_of_spans(const struct rig *rig, const struct span *from,
				      const struct span *to, size_t count)
{
	enum { AT_SEGMENTS = 16 + CSCD_LENGTH, NO_LIST_ID = 0x18 };
	uint32_t length = (uint32_t)(AT_SEGMENTS + count * SEGMENT_LENGTH);
	uint8_t *list = scratch(length);

	list[1] = NO_LIST_ID;
	put_be16(list + 2, CSCD_LENGTH);
	put_be32(list + 8, count * SEGMENT_LENGTH);
	cscd_describe(rig->lus[0], list + 16);
	for (size_t i = 0; i < count; i++) {
		uint8_t *segment = list + AT_SEGMENTS + i * SEGMENT_LENGTH;

		segment[0] = BLOCK_TO_BLOCK;
		put_be16(segment + 2, SEGMENT_LENGTH - 4);
		put_be16(segment + 10, to[i].blocks);
		put_be64(segment + 12, from[i].lba);
		put_be64(segment + 20, to[i].lba);
	}
	return copy_out(0x00, 0, (struct rig_order){ .out = list, .out_length = length });
}

static const struct span sources[] = { { 200, 2 }, { 10, 2 } };
static const struct span destinations[] = { { 20, 2 }, { 210, 2 } };
enum { BETWEEN = 100 };

static struct rig_order unmapping(struct rig_host *host)
{
	(void)host;
	return unmap_of(destinations, 2);
}

static struct rig_order copying(struct rig_host *host)
{
	return copy_of_spans(host->rig, sources, destinations, 2);
}

static struct rig_order populating(struct rig_host *host)
{
	(void)host;
	return copy_out(0x10, 1, with_ranges(16, sources, 2));
}

static const uint8_t *new_token(struct rig_host *host)
{
	assert_int_equal(rig_run(host, populating(host)), 0);

	const struct rig_command *report =
		rig_send(host, (struct rig_order){ .cdb = { 0x84, 0x07, [5] = 1, [12] = 4 },
						   .in_length = KIB });

	assert_int_equal(rig_outcome(report), 0);
	return report->in + 32 + report->in[13] + 6;
}

static struct rig_order write_using(const uint8_t *token, uint8_t flags, struct rig_order order,
				    uint32_t list_id)
{
	uint8_t *list = memcpy(scratch(order.out_length), order.out, order.out_length);

	list[2] = flags;
	memcpy(list + 16, token, TOKEN_SIZE);
	order.out = list;
	return copy_out(0x11, list_id, order);
}

static struct rig_order using_a_token(struct rig_host *host)
{
	return write_using(new_token(host), 0, with_ranges(536, destinations, 2), 2);
}

static const struct listing {
	const char *name;
	struct rig_order (*make)(struct rig_host *host);
	bool reads, writes;
} listings[] = {
	{ "UNMAP", unmapping, false, true },
	{ "EXTENDED COPY", copying, true, true },
	{ "POPULATE TOKEN", populating, true, false },
	{ "WRITE USING TOKEN", using_a_token, true, true },
};

static bool is_among(const struct span spans[2], uint32_t lba)
{
	return lba - spans[0].lba < spans[0].blocks || lba - spans[1].lba < spans[1].blocks;
}

static bool conflicts(const struct listing *listing, uint32_t lba, bool writing)
{
	return (listing->writes && is_among(destinations, lba)) ||
	       (listing->reads && writing && is_among(sources, lba));
}

static struct rig_order probe(uint32_t lba, bool writing)
{
	return writing ? rig_write(0, lba, 1) : rig_read(0, lba);
}

/* Leaves the command at the store, where it stays until rig_release(). */
static const struct rig_command *send_held(struct rig_host *host, struct rig_order order)
{
	host->rig->stores[0].holding = true;

	const struct rig_command *command = rig_send(host, order);

	host->rig->stores[0].holding = false;
	return command;
}

/* Holds a write that the listing command must wait for. */
static uint32_t hold_older_write(struct rig_host *host, const struct listing *listing)
{
	uint32_t lba = listing->writes ? destinations[1].lba : sources[1].lba;

	send_held(host, rig_write(0, lba, 1));
	return lba;
}

TEST_EACH(waits_only_for_older_commands_on_its_blocks, listings)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");

	for (uint32_t i = 0; i < 2 * RIG_BLOCKS; i++) {
		struct rig_order order = row->make(host);
		bool waits = conflicts(row, i / 2, i % 2);

		send_held(host, probe(i / 2, i % 2));

		const struct rig_command *command = rig_send(host, order);
		/* The write revokes the token at once, so there is nothing to wait for. */
		bool revoked = row->make == using_a_token && waits && is_among(sources, i / 2);
		uint32_t outcome = revoked ? CHECK(SENSE_TOKEN_REVOKED) : 0;

		assert_int_equal(rig_outcome(command), waits && !revoked ? PENDING : outcome);
		rig_release(rig, 0);
		assert_int_equal(rig_outcome(command), outcome);
	}
}

static void check_younger_commands(const struct listing *listing, bool behind_a_write)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");

	for (uint32_t i = 0; i < 2 * RIG_BLOCKS; i++) {
		struct rig_order order = listing->make(host);
		uint32_t written = behind_a_write ? hold_older_write(host, listing) : RIG_BLOCKS;
		const struct rig_command *command = send_held(host, order);
		const struct rig_command *younger = rig_send(host, probe(i / 2, i % 2));
		bool waits = conflicts(listing, i / 2, i % 2) || i / 2 == written;

		assert_int_equal(command->task.state,
				 behind_a_write ? TASK_OVERLAPPING : TASK_AT_STORE);
		assert_int_equal(rig_outcome(younger), waits ? PENDING : 0);
		rig_release(rig, 0);
		assert_int_equal(rig_outcome(command), 0);
		assert_int_equal(rig_outcome(younger), 0);
	}
}

TEST_EACH(holds_up_only_younger_commands_on_its_blocks, listings)
{
	check_younger_commands(row, true);
	if (row->writes)
		check_younger_commands(row, false);
}

TEST_EACH(holds_up_all_writes_until_its_list_is_here, listings)
{
	struct rig_host *host = rig_join(rig_create(RIG_SETTINGS()), "host");
	struct rig_order order = rig_slowly(row->make(host));

	hold_older_write(host, row);

	struct rig_command *command = rig_send(host, order);
	const struct rig_command *write = rig_send(host, rig_write(0, BETWEEN, 1));

	assert_int_equal(rig_outcome(write), PENDING);
	rig_move_data(command);
	assert_int_equal(rig_outcome(write), 0);
	assert_int_equal(rig_outcome(command), PENDING);
}

TEST_EACH(gives_up_its_blocks_when_aborted, listings)
{
	struct rig_host *host = rig_join(rig_create(RIG_SETTINGS()), "host");
	struct rig_order order = row->make(host);

	hold_older_write(host, row);

	const struct rig_command *command = rig_send(host, order);
	const struct rig_command *write =
		rig_send(host, rig_write(0, (row->writes ? destinations : sources)->lba, 1));

	assert_int_equal(rig_outcome(write), PENDING);
	rig_manage(host, TMF_ABORT_TASK, 0, command);
	assert_int_equal(rig_outcome(write), 0);
	assert_int_equal(host->nexus->staged.used, 0);
}

TEST_EACH(obeys_a_reservation_that_came_while_it_waited, listings)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host"), *other = rig_join(rig, "other");
	struct rig_order order = row->make(host);

	hold_older_write(host, row);

	const struct rig_command *command = rig_send(host, order);

	assert_int_equal(rig_run(other, (struct rig_order){ .cdb = { 0x16 } }), 0);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(command), ENDS_WITH(STATUS_RESERVATION_CONFLICT));
}

TEST(a_token_is_not_deleted_under_an_older_command_that_uses_it)
{
	enum { DEL_TKN = 0x02 };
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");
	const uint8_t *token = new_token(host);
	const struct rig_command *first =
		send_held(host, write_using(token, 0, with_ranges(536, destinations, 1), 2));
	struct rig_order elsewhere = with_ranges(536, destinations + 1, 1);

	assert_int_equal(rig_run(host, write_using(token, 0, elsewhere, 3)), 0);

	const struct rig_command *last = rig_send(host, write_using(token, DEL_TKN, elsewhere, 4));

	rig_release(rig, 0);
	assert_int_equal(rig_outcome(first), 0);
	assert_int_equal(rig_outcome(last), 0);
}

TEST(a_flood_of_ranges_makes_a_bounded_number_of_locks)
{
	enum { COMMANDS = 200, RANGES = RIG_BLOCKS / 2 };
	struct lu_settings settings = *RIG_SETTINGS();
	struct span spans[RANGES];

	settings.queue_depth = COMMANDS;

	struct rig *rig = rig_create(&settings);
	struct rig_host *host = rig_join(rig, "host");
	const struct rig_command *last = NULL;

	for (uint32_t i = 0; i < RANGES; i++)
		spans[i] = (struct span){ 2 * i, 1 };
	for (size_t i = 0; i < COMMANDS; i++)
		last = send_held(host, unmap_of(spans, RANGES));
	assert_int_equal(rig->stores[0].held_count, 1);
	assert_in_range(last->task.itl->order.ranges.count, RANGES, 8192 + COMMANDS);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(last), 0);
}

enum { BATCH = 40, BATCHES = 300, AREA = 64, MOST_SPANS = 4 };

/* `blocks` has the first byte of each block, as it would be if the commands ran one by one. */
struct serial_model {
	uint32_t seed;
	uint8_t blocks[AREA];
};

static uint32_t draw(struct serial_model *model, uint32_t bound)
{
	model->seed = model->seed * 1664525 + 1013904223;
	return (model->seed >> 8) % bound;
}

static struct rig_order draw_listing(struct serial_model *model, const struct rig *rig)
{
	struct span from[MOST_SPANS], to[MOST_SPANS];
	size_t count = 1 + draw(model, MOST_SPANS);
	bool copies = draw(model, 3);

	for (size_t i = 0; i < count; i++) {
		from[i].lba = draw(model, AREA - 4);
		to[i].lba = draw(model, AREA - 4);
		to[i].blocks = draw(model, 5);
		if (copies)
			memmove(model->blocks + to[i].lba, model->blocks + from[i].lba,
				to[i].blocks);
		else
			memset(model->blocks + to[i].lba, 0, to[i].blocks);
	}
	return copies ? copy_of_spans(rig, from, to, count) : unmap_of(to, count);
}

static struct rig_order draw_command(struct serial_model *model, const struct rig *rig,
				     uint8_t *expected)
{
	uint32_t lba = draw(model, AREA), kind = draw(model, 4);

	*expected = kind == 0 ? model->blocks[lba] : 0;
	if (kind == 0)
		return rig_read(0, lba);
	if (kind == 1)
		return draw_listing(model, rig);
	model->blocks[lba] = (uint8_t)draw(model, 256);
	return rig_write(0, lba, model->blocks[lba]);
}

static void run_batch(struct serial_model *model, struct rig_host *host)
{
	struct rig_command *commands[BATCH];
	uint8_t expected[BATCH];

	for (size_t i = 0; i < BATCH; i++) {
		struct rig_order order = draw_command(model, host->rig, &expected[i]);

		order.slow = draw(model, 2);
		host->rig->stores[0].holding = draw(model, 2);
		commands[i] = rig_send(host, order);
		rig_move_data(commands[draw(model, (uint32_t)i + 1)]);
		if (!draw(model, 10))
			rig_release(host->rig, 0);
	}
	for (size_t i = BATCH; i--;)
		rig_move_data(commands[i]);
	rig_release(host->rig, 0);
	for (size_t i = 0; i < BATCH; i++) {
		assert_int_equal(rig_outcome(commands[i]), 0);
		assert_int_equal(commands[i]->in[0], expected[i]);
	}
}

static const struct {
	const char *name;
	size_t account_limit;
} shares[] = {
	{ "with room for all", 32 * MIB },
	{ "with room for some lists", 4 * KIB },
	{ "with room for one buffer", 1 },
};

TEST_EACH(random_commands_end_as_if_they_were_ordered, shares)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");
	struct serial_model model = { .seed = 1 };

	rig->budget.account_limit = row->account_limit;
	for (size_t i = 0; i < BATCHES; i++) {
		run_batch(&model, host);
		for (uint32_t lba = 0; lba < AREA; lba++)
			assert_int_equal(rig_block(rig, 0, lba), model.blocks[lba]);
	}
}
