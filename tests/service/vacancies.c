/* A put chooses no LUN at which a host may still have the device of another disk. */
#include <glob.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/upgrade.h"

#define WARNING_OF(host) "is where " TEST_IQN(host) ",i,0x"

static const char *file_of(const struct daemon *daemon)
{
	return daemon_path(daemon, "state/vacancies.state");
}

static const char *put_disk(const struct daemon *daemon, const char *name, const char *file)
{
	return control(daemon, text("put lun %s size=1M path=%s", name, daemon_path(daemon, file)));
}

static void check_free_lun(const struct daemon *daemon, const char *file, const char *expected)
{
	assert_contains(put_disk(daemon, text("%.*s", (int)strcspn(expected, "/"), expected), file),
			text("lun %s: changed", expected));
}

static void lose_connection(const struct daemon *daemon, struct peer *host)
{
	wire_close(&host->wire);
	control_await_count(daemon, "sessions", 0);
}

static void await_file(const struct daemon *daemon, bool exists)
{
	for (struct patience wait = { .what = "the file" };
	     !access(file_of(daemon), F_OK) != exists; keep_waiting(&wait))
		;
}

/* Gives a host that is logged in, and has lost the disk "a" at store/2. */
static struct peer *delete_under_a_host(const struct daemon *daemon)
{
	check_free_lun(daemon, "a", "store/2");

	struct peer *host = LOGIN(daemon, 0);

	control(daemon, "delete lun store/2");
	return host;
}

TEST(a_lun_is_not_free_while_a_host_may_take_it_for_its_old_disk)
{
	struct daemon *daemon = SERVE(0);
	struct peer *host = delete_under_a_host(daemon);

	check_free_lun(daemon, "b", "store/3");
	assert_null(strstr(put_disk(daemon, "store", "a"), "warning"));
	control(daemon, "delete lun store/2");
	assert_contains(put_disk(daemon, "store/2", "c"), WARNING_OF("peer"));
	control(daemon, "delete lun store/2");
	peer_logout(host);
	LOGIN(daemon, 0);
	check_free_lun(daemon, "d", "store/2");
}

static void stay(struct daemon *daemon)
{
	(void)daemon;
}

static const struct {
	const char *name;
	bool is_away_at_the_delete, is_reopened;
	void (*meanwhile)(struct daemon *daemon);
} absences[] = {
	{ "after the delete", false, false, stay },
	{ "before the delete", true, false, stay },
	{ "before the disk is reopened", true, true, stay },
	{ "with upgrades", true, false, daemon_upgrade },
	{ "with crashes", true, true, daemon_kill_and_start },
};

TEST_EACH(it_stays_held_for_a_host_that_loses_its_connection, absences)
{
	struct daemon *daemon = SERVE(0);

	check_free_lun(daemon, "a", "store/2");

	struct peer *host = LOGIN(daemon, 0);

	peer_take_attentions(host, 2);
	if (row->is_away_at_the_delete)
		lose_connection(daemon, host);
	if (row->is_reopened) {
		control(daemon, "put lun store/2 read_only=yes");
		await_file(daemon, true);
	}
	row->meanwhile(daemon);

	/* Its logout must not end the other's hold. */
	struct peer *other = LOGIN(daemon, .name = "other");

	control(daemon, "delete lun store/2");
	peer_logout(other);
	for (struct patience wait = { .what = "the logout to be saved" };
	     strstr(file_text(file_of(daemon)), TEST_IQN("other")); keep_waiting(&wait))
		;
	if (!row->is_away_at_the_delete)
		lose_connection(daemon, host);
	row->meanwhile(daemon);
	check_free_lun(daemon, "b", "store/3");
	host = LOGIN(daemon, 0);
	check_free_lun(daemon, "c", "store/4");
	peer_logout(host);
	await_file(daemon, false);
	row->meanwhile(daemon);
	check_free_lun(daemon, "d", "store/2");
}

