/* Limits in the core, on a clock that the test moves, so that rates are exact. */
#include "scsi/sbc/copy.h"
#include "unit/rig.h"

enum { MAX_DEPTH = 32, MAX_SECTIONS = 2, WHOLE_DISK = RIG_BLOCKS * RIG_BLOCK };

/* A section's limit holds for each host whose name has `hosts` in it. */
static struct section {
	const char *name, *hosts;
	struct rate_limits rates;
} sections[MAX_SECTIONS];
static struct host_limits host_limits;

static void name_limits(const struct nexus *nexus, limit_naming *name, void *context)
{
	for (size_t i = 0; i < MAX_SECTIONS; i++)
		if (sections[i].name && strstr(nexus->initiator, sections[i].hosts))
			name(context, sections[i].name, sections[i].rates);
}

static bool forget_sections(void *unused)
{
	(void)unused;
	memset(sections, 0, sizeof(sections));
	return true;
}

static struct rig *rig_with(struct rate_limits rates)
{
	struct rig *rig = rig_create(RIG_SETTINGS(.limits = rates));

	rig->target->name_limits = name_limits;
	rig->target->host_limits = &host_limits;
	defer(forget_sections, NULL);
	return rig;
}

#define LIMITED(...) rig_with((struct rate_limits){ __VA_ARGS__ })

static void limit_lu(struct rig *rig, unsigned lun, struct rate_limits rates)
{
	struct lu_settings settings = rig->lus[lun]->settings;

	settings.limits = rates;
	lu_configure(rig->lus[lun], &settings);
	target_review_access(rig->target);
}

static struct rig_order with_range(uint8_t opcode, uint16_t blocks)
{
	struct rig_order order = { .cdb = { opcode } };

	put_be16(order.cdb + 7, blocks);
	return order;
}

static struct rig_order read_of(uint16_t blocks)
{
	struct rig_order order = with_range(0x28, blocks);

	order.in_length = (uint32_t)blocks * RIG_BLOCK;
	return order;
}

/* A host that keeps `depth` commands under way, and counts those that end. */
struct load {
	struct rig_host *host;
	struct rig_order order;
	size_t depth;
	struct rig_command *slots[MAX_DEPTH];
	unsigned done;
};

static void refill(struct load *load)
{
	for (struct rig_command **slot = load->slots; slot < load->slots + load->depth; slot++) {
		while (!*slot || (*slot)->ended) {
			if (*slot) {
				assert_int_equal(rig_outcome(*slot), STATUS_GOOD);
				assert_true(++load->done < 100000);
			}
			*slot = rig_send(load->host, load->order);
		}
	}
}

static void run(struct load *loads, size_t count, uint64_t time)
{
	for (uint64_t passed = 0; passed < time; passed += MILLISECOND) {
		for (size_t i = 0; i < count; i++)
			if (!i || loads[i].host->rig != loads[0].host->rig)
				rig_pass_time(loads[i].host->rig, MILLISECOND);
		for (size_t i = 0; i < count; i++)
			refill(&loads[i]);
	}
}

/* The first second uses up what a rest has saved. */
static void measure(struct load *loads, size_t count, uint64_t time)
{
	run(loads, count, SECOND);
	for (size_t i = 0; i < count; i++)
		loads[i].done = 0;
	run(loads, count, time);
}

static void wait_for(struct rig *rig, uint64_t time)
{
	for (uint64_t passed = 0; passed < time; passed += MILLISECOND)
		rig_pass_time(rig, MILLISECOND);
}

/* Sends reads until one has to wait, and returns that one. */
static struct rig_command *exhaust(struct rig_host *host, unsigned lun)
{
	for (unsigned i = 0; i < 1000; i++) {
		struct rig_command *read = rig_send(host, rig_read(lun, 0));

		if (read->ended)
			continue;
		assert_string_equal(task_state_name(&read->task), "throttled");
		return read;
	}
	give_up("no read was throttled");
}

