/* How what was put lasts: over restarts, reboots, edits of the files, and harm to its own file. */
#include <signal.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/mounts.h"

enum { NOT_FOUND = 3, CONFLICT, IS_BUSY, NO_SPACE };

static const char *journal_of(const struct daemon *daemon)
{
	return daemon_path(daemon, "state/sections.state");
}

static const char *put_words(const char *name)
{
	return text("put target %s allow=any iqn=" TEST_IQN("%s"), name, name);
}

static bool has_target(const struct daemon *daemon, const char *name)
{
	return !control_try(daemon, text("get target %s", name), NULL);
}

/* This file must open in every later release. */
TEST(format_1_is_read)
{
	struct daemon *daemon = SERVE(0);

	file_put(journal_of(daemon),
		 "{\"format\":1}\n"
		 "{\"crc32\":\"956342e7\",\"section\":{\"kind\":\"initiator\",\"name\":\"web\","
		 "\"keys\":{\"iqn\":\"iqn.2026-12.org.example:w\",\"chap_user\":\"u\","
		 "\"chap_secret\":\"secret #1 \\\"x\\\" ;y\"}}}\n"
		 "{\"crc32\":\"24e26420\",\"section\":{\"kind\":\"target\",\"name\":\"t\",\"keys\":"
		 "{\"iqn\":\"iqn.2026-12.org.example:t\",\"allow\":\"web,fileone\"}}}\n"
		 "{\"crc32\":\"e8e1c079\",\"section\":{\"kind\":\"target\",\"name\":\"t\","
		 "\"keys\":null}}\n");
	daemon_kill_and_start(daemon);
	assert_false(has_target(daemon, "t"));
	LOGIN(daemon, .name = "w", .chap = { .user = "u", .secret = "secret #1 \"x\" ;y" });
}

TEST(a_section_until_a_reboot_survives_a_restart_and_no_reboot)
{
	struct daemon *daemon = SERVE(0);
	const char *boot_id = daemon_path(daemon, "boot_id");

	control(daemon, put_words("lasting"));
	control(daemon, put_words("brief"));
	control(daemon, "put target brief --until-reboot");
	control(daemon, "put target brief alias=still-brief");
	daemon_kill_and_start(daemon);
	assert_true(has_target(daemon, "brief"));
	file_put(boot_id, "another boot\n");
	private_bind(boot_id, "/proc/sys/kernel/random/boot_id");
	daemon_kill_and_start(daemon);
	assert_false(has_target(daemon, "brief"));
	assert_true(has_target(daemon, "lasting"));
}

TEST(a_file_that_clashes_with_a_put_is_an_error_that_names_both)
{
	struct daemon *daemon = SERVE(.sections = "[initiator pc]\niqn = " TEST_IQN("pc"));
	char *output;

	control(daemon, "put target new allow=pc iqn=" TEST_IQN("new"));
	daemon_configure(daemon, LAYOUT(.sections = "[target new]\niqn = " TEST_IQN("other")));
	assert_int_equal(control_try(daemon, "reload", &output), 1);
	assert_contains(output, text("put target new: [target new] (%s:", daemon->config));
	assert_int_equal(run_words(text("%s --check --config %s", daemon_program(daemon, "lunboxd"),
					daemon->config),
				   NULL),
			 1);
	daemon_configure(daemon, LAYOUT(0));
	assert_int_equal(control_try(daemon, "reload", &output), 1);
	assert_contains(output, "put target new: there is no [initiator pc]");

	/* A put goes by what is running, and applies no edit that the admin has not reloaded. */
	control(daemon, "put target new alias=x");
	control(daemon, "delete target new");
	assert_string_equal(control(daemon, "reload"), "remove initiator pc\n");
}

TEST(a_start_that_fails_for_a_put_says_where_that_is)
{
	struct daemon *daemon = SERVE(0);
	const char *secret = daemon_path(daemon, "secret");

	file_put(secret, "correct horse battery\n");
	control(daemon, text("put initiator a iqn=* chap_user=a chap_secret_file=%s", secret));
	daemon_stop(daemon);
	assert_int_equal(unlink(secret), 0);
	assert_false(daemon_try_start(daemon));
	assert_contains(file_text(daemon->log),
			text("%s: this has what was put", journal_of(daemon)));
	file_put(journal_of(daemon), "{\"format\":1}\n");
	daemon_start(daemon);
}

TEST(a_put_during_a_stop_is_busy)
{
	struct daemon *daemon = SERVE(0);
	struct peer *host = LOGIN(daemon, 0);
	char *output;

	kill(daemon->pid, SIGTERM);
	daemon_await_log(daemon, "stopping");
	assert_int_equal(control_try(daemon, put_words("late"), &output), IS_BUSY);
	assert_contains(output, "lunboxd is stopping");
	peer_logout(host);
	daemon_await_exit(daemon);
}

TEST(a_last_line_that_is_cut_anywhere_loses_only_its_own_change)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, put_words("first"));

	size_t start = strlen(file_text(journal_of(daemon)));

	control(daemon, put_words("second"));

	const char *whole = file_text(journal_of(daemon));

	for (size_t length = start + 1; length < strlen(whole); length += 11) {
		file_put(journal_of(daemon), text("%.*s", (int)length, whole));
		control(daemon, "reload");
		assert_true(has_target(daemon, "first") && !has_target(daemon, "second"));
		control(daemon, put_words("x"));
		assert_string_equal(control(daemon, "reload"), "No changes.\n");
	}
}

