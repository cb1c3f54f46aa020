/* Who gets in, what each sees, and through which portals. */
#include "support/login.h"

#define INITIATOR(name) "[initiator " name "]\niqn = " TEST_IQN(name) "\n"
#define TWO_HOSTS INITIATOR("one") INITIATOR("two")

static const char *discover(const struct daemon *daemon, const char *name)
{
	return peer_text(LOGIN(daemon, .name = name, .discovery = true), "SendTargets=All\n", NULL);
}

static const char *target_section(const char *name, const char *keys)
{
	return text("[target %s]\niqn = " TEST_IQN("%s") "\n%s\n[lun %s/0]\npath = %s.img\n"
							 "size = 1M\n",
		    name, name, keys, name, name);
}

TEST(nobody_gets_in_by_default)
{
	struct daemon *daemon = SERVE(.target = "");

	assert_int_equal(peer_login(CONNECT(daemon, 0)), LOGIN_FORBIDDEN);
	daemon_await_log(daemon, TEST_IQN("peer"));
	assert_string_equal(discover(daemon, "peer"), "");
}

TEST(allows_by_name)
{
	struct daemon *daemon = SERVE(.target = "allow = one", .sections = TWO_HOSTS);

	EXPECT_GOOD(LOGIN(daemon, .name = "one"), cmd_read(0, 1));
	assert_int_equal(peer_login(CONNECT(daemon, .name = "two")), LOGIN_FORBIDDEN);
	assert_int_equal(peer_login(CONNECT(daemon, .name = "one-more")), LOGIN_FORBIDDEN);
}

TEST(allows_by_address_range)
{
	struct daemon *daemon = SERVE(.target = "allow = near",
				      .sections = "[initiator near]\naddress = 127.0.1.0/25");

	EXPECT_GOOD(LOGIN(daemon, .route.source = "127.0.1.127"), cmd_read(0, 1));
	assert_int_equal(peer_login(CONNECT(daemon, .route.source = "127.0.1.128")),
			 LOGIN_FORBIDDEN);
}

TEST(name_and_address_must_both_match)
{
	struct daemon *daemon =
		SERVE(.target = "allow = one", .sections = INITIATOR("one") "address = 127.0.0.2");

	EXPECT_GOOD(LOGIN(daemon, .name = "one", .route.source = "127.0.0.2"), cmd_read(0, 1));
	assert_int_equal(peer_login(CONNECT(daemon, .name = "one")), LOGIN_FORBIDDEN);
	assert_int_equal(peer_login(CONNECT(daemon, .route.source = "127.0.0.2")), LOGIN_FORBIDDEN);
}

