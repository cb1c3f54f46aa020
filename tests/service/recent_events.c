/* What lunboxctl says of refused hosts, of aborts, and of the sessions and tasks at one LU. */
#include "support/login.h"
#include "support/upgrade.h"

enum { MAX_REFUSALS = 32, MAX_ABORTS = 8 };

#define HOST(name) "[initiator " name "]\niqn = " TEST_IQN(name) "\n"
#define HOSTS .sections = HOST("one") HOST("two") HOST("three")
#define OTHER_TARGET                                                                               \
	"[target other]\niqn = " TEST_IQN("other") "\nallow = one\n"                               \
						   "[lun other/0]\npath = other.img\nsize = 1M\n"
#define REFUSE(daemon, ...) assert_int_not_equal(peer_login(CONNECT(daemon, __VA_ARGS__)), LOGIN_OK)

/* Gives those members of each entry, an entry to a line. An initiator port loses its ISID. */
static const char *lines(const json_t *list, const char *members)
{
	const char *all = "";
	const json_t *entry;
	size_t index;

	assert_true(json_is_array(list));
	json_array_foreach(list, index, entry) {
		for (char *rest = text("%s", members), *member; (member = strsep(&rest, " "));) {
			char *value = json_dumps(json_object_get(entry, member), JSON_ENCODE_ANY);

			assert_non_null(value);

			const char *bare = value + (*value == '"');

			all = text("%s%.*s%s", all, (int)strcspn(bare, "\","), bare,
				   rest ? " " : "\n");
			free(value);
		}
	}
	return all;
}

static json_t *refusals(const struct daemon *daemon)
{
	return json_object_get(control_json(daemon, "status"), "recent_refusals");
}

static json_t *aborts(const struct daemon *daemon, size_t lun)
{
	json_t *luns = json_object_get(control_json(daemon, "status"), "luns");

	return json_object_get(json_array_get(luns, lun), "recent_aborts");
}

static const char *text_at(const json_t *list, size_t index, const char *member)
{
	return json_string_value(json_object_get(json_array_get(list, index), member));
}

static size_t count_from(const json_t *list, const char *address)
{
	size_t count = 0;

	for (size_t i = 0; i < json_array_size(list); i++)
		count += !strcmp(text_at(list, i, "address"), address);
	return count;
}

static void discover(const struct daemon *daemon, const char *name, const char *what)
{
	struct peer *peer = LOGIN(daemon, .name = name, .discovery = true);

	peer_text(peer, text("SendTargets=%s\n", what), NULL);
	peer_logout(peer);
}

static void scan(const struct daemon *daemon, const char *source)
{
	struct peer *peer = CONNECT(daemon, .route.source = source);

	wire_send_bytes(&peer->wire, text("%-48s", "GET / HTTP/1.0"), 48);
	peer_await_close(peer);
}

static struct task *stall(struct peer *peer, uint16_t lun, uint32_t lba)
{
	return peer_stall_write(peer, on_lun(lun, cmd_write(lba, 1, scratch(BLOCK))));
}

static void manage(struct peer *peer, enum tmf_function function, uint16_t lun,
		   const struct task *subject)
{
	assert_int_equal(peer_tmf(peer, function, lun, subject), FUNCTION_COMPLETE);
}

/* Refusals */

TEST(a_refusal_says_who_wanted_what_and_repeats_merge)
{
	struct daemon *daemon = SERVE(.target = "allow = one", HOSTS);

	assert_string_equal(lines(refusals(daemon), "kind"), "");
	REFUSE(daemon, .name = "two");
	REFUSE(daemon, .name = "new", .target = TEST_IQN("none"), .route.source = "127.0.0.9");
	REFUSE(daemon, .name = "two", .portal = 1);
	assert_string_equal(lines(refusals(daemon), "host address portal target kind count"),
			    "two 127.0.0.1 b store authorization 2\n"
			    "null 127.0.0.9 a null no_such_target 1\n");
	assert_string_equal(text_at(refusals(daemon), 1, "initiator"), TEST_IQN("new"));
	assert_string_equal(text_at(refusals(daemon), 1, "target_iqn"), TEST_IQN("none"));
	assert_string_equal(text_at(refusals(daemon), 1, "reason"), "there is no such target");

	control(daemon, "put target late iqn=" TEST_IQN("none") " allow=one");
	assert_string_equal(text_at(refusals(daemon), 1, "target"), "late");
	REFUSE(daemon, .name = "new", .target = TEST_IQN("none"), .route.source = "127.0.0.9");
	assert_string_equal(lines(refusals(daemon), "target kind count"),
			    "late authorization 2\nstore authorization 2\n");
}

