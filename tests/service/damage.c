/*
 * A disk that is harmed while it is served is never passed off as whole, and reopen is the way out.
 */
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/mounts.h"

#define READY "lunbox_lu_ready{target=\"store\",lu=\"store/0\"} "

enum { CRITICAL = 2 };

static const char *disk_of(const struct daemon *daemon)
{
	return daemon_path(daemon, "disk0.img");
}

static void delete (const struct daemon *daemon)
{
	assert_int_equal(unlink(disk_of(daemon)), 0);
}

static void delete_one_link(const struct daemon *daemon)
{
	assert_int_equal(link(disk_of(daemon), daemon_path(daemon, "link")), 0);
	delete (daemon);
}

static void replace(const struct daemon *daemon)
{
	const char *restored = daemon_path(daemon, "restored");

	file_put(restored, "");
	assert_int_equal(truncate(restored, DISK_SIZE), 0);
	assert_int_equal(rename(restored, disk_of(daemon)), 0);
}

static void set_aside_and_replace(const struct daemon *daemon)
{
	assert_int_equal(rename(disk_of(daemon), daemon_path(daemon, "old")), 0);
	replace(daemon);
}

static void cut_short(const struct daemon *daemon)
{
	assert_int_equal(truncate(disk_of(daemon), MIB), 0);
}

static const char *await_trouble(const struct daemon *daemon, int severity)
{
	char *output;

	for (struct patience wait = { .what = "status --check to fail" };
	     control_try(daemon, "status --check", &output) != severity;)
		keep_waiting(&wait);
	return output;
}

static void check_out_of_service(const struct daemon *daemon, struct peer *peer, const char *cause)
{
	const char *output = await_trouble(daemon, CRITICAL);

	assert_contains(output, cause);
	assert_contains(output, "'lunboxctl reopen store/0'");
	assert_contains(control(daemon, "status"), output);
	assert_contains(control(daemon, "metrics"), READY "0");
	EXPECT(peer, cmd_test_unit_ready(), NEEDS_THE_ADMIN);
	EXPECT(peer, cmd_read(0, 1), NEEDS_THE_ADMIN);
	EXPECT_GOOD(peer, cmd_vpd(0x80));
	EXPECT(peer, cmd_write(0, 1, scratch(BLOCK)), NEEDS_THE_ADMIN);
	EXPECT_GOOD(peer, on_lun(1, cmd_read(0, 1)));
}

static void check_reopens(const struct daemon *daemon, struct peer *peer)
{
	assert_contains(control(daemon, "reopen store/0"), "store/0 is in service again");
	assert_string_equal(control(daemon, "status --check"), "All is well.\n");
	assert_int_equal(*peer_take_attentions(peer, 0), UA_RESET);
	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 2)));
	EXPECT_GOOD(peer, cmd_flush());
}

static const struct {
	const char *name, *cause;
	void (*harm)(const struct daemon *daemon);
} harms[] = {
	{ "deleted", "has been deleted", delete },
	{ "deleted but for a hard link", "has been deleted", delete_one_link },
	{ "replaced", "has been replaced", replace },
	{ "set aside and replaced", "has been replaced", set_aside_and_replace },
	{ "cut short", "has been cut short", cut_short },
};

TEST_EACH(no_flush_is_good_for_a_file_that_is, harms)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
	EXPECT_GOOD(peer, cmd_flush());
	row->harm(daemon);
	assert_int_not_equal(task_wait(peer_submit(peer, cmd_flush()))->result.outcome, GOOD);
	check_out_of_service(daemon, peer, row->cause);
	/* Only the admin's word ends it. */
	daemon_configure(daemon, LAYOUT(.lun0 = "physical_block_size = 512"));
	assert_contains(control(daemon, "reload"), row->cause);
	check_out_of_service(daemon, peer, row->cause);
	daemon->fails_at_stop = true;
}

TEST(an_idle_disk_is_noticed_too)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	replace(daemon);
	check_out_of_service(daemon, peer, "has been replaced");
	/* A cluster that cannot fence on one disk cannot recover the others. */
	EXPECT_GOOD(peer, cmd_register(7));
	check_reopens(daemon, peer);
	assert_int_equal(get_be64(EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_KEYS))->data + 8), 7);
	daemon_await_log(daemon, "is taken for a restored copy");
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), pattern(BLOCK, 2), BLOCK);
}