static const struct {
	const char *name;
	struct rate_limits rates;
	uint16_t blocks;
	size_t depth;
	unsigned in_four_seconds;
} rates[] = {
	{ "one command a second", { .iops = 1 }, 1, 8, 4 },
	{ "commands, one at a time", { .iops = 500 }, 1, 1, 2000 },
	{ "commands, large and deep", { .iops = 100 }, 128, 32, 400 },
	{ "bytes, small commands", { .bandwidth = 512000 }, 1, 32, 4000 },
	{ "bytes, large commands", { .bandwidth = MIB }, 256, 1, 32 },
	{ "bytes, commands of two seconds", { .bandwidth = 4 * KIB }, 16, 4, 2 },
	{ "both, commands are scarce", { .iops = 100, .bandwidth = MIB }, 1, 8, 400 },
	{ "both, bytes are scarce", { .iops = 100, .bandwidth = MIB }, 128, 8, 64 },
};

TEST_EACH(an_lu_keeps_its_rate, rates)
{
	struct load load = { rig_join(rig_with(row->rates), "a"), read_of(row->blocks),
			     .depth = row->depth };

	measure(&load, 1, 4 * SECOND);
	assert_int_equal(load.done, row->in_four_seconds);
}

TEST_EACH(a_host_keeps_its_rate, rates)
{
	sections[0] = (struct section){ "a", ":a,", row->rates };

	struct load load = { rig_join(LIMITED(0), "a"), read_of(row->blocks), .depth = row->depth };

	measure(&load, 1, 4 * SECOND);
	assert_int_equal(load.done, row->in_four_seconds);
}

TEST(a_rest_saves_a_twentieth_of_a_second)
{
	struct rig *rig = LIMITED(.iops = 1000);
	struct load load = { rig_join(rig, "a"), read_of(1), .depth = 1 };

	rig_pass_time(rig, 3600 * SECOND);
	refill(&load);
	assert_int_equal(load.done, 50);
}

TEST(a_host_below_a_low_limit_never_waits)
{
	struct rig *rig = LIMITED(.iops = 2, .bandwidth = 256 * KIB);
	struct rig_host *host = rig_join(rig, "a");

	for (unsigned i = 0; i < 5; i++) {
		assert_int_equal(rig_run(host, read_of(256)), STATUS_GOOD);
		rig_pass_time(rig, SECOND / 2);
	}
	assert_int_equal(rig->lus[0]->limit.waited, 0);
}

TEST(hosts_get_equal_numbers_of_commands_whatever_their_depth)
{
	struct rig *rig = LIMITED(.iops = 1000);
	struct load loads[] = { { rig_join(rig, "a"), read_of(1), .depth = 32 },
				{ rig_join(rig, "b"), read_of(1), .depth = 1 } };

	measure(loads, 2, 2 * SECOND);
	assert_int_equal(loads[0].done, 1000);
	assert_int_equal(loads[1].done, 1000);
}

TEST(hosts_get_equal_bytes_whatever_the_size_of_their_commands)
{
	struct rig *rig = LIMITED(.bandwidth = 1000 * KIB);
	struct load loads[] = { { rig_join(rig, "a"), read_of(200), .depth = 32 },
				{ rig_join(rig, "b"), read_of(2), .depth = 1 } };

	measure(loads, 2, 2 * SECOND);
	assert_int_equal(loads[0].done, 10);
	assert_int_equal(loads[1].done, 1000);
}

TEST(what_one_host_may_not_use_goes_to_the_other)
{
	sections[0] = (struct section){ "a", ":a,", { .iops = 100 } };

	struct rig *rig = LIMITED(.iops = 1000);
	struct load loads[] = { { rig_join(rig, "a"), read_of(1), .depth = 32 },
				{ rig_join(rig, "b"), read_of(1), .depth = 32 } };

	measure(loads, 2, 2 * SECOND);
	assert_int_equal(loads[0].done, 200);
	assert_int_equal(loads[1].done, 1800);
}