static const struct {
	const char *name, *old, *new, *complaint;
} flaws[] = {
	{ "its version", "\"format\":1", "\"format\":2", "may be too old" },
	{ "its first line", "{", "?", "damaged" },
	{ "an earlier line", "\"first\"", "\"first ", ":2: this line is damaged" },
	{ "a whole last line", "second", "secund", ":3: this line is damaged" },
};

TEST_EACH(the_daemon_serves_nothing_wrong_after_harm_to, flaws)
{
	struct daemon *daemon = SERVE(0);
	char *output;

	control(daemon, put_words("first"));
	control(daemon, put_words("second"));

	char *harmed = file_text(journal_of(daemon));

	memcpy(strstr(harmed, row->old), row->new, strlen(row->new));
	file_put(daemon_path(daemon, "new"), harmed);
	assert_int_equal(rename(daemon_path(daemon, "new"), journal_of(daemon)), 0);
	assert_int_equal(control_try(daemon, put_words("third"), &output), CONFLICT);
	assert_int_equal(control_try(daemon, "reload", &output), 1);
	assert_contains(output, row->complaint);
	assert_true(has_target(daemon, "second") && !has_target(daemon, "third"));
	daemon_stop(daemon);
	assert_false(daemon_try_start(daemon));
	assert_string_equal(file_text(journal_of(daemon)), harmed);
}

TEST(a_file_that_has_been_removed_is_written_anew_by_any_put)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, put_words("first"));
	control(daemon, put_words("second"));
	assert_int_equal(unlink(journal_of(daemon)), 0);
	assert_contains(control(daemon, "reload"), "a restart would lose what was put");
	control(daemon, put_words("first"));
	daemon_kill_and_start(daemon);
	assert_true(has_target(daemon, "first") && has_target(daemon, "second"));
}

TEST(the_file_does_not_grow_for_ever_and_keeps_the_order)
{
	struct daemon *daemon = SERVE(0);
	size_t lines = 0;

	control(daemon, put_words("z"));
	control(daemon, put_words("a"));
	for (int i = 0; i < 300; i++)
		control(daemon, text("put target z alias=%d", i));
	for (const char *p = file_text(journal_of(daemon)); *p; p++)
		lines += *p == '\n';
	assert_in_range(lines, 3, 100);

	const char *before = control(daemon, "config");

	daemon_kill_and_start(daemon);
	assert_string_equal(control(daemon, "config"), before);
}

static void configure(const struct daemon *daemon, const char *state_dir)
{
	file_put(daemon->config, text("[daemon]\nstate_dir = %s\ncontrol_socket = control.sock\n"
				      "[portal a]\nlisten = 127.0.0.1:%u\n",
				      state_dir, daemon->port[0]));
}

TEST(a_full_state_folder_refuses_a_change_and_loses_nothing)
{
	const char *folder = private_mount("none", "tmpfs", "size=64k");
	struct daemon *daemon = daemon_new();
	const char *disk = daemon_path(daemon, "a");
	int count = 0;

	configure(daemon, folder);
	daemon_start(daemon);
	control(daemon, put_words("first"));
	assert_int_not_equal(run_words(text("dd if=/dev/zero of=%s/filler", folder), NULL), 0);
	assert_int_equal(control_try(daemon, text("put lun first size=1M path=%s", disk), NULL),
			 NO_SPACE);
	assert_int_not_equal(access(disk, F_OK), 0);
	while (!control_try(daemon, put_words(text("t%d", count)), NULL))
		count++;
	assert_int_equal(control_try(daemon, put_words(text("t%d", count)), NULL), NO_SPACE);

	const char *before = control(daemon, "config");

	assert_false(has_target(daemon, text("t%d", count)));
	daemon_kill_and_start(daemon);
	assert_string_equal(control(daemon, "config"), before);
	assert_int_equal(unlink(text("%s/filler", folder)), 0);
	control(daemon, text("put lun first size=1M path=%s", disk));
}

TEST(what_was_put_is_served_when_a_late_state_volume_comes)
{
	const char *real = private_mount("none", "tmpfs", "");
	struct daemon *daemon = daemon_new();
	const char *table = daemon_path(daemon, "fstab"), *volume = daemon_path(daemon, "volume");

	assert_int_equal(mkdir(volume, 0700), 0);
	file_put(table, text("none %s tmpfs nofail 0 0\n", volume));
	private_bind(table, "/etc/fstab");
	configure(daemon, real);
	daemon_start(daemon);
	control(daemon, put_words("store"));
	control(daemon, text("put lun store size=1M path=%s", daemon_path(daemon, "a")));
	control(daemon, text("put lun store size=1M path=%s", daemon_path(daemon, "gone")));
	LOGIN(daemon, 0);
	control(daemon, "delete lun store/1");
	daemon_stop(daemon);

	configure(daemon, volume);
	daemon_start(daemon);
	assert_int_equal(control_try(daemon, put_words("other"), NULL), IS_BUSY);
	assert_int_equal(mount(real, volume, NULL, MS_BIND, NULL), 0);
	for (struct patience wait = { .what = "the target" }; !has_target(daemon, "store");
	     keep_waiting(&wait))
		;
	control(daemon, put_words("other"));
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 1));
	assert_contains(
		control(daemon, text("put lun store size=1M path=%s", daemon_path(daemon, "b"))),
		"lun store/2:");
	daemon_stop(daemon);
	assert_int_equal(umount(volume), 0);
}
