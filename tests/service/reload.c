/* A reload applies only the difference, and tells the hosts that it concerns. */
#include <signal.h>
#include <sys/stat.h>

#include "support/control.h"
#include "support/login.h"

#define RELOAD(daemon, ...)                                                                        \
	(daemon_configure(daemon, LAYOUT(__VA_ARGS__)), control(daemon, "reload"))
#define HOST(name) "[initiator " name "]\niqn = " TEST_IQN(name) "\n"
#define LUN_2 "[lun store/2]\npath = disk2.img\nsize = 1M\n"
#define OTHER_TARGET                                                                               \
	"[target other]\niqn = " TEST_IQN(                                                         \
		"other") "\nallow = any\n[lun other/0]\npath = other.img\nsize = 1M\n"

enum { UA_LUNS_CHANGED = SENSE(0x6, 0x3f, 0x0e) };

static void assert_undisturbed(struct peer *peer)
{
	EXPECT_GOOD(peer, cmd_read(0, 1));
	EXPECT_GOOD(peer, on_lun(1, cmd_read(0, 1)));
	assert_int_equal(peer->async_messages, 0);
}

static void assert_told_of_luns(struct peer *peer)
{
	while (!peer->async_messages)
		assert_true(peer_step(peer));
	/* The sense data follows its two-byte length. */
	assert_int_equal(sense_outcome(peer->async_message.data + 2), UA_LUNS_CHANGED);
	peer->async_messages = 0;
	EXPECT(peer, cmd_test_unit_ready(), (enum outcome)UA_LUNS_CHANGED);
}

static uint32_t lun_count(struct peer *peer)
{
	return get_be32(EXPECT_GOOD(peer, cmd_report_luns())->data) / 8;
}

static uint64_t block_count(struct peer *peer)
{
	return get_be64(EXPECT_GOOD(peer, cmd_read_capacity())->data) + 1;
}

static bool exists(const struct daemon *daemon, const char *name)
{
	struct stat status;

	return !stat(daemon_path(daemon, name), &status);
}

TEST(adds_and_removes_an_lu)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	assert_contains(RELOAD(daemon, .sections = LUN_2), "add lun store/2");
	assert_told_of_luns(peer);
	assert_int_equal(lun_count(peer), 3);
	peer_take_attentions(peer, 2);
	EXPECT_GOOD(peer, on_lun(2, cmd_write(0, 1, pattern(BLOCK, 1))));

	assert_contains(RELOAD(daemon, 0), "remove lun store/2");
	assert_told_of_luns(peer);
	EXPECT(peer, on_lun(2, cmd_read(0, 1)), LU_NOT_SUPPORTED);
	assert_memory_equal(disk_read(daemon, 2, 0, BLOCK), pattern(BLOCK, 1), BLOCK);
}

TEST(an_lu_can_come_back_at_once_with_its_identity)
{
	struct daemon *daemon = SERVE(.sections = LUN_2);
	const struct result *before = EXPECT_GOOD(LOGIN(daemon, 0), on_lun(2, cmd_vpd(0x80)));

	RELOAD(daemon, 0);
	RELOAD(daemon, .sections = LUN_2);

	struct peer *peer = LOGIN(daemon, 0);

	peer_take_attentions(peer, 2);
	EXPECT_GOOD(peer, on_lun(2, cmd_read(0, 1)));
	assert_memory_equal(EXPECT_GOOD(peer, on_lun(2, cmd_vpd(0x80)))->data, before->data,
			    before->length);
}

TEST(sighup_reloads)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	daemon_configure(daemon, LAYOUT(.sections = LUN_2));
	kill(daemon->pid, SIGHUP);
	assert_told_of_luns(peer);
}

TEST(reads_conf_d_and_writes_none_of_the_admins_files)
{
	struct daemon *daemon = SERVE(0);
	const char *before = file_text(daemon->config),
		   *extra = daemon_path(daemon, "conf.d/a.conf");

	assert_int_equal(mkdir(daemon_path(daemon, "conf.d"), 0700), 0);
	file_put(extra, LUN_2);
	assert_contains(control(daemon, "reload"), "add lun store/2");
	assert_int_equal(lun_count(LOGIN(daemon, 0)), 3);
	daemon_stop(daemon);
	assert_string_equal(file_text(daemon->config), before);
	assert_string_equal(file_text(extra), LUN_2);
}

