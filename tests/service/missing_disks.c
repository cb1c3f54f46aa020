/* One missing disk keeps no other down, and is never replaced by an empty one. */
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"

static void assert_only_lu_1_is_ready(struct peer *peer)
{
	assert_int_equal(outcome_key(task_wait(peer_submit(peer, cmd_read(0, 1)))->result.outcome),
			 KEY_NOT_READY);
	EXPECT_GOOD(peer, on_lun(1, cmd_read(0, 1)));
}

static const struct result *read_after_reload(struct daemon *daemon, struct peer *peer)
{
	control(daemon, "reload");
	assert_int_not_equal(*peer_take_attentions(peer, 0), GOOD);
	return EXPECT_GOOD(peer, cmd_read(0, 1));
}

TEST(a_missing_disk_is_not_ready_until_a_reload_finds_it)
{
	struct daemon *daemon = SERVE(.lun0 = "path = disk0.img");
	struct peer *peer = LOGIN(daemon, 0);

	daemon_await_log(daemon, "disk0.img: No such file");
	assert_contains(control(daemon, "status"), "No such file");
	assert_contains(control(daemon, text("probe 127.0.0.1:%u/" STORE_IQN, daemon->port[0])),
			"NOT READY");
	assert_only_lu_1_is_ready(peer);
	disk_write(daemon, 0, 0, pattern(MIB, 1), MIB);
	assert_memory_equal(read_after_reload(daemon, peer)->data, pattern(MIB, 1), BLOCK);
}

TEST(a_vanished_file_is_not_created_again)
{
	struct daemon *daemon = SERVE(0);
	const char *path = daemon_path(daemon, "disk0.img"), *away = daemon_path(daemon, "away");

	EXPECT_GOOD(LOGIN(daemon, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
	daemon_stop(daemon);
	assert_int_equal(rename(path, away), 0);
	daemon_start(daemon);
	daemon_await_log(daemon, "was served before");

	struct peer *peer = LOGIN(daemon, 0);

	assert_only_lu_1_is_ready(peer);
	control_try(daemon, "reload", NULL);
	assert_int_not_equal(access(path, F_OK), 0);
	assert_int_equal(rename(away, path), 0);
	assert_memory_equal(read_after_reload(daemon, peer)->data, pattern(BLOCK, 1), BLOCK);
}

TEST(a_reload_says_which_disk_it_could_not_open)
{
	struct daemon *daemon = SERVE(0);
	char *output;

	daemon_configure(daemon,
			 LAYOUT(.sections = "[lun store/2]\npath = nowhere/a.img\nsize = 1M"));
	control_try(daemon, "reload", &output);
	assert_contains(output, "nowhere/a.img: No such file");
}
