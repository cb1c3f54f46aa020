/* A missing disk keeps no other down, is never replaced by an empty one, and comes in unaided. */
#include <fcntl.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/mounts.h"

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

static void await_ready(struct peer *peer)
{
	for (struct patience wait = { .what = "the LU" };
	     task_wait(peer_submit(peer, cmd_test_unit_ready()))->result.outcome != GOOD;)
		keep_waiting(&wait);
}

TEST(hosts_wait_for_a_late_disk_and_get_it_unaided)
{
	struct daemon *daemon = SERVE(0);
	const char *path = daemon_path(daemon, "disk0.img"), *away = daemon_path(daemon, "away");

	daemon_stop(daemon);
	assert_int_equal(rename(path, away), 0);
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, 0);

	EXPECT(peer, cmd_read(0, 1), BECOMING_READY);
	assert_int_equal(rename(away, path), 0);
	await_ready(peer);
	assert_contains(control(daemon, "reload"),
			"lun store/0 has come into service, with 64 MiB");
	assert_string_equal(control(daemon, "reload"), "No changes.\n");
}

TEST(a_locked_disk_comes_into_service_when_it_is_free)
{
	const char *path = blank_image(MIB);
	int fd = open(path, O_RDONLY | O_CLOEXEC);

	assert_int_equal(flock(fd, LOCK_EX), 0);

	struct peer *peer = LOGIN(SERVE(.lun0 = text("path = %s", path)), 0);

	/* No host can know this disk, so none is kept waiting for it. */
	EXPECT(peer, cmd_read(0, 1), NEEDS_THE_ADMIN);
	close(fd);
	await_ready(peer);
}

TEST(a_disk_that_has_grown_is_noticed_without_a_reload)
{
	struct daemon *daemon = SERVE(.lun0 = text("path = %s", blank_image(MIB)));
	struct peer *peer = LOGIN(daemon, 0);
	const json_t *lu =
		json_array_get(json_object_get(control_json(daemon, "status"), "luns"), 0);

	assert_int_equal(truncate(json_string_value(json_object_get(lu, "path")), 2 * MIB), 0);
	daemon_await_log(daemon, "has 2 MiB now");
	EXPECT(peer, cmd_test_unit_ready(), UA_CAPACITY_CHANGED);
	EXPECT_GOOD(peer, cmd_read(2 * MIB / BLOCK - 1, 1));
	assert_string_equal(control(daemon, "reload"), "lun store/0 has grown to 2 MiB\n");
}

TEST(no_file_is_made_among_the_devices)
{
	struct daemon *daemon = daemon_new();
	const char *name = text("lunbox-test-%d", getpid());

	assert_int_equal(symlink("/dev", daemon_path(daemon, "link")), 0);
	daemon_configure(daemon, LAYOUT(.lun0 = text("path = /dev/%s\nsize = 1M", name),
					.lun1 = text("path = link/%s\nsize = 1M", name)));
	daemon_start(daemon);
	assert_int_not_equal(unlink(text("/dev/%s", name)), 0);
	assert_int_equal(control_try(daemon, "status --check", NULL), 2);
}

static void configure_volume(const struct daemon *daemon, const char *state_dir, const char *keys)
{
	file_put(daemon->config, text("[daemon]\nstate_dir = %s\ncontrol_socket = control.sock\n"
				      "[portal a]\nlisten = 127.0.0.1:%u\n"
				      "[target store]\niqn = " STORE_IQN "\nallow = any\n"
				      "[lun store/0]\nsize = 1M\n%s\n",
				      state_dir, daemon->port[0], keys));
}

static const struct {
	const char *name, *state_dir, *keys;
	bool is_doubted; /* if /etc/fstab does not tell */
} volumes[] = {
	{ "both", "volume/state", "path = volume/disk.img", true },
	{ "both at its top", "volume", "path = volume/disk.img", true },
	{ "the records", "volume/state", "path = disk.img", true },
	{ "a disk that hosts know", "state", "path = volume/disk.img\nserial = DB01", true },
	{ "a new disk", "state", "path = volume/disk.img", false },
};

static struct daemon *with_bare_mount_point(const char *state_dir, const char *keys)
{
	struct daemon *daemon = daemon_new();

	assert_int_equal(mkdir(daemon_path(daemon, "volume"), 0700), 0);
	assert_int_equal(mkdir(daemon_path(daemon, "state"), 0700), 0);
	configure_volume(daemon, state_dir, keys);
	return daemon;
}

