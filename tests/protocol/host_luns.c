/* LUNs for each host: one LU under several LUNs, and several LUs under one. */
#include "support/control.h"
#include "support/login.h"

#define INITIATOR(name) "[initiator " name "]\niqn = " TEST_IQN(name) "\n"
#define HOSTS INITIATOR("one") INITIATOR("two") INITIATOR("backup")
#define RULES(first, second)                                                                       \
	LAYOUT(.lun0 = "allow = " first, .lun1 = "allow = " second, .sections = HOSTS)

static const char *luns_of(struct peer *peer)
{
	const uint8_t *data = EXPECT_GOOD(peer, cmd_report_luns())->data;
	const char *luns = "";

	for (size_t at = 8; at < 8 + get_be32(data); at += 8)
		luns = text("%s %u", luns, get_be16(data + at) & 0x3fffU);
	return luns;
}

static const char *serial_at(struct peer *peer, uint16_t lun)
{
	const uint8_t *page = EXPECT_GOOD(peer, on_lun(lun, cmd_vpd(0x80)))->data;

	return text("%.*s", page[3], page + 4);
}

static void change(struct daemon *daemon, const struct layout *layout)
{
	daemon_configure(daemon, layout);
	control(daemon, "reload");
}

TEST(twenty_machines_each_have_their_own_lun_0)
{
	enum { MACHINES = 20, FIRST = 2 };
	const char *sections = "";

	for (unsigned i = FIRST; i < FIRST + MACHINES; i++)
		sections = text("%s" INITIATOR("pc%u") "[lun store/%u]\npath = disk%u.img\nsize = "
						       "1M\nallow = pc%u:0\n",
				sections, i, i, i, i, i);

	struct daemon *daemon = SERVE(.lun0 = "allow =", .lun1 = "allow =", .sections = sections);

	for (unsigned i = FIRST; i < FIRST + MACHINES; i++) {
		struct peer *peer = LOGIN(daemon, .name = text("pc%u", i));

		assert_string_equal(luns_of(peer), " 0");
		EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, i)));
		EXPECT(peer, on_lun((uint16_t)i, cmd_read(0, 1)), LU_NOT_SUPPORTED);
		assert_memory_equal(disk_read(daemon, i, 0, BLOCK), pattern(BLOCK, i), BLOCK);
	}
}

TEST(an_lu_has_one_identity_and_one_reservation_under_every_lun)
{
	struct daemon *daemon =
		daemon_serve(RULES("one:300, two:1, backup", "one:7, two:0, backup"));
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");
	struct peer *backup = LOGIN(daemon, .name = "backup");

	assert_string_equal(luns_of(one), " 7 300");
	assert_string_equal(luns_of(two), " 0 1");
	assert_string_equal(serial_at(one, 300), serial_at(backup, 0));
	assert_string_equal(serial_at(two, 1), serial_at(backup, 0));
	assert_string_equal(serial_at(two, 0), serial_at(backup, 1));
	EXPECT_GOOD(two, cmd_plain(OP_RESERVE_6));
	EXPECT(backup, on_lun(1, cmd_read(0, 1)), RESERVATION_CONFLICT);
	EXPECT_GOOD(backup, cmd_read(0, 1));
}

TEST(a_reset_hits_the_lu_and_not_the_lun)
{
	struct daemon *daemon = daemon_serve(RULES("one, two:1", "one, two:0"));
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");
	struct task *spared = peer_stall_write(one, cmd_write(0, 1, pattern(BLOCK, 1)));
	struct task *victim = peer_stall_write(one, on_lun(1, cmd_write(0, 1, pattern(BLOCK, 2))));

	assert_int_equal(peer_tmf(two, LU_RESET, 0, NULL), FUNCTION_COMPLETE);
	task_send_data(spared);
	task_send_data(victim);
	AWAIT(spared, GOOD);
	AWAIT(victim, TASK_ABORTED);
}