TEST(a_section_is_one_limit_for_all_its_hosts_lus_and_targets)
{
	sections[0] = (struct section){ "web", ":web", { .iops = 300 } };

	struct rig *rig = LIMITED(0);
	struct load loads[] = { { rig_join(rig, "web1"), rig_read(0, 0), .depth = 32 },
				{ rig_join(rig, "web2"), rig_read(1, 0), .depth = 1 },
				{ rig_join(LIMITED(0), "web1"), rig_read(0, 0), .depth = 4 } };

	measure(loads, 3, 3 * SECOND);
	for (size_t i = 0; i < 3; i++)
		assert_int_equal(loads[i].done, 300);
}

TEST(each_section_of_a_host_holds)
{
	sections[0] = (struct section){ "web", ":web", { .iops = 500 } };
	sections[1] = (struct section){ "web1", ":web1", { .iops = 100 } };

	struct rig *rig = LIMITED(0);
	struct load loads[] = { { rig_join(rig, "web1"), read_of(1), .depth = 8 },
				{ rig_join(rig, "web2"), read_of(1), .depth = 8 } };

	measure(loads, 2, 2 * SECOND);
	assert_int_equal(loads[0].done, 200);
	assert_int_equal(loads[1].done, 800);
}

TEST(a_new_login_finds_the_limit_as_the_last_has_left_it)
{
	sections[0] = (struct section){ "a", ":a,", { .iops = 1 } };

	struct rig *rig = LIMITED(0);
	struct rig_host *host = rig_join(rig, "a");
	struct rig_command *read = exhaust(host, 0);

	rig_lose(host, ABORT_BY_LOGOUT);
	assert_true(host->loss_confirmed);
	assert_int_equal(rig_outcome(read), SILENT);
	nexus_close(host->nexus);
	read = rig_send(rig_join(rig, "a,other"), read_of(1));
	wait_for(rig, SECOND - MILLISECOND);
	assert_int_equal(rig_outcome(read), PENDING);
	wait_for(rig, MILLISECOND);
	assert_int_equal(rig_outcome(read), STATUS_GOOD);
}

TEST(reloads_that_change_nothing_give_nothing)
{
	sections[0] = (struct section){ "a", ":a,", { .iops = 100 } };

	struct rig *rig = LIMITED(.iops = 300);
	struct load loads[] = { { rig_join(rig, "a"), read_of(1), .depth = 8 },
				{ rig_join(rig, "b"), read_of(1), .depth = 8 } };

	measure(loads, 2, 0);
	for (unsigned i = 0; i < 1000; i++) {
		limit_lu(rig, 0, rig->lus[0]->settings.limits);
		run(loads, 2, 3 * MILLISECOND);
	}
	assert_int_equal(loads[0].done, 300);
	assert_int_equal(loads[1].done, 600);
}

TEST(reloads_between_two_rates_give_their_mean)
{
	struct rig *rig = LIMITED(.iops = 100);
	struct load load = { rig_join(rig, "a"), read_of(1), .depth = 8 };

	measure(&load, 1, 0);
	for (unsigned i = 0; i < 1000; i++) {
		limit_lu(rig, 0, (struct rate_limits){ .iops = i % 2 ? 100 : 300 });
		run(&load, 1, 3 * MILLISECOND);
	}
	assert_in_range(load.done, 599, 601);
}

TEST(a_change_reaches_the_commands_that_wait)
{
	sections[0] = (struct section){ "a", ":a,", { .iops = 1 } };

	struct rig *rig = LIMITED(.iops = 1);
	struct rig_host *host = rig_join(rig, "a");
	struct rig_command *first = exhaust(host, 0), *second = exhaust(host, 0);

	limit_lu(rig, 0, (struct rate_limits){ 0 });
	assert_int_equal(rig_outcome(first), PENDING);
	sections[0].rates.iops = 100;
	nexus_review_limits(host->nexus);
	wait_for(rig, 10 * MILLISECOND);
	assert_int_equal(rig_outcome(first), STATUS_GOOD);
	assert_int_equal(rig_outcome(second), PENDING);
	sections[0].name = NULL;
	nexus_review_limits(host->nexus);
	assert_int_equal(rig_outcome(second), STATUS_GOOD);
	assert_int_equal(host_limits.by_name.count, 0);
}