TEST(a_delete_answers_only_once_the_hold_is_saved)
{
	struct daemon *daemon = SERVE(0);

	delete_under_a_host(daemon);
	daemon_kill_and_start(daemon);
	check_free_lun(daemon, "b", "store/3");
}

TEST(the_logout_that_a_stop_asks_for_ends_no_hold_and_the_stop_begins_none)
{
	struct daemon *daemon = SERVE(.daemon = "stop_timeout = 60s");
	struct peer *host = delete_under_a_host(daemon);
	const char *saved = file_text(file_of(daemon));
	/* The stop waits for this write. */
	struct task *write = peer_stall_write(LOGIN(daemon, .name = "stays"),
					      cmd_write(0, 1, pattern(BLOCK, 1)));

	assert_int_equal(kill(daemon->pid, SIGTERM), 0);
	while (host->async_message.header[AT_ASYNC_EVENT] != ASYNC_LOGOUT_REQUEST)
		assert_true(peer_step(host));
	peer_logout(host);
	task_send_data(write);
	AWAIT(write, GOOD);
	daemon_await_exit(daemon);
	assert_string_equal(file_text(file_of(daemon)), saved);
	daemon_start(daemon);
	check_free_lun(daemon, "b", "store/3");
}

TEST(each_path_of_a_host_must_log_out)
{
	struct daemon *daemon = SERVE(0);
	struct peer *second = LOGIN(daemon, .portal = 1);

	peer_logout(delete_under_a_host(daemon));
	check_free_lun(daemon, "b", "store/3");
	peer_logout(second);
	check_free_lun(daemon, "c", "store/2");
}

TEST(a_target_that_is_deleted_and_put_again_keeps_its_holds)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, "put target old allow=any iqn=" TEST_IQN("again"));
	check_free_lun(daemon, "a", "old/0");
	LOGIN(daemon, .target = TEST_IQN("again"), .keep_attentions = true);
	control(daemon, "delete lun old/0");
	control(daemon, "delete target old");
	control(daemon, "put target new allow=any iqn=" TEST_IQN("again"));
	check_free_lun(daemon, "b", "new/1");
}

TEST(a_lun_that_a_reload_removes_is_held)
{
	struct daemon *daemon = SERVE(.sections = "[lun store/2]\npath = a\nsize = 1M");

	LOGIN(daemon, 0);
	daemon_configure(daemon, LAYOUT(0));
	control(daemon, "reload");
	await_file(daemon, true);
	daemon_kill_and_start(daemon);
	check_free_lun(daemon, "b", "store/3");
}

TEST(a_host_holds_no_lun_whose_disk_it_has_never_seen_or_has_left)
{
	struct daemon *daemon = SERVE(0);

	lose_connection(daemon, LOGIN(daemon, .name = "crashed"));
	check_free_lun(daemon, "a", "store/2");

	struct peer *host = LOGIN(daemon, 0);

	peer_take_attentions(host, 2);
	peer_logout(host);
	daemon_upgrade(daemon);
	control(daemon, "delete lun store/2");
	check_free_lun(daemon, "b", "store/2");
	assert_int_equal(access(file_of(daemon), F_OK), -1);
}

#define TWO_HOSTS                                                                                  \
	"[initiator peer]\niqn = " TEST_IQN("peer") "\n[initiator other]\niqn = " TEST_IQN("othe"  \
											   "r")

static const char *put_for(const struct daemon *daemon, const char *name, const char *file,
			   const char *allow)
{
	return put_disk(daemon, text("%s allow=%s", name, allow), file);
}

TEST(the_hold_is_on_the_lun_that_the_host_saw)
{
	struct daemon *daemon = SERVE(.sections = TWO_HOSTS);

	put_for(daemon, "store/7", "a", "peer:2");
	LOGIN(daemon, 0);
	control(daemon, "delete lun store/7");
	check_free_lun(daemon, "b", "store/3");
	assert_null(strstr(put_disk(daemon, "store/7", "c"), "warning"));
	assert_null(strstr(put_for(daemon, "store/8", "d", "other:2"), "warning"));
	assert_contains(put_for(daemon, "store/9", "e", "peer:2"), WARNING_OF("peer"));
}

