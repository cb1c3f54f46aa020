#include "support/hang.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/mounts.h"

#define FREEZE _IOWR('X', 119, int) /* FIFREEZE, whose header clashes with sys/mount.h */
#define THAW _IOWR('X', 120, int)

/* XFS needs 300 MiB. */
enum { PLUG_SIZE = 1 << 20, DEVICE_SIZE = 320 << 20, OUTER_SIZE = 1 << 30, PAGE = 4096 };

static void make_file_system(const char *type, const char *device)
{
	const char *force = strcmp(type, "xfs") ? "F" : "f";

	assert_int_equal(run_words(text("/sbin/mkfs.%s -q%s %s", type, force, device), NULL), 0);
}

static bool dmsetup(const struct hanging_disk *disk, const char *words)
{
	return !run_words(text("/sbin/dmsetup %s %s", words, disk->mapped), NULL);
}

static bool unmap(void *disk)
{
	return dmsetup(disk, "remove --deferred");
}

static void build_on_mapper(struct hanging_disk *disk)
{
	char *name = text("lunbox-test-%d", getpid());
	char *table =
		text("0 %d linear %s 0", DEVICE_SIZE / 512, attach_loop(blank_image(DEVICE_SIZE)));

	assert_int_equal(run_program((char *[]){ text("/sbin/dmsetup"), text("create"), name,
						 text("--table"), table, NULL },
				     NULL),
			 0);
	disk->mapped = name;
	disk->device = text("/dev/mapper/%s", name);
	defer(unmap, disk);
}

static void build_on_file_system(struct hanging_disk *disk)
{
	const char *outer = attach_loop(blank_image(OUTER_SIZE));

	make_file_system("ext4", outer);
	disk->outer = private_mount(outer, "ext4", "");

	const char *file = text("%s/disk", disk->outer);

	file_put(file, "");
	assert_int_equal(truncate(file, 2 * PLUG_SIZE + DEVICE_SIZE), 0);

	const char *whole = LOOP(file, .partitions = true);

	disk->plug = add_partition(whole, 1, PLUG_SIZE, PLUG_SIZE);
	disk->device = add_partition(whole, 2, 2 * (uint64_t)PLUG_SIZE, DEVICE_SIZE);
}

struct hanging_disk *hanging_disk_new(void)
{
	struct hanging_disk *disk = scratch(sizeof(*disk));
	const char *way = getenv("LUNBOX_TEST_HANG");

	if (way && !strcmp(way, "dm"))
		build_on_mapper(disk);
	else
		build_on_file_system(disk);
	return disk;
}

const char *hanging_disk_format(const struct hanging_disk *disk, const char *type)
{
	make_file_system(type, disk->device);
	return private_mount(disk->device, type, "");
}

void hanging_disk_forget(const struct hanging_disk *disk, const char *folder, const char *type)
{
	for (struct patience wait = { .what = "the files to close" }; folder && umount(folder);)
		keep_waiting(&wait);

	int fd = open(disk->device, O_RDONLY | O_CLOEXEC);

	assert_int_equal(ioctl(fd, BLKFLSBUF, 0), 0);
	close(fd);
	if (folder)
		assert_int_equal(mount(disk->device, folder, type, 0, ""), 0);
}

/* A loop device serves one request at a time, so a write that waits stops reads too. */
static _Noreturn void plug(const struct hanging_disk *disk)
{
	static _Alignas(PAGE) uint8_t page[PAGE];

	_exit(write(open(disk->plug, O_WRONLY | O_DIRECT), page, PAGE) != PAGE);
}

/*
 * Only a thaw ends a freeze, and until then nothing that waits for the disk can be killed. So that
 * is left to a process which outlives the test, and which holds none of its other descriptors.
 */
static _Noreturn void guard(const struct hanging_disk *disk, int until_closed)
{
	int status = 1;

	setsid();
	dup2(until_closed, STDIN_FILENO);
	close_range(STDOUT_FILENO, ~0U, 0);

	int outer = open(disk->outer, O_RDONLY);

	if (ioctl(outer, FREEZE, 0))
		_exit(1);
	if (!fork())
		plug(disk);
	while (read(STDIN_FILENO, &(char){ 0 }, 1) > 0) {
	}
	_exit(ioctl(outer, THAW, 0) || wait(&status) < 0 || status);
}

static bool thaw(void *object)
{
	struct hanging_disk *disk = object;
	int status = 0;

	if (disk->is_suspended)
		status = !dmsetup(disk, "resume");
	disk->is_suspended = false;
	if (disk->guardian) {
		close(disk->guard);
		waitpid(disk->guardian, &status, 0);
	}
	disk->guardian = 0;
	return !status;
}

static bool is_plugged(const struct hanging_disk *disk)
{
	char counts[64] = "", *writes;
	int fd = open(text("%s/inflight", sysfs_folder(disk->plug)), O_RDONLY | O_CLOEXEC);

	assert_true(read(fd, counts, sizeof(counts) - 1) > 0);
	close(fd);
	return strtol(counts, &writes, 10) >= 0 && strtol(writes, NULL, 10) > 0;
}

static void freeze(struct hanging_disk *disk)
{
	struct stat outer, parent;
	int ends[2];

	/* Without its mount, this would freeze the machine's own file system. */
	assert_int_equal(stat(disk->outer, &outer) || stat(text("%s/..", disk->outer), &parent), 0);
	assert_int_not_equal(outer.st_dev, parent.st_dev);
	assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
	disk->guard = ends[1];
	disk->guardian = fork();
	if (!disk->guardian)
		guard(disk, ends[0]);
	close(ends[0]);
	assert_true(disk->guardian > 0);
	defer(thaw, disk);
	for (struct patience wait = { .what = "the disk to hang" }; !is_plugged(disk);)
		keep_waiting(&wait);
}

void hang_begin(struct hanging_disk *disk)
{
	if (!disk->mapped) {
		freeze(disk);
		return;
	}
	disk->is_suspended = dmsetup(disk, "suspend --nolockfs --noflush");
	assert_true(disk->is_suspended);
	defer(thaw, disk);
}

void hang_end(struct hanging_disk *disk)
{
	assert_true(thaw(disk));
}