TEST(what_a_high_limit_has_granted_does_not_outlast_it)
{
	struct rig *rig = LIMITED(.iops = 10000);
	struct load load = { rig_join(rig, "a"), read_of(1), .depth = 1 };

	measure(&load, 1, 0);
	limit_lu(rig, 0, (struct rate_limits){ .iops = 2 });
	run(&load, 1, 2 * SECOND);
	assert_in_range(load.done, 4, 6);
}

static const struct {
	const char *name;
	enum tmf_function function;
} functions[] = {
	{ "ABORT TASK", TMF_ABORT_TASK },
	{ "ABORT TASK SET", TMF_ABORT_TASK_SET },
	{ "CLEAR TASK SET", TMF_CLEAR_TASK_SET },
	{ "LOGICAL UNIT RESET", TMF_LOGICAL_UNIT_RESET },
	{ "I_T NEXUS RESET", TMF_I_T_NEXUS_RESET },
};

TEST_EACH(an_abort_ends_a_throttled_write_at_once, functions)
{
	struct rig *rig = LIMITED(.iops = 1);
	struct rig_host *host = rig_join(rig, "a");

	exhaust(host, 0);

	struct rig_command *write = rig_send(host, rig_write(0, 1, 7));

	assert_int_equal(rig_manage(host, TMF_QUERY_TASK, 0, write)->tmf.response, TMF_SUCCEEDED);
	assert_true(rig_manage(host, row->function, 0, write)->ended);
	assert_int_equal(rig_outcome(write), SILENT);
	wait_for(rig, 3 * SECOND);
	assert_int_equal(rig_block(rig, 0, 1), 0);
	assert_int_equal(rig->lus[0]->counters.throttled_tasks, 0);
}

TEST(aborted_commands_cost_other_hosts_nothing)
{
	struct rig *rig = LIMITED(.bandwidth = 50 * KIB);
	struct rig_host *host = rig_join(rig, "a");

	for (unsigned i = 0; i < 100; i++)
		rig_manage(host, TMF_ABORT_TASK, 0, rig_send(host, read_of(256)));

	struct rig_command *read = rig_send(rig_join(rig, "b"), read_of(1));

	wait_for(rig, 20 * MILLISECOND);
	assert_int_equal(rig_outcome(read), STATUS_GOOD);
}

static bool is_quiet;

static void note_quiet(struct work *work)
{
	(void)work;
	is_quiet = true;
}

TEST(a_pause_does_not_wait_and_holds_what_comes_due)
{
	static struct work quiet;
	struct rig *rig = LIMITED(.iops = 1);
	struct rig_host *host = rig_join(rig, "a");

	exhaust(host, 0);

	struct rig_command *write = rig_send(host, rig_write(0, 1, 7));

	work_init(&quiet, note_quiet);
	lu_pause(rig->lus[0], &quiet);
	rig_pass_time(rig, 0);
	assert_true(is_quiet);
	wait_for(rig, 3 * SECOND);
	assert_int_equal(rig_outcome(write), PENDING);
	lu_resume(rig->lus[0]);
	assert_int_equal(rig_outcome(write), STATUS_GOOD);
}

TEST(checks_of_the_path_and_fences_pass_and_stop_a_throttled_write)
{
	struct rig *rig = LIMITED(.iops = 1);
	struct rig_host *host = rig_join(rig, "a"), *other = rig_join(rig, "b");

	exhaust(host, 0);
	exhaust(other, 0);

	struct rig_command *write = rig_send(host, rig_write(0, 1, 7));

	assert_int_equal(rig_run(other, (struct rig_order){ 0 }), STATUS_GOOD);
	assert_int_equal(
		rig_run(other, (struct rig_order){ .cdb = { 0x12, [4] = 36 }, .in_length = 36 }),
		STATUS_GOOD);
	assert_int_equal(rig_run(other, rig_reserve_out(0, 0, 0, 0xb)), STATUS_GOOD);
	assert_int_equal(rig_run(other, rig_reserve_out(1, 1, 0xb, 0)), STATUS_GOOD);
	wait_for(rig, 3 * SECOND);
	assert_int_equal(rig_outcome(write), ENDS_WITH(STATUS_RESERVATION_CONFLICT));
}