static const struct {
	const char *name, *allow;
	bool is_away;
} moves[] = {
	{ "is given another LUN", "peer", false },
	{ "loses access", "other", false },
	{ "loses access while it is away", "other", true },
};

TEST_EACH(its_old_lun_is_held_for_a_host_that, moves)
{
	struct daemon *daemon = SERVE(.sections = TWO_HOSTS);

	put_for(daemon, "store/7", "a", "peer:2");

	struct peer *host = LOGIN(daemon, 0);

	peer_take_attentions(host, 2);
	control(daemon, "put lun store/7 allow=peer:2,other");
	if (row->is_away)
		lose_connection(daemon, host);
	control(daemon, text("put lun store/7 allow=%s", row->allow));
	check_free_lun(daemon, "b", "store/3");
	control(daemon, "delete lun store/7");
	check_free_lun(daemon, "c", "store/4");
	assert_contains(put_for(daemon, "store/9", "d", "peer:2"), WARNING_OF("peer"));
}

static void forget(struct daemon *daemon)
{
	control(daemon, text("forget %s", daemon_path(daemon, "a")));
}

/* So it is with an RBD image, which takes its record along. */
static void lose_the_record(struct daemon *daemon)
{
	glob_t records;

	assert_int_equal(glob(daemon_path(daemon, "state/a-*.json"), 0, NULL, &records), 0);
	assert_int_equal(unlink(records.gl_pathv[0]), 0);
	globfree(&records);
}

static const struct {
	const char *name, *delete, *put;
	void (*meanwhile)(struct daemon *daemon);
} successors[] = {
	{ "delete --forget", " --forget", "store", stay },
	{ "forget", "", "store", forget },
	{ "put --new", "", "store --new", lose_the_record },
};

TEST_EACH(the_old_path_has_another_disk_after, successors)
{
	struct daemon *daemon = SERVE(0);

	check_free_lun(daemon, "a", "store/2");
	LOGIN(daemon, 0);
	control(daemon, text("delete lun store/2%s", row->delete));
	assert_int_equal(unlink(daemon_path(daemon, "a")), 0);
	row->meanwhile(daemon);
	assert_contains(put_disk(daemon, row->put, "a"), "lun store/3: changed");
}

TEST(a_reload_onto_a_held_lun_warns_once)
{
	struct daemon *daemon = SERVE(0);

	delete_under_a_host(daemon);
	daemon_configure(daemon, LAYOUT(.sections = "[lun store/2]\npath = b\nsize = 1M"));
	assert_contains(control(daemon, "reload"), WARNING_OF("peer"));
	daemon_await_log(daemon, WARNING_OF("peer"));
	assert_null(strstr(control(daemon, "reload"), "warning"));
}

TEST(a_put_that_names_the_lun_gets_it_back_from_a_host_that_has_crashed)
{
	struct daemon *daemon = SERVE(0);

	lose_connection(daemon, delete_under_a_host(daemon));
	assert_contains(put_disk(daemon, "store/2", "b"), WARNING_OF("peer"));
	control(daemon, "delete lun store/2");
	check_free_lun(daemon, "c", "store/2");
}

#define HOST(holds) "{\"1 " TEST_IQN("web") ",i,0x00023d000001\":" holds "}"
#define STATE(format, hosts) "{\"format\":" #format ",\"targets\":{\"" STORE_IQN "\":" hosts "}}"
#define SOUND STATE(1, HOST("{\"4\":\"a-0\",\"5\":\"\"}"))
#define TROUBLE "cannot read or save vacancies.state"

