/* Snapshots and restores on real file systems and devices, and destinations that fill or stall. */
#include <fcntl.h>
#include <signal.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "rig.h"
#include "support/hang.h"
#include "support/mounts.h"

enum { ODD_SIZE = (48 << 20) + 3 * BLOCK, DATA = 40 << 20 };

static const char *make_file_system(const char *type, uint64_t size)
{
	const char *device = attach_loop(blank_image(size));

	if (access(text("/sbin/mkfs.%s", type), X_OK))
		skip();
	assert_int_equal(run_words(text("/sbin/mkfs.%s -q %s", type, device), NULL), 0);
	return private_mount(device, type, NULL);
}

static uint64_t free_bytes(const char *folder)
{
	struct statvfs space;

	assert_int_equal(statvfs(folder, &space), 0);
	return space.f_bavail * space.f_frsize;
}

static const struct {
	const char *name, *type, *keys, *method;
} file_systems[] = {
	{ "XFS", "xfs", "", "by reflink" },
	{ "XFS, direct", "xfs", "direct = yes", "by reflink" },
	{ "ext4", "ext4", "", "by copy" },
};

TEST_EACH(it_shares_blocks_where_it_can, file_systems)
{
	const char *folder = make_file_system(row->type, 400 * MIB),
		   *image = text("%s/image", folder);
	struct daemon *daemon =
		SERVE(.lun0 = text("path = %s/disk\nsize = %d\n%s", folder, ODD_SIZE, row->keys));
	struct peer *peer = LOGIN(daemon, 0);
	uint8_t *before = scratch(ODD_SIZE);
	uint32_t seed = 0;

	memcpy(before, pattern(DATA, 1), DATA);
	memcpy(before + ODD_SIZE - BLOCK, pattern(BLOCK, 2), BLOCK);
	fill_lu(peer, 0, before, DATA);
	EXPECT_GOOD(peer, cmd_write(ODD_SIZE / BLOCK - 1, 1, before + ODD_SIZE - BLOCK));
	EXPECT_GOOD(peer, cmd_flush());
	control(daemon, "fault store/0 hold --read --lba 0");

	uint64_t space = free_bytes(folder);
	struct job *job = job_start(daemon, text("snapshot store/0 %s", image));

	/* lunboxctl stops, so that it finds changed blocks in what it is then told to share. */
	daemon_await_log(daemon, "a snapshot has begun");
	kill(job->pid, SIGSTOP);
	control(daemon, "fault store/0 clear");
	for (uint64_t lba = 5; lba < ODD_SIZE / BLOCK - 100; lba += 4099) {
		EXPECT_GOOD(peer, cmd_write(lba, 3, pattern(3 * (size_t)BLOCK, ++seed)));
		EXPECT_GOOD(peer, cmd_unmap(lba + 30, 50));
	}
	kill(job->pid, SIGCONT);
	job_expect(job, 0, row->method);
	assert_image(image, before, ODD_SIZE);
	assert_int_equal(space - free_bytes(folder) < DATA / 2, !strcmp(row->type, "xfs"));
}

TEST(ordered_writes_are_of_one_moment_with_reflinks)
{
	const char *folder = make_file_system("xfs", 400 * MIB);
	struct daemon *daemon = SERVE(.lun0 = text("path = %s/0\nsize = 8M", folder),
				      .lun1 = text("path = %s/1\nsize = 8M", folder));
	struct peer *peer = LOGIN(daemon, 0);
	struct chain chain = { 0 };

	fill_lu(peer, 0, scratch(CHAIN_BYTES), CHAIN_BYTES);
	fill_lu(peer, 1, scratch(CHAIN_BYTES), CHAIN_BYTES);
	for (int round = 0; round < 5; round++) {
		const char *a = text("%s/a%d", folder, round), *b = text("%s/b%d", folder, round);
		uint64_t earliest = chain.acknowledged;
		struct job *job = job_start(daemon, text("snapshot store/0 %s store/1 %s", a, b));

		while (!job_is_over(job))
			assert_true(chain_extend(&chain, peer));
		job_expect(job, 0, "by reflink");
		assert_in_range(chain_check(a, b), earliest, chain.acknowledged);
	}
}

TEST(a_device_is_saved_and_restored)
{
	const char *device = attach_loop(blank_image(8 * MIB));
	struct daemon *daemon = SERVE(.lun0 = text("path = %s", device));
	struct peer *peer = LOGIN(daemon, 0);
	const char *image = daemon_path(daemon, "image");
	uint8_t *before = scratch(8 * MIB);

	memcpy(before, pattern(MIB, 1), MIB);
	fill_lu(peer, 0, before, MIB);
	control(daemon, text("snapshot store/0 %s", image));
	assert_image(image, before, 8 * MIB);
	assert_in_range(allocated_bytes(image), MIB, 2 * MIB);
	fill_lu(peer, 0, pattern(8 * MIB, 2), 8 * MIB);
	peer_logout(peer);
	expect_refusal(daemon, text("restore store/0 %s", device), IS_BUSY, "cannot open");
	control(daemon, text("restore store/0 %s", attach_loop(image)));
	assert_memory_equal(image_read(device, 8 * MIB), before, 8 * MIB);
}