TEST(a_throttled_host_holds_up_no_other)
{
	sections[0] = (struct section){ "a", ":a,", { .iops = 1 } };

	struct rig *rig = LIMITED(0);
	struct rig_host *slow = rig_join(rig, "a"), *other = rig_join(rig, "b");

	exhaust(slow, 0);
	rig_send(slow, rig_as(ATTRIBUTE_ORDERED, rig_write(0, 1, 7)));
	rig_send(slow, rig_as(ATTRIBUTE_HEAD_OF_QUEUE, rig_write(0, 1, 7)));
	assert_int_equal(rig_run(other, rig_write(0, 1, 8)), STATUS_GOOD);
	assert_int_equal(rig_run(other, rig_as(ATTRIBUTE_ORDERED, rig_read(0, 1))), STATUS_GOOD);
	assert_int_equal(slow->nexus->granted.used, 0);
}

TEST(the_commands_of_a_throttled_host_keep_their_order)
{
	struct rig *rig = LIMITED(.iops = 1);
	struct rig_host *host = rig_join(rig, "a");
	struct rig_command *read = exhaust(host, 0), *write = rig_send(host, rig_write(0, 1, 7));
	struct rig_command *flush = rig_send(host, with_range(0x35, 0));
	struct rig_command *ordered =
		rig_send(host, rig_as(ATTRIBUTE_ORDERED, (struct rig_order){ 0 }));
	struct rig_command *later = rig_send(host, (struct rig_order){ 0 });
	struct rig_command *head = rig_send(host, rig_as(ATTRIBUTE_HEAD_OF_QUEUE, read_of(1)));
	const struct rig_command *order[] = { head, read, write, flush, ordered, later };

	assert_int_equal(rig_outcome(head), PENDING);
	wait_for(rig, 3 * SECOND);
	for (size_t i = 1; i < ARRAY_SIZE(order); i++)
		assert_in_range(order[i - 1]->ended, 1, order[i]->ended - 1);
	assert_int_equal(rig_outcome(later), STATUS_GOOD);
}

static struct rig_order write_same(uint8_t fill)
{
	struct rig_order order = rig_write(0, 0, fill);

	order.cdb[0] = 0x41;
	put_be16(order.cdb + 7, RIG_BLOCKS);
	return order;
}

static struct rig_order pattern_everywhere(struct rig *rig)
{
	(void)rig;
	return write_same(7);
}

static struct rig_order zeros_everywhere(struct rig *rig)
{
	(void)rig;
	return write_same(0);
}

static struct rig_order verify_all(struct rig *rig)
{
	(void)rig;
	return with_range(0x2f, RIG_BLOCKS);
}

static struct rig_order unmap_all(struct rig *rig)
{
	struct rig_order order = with_range(0x42, 24);
	uint8_t *list = scratch(24);

	(void)rig;
	put_be16(list, 22);
	put_be16(list + 2, 16);
	put_be32(list + 16, RIG_BLOCKS);
	order.out = list;
	order.out_length = 24;
	return order;
}

/* It goes to LU 0, and copies all of that to LU 1. */
static struct rig_order copy_all(struct rig *rig)
{
	enum { HEADER = 16, CSCD = 32, SEGMENT = 28, LENGTH = HEADER + 2 * CSCD + SEGMENT };
	uint8_t *list = scratch(LENGTH), *segment = list + LENGTH - SEGMENT;