TEST(grows_a_disk_and_never_shrinks_it)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	assert_contains(RELOAD(daemon, .lun0 = "size = 128M"), "change lun store/0: size");
	EXPECT(peer, cmd_test_unit_ready(), UA_CAPACITY_CHANGED);
	assert_int_equal(block_count(peer), 2 * DISK_BLOCKS);
	EXPECT_GOOD(peer, cmd_write(2 * DISK_BLOCKS - 1, 1, pattern(BLOCK, 1)));
	RELOAD(daemon, .lun0 = "size = 1M");
	assert_int_equal(block_count(peer), 2 * DISK_BLOCKS);
}

TEST(notices_a_file_that_grew_outside)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	disk_write(daemon, 0, DISK_SIZE, pattern(BLOCK, 1), BLOCK);
	control(daemon, "reload");
	EXPECT(peer, cmd_test_unit_ready(), UA_CAPACITY_CHANGED);
	assert_int_equal(block_count(peer), DISK_BLOCKS + 1);
}

TEST(swaps_the_files_of_two_lus)
{
	struct daemon *daemon = SERVE(0);

	disk_write(daemon, 1, 0, pattern(BLOCK, 1), BLOCK);
	RELOAD(daemon, .lun0 = "path = disk1.img", .lun1 = "path = disk0.img");
	assert_memory_equal(EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 1))->data, pattern(BLOCK, 1),
			    BLOCK);
}

TEST(a_dry_run_changes_nothing)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	daemon_configure(daemon, LAYOUT(.sections = LUN_2));
	assert_contains(control(daemon, "reload --dry-run"), "add lun store/2");
	assert_false(exists(daemon, "disk2.img"));
	assert_undisturbed(peer);
	assert_contains(control(daemon, "reload"), "add lun store/2");
}

TEST(an_invalid_file_changes_nothing)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	char *output;

	daemon_configure(daemon, LAYOUT(.target = "", .lun0 = "tsa = no", .lun1 = "thin = 7",
					.sections = LUN_2));
	assert_int_not_equal(control_try(daemon, "reload", &output), 0);
	assert_contains(output, "did you mean \"tas\"");
	assert_contains(output, "thin = 7");
	assert_int_not_equal(control_try(daemon, "reload --dry-run", NULL), 0);
	assert_false(exists(daemon, "disk2.img"));
	assert_undisturbed(peer);
}

TEST(a_port_that_is_taken_changes_nothing)
{
	struct daemon *daemon = SERVE(0), *other = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	char *output;

	daemon_configure(daemon, LAYOUT(.sections = text(LUN_2 "[portal c]\nlisten = 127.0.0.1:%u",
							 other->port[0])));
	assert_int_not_equal(control_try(daemon, "reload", &output), 0);
	assert_contains(output, "in use");
	assert_undisturbed(peer);
}

TEST(adds_and_removes_a_target)
{
	struct daemon *daemon = SERVE(0);
	struct peer *bystander = LOGIN(daemon, 0);

	assert_contains(RELOAD(daemon, .sections = OTHER_TARGET), "add target other");

	struct peer *peer = LOGIN(daemon, .target = TEST_IQN("other"));

	EXPECT_GOOD(peer, cmd_read(0, 1));
	assert_contains(RELOAD(daemon, 0), "remove target other");
	peer_await_close(peer);
	assert_int_equal(peer_login(CONNECT(daemon, .target = TEST_IQN("other"))), LOGIN_NOT_FOUND);
	assert_undisturbed(bystander);
}

TEST(adds_and_removes_a_portal)
{
	struct daemon *daemon = SERVE(0);
	struct peer *bystander = LOGIN(daemon, 0);
	char *output;

	RELOAD(daemon, .sections = text("[portal c]\nlisten = 127.0.0.1:%u", daemon->port[2]));

	struct peer *peer = LOGIN(daemon, .portal = 2);

	EXPECT_GOOD(peer, cmd_read(0, 1));
	assert_contains(RELOAD(daemon, 0), "remove portal c");
	peer_await_close(peer);
	assert_int_not_equal(
		control_try(daemon, text("probe 127.0.0.1:%u", daemon->port[2]), &output), 0);
	assert_contains(output, "nothing listens");
	peer_take_attentions(bystander, 0);
	EXPECT_GOOD(bystander, cmd_read(0, 1));
}