TEST(a_lun_that_becomes_another_disk_is_empty_until_the_next_login)
{
	struct daemon *daemon = daemon_serve(RULES("one", "one"));
	struct peer *one = LOGIN(daemon, .name = "one");
	struct task *write = peer_stall_write(one, cmd_write(0, 1, pattern(BLOCK, 1)));

	daemon_configure(daemon, RULES("one:5", "one:0"));
	for (int i = 0; i < 2; i++)
		assert_contains(control(daemon, "reload"), "LUN 0 would now be another disk");
	task_send_data(write);
	AWAIT(write, TASK_ABORTED);
	assert_int_equal(one->async_messages, 1);
	assert_string_equal(luns_of(one), " 5");
	EXPECT(one, cmd_write(0, 1, pattern(BLOCK, 2)), LU_NOT_SUPPORTED);
	EXPECT(one, on_lun(5, cmd_test_unit_ready()), UA_RESET);
	one = LOGIN(daemon, .name = "one");
	EXPECT_GOOD(one, cmd_write(0, 1, pattern(BLOCK, 3)));
	assert_int_equal(disk_allocated_bytes(daemon, 0), 0);
	assert_memory_equal(disk_read(daemon, 1, 0, BLOCK), pattern(BLOCK, 3), BLOCK);
}

TEST(undoing_such_a_change_gives_the_lun_back)
{
	struct daemon *daemon = daemon_serve(RULES("one", "one"));
	struct peer *one = LOGIN(daemon, .name = "one");
	const char *serial = serial_at(one, 0);

	change(daemon, RULES("one:1", "one:0"));
	assert_string_equal(luns_of(one), "");
	change(daemon, RULES("one", "one"));
	assert_string_equal(serial_at(one, 0), serial);
}

static const struct {
	const char *name, *first, *second;
} departures[] = {
	{ "swapped", "one:1, two", "one:0" },
	{ "moved", "one:5, two", "one" },
	{ "taken away and replaced", "two", "one:0" },
};

TEST_EACH(a_reset_waits_for_a_write_to_the_lu_that_was, departures)
{
	struct daemon *daemon = daemon_serve(RULES("one, two", "one"));
	struct peer *one = LOGIN(daemon, .name = "one", .keys = LEVEL_2),
		    *two = LOGIN(daemon, .name = "two");

	control(daemon, "fault store/0 hold --write --lba 0");

	struct task *write = peer_submit(one, cmd_write(0, 1, pattern(BLOCK, 1)));
	struct task *bystander = peer_stall_write(two, cmd_write(9, 1, pattern(BLOCK, 2)));

	control_await_state(daemon, write->tag, "at the store");
	change(daemon, LAYOUT(.lun0 = text("allow = %s", row->first),
			      .lun1 = text("allow = %s", row->second), .sections = HOSTS));
	assert_int_equal(peer_tmf(one, QUERY_TASK_SET, 0, NULL), FUNCTION_SUCCEEDED);

	struct task *reset = peer_start_tmf(one, LU_RESET, 0, NULL);

	peer_sync(one);
	assert_false(reset->done);
	task_retire(write);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(reset), FUNCTION_COMPLETE);
	task_send_data(bystander);
	AWAIT(bystander, GOOD);
}

TEST(a_hosts_own_entry_counts_before_its_groups)
{
	struct daemon *daemon = SERVE(.lun0 = "allow =", .lun1 = "allow = all:4, one, two:2",
				      .sections = HOSTS "[initiator all]\niqn = *");

	assert_string_equal(luns_of(LOGIN(daemon, .name = "one")), " 1");
	assert_string_equal(luns_of(LOGIN(daemon, .name = "two")), " 2");
	assert_string_equal(luns_of(LOGIN(daemon, .name = "three")), " 4");
}

TEST(a_clash_that_only_a_login_shows_hides_one_lu_and_is_logged)
{
	struct daemon *daemon = SERVE(.lun0 = "allow = all", .lun1 = "allow = one:0",
				      .sections = HOSTS "[initiator all]\niqn = *");
	struct peer *one = LOGIN(daemon, .name = "one");

	assert_string_equal(luns_of(one), " 0");
	EXPECT_GOOD(one, cmd_write(0, 1, pattern(BLOCK, 1)));
	assert_memory_equal(disk_read(daemon, 1, 0, BLOCK), pattern(BLOCK, 1), BLOCK);
	daemon_await_log(daemon, "does not see this LU, since it has store/1 as LUN 0");
}