	list[1] = 0x18;
	put_be16(list + 2, (uint64_t)2 * CSCD);
	put_be32(list + 8, SEGMENT);
	cscd_describe(rig->lus[0], list + HEADER);
	cscd_describe(rig->lus[1], list + HEADER + CSCD);
	segment[0] = BLOCK_TO_BLOCK;
	put_be16(segment + 2, SEGMENT - 4);
	put_be16(segment + 6, 1);
	put_be16(segment + 10, RIG_BLOCKS);
	return (struct rig_order){ .cdb = { 0x83, [13] = LENGTH },
				   .out = list,
				   .out_length = LENGTH };
}

static const struct {
	const char *name;
	struct rig_order (*order)(struct rig *rig);
	unsigned bytes;
} costs[] = {
	{ "VERIFY", verify_all, WHOLE_DISK },
	{ "WRITE SAME", pattern_everywhere, WHOLE_DISK + WHOLE_DISK / 1024 },
	{ "WRITE SAME with zeros", zeros_everywhere, WHOLE_DISK / 1024 },
	{ "UNMAP", unmap_all, WHOLE_DISK / 1024 },
	{ "EXTENDED COPY", copy_all, 2 * WHOLE_DISK },
};

TEST_EACH(a_command_counts_for_its_work, costs)
{
	sections[0] = (struct section){ "a", ":a,", { .bandwidth = (uint64_t)50 * row->bytes } };

	struct rig *rig = LIMITED(0);
	struct load load = { rig_join(rig, "a"), row->order(rig), .depth = 2 };

	measure(&load, 1, 2 * SECOND);
	assert_in_range(load.done, 99, 101);
}

static const struct {
	const char *name;
	unsigned lun;
} ends[] = { { "its source", 0 }, { "its destination", 1 } };

TEST_EACH(a_copy_waits_for_and_is_aborted_through, ends)
{
	struct rig *rig = LIMITED(0);
	struct rig_host *host = rig_join(rig, "a");

	rig->stores[0].bytes[0] = 7;
	limit_lu(rig, row->lun, (struct rate_limits){ .bandwidth = 4 * KIB });

	struct rig_command *copy = rig_send(host, copy_all(rig));

	wait_for(rig, SECOND);
	assert_string_equal(task_state_name(&copy->task), "throttled");
	assert_true(rig_manage(rig_join(rig, "b"), TMF_LOGICAL_UNIT_RESET, 1, NULL)->ended);
	assert_int_equal(rig_outcome(copy), CHECK(SENSE_COPY_TARGET_NOT_REACHABLE));
	limit_lu(rig, row->lun, (struct rate_limits){ 0 });
	assert_int_equal(rig_block(rig, 1, 0), 0);
}

TEST(the_time_that_tasks_wait_is_added_up)
{
	struct rig *rig = LIMITED(.iops = 1);
	struct rig_host *host = rig_join(rig, "a");

	exhaust(host, 0);
	exhaust(host, 0);
	assert_int_equal(rig->lus[0]->counters.throttled_tasks, 2);
	wait_for(rig, 3 * SECOND);
	assert_int_equal(rig->lus[0]->limit.waited, (1 + 2) * SECOND);
}

TEST(there_is_room_for_what_would_pass_in_time)
{
	struct rig *rig = LIMITED(.iops = 2);
	struct rig_host *host = rig_join(rig, "a");

	assert_int_equal(nexus_room_in_time(host->nexus, 5 * SECOND), 10);
	for (uint32_t waiting = 1; waiting <= 10; waiting++) {
		exhaust(host, 0);
		assert_int_equal(nexus_room_in_time(host->nexus, 5 * SECOND), 10 - waiting);
	}
	wait_for(rig, 3 * SECOND);
	assert_int_equal(nexus_room_in_time(host->nexus, 5 * SECOND), 6);

	/* With another host in line, each command takes twice as long. */
	exhaust(rig_join(rig, "b"), 0);
	wait_for(rig, SECOND / 2);
	assert_int_equal(nexus_room_in_time(host->nexus, 5 * SECOND), 5 - 3);
}