static const struct {
	const char *name;
	bool holds_disk;
} places[] = { { "of its own", false }, { "that has the thin disk too", true } };

TEST_EACH(a_file_system_that_fills_fails_only_the_snapshot, places)
{
	const char *folder = make_file_system("ext4", (row->holds_disk ? 96 : 32) * MIB);
	struct daemon *daemon =
		SERVE(.lun0 = row->holds_disk ? text("path = %s/disk\nsize = 64M", folder) : "");
	struct peer *peer = LOGIN(daemon, 0);
	enum { FILLED = 48 << 20, MOST_WRITES = 500 };

	fill_lu(peer, 0, pattern(FILLED, 1), FILLED);

	struct job *job = job_start(daemon, text("snapshot store/0 %s/image", folder));

	for (uint32_t i = 0; !job_is_over(job); i++)
		EXPECT_GOOD(peer, cmd_write(FILLED / BLOCK + i % MOST_WRITES * 8, 8,
					    pattern(4 * KIB, i)));
	job_expect(job, NO_SPACE, "No space left");
	EXPECT_GOOD(peer, cmd_flush());
	assert_int_equal(count_entries(folder), row->holds_disk);
}

TEST(room_is_left_for_a_disk_that_is_not_being_saved)
{
	const char *folder = make_file_system("ext4", 64 * MIB);
	struct daemon *daemon = SERVE(0);
	size_t size = (free_bytes(folder) - MIB) / MIB * MIB;

	/* It would fit, and leave next to nothing. */
	fill_lu(LOGIN(daemon, 0), 0, pattern(size, 1), size);
	expect_refusal(daemon, text("snapshot store/0 %s/image", folder), NO_SPACE,
		       "No space left");
}

TEST(a_restore_that_would_fill_the_file_system_does_not_begin)
{
	const char *folder = make_file_system("ext4", 32 * MIB);
	struct daemon *daemon = SERVE(.lun0 = text("path = %s/disk\nsize = 64M", folder));
	const char *image =
		image_make(daemon_path(daemon, "image"), pattern(40 * MIB, 1), 40 * MIB, 40 * MIB);

	expect_refusal(daemon, text("restore store/0 %s", image), NO_SPACE, "would fill");
	assert_string_equal(lu_status(daemon, 0, "state"), "ready");
}

TEST(a_freeze_gives_up_on_a_flush_that_hangs)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, "fault store/0 hold --flush");
	expect_refusal(daemon, "freeze store/0 --timeout 1s -- true", IS_BUSY, "still flushing");
	control(daemon, "fault store/0 clear");
}

TEST(a_disk_without_holes_is_not_shared_unless_hosts_can_still_overwrite_it)
{
	enum { THICK = 160 << 20 };
	const char *folder = make_file_system("xfs", 320 * MIB), *disk = text("%s/disk", folder);

	assert_int_equal(run_words(text("fallocate -l %d %s", THICK, disk), NULL), 0);

	struct daemon *daemon = SERVE(.lun0 = text("path = %s", disk));

	assert_true(free_bytes(folder) < THICK);
	fill_lu(LOGIN(daemon, 0), 0, pattern(MIB, 1), MIB);
	assert_contains(control(daemon, text("snapshot store/0 %s/image", folder)), "by copy");
}

TEST(a_frozen_file_system_fails_only_the_snapshot)
{
	struct daemon *daemon = SERVE(0);
	struct hanging_disk *disk = hanging_disk_new();
	struct peer *peer = LOGIN(daemon, 0);

	if (!disk->outer)
		skip();
	fill_lu(peer, 0, pattern(DISK_SIZE, 1), DISK_SIZE);
	control(daemon, "fault store/0 hold --read --lba 0");

	/* It is the file system under the hanging disk that freezes. */
	const char *image = text("%s/image", disk->outer);
	struct job *job = job_start(daemon, text("snapshot store/0 %s", image));

	daemon_await_log(daemon, "a snapshot has begun");
	hang_begin(disk);
	control(daemon, "fault store/0 clear");

	/* This is more than lunboxd keeps for a snapshot. */
	struct task *discard = peer_submit(peer, cmd_unmap(DISK_BLOCKS / 2, DISK_BLOCKS / 2));

	control_await_state(daemon, discard->tag, "at the store");
	EXPECT_GOOD(peer, on_lun(1, cmd_write(0, 1, pattern(BLOCK, 1))));
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, discard), FUNCTION_COMPLETE);
	assert_null(strstr(file_text(daemon->log), "a snapshot has failed"));
	fill_lu(peer, 0, pattern(DISK_SIZE, 2), DISK_SIZE);
	daemon_await_log(daemon, "its destination has stalled");
	peer_logout(peer);
	daemon_stop(daemon);
	hang_end(disk);
	job_expect(job, IS_BUSY, "its destination has stalled");
	assert_int_not_equal(access(image, F_OK), 0);
}