TEST(an_lu_is_hidden_from_those_it_does_not_allow)
{
	struct daemon *daemon = SERVE(.lun1 = "allow = one", .sections = TWO_HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");

	assert_int_equal(get_be32(EXPECT_GOOD(one, cmd_report_luns())->data), 2 * 8);
	assert_int_equal(get_be32(EXPECT_GOOD(two, cmd_report_luns())->data), 1 * 8);
	EXPECT_GOOD(one, on_lun(1, cmd_read(0, 1)));
	EXPECT(two, on_lun(1, cmd_read(0, 1)), LU_NOT_SUPPORTED);
}

TEST(no_tmf_touches_a_hidden_lu)
{
	struct daemon *daemon = SERVE(.lun1 = "allow = one", .sections = TWO_HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");
	struct task *write = peer_submit(one, withheld(on_lun(1, cmd_write(0, 1, scratch(BLOCK)))));

	task_await_r2ts(write, 1);
	for (enum tmf_function function = ABORT_TASK_SET; function <= LU_RESET; function++)
		assert_int_equal(peer_tmf(two, function, 1, NULL), LUN_DOES_NOT_EXIST);
	assert_int_equal(peer_tmf(two, TARGET_WARM_RESET, 0, NULL), FUNCTION_COMPLETE);
	task_send_data(write);
	AWAIT(write, GOOD);
	EXPECT_GOOD(one, on_lun(1, cmd_test_unit_ready()));
}

static const struct {
	const char *name;
	struct layout layout;
} read_only_layouts[] = {
	{ "by the target",
	  { .target = "allow = one\nallow_read_only = two", .sections = TWO_HOSTS } },
	{ "by the LU", { .lun0 = "allow = one\nallow_read_only = two", .sections = TWO_HOSTS } },
};

TEST_EACH(read_only_for_one_initiator, read_only_layouts)
{
	enum { WRITE_PROTECT = 0x80 };
	struct daemon *daemon = daemon_serve(&row->layout);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");
	const uint8_t *data = pattern(BLOCK, 1);

	EXPECT_GOOD(one, cmd_write(0, 1, data));
	EXPECT(two, cmd_write(0, 1, scratch(BLOCK)), WRITE_PROTECTED);
	assert_memory_equal(EXPECT_GOOD(two, cmd_read(0, 1))->data, data, BLOCK);
	assert_false(EXPECT_GOOD(one, cmd_mode_sense(PAGE_ALL))->data[2] & WRITE_PROTECT);
	assert_true(EXPECT_GOOD(two, cmd_mode_sense(PAGE_ALL))->data[2] & WRITE_PROTECT);
}

TEST(discovery_lists_every_portal)
{
	struct daemon *daemon = SERVE(0);

	assert_string_equal(discover(daemon, "peer"),
			    text("TargetName=" STORE_IQN "\nTargetAddress=127.0.0.1:%u,1\n"
				 "TargetAddress=127.0.0.1:%u,2\n",
				 daemon->port[0], daemon->port[1]));
}

TEST(discovery_gives_the_advertised_address)
{
	struct daemon *daemon = SERVE(.portal_b = "advertise = storage.example.org:3261");
	const char *list = discover(daemon, "peer");

	assert_contains(list, "TargetAddress=storage.example.org:3261,2\n");
	assert_null(strstr(list, text(":%u,", daemon->port[1])));
}

TEST(discovery_shows_each_only_its_own)
{
	struct daemon *daemon =
		SERVE(.target = "allow = one",
		      .sections = text(TWO_HOSTS "%s", target_section("other", "allow = two")));
	struct peer *two = LOGIN(daemon, .name = "two", .discovery = true);

	assert_contains(discover(daemon, "one"), STORE_IQN);
	assert_null(strstr(discover(daemon, "one"), TEST_IQN("other")));
	assert_null(strstr(peer_text(two, "SendTargets=All\n", NULL), STORE_IQN));
	assert_null(strstr(peer_text(two, "SendTargets=" STORE_IQN "\n", NULL), STORE_IQN));
	assert_contains(peer_text(two, "SendTargets=" TEST_IQN("other") "\n", NULL),
			"TargetName=" TEST_IQN("other"));
}

TEST(discovery_spans_many_pdus)
{
	enum { TARGETS = 40 };
	const char *sections = "";
	unsigned pdus;

	for (unsigned i = 0; i < TARGETS; i++)
		sections = text("%s%s", sections, target_section(text("t%u", i), "allow = any"));

	struct peer *peer = LOGIN(SERVE(.sections = sections), .discovery = true,
				  .keys = "MaxRecvDataSegmentLength=512\n");
	const char *list = peer_text(peer, "SendTargets=All\n", &pdus);

	assert_true(pdus > 1);
	for (unsigned i = 0; i < TARGETS; i++)
		assert_contains(list, text("TargetName=" TEST_IQN("t%u") "\nTargetAddress=", i));
}

/* RFC 7143 appendix C */
TEST(a_normal_session_learns_only_of_its_target)
{
	struct peer *peer = LOGIN(SERVE(.sections = target_section("other", "allow = any")), 0);
	const char *list = peer_text(peer, "SendTargets=\n", NULL);

	assert_contains(list, "TargetName=" STORE_IQN "\n");
	assert_null(strstr(list, TEST_IQN("other")));
	assert_null(strstr(peer_text(peer, "SendTargets=All\n", NULL), TEST_IQN("other")));
}

TEST(a_discovery_session_runs_no_command)
{
	struct peer *peer = LOGIN(SERVE(0), .discovery = true);

	peer->allow_rejects = true;

	struct task *task = peer_submit(peer, cmd_inquiry());

	peer_step(peer);
	assert_true(peer->rejects == 1 || peer->closed);
	task_retire(task);
}

TEST(a_target_may_keep_to_some_portals)
{
	struct daemon *daemon = SERVE(.target = "allow = any\nportals = b");

	assert_int_equal(peer_login(CONNECT(daemon, .portal = 0)) & 0xff00, LOGIN_INITIATOR_ERROR);
	EXPECT_GOOD(LOGIN(daemon, .portal = 1), cmd_test_unit_ready());
	assert_null(strstr(discover(daemon, "peer"), ",1\n"));
}

TEST(targets_are_separate)
{
	struct daemon *daemon =
		SERVE(.daemon = "threads = 2", .sections = target_section("other", "allow = any"));
	struct peer *store = LOGIN(daemon, 0), *other = LOGIN(daemon, .target = TEST_IQN("other"));

	EXPECT_GOOD(store, cmd_write(0, 1, pattern(BLOCK, 1)));
	assert_memory_equal(EXPECT_GOOD(other, cmd_read(0, 1))->data, scratch(BLOCK), BLOCK);
	assert_int_equal(peer_tmf(other, TARGET_COLD_RESET, 0, NULL), FUNCTION_COMPLETE);
	EXPECT_GOOD(store, cmd_test_unit_ready());
}

TEST(serves_over_ipv6)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon,
			 LAYOUT(.target = "allow = six",
				.sections = text("[portal six]\nlisten = [::1]:%u\ntag = 6\n"
						 "[initiator six]\naddress = ::1/128",
						 daemon->port[2])));
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, .portal = 2, .route.address = "::1", .discovery = true);

	assert_contains(peer_text(peer, "SendTargets=All\n", NULL),
			text("TargetAddress=[::1]:%u,6\n", daemon->port[2]));
	EXPECT_GOOD(LOGIN(daemon, .portal = 2, .route.address = "::1"), cmd_read(0, 1));
	assert_int_equal(peer_login(CONNECT(daemon, 0)), LOGIN_FORBIDDEN);
}