TEST(a_login_ends_only_the_refusal_of_that_host_path_and_target)
{
	struct daemon *daemon = SERVE(.daemon = "threads = 2", .target = "allow = one",
				      .sections = HOST("one") HOST("two") OTHER_TARGET);

	REFUSE(daemon, .name = "two");
	REFUSE(daemon, .name = "two", .route.source = "127.0.0.9");
	REFUSE(daemon, .name = "two", .target = TEST_IQN("other"));
	REFUSE(daemon, .name = "new");
	daemon_configure(daemon, LAYOUT(.daemon = "threads = 2",
					.sections = HOST("one") HOST("two") OTHER_TARGET));
	control(daemon, "reload");
	LOGIN(daemon, .name = "two");
	assert_string_equal(lines(refusals(daemon), "host address target"),
			    "null 127.0.0.1 store\ntwo 127.0.0.1 other\ntwo 127.0.0.9 store\n");
}

/* Only the target's loop counts the sessions. */
TEST(refusals_on_a_targets_loop_and_on_the_main_loop_merge)
{
	struct daemon *daemon = SERVE(.daemon = "max_sessions = 1");
	struct peer *first = LOGIN(daemon, .name = "first");

	REFUSE(daemon, .keys = "MaxRecvDataSegmentLength=1\n");
	REFUSE(daemon, 0);
	assert_string_equal(lines(refusals(daemon), "kind count"), "resources 2\n");
	peer_logout(first);
	control_await_count(daemon, "sessions", 0);
	LOGIN(daemon, 0);
	assert_string_equal(lines(refusals(daemon), "kind"), "");
}

TEST(a_discovery_that_shows_nothing_is_listed_and_not_counted)
{
	struct daemon *daemon = SERVE(.target = "allow = one", HOSTS);
	const json_t *counters = json_object_get(control_json(daemon, "status"), "refused_logins");

	discover(daemon, "one", "All");
	discover(daemon, "one", TEST_IQN("none"));
	discover(daemon, "two", "All");
	discover(daemon, "two", "All");
	discover(daemon, "three", "All");
	assert_string_equal(lines(refusals(daemon), "host target_iqn target kind count"),
			    "three null null discovery 1\ntwo null null discovery 2\n");
	assert_true(json_equal(json_object_get(control_json(daemon, "status"), "refused_logins"),
			       counters));
	daemon_configure(daemon, LAYOUT(HOSTS));
	control(daemon, "reload");
	discover(daemon, "two", "All");
	assert_string_equal(lines(refusals(daemon), "host"), "three\n");
	LOGIN(daemon, .name = "three");
	assert_string_equal(lines(refusals(daemon), "host"), "");
}

TEST(a_refusal_has_no_secret)
{
	struct daemon *daemon =
		SERVE(.target = "allow = one",
		      .sections = HOST("one") "chap_user = me\nchap_secret = the-right-secret");

	REFUSE(daemon, .name = "one", .chap = { .user = "me", .secret = "the-wrong-secret" });
	assert_string_equal(lines(refusals(daemon), "kind reason"),
			    "authentication its CHAP secret is wrong\n");
	assert_null(strstr(control(daemon, "--json status"), "-secret"));
}

TEST(names_from_the_wire_stay_text_also_across_an_upgrade)
{
	struct daemon *daemon = SERVE(.target = "allow = one", HOSTS);

	REFUSE(daemon, .name = "<b>\"x\"</b>&amp;");
	REFUSE(daemon, .name = "a\xff\x1b[2j");
	REFUSE(daemon, .target = "\xc3<i>");
	REFUSE(daemon, .name = "one,i,0x1");
	REFUSE(daemon, .name = memset(scratch(301), 0xfe, 300));
	for (unsigned round = 0; round < 2; round++) {
		const json_t *list = refusals(daemon);

		assert_string_equal(text_at(list, 4, "initiator"), TEST_IQN("<b>\"x\"</b>&amp;"));
		assert_string_equal(text_at(list, 3, "initiator"), TEST_IQN("a\\xff\\x1b[2j"));
		assert_string_equal(text_at(list, 2, "target_iqn"), "\\xc3<i>");
		assert_null(text_at(list, 1, "host"));
		assert_contains(text_at(list, 0, "initiator"), TEST_IQN("\\xfe\\xfe"));
		if (!round)
			daemon_upgrade(daemon);
	}
}