#define BOTH HOST("two") HOST("one")
#define ACCOUNT(secret) "chap_user = one\nchap_secret = " secret "\n"

static const struct {
	const char *name;
	struct layout layout;
} revocations[] = {
	{ "off the list",
	  { .target = "allow = two", .sections = BOTH ACCOUNT("the first secret") } },
	{ "section removed", { .target = "allow = two", .sections = HOST("two") } },
	{ "secret changed",
	  { .target = "allow = one two", .sections = BOTH ACCOUNT("the second secret") } },
	{ "address narrowed",
	  { .target = "allow = one two",
	    .sections = BOTH ACCOUNT("the first secret") "address = ::1" } },
	{ "portal withdrawn",
	  { .target = "allow = one two\nportals = a",
	    .sections = BOTH ACCOUNT("the first secret") } },
};

TEST_EACH(access_ends_at_once, revocations)
{
	struct daemon *daemon =
		SERVE(.target = "allow = one two", .sections = BOTH ACCOUNT("the first secret"));
	const struct peer_options *options =
		PEER_OPTIONS(.name = "one", .portal = 1,
			     .chap = { .user = "one", .secret = "the first secret" });
	struct peer *one = peer_open(daemon, options), *two = LOGIN(daemon, .name = "two");

	daemon_configure(daemon, &row->layout);
	assert_null(strstr(control(daemon, "reload"), " secret"));
	assert_int_equal(
		json_array_size(json_object_get(control_json(daemon, "sessions"), "sessions")), 1);
	peer_await_close(one);
	assert_int_not_equal(peer_login(peer_connect(daemon, options)), LOGIN_OK);
	peer_take_attentions(two, 0);
	EXPECT_GOOD(two, cmd_read(0, 1));
}

TEST(a_login_under_way_meets_the_new_rules)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = CONNECT(daemon, 0);

	assert_int_equal(login_step(peer, SECURITY_TO_OPERATIONAL,
				    text("%sAuthMethod=None\n", login_identity(peer)))
				 .status,
			 LOGIN_OK);
	RELOAD(daemon, .target = "");
	assert_int_not_equal(login_step(peer, OPERATIONAL_TO_FULL_FEATURE, "").status, LOGIN_OK);
}

TEST(a_host_loses_one_lu_and_the_right_to_write_another)
{
	struct daemon *daemon = SERVE(.sections = BOTH);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");

	RELOAD(daemon, .lun0 = "allow = any\nallow_read_only = one", .lun1 = "allow = two",
	       .sections = BOTH);
	EXPECT(one, on_lun(1, cmd_read(0, 1)), LU_NOT_SUPPORTED);
	peer_take_attentions(one, 0);
	EXPECT(one, cmd_write(0, 1, pattern(BLOCK, 1)), WRITE_PROTECTED);
	EXPECT_GOOD(one, cmd_read(0, 1));
	assert_undisturbed(two);
}

static const struct {
	const char *name;
	struct layout layout;
} withdrawals[] = {
	{ "made a reader", { .target = "allow_read_only = any" } },
	{ "LU hidden", { .lun0 = "allow =" } },
	{ "LU made read-only", { .lun0 = "read_only = yes" } },
};

TEST_EACH(a_write_that_awaits_its_data_does_not_land, withdrawals)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct task *task = peer_stall_write(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
	static const uint8_t zeros[BLOCK];

	daemon_configure(daemon, &row->layout);
	control(daemon, "reload");
	task_send_data(task);
	peer_sync(peer);
	control_await_count(daemon, "tasks", 0);
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), zeros, BLOCK);
}

TEST(untouched_sessions_keep_their_commands_and_reservations)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, cmd_plain(OP_RESERVE_6));

	struct task *task = peer_stall_write(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	for (int i = 0; i < 10; i++) {
		RELOAD(daemon, .daemon = "log_level = debug", .sections = OTHER_TARGET HOST("one"));
		RELOAD(daemon, 0);
	}
	task_send_data(task);
	AWAIT(task, GOOD);
	assert_undisturbed(peer);
	EXPECT(LOGIN(daemon, .name = "one"), cmd_read(0, 1), RESERVATION_CONFLICT);
}