TEST(a_deleted_file_stays_open_until_it_has_been_copied_back)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	char *output;

	EXPECT_GOOD(peer, cmd_write(1, 1, pattern(BLOCK, 1)));
	delete (daemon);
	assert_contains(control(daemon, "reload"), "has been deleted");
	assert_int_equal(control_try(daemon, "reopen store/0", &output), 1);
	assert_contains(output, "keeps what it has open");
	assert_int_equal(control_try(daemon, text("forget %s", disk_of(daemon)), &output), 1);

	const char *source = strstr(control(daemon, "status"), "/proc/");

	assert_non_null(source);
	assert_int_equal(
		run_words(text("cp %.*s %s", (int)strcspn(source, " "), source, disk_of(daemon)),
			  &output),
		0);
	check_reopens(daemon, peer);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(1, 1))->data, pattern(BLOCK, 1), BLOCK);
}

TEST(a_file_that_has_only_moved_is_still_served)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	const char *away = daemon_path(daemon, "away");

	assert_int_equal(rename(disk_of(daemon), away), 0);
	EXPECT_GOOD(peer, with_flags(FLAG_FUA, cmd_write(0, 1, pattern(BLOCK, 1))));
	assert_contains(await_trouble(daemon, 1), "has been moved");
	EXPECT_GOOD(peer, cmd_test_unit_ready());
	assert_int_equal(rename(away, disk_of(daemon)), 0);
	await_trouble(daemon, 0);
}

static struct request lba_status(void)
{
	struct request request = cmd_blocks(OP_SERVICE_ACTION_IN, DISK_BLOCKS / 2, BLOCK);

	request.in_length = BLOCK;
	return with_flags(SA_GET_LBA_STATUS, request);
}

static struct request write_in_the_middle(void)
{
	return cmd_write(DISK_BLOCKS / 2, 8, pattern(8 * BLOCK, 1));
}

static struct request write_at_the_end(void)
{
	return cmd_write(DISK_BLOCKS - 8, 8, pattern(8 * BLOCK, 1));
}

static struct request fill_the_end(void)
{
	return with_data(pattern(BLOCK, 1), BLOCK,
			 cmd_blocks(OP_WRITE_SAME_16, DISK_BLOCKS - 8, 8));
}

static const struct {
	const char *name, *keys;
	struct request (*make)(void);
} disguises[] = {
	{ "GET LBA STATUS", "", lba_status },
	{ "a write in the middle", "", write_in_the_middle },
	{ "a write at the end", "", write_at_the_end },
	{ "a direct write at the end", "direct = yes", write_at_the_end },
	{ "WRITE SAME at the end", "", fill_the_end },
};

TEST_EACH(lost_blocks_do_not_become_zeros_through, disguises)
{
	struct daemon *daemon = SERVE(.lun0 = row->keys);
	struct peer *peer = LOGIN(daemon, 0);
	struct stat status;

	EXPECT_GOOD(peer, row->make());
	cut_short(daemon);
	assert_int_not_equal(task_wait(peer_submit(peer, row->make()))->result.outcome, GOOD);
	check_out_of_service(daemon, peer, "has been cut short");
	assert_int_equal(stat(disk_of(daemon), &status), 0);
	assert_int_equal(status.st_size, MIB);
	daemon->fails_at_stop = true;
}

TEST(a_restart_does_not_hide_the_loss_even_of_what_had_grown)
{
	struct daemon *daemon = SERVE(0);
	struct stat status;

	assert_int_equal(truncate(disk_of(daemon), 2L * DISK_SIZE), 0);
	daemon_await_log(daemon, "has 128 MiB now");
	daemon_kill(daemon);
	assert_int_equal(truncate(disk_of(daemon), DISK_SIZE - BLOCK), 0);
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, 0);

	check_out_of_service(daemon, peer, "has been cut short");
	assert_int_equal(stat(disk_of(daemon), &status), 0);
	assert_int_equal(status.st_size, DISK_SIZE - BLOCK);
	check_reopens(daemon, peer);
	daemon_stop(daemon);
	daemon_start(daemon);
	control(daemon, "status --check");
}