TEST(the_oldest_refusal_gives_way_but_never_to_a_scanner)
{
	struct daemon *daemon = SERVE(.target = "allow = one", HOSTS);

	REFUSE(daemon, .name = "two");
	for (unsigned i = 0; i < MAX_REFUSALS + 8; i++)
		scan(daemon, text("127.0.1.%u", i + 1));
	assert_int_equal(json_array_size(refusals(daemon)), MAX_REFUSALS);
	assert_contains(lines(refusals(daemon), "initiator address kind"),
			"null 127.0.1.40 protocol\nnull 127.0.1.39 protocol\n");
	for (unsigned i = 1; i < MAX_REFUSALS; i++)
		REFUSE(daemon, .route.source = text("127.0.2.%u", i));
	scan(daemon, "127.0.1.1");
	assert_null(strstr(lines(refusals(daemon), "initiator"), "null"));
	assert_string_equal(text_at(refusals(daemon), MAX_REFUSALS - 1, "host"), "two");
	REFUSE(daemon, .route.source = "127.0.2.99");
	assert_int_equal(json_array_size(refusals(daemon)), MAX_REFUSALS);
	assert_string_equal(text_at(refusals(daemon), MAX_REFUSALS - 1, "address"), "127.0.2.1");
}

TEST(an_address_with_many_names_pushes_out_only_its_own)
{
	struct daemon *daemon = SERVE(.target = "allow = one", HOSTS);

	REFUSE(daemon, .name = "two");
	REFUSE(daemon, .name = "three");
	scan(daemon, "127.0.0.8");
	for (unsigned i = 0; i < 2 * MAX_REFUSALS; i++)
		REFUSE(daemon, .name = text("n%u", i), .route.source = "127.0.0.9");
	assert_int_equal(count_from(refusals(daemon), "127.0.0.8"), 1);
	assert_int_equal(count_from(refusals(daemon), "127.0.0.9"), MAX_REFUSALS - 3);
	assert_string_equal(text_at(refusals(daemon), 0, "initiator"), TEST_IQN("n63"));
	REFUSE(daemon, .name = "four");
	REFUSE(daemon, .name = "five");
	assert_int_equal(count_from(refusals(daemon), "127.0.0.1"), 4);
	assert_int_equal(count_from(refusals(daemon), "127.0.0.9"), MAX_REFUSALS - 4);
}

/* Aborts */

#define SUMMARY "cause tasks host victim_host victims"