/* This file must open in every later release. */
TEST(format_1_is_read)
{
	struct daemon *daemon = SERVE(0);

	file_put(file_of(daemon), SOUND);
	daemon_kill_and_start(daemon);
	check_free_lun(daemon, "a", "store/2");
	check_free_lun(daemon, "b", "store/3");
	check_free_lun(daemon, "c", "store/6");
	assert_contains(put_disk(daemon, "store/4", "d"), WARNING_OF("web"));
}

static const struct {
	const char *name, *content, *says;
} flaws[] = {
	{ "nothing", "", "it is damaged" },
	{ "half", "{\"format\":1,\"targ", "it is damaged" },
	{ "no targets", "{\"format\":1}", "it is damaged" },
	{ "a LUN without a disk", STATE(1, HOST("{\"2\":5}")), "it is damaged" },
	{ "a host without a portal", STATE(1, "{\"h\":{\"2\":\"a\"}}"), "it is damaged" },
	{ "a later format", STATE(2, "[]"), "format version is unknown" },
};

TEST_EACH(a_file_is_named_and_left_until_it_is_restored_if_it_has, flaws)
{
	struct daemon *daemon = SERVE(0);

	file_put(file_of(daemon), row->content);
	daemon_kill_and_start(daemon);
	daemon_await_log(daemon, row->says);
	delete_under_a_host(daemon);
	assert_string_equal(file_text(file_of(daemon)), row->content);
	assert_contains(put_disk(daemon, "store/3", "b"), TROUBLE);
	file_put(file_of(daemon), SOUND);
	control(daemon, "reload");
	daemon_await_log(daemon, "is in order again");
	daemon_kill_and_start(daemon);
	check_free_lun(daemon, "c", "store/6");
}

static void await_order(struct daemon *daemon)
{
	daemon_await_log(daemon, "is in order again");
	daemon_kill(daemon);
}

static const struct {
	const char *name;
	void (*end)(struct daemon *daemon);
} endings[] = { { "by itself", await_order }, { "at the stop", daemon_stop } };

TEST_EACH(a_save_that_fails_is_tried_again, endings)
{
	struct daemon *daemon = SERVE(0);
	const char *in_the_way = text("%s.new", file_of(daemon));

	assert_int_equal(mkdir(in_the_way, 0700), 0);
	delete_under_a_host(daemon);
	daemon_await_log(daemon, "lunboxd keeps trying");
	assert_contains(put_disk(daemon, "store", "b"), TROUBLE);
	assert_int_equal(rmdir(in_the_way), 0);
	row->end(daemon);
	daemon_start(daemon);
	check_free_lun(daemon, "c", "store/4");
}

TEST(a_reload_writes_a_file_again_that_was_deleted)
{
	struct daemon *daemon = SERVE(0);

	delete_under_a_host(daemon);

	const char *saved = file_text(file_of(daemon));

	assert_int_equal(unlink(file_of(daemon)), 0);
	control(daemon, "reload");
	await_file(daemon, true);
	assert_string_equal(file_text(file_of(daemon)), saved);
}

TEST(the_oldest_hold_gives_way_at_the_limit)
{
	struct daemon *daemon = SERVE(0);
	json_t *hosts = json_object(), *holds = json_object();

	for (int i = 0; i < 256; i++) {
		json_object_set_new(holds, text("%d", i), json_string("a"));
		json_object_set(hosts, text("1 h%d", i), holds);
	}

	json_t *state = json_pack("{si s{so}}", "format", 1, "targets", "t", hosts);

	assert_int_equal(json_dump_file(state, file_of(daemon), 0), 0);
	json_decref(state);
	json_decref(holds);
	daemon_kill_and_start(daemon);
	delete_under_a_host(daemon);

	const char *saved = file_text(file_of(daemon));

	assert_contains(saved, "\"1 h0\":{\"1\":");
	assert_contains(saved, "\"1 h1\":{\"0\":");
	assert_contains(saved, STORE_IQN);
}