TEST_EACH(nothing_is_made_on_an_unmounted_volume_for, volumes)
{
	struct daemon *daemon = with_bare_mount_point(row->state_dir, row->keys);
	const char *table = daemon_path(daemon, "fstab"), *volume = daemon_path(daemon, "volume");

	file_put(table, text("none %s/ tmpfs nofail 0 0\n", volume));
	private_bind(table, "/etc/fstab");
	daemon_start(daemon);
	assert_contains(control(daemon, "status"), text("%s, which is not mounted", volume));
	assert_int_equal(rmdir(volume) || mkdir(volume, 0700), 0);
	assert_int_not_equal(access(daemon_path(daemon, "disk.img"), F_OK), 0);
	assert_int_equal(mount("none", volume, "tmpfs", 0, ""), 0);
	await_ready(LOGIN(daemon, .keep_attentions = true));
	daemon_stop(daemon);
	assert_int_equal(umount(volume), 0);
}

TEST_EACH(an_empty_state_folder_is_doubted_for, volumes)
{
	struct daemon *daemon = with_bare_mount_point(row->state_dir, row->keys);

	daemon_start(daemon);
	daemon_stop(daemon);
	assert_int_equal(!!strstr(file_text(daemon->log), "check that their volume is mounted"),
			 row->is_doubted);
}

TEST(a_disk_that_is_there_is_doubted_too_if_the_state_folder_was_not)
{
	struct daemon *daemon =
		with_bare_mount_point("volume/state", text("path = %s", blank_image(MIB)));

	daemon_start(daemon);
	daemon_await_log(daemon, "check that their volume is mounted");
}

static const struct {
	const char *name, *path, *problem;
} strangers[] = { { "a stale file under its mount point", "volume/disk.img", "is not mounted" },
		  { "another file", "other.img", NULL } };

TEST_EACH(a_disk_on_an_unmounted_volume_keeps_its_record_from, strangers)
{
	struct daemon *daemon = with_bare_mount_point("state", "path = volume/disk.img");
	const char *table = daemon_path(daemon, "fstab"), *volume = daemon_path(daemon, "volume");

	file_put(table, text("none %s tmpfs nofail 0 0\n", volume));
	private_bind(table, "/etc/fstab");
	assert_int_equal(mount("none", volume, "tmpfs", 0, ""), 0);
	daemon_start(daemon);
	daemon_stop(daemon);
	assert_int_equal(umount(volume), 0);
	assert_int_equal(rename(blank_image(MIB), daemon_path(daemon, row->path)), 0);
	configure_volume(daemon, "state", text("path = %s", row->path));
	daemon_start(daemon);
	if (row->problem)
		assert_contains(control(daemon, "status"), row->problem);
	else
		assert_contains(control(daemon, "records"), "volume/disk.img");
}

TEST(a_volume_that_is_mounted_over_an_empty_disk_keeps_its_record)
{
	const char *real = private_mount("none", "tmpfs", "");
	struct daemon *daemon = with_bare_mount_point("volume/state", "path = volume/disk.img");
	const char *volume = daemon_path(daemon, "volume");

	assert_int_equal(mount(real, volume, NULL, MS_BIND, NULL), 0);
	daemon_start(daemon);

	const uint8_t *serial =
		EXPECT_GOOD(LOGIN(daemon, .keep_attentions = true), cmd_vpd(0x80))->data;

	daemon_kill(daemon);
	assert_int_equal(umount(volume), 0);
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, .keep_attentions = true);

	await_ready(peer);
	assert_int_equal(mount(real, volume, NULL, MS_BIND, NULL), 0);
	assert_int_not_equal(task_wait(peer_submit(peer, cmd_register(7)))->result.outcome, GOOD);
	assert_contains(control(daemon, "reload"), "has been replaced");
	control(daemon, "reopen store/0");
	assert_memory_equal(EXPECT_GOOD(peer, cmd_vpd(0x80))->data, serial, 4U + serial[3]);
	daemon_kill(daemon);
	assert_int_equal(umount(volume), 0);
}

TEST(a_reload_that_removes_every_disk_says_so)
{
	struct daemon *daemon = SERVE(0);

	file_put(daemon->config, "[daemon]\nstate_dir = state\ncontrol_socket = control.sock\n");
	assert_contains(control(daemon, "reload --dry-run"), "hosts lose every disk");
	assert_contains(control(daemon, "reload"), "hosts lose every disk");
}