TEST(a_fence_names_both_hosts_and_outlasts_many_aborts)
{
	struct daemon *daemon = SERVE(HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");
	struct peer *paths[] = { one, LOGIN(daemon, .name = "one", .isid = 2) };

	EXPECT_GOOD(one, cmd_register(1));
	EXPECT_GOOD(two, cmd_register(2));
	stall(two, 0, 0);
	stall(two, 0, 1);
	EXPECT_GOOD(one, cmd_reserve_out(PR_PREEMPT_AND_ABORT, PR_WRITE_EXCLUSIVE, 1, 2));
	assert_string_equal(lines(aborts(daemon, 0), "initiator victim"),
			    TEST_IQN("one") " " TEST_IQN("two") "\n");
	for (unsigned i = 0; i < 32; i++)
		manage(paths[i % 2], ABORT_TASK, 0, stall(paths[i % 2], 0, 8 + i));
	assert_string_equal(lines(aborts(daemon, 0), SUMMARY),
			    "abort_task 16 one null 0\nabort_task 16 one null 0\n"
			    "preempt_and_abort 2 one two 1\n");
	assert_string_equal(lines(aborts(daemon, 1), SUMMARY), "");
}

TEST(only_resets_clears_and_fences_are_listed_if_they_hit_nothing)
{
	struct daemon *daemon = SERVE(.lun1 = "allow = one", HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");

	EXPECT_GOOD(one, cmd_register(1));
	EXPECT_GOOD(two, cmd_register(2));
	EXPECT_GOOD(one, cmd_reserve_out(PR_PREEMPT_AND_ABORT, PR_WRITE_EXCLUSIVE, 1, 2));
	manage(one, ABORT_TASK_SET, 0, NULL);
	manage(one, CLEAR_TASK_SET, 0, NULL);
	manage(one, LU_RESET, 1, NULL);
	manage(two, TARGET_WARM_RESET, 0, NULL);
	peer_logout(two);
	assert_string_equal(lines(aborts(daemon, 0), SUMMARY),
			    "warm_reset 0 two null 0\nclear_task_set 0 one null 0\n"
			    "preempt_and_abort 0 one two 1\n");
	assert_string_equal(lines(aborts(daemon, 1), SUMMARY), "lu_reset 0 one null 0\n");
}

TEST(each_lu_gets_its_own_part_of_a_reset)
{
	struct daemon *daemon = SERVE(HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one");
	struct peer *path = LOGIN(daemon, .name = "one", .portal = 1);
	struct peer *two = LOGIN(daemon, .name = "two"), *three = LOGIN(daemon, .name = "three");

	stall(path, 0, 0);
	stall(two, 0, 1);
	stall(two, 0, 2);
	stall(three, 0, 3);
	stall(three, 1, 0);
	manage(one, TARGET_WARM_RESET, 0, NULL);
	assert_string_equal(lines(aborts(daemon, 0), SUMMARY), "warm_reset 4 one two 3\n");
	assert_string_equal(lines(aborts(daemon, 1), SUMMARY), "warm_reset 1 one three 1\n");
}

TEST(the_end_of_a_session_says_whose_it_was)
{
	struct daemon *daemon = SERVE(HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");

	stall(one, 0, 0);
	wire_close(&one->wire);
	control_await_count(daemon, "sessions", 1);
	stall(two, 0, 1);
	peer_logout(two);
	stall(LOGIN(daemon, .name = "three"), 0, 2);
	stall(LOGIN(daemon, .name = "three"), 0, 3);
	control(daemon, "power-loss");
	assert_string_equal(lines(aborts(daemon, 0), SUMMARY),
			    "power_loss 1 null three 1\nreinstatement 1 three null 0\n"
			    "logout 1 two null 0\nnexus_loss 1 one null 0\n");
}

TEST(an_lu_keeps_its_newest_aborts)
{
	struct daemon *daemon = SERVE(0);

	for (unsigned i = 0; i < MAX_ABORTS + 2; i++)
		manage(LOGIN(daemon, .name = text("n%u", i)), CLEAR_TASK_SET, 0, NULL);
	assert_int_equal(json_array_size(aborts(daemon, 0)), MAX_ABORTS);
	assert_contains(text_at(aborts(daemon, 0), 0, "initiator"), ":n9,");
	assert_contains(text_at(aborts(daemon, 0), MAX_ABORTS - 1, "initiator"), ":n2,");
}

TEST(both_lists_go_on_after_an_upgrade)
{
	struct daemon *daemon = SERVE(.target = "allow = one, two", HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one");

	stall(LOGIN(daemon, .name = "two"), 0, 0);
	manage(one, CLEAR_TASK_SET, 0, NULL);
	manage(one, ABORT_TASK, 0, stall(one, 0, 1));
	REFUSE(daemon, .name = "three");
	discover(daemon, "new", "All");
	daemon_upgrade(daemon);
	manage(one, ABORT_TASK, 0, stall(one, 0, 2));
	REFUSE(daemon, .name = "three");
	assert_string_equal(lines(aborts(daemon, 0), SUMMARY),
			    "abort_task 2 one null 0\nclear_task_set 1 one two 1\n");
	assert_string_equal(
		lines(refusals(daemon), "host address portal target kind count"),
		"three 127.0.0.1 a store authorization 2\nnull 127.0.0.1 a null discovery 1\n");
}

/* One LU */

static const char *listed(const struct daemon *daemon, const char *command, const char *lu,
			  const char *members)
{
	return lines(json_object_get(control_json(daemon, text("%s %s", command, lu)), command),
		     members);
}

TEST(sessions_of_an_lu_are_those_that_see_it)
{
	struct daemon *daemon = SERVE(.lun0 = "read_only = yes",
				      .lun1 = "allow = one:7\nallow_read_only = two", HOSTS);

	LOGIN(daemon, .name = "one");
	LOGIN(daemon, .name = "two");
	LOGIN(daemon, .name = "three");
	assert_string_equal(listed(daemon, "sessions", "store/0", "host lun read_only"),
			    "one 0 true\ntwo 0 true\nthree 0 true\n");
	assert_string_equal(listed(daemon, "sessions", "store/1", "host lun read_only"),
			    "one 7 false\ntwo 1 true\n");
	assert_contains(control(daemon, "sessions store/1"), "LUN  READ-ONLY");
	assert_null(strstr(control(daemon, "--json sessions"), "read_only"));
	daemon_configure(daemon, LAYOUT(.lun0 = "read_only = yes", .lun1 = "allow = three", HOSTS));
	control(daemon, "reload");
	assert_string_equal(listed(daemon, "sessions", "store/1", "host lun read_only"),
			    "three 1 false\n");
}

TEST(tasks_of_an_lu_come_oldest_first)
{
	struct daemon *daemon = SERVE(HOSTS);
	struct peer *one = LOGIN(daemon, .name = "one"), *two = LOGIN(daemon, .name = "two");

	assert_string_equal(listed(daemon, "tasks", "store/0", "host"), "");
	stall(two, 0, 0);
	stall(one, 1, 0);
	stall(one, 0, 1);
	stall(two, 0, 2);
	assert_string_equal(listed(daemon, "tasks", "store/0", "lu host"),
			    "store/0 two\nstore/0 one\nstore/0 two\n");
	assert_string_equal(listed(daemon, "tasks", "store/1", "lu host"), "store/1 one\n");
}

static const struct {
	const char *name;
} lists[] = { { "sessions" }, { "tasks" } };

TEST_EACH(an_unknown_lu_is_an_error_for, lists)
{
	char *output;

	assert_int_equal(control_try(SERVE(0), text("%s store/9", row->name), &output), 1);
	assert_contains(output, "there is no LU store/9");
}