TEST(a_device_that_goes_away_takes_its_lu_out_of_service)
{
	const char *file = blank_image(MIB), *device = attach_loop(file);
	struct daemon *daemon = SERVE(.lun0 = text("path = %s", device));
	struct peer *peer = LOGIN(daemon, 0);

	/* The kernel gives a disk that is removed the size 0. */
	resize_loop(device, file, 0);
	check_out_of_service(daemon, peer, "has gone away");
	resize_loop(device, file, MIB);
	check_reopens(daemon, peer);
}

/* Returns the folder, which has too little room for what the host has written. */
static const char *serve_doomed_writes(struct daemon *daemon, struct peer **peer,
				       const char **device)
{
	const char *folder = private_mount("none", "tmpfs", "size=512k"),
		   *file = text("%s/disk.img", folder);

	file_put(file, "");
	assert_int_equal(truncate(file, DISK_SIZE), 0);

	*device = attach_loop(file);
	daemon_configure(daemon, LAYOUT(.lun0 = text("path = %s", *device)));
	daemon_start(daemon);
	*peer = LOGIN(daemon, 0);
	EXPECT_GOOD(*peer, cmd_write(0, MIB / BLOCK, pattern(MIB, 1)));
	return folder;
}

static const struct {
	const char *name, *command;
} closings[] = { { "a reload", "reload" }, { "reopen", "reopen store/0" } };

TEST_EACH(a_flush_that_fails_is_not_swallowed_by, closings)
{
	struct daemon *daemon = daemon_new();
	struct peer *peer;
	const char *device, *folder = serve_doomed_writes(daemon, &peer, &device);
	char *output;

	daemon_configure(daemon,
			 LAYOUT(.lun0 = text("path = %s\nphysical_block_size = 4096", device)));
	control_try(daemon, row->command, &output);
	assert_contains(output, "could not be flushed");
	peer_take_attentions(peer, 0);
	peer_take_attentions(peer, 1);
	check_out_of_service(daemon, peer, "could not be flushed");
	assert_int_equal(mount(NULL, folder, NULL, MS_REMOUNT, "size=4m"), 0);
	check_reopens(daemon, peer);
}

TEST(a_failed_flush_needs_no_restart)
{
	struct daemon *daemon = daemon_new();
	struct peer *peer;
	const char *device, *folder = serve_doomed_writes(daemon, &peer, &device);

	assert_int_not_equal(task_wait(peer_submit(peer, cmd_flush()))->result.outcome, GOOD);
	check_out_of_service(daemon, peer, "could not be flushed");
	assert_int_equal(mount(NULL, folder, NULL, MS_REMOUNT, "size=4m"), 0);
	check_reopens(daemon, peer);
}

TEST(reopen_accepts_nothing_that_comes_later)
{
	struct daemon *daemon = SERVE(0);

	daemon_stop(daemon);
	delete (daemon);
	daemon_start(daemon);
	assert_int_equal(control_try(daemon, "reopen store/0", NULL), 1);
	file_put(disk_of(daemon), "the start of a copy");
	assert_contains(control(daemon, "reload"), "has been cut short");
}

TEST(storage_that_fails_every_request_is_shown)
{
	const char *file = blank_image(4 * MIB), *disk = LOOP(file, .partitions = true);
	struct daemon *daemon = SERVE(.lun0 = text("path = %s\ndirect = yes",
						   add_partition(disk, 1, 2 * MIB, MIB)));
	struct peer *peer = LOGIN(daemon, 0);

	/* The partition keeps its size, and lies beyond the end of its disk. */
	resize_loop(disk, file, MIB);
	EXPECT(peer, cmd_read(0, 8), READ_ERROR);
	assert_contains(await_trouble(daemon, 1), "have all failed");
	/* Multipath would otherwise stop all I/O, and then none could ever succeed again. */
	EXPECT_GOOD(peer, cmd_test_unit_ready());
	resize_loop(disk, file, 4 * MIB);
	EXPECT_GOOD(peer, cmd_read(0, 8));
	await_trouble(daemon, 0);
}

TEST(the_exit_status_shows_a_last_flush_that_fails)
{
	struct daemon *daemon = SERVE(0);

	EXPECT_GOOD(LOGIN(daemon, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
	delete (daemon);
	daemon->fails_at_stop = true;
	daemon_stop(daemon);
	assert_contains(file_text(daemon->log), "the flush before closing failed");
	assert_int_equal(control_try(daemon, "status --check", NULL), CRITICAL);
}
