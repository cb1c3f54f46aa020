/*
 * Block devices: their blocks, who keeps them busy, and what they are made of. Device-mapper, md
 * and real drives need not be here, so they exist only in what the daemon sees of sysfs.
 */
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/host.h"
#include "support/login.h"
#include "support/mounts.h"

enum { SIZE = 32 << 20 };

static struct daemon *serve(const char *path, const char *keys)
{
	return SERVE(.lun0 = text("path = %s\n%s", path, keys));
}

static uint32_t block_size_of(struct iscsi_context *host)
{
	return get_be32(HOST_GOOD(host, cmd_read_capacity())->data + 8);
}

TEST(a_device_of_long_blocks_is_served_with_short_ones_and_a_warning)
{
	struct daemon *daemon = serve(LOOP(blank_image(SIZE), .block_size = 4096), "");

	assert_int_equal(block_size_of(HOST(daemon, 0)), 512);
	assert_contains(control(daemon, "reload"), "set block_size = auto");
}

static const struct {
	const char *name, *keys;
	uint32_t block_size;
} automatic[] = { { "512", "", 512 },
		  { "4096", "", 4096 },
		  { "4096, direct", "direct = yes", 4096 },
		  { "4096, SATA", "type = sata", 4096 } };

TEST_EACH(auto_takes_the_blocks_of_the_device, automatic)
{
	uint32_t size = row->block_size;
	const char *image = blank_image(SIZE);
	struct daemon *daemon =
		serve(LOOP(image, .block_size = size), text("block_size = auto\n%s", row->keys));
	struct iscsi_context *host = HOST(daemon, 0);
	uint8_t *data = pattern(size, 1), *stored = scratch(size);

	assert_null(strstr(control(daemon, "reload"), "warning"));
	assert_int_equal(block_size_of(host), size);
	assert_int_equal(get_be64(HOST_GOOD(host, cmd_read_capacity())->data), SIZE / size - 1);
	HOST_GOOD(host, with_data(data, size, cmd_blocks(OP_WRITE_16, 3, 1)));
	HOST_GOOD(host, cmd_flush());

	int fd = open(image, O_RDONLY | O_CLOEXEC);

	assert_int_equal(pread(fd, stored, size, 3 * (off_t)size), size);
	close(fd);
	assert_memory_equal(stored, data, size);
}

TEST(auto_is_settled_when_a_late_device_comes)
{
	const char *device = LOOP(blank_image(SIZE), .block_size = 4096);
	struct daemon *daemon = serve("late", "block_size = auto");
	struct iscsi_context *host = HOST(daemon, 0);

	assert_int_equal(symlink(device, daemon_path(daemon, "late")), 0);
	daemon_await_log(daemon, text("serving %s", daemon_path(daemon, "late")));
	host_clear_attentions(host, 0);
	assert_int_equal(block_size_of(host), 4096);
}

TEST(a_read_only_device_is_write_protected)
{
	struct daemon *daemon = serve(LOOP(blank_image(SIZE), .read_only = true), "");
	struct iscsi_context *host = HOST(daemon, 0);

	assert_contains(control(daemon, "reload"), "is a read-only device");
	HOST_EXPECT(host, cmd_write(0, 1, scratch(BLOCK)), WRITE_PROTECTED);
	HOST_GOOD(host, cmd_read(0, 1));
}

TEST(a_reload_says_what_a_device_cannot_do_until_that_is_mended)
{
	const char *device = attach_loop(blank_image(SIZE));

	pretend_attribute(device, "queue/discard_max_bytes", "0");

	struct daemon *daemon = serve(device, "");

	daemon_configure(daemon, LAYOUT(.lun0 = text("path = %s\nthin = yes\nsize = 1G", device)));

	const char *output = control(daemon, "reload");

	assert_contains(output, "thin = yes has no effect");
	assert_contains(output, "cannot grow a block device");
	daemon_configure(daemon, LAYOUT(.lun0 = text("path = %s", device)));
	assert_null(strstr(control(daemon, "reload"), "warning"));
}

/* Busy devices */

static const char *mount_ext4(const char *device)
{
	assert_int_equal(run_words(text("/sbin/mkfs.ext4 -q %s", device), NULL), 0);
	return private_mount(device, "ext4", "");
}

static bool close_claim(void *fd)
{
	return *(int *)fd < 0 || close(*(int *)fd) == 0;
}

static int *claim(const char *device)
{
	int *fd = scratch(sizeof(*fd));

	*fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
	assert_true(*fd >= 0);
	defer(close_claim, fd);
	return fd;
}

static void assert_busy(const char *device, const char *reason)
{
	daemon_await_log(serve(device, ""), text("%s is busy: %s", device, reason));
}

TEST(busy_names_the_mount_point)
{
	const char *device = attach_loop(blank_image(SIZE));

	assert_busy(device, text("it is mounted at %s;", mount_ext4(device)));
}

TEST(busy_tells_of_a_mount_that_it_cannot_see)
{
	const char *device = attach_loop(blank_image(SIZE));
	struct daemon *daemon = SERVE(0);

	mount_ext4(device);
	daemon_configure(daemon, LAYOUT(.sections = text("[lun store/2]\npath = %s", device)));
	control_try(daemon, "reload", NULL);
	daemon_await_log(daemon, "it is mounted where lunboxd cannot see");
}

TEST(busy_names_the_mounted_partition)
{
	const char *device = LOOP(blank_image(SIZE), .partitions = true);

	add_partition(device, 1, MIB, 8 * MIB);

	const char *second = add_partition(device, 2, 16 * MIB, 8 * MIB);

	assert_busy(device, text("its partition %s is mounted at %s;", second, mount_ext4(second)));
}

TEST(busy_names_the_lu_that_has_the_whole_disk)
{
	const char *device = LOOP(blank_image(SIZE), .partitions = true);
	const char *partition = add_partition(device, 1, MIB, 8 * MIB);
	struct daemon *daemon = serve(device, "");

	daemon_configure(daemon, LAYOUT(.lun0 = text("path = %s", device),
					.sections = text("[lun store/2]\npath = %s", partition)));
	control_try(daemon, "reload", NULL);
	daemon_await_log(
		daemon, text("%s is busy: its disk %s is served by LU store/0", partition, device));
}

/* Real swap would outlast a test that is killed. */
TEST(busy_names_swap)
{
	const char *device = attach_loop(blank_image(SIZE));
	const char *list = text("%s/swaps", temporary_folder());

	claim(device);
	file_put(list, text("Filename\t\tType\t\tSize\n%s      partition\t32764\n", device));
	private_bind(list, "/proc/swaps");
	assert_busy(device, "it is in use as swap");
}

TEST(a_busy_device_names_the_process_and_is_served_once_it_is_free)
{
	const char *device = attach_loop(blank_image(SIZE));
	int *fd = claim(device);
	struct daemon *daemon = serve(device, "");

	daemon_await_log(daemon, "is busy: it is open in ");
	daemon_await_log(daemon, text("(process %d)", getpid()));
	close(*fd);
	*fd = -1;
	daemon_await_log(daemon, text("serving %s", device));
}

/* A device that is only a folder. Each attribute is a name and a value. */
struct phantom {
	const char *name;
	const char *attributes[2][2];
};

static void put_attribute(const char *folder, const char *name, const char *value)
{
	const char *slash = strchr(name, '/');

	if (slash)
		(void)mkdir(text("%s/%.*s", folder, (int)(slash - name), name), 0755);
	file_put(text("%s/%s", folder, name), text("%s\n", value));
}

/* Makes the phantoms, of which the last has no name, the "holders" or "slaves" of the device. */
static void pretend_neighbours(const char *device, const char *relation,
			       const struct phantom *phantoms)
{
	enum { EXPERIMENTAL_MAJOR = 60 };
	const char *neighbours = temporary_folder(), *by_number = temporary_folder();
	const char *own = sysfs_folder(device);
	char *real = realpath(own, scratch(PATH_MAX));

	assert_int_equal(symlink(real, text("%s%s", by_number, strrchr(own, '/'))), 0);
	for (int i = 0; phantoms[i].name; i++) {
		const char *folder = text("%s/%s", neighbours, phantoms[i].name);
		const char *number = text("%d:%d", EXPERIMENTAL_MAJOR, i);

		assert_int_equal(mkdir(folder, 0755), 0);
		assert_int_equal(symlink(folder, text("%s/%s", by_number, number)), 0);
		put_attribute(folder, "dev", number);
		for (size_t j = 0; j < 2 && phantoms[i].attributes[j][0]; j++)
			put_attribute(folder, phantoms[i].attributes[j][0],
				      phantoms[i].attributes[j][1]);
	}
	private_bind(neighbours, text("%s/%s", real, relation));
	private_bind(by_number, "/sys/dev/block");
}

static const struct {
	const char *name;
	struct phantom holder[2];
	const char *reason, *cure;
} stacks[] = {
	{ "LVM",
	  { { "dm-7", { { "dm/name", "guest-root" }, { "dm/uuid", "LVM-abc" } } } },
	  "the LVM volume /dev/mapper/guest-root;",
	  "global_filter" },
	{ "multipath",
	  { { "dm-7", { { "dm/name", "mpatha" }, { "dm/uuid", "mpath-36" } } } },
	  "the multipath device /dev/mapper/mpatha;",
	  "serve that instead" },
	{ "dmsetup",
	  { { "dm-7", { { "dm/name", "mdata" }, { "dm/uuid", "" } } } },
	  "the device /dev/mapper/mdata;",
	  "trying again" },
	{ "md", { { .name = "md127" } }, "the RAID array /dev/md127;", "mdadm --stop" },
};

TEST_EACH(busy_names_the_device_on_top, stacks)
{
	const char *device = attach_loop(blank_image(SIZE));

	claim(device);
	pretend_neighbours(device, "holders", row->holder);

	struct daemon *daemon = serve(device, "");

	daemon_await_log(daemon, text("%s is busy: it is held by %s", device, row->reason));
	daemon_await_log(daemon, row->cure);
}

/* The rotation rate */

#define DRIVE(name, rotational)                                                                    \
	{                                                                                          \
		name,                                                                              \
		{                                                                                  \
			{                                                                          \
				"queue/rotational", rotational                                     \
			}                                                                          \
		}                                                                                  \
	}

static const struct {
	const char *name;
	struct phantom parts[3];
	uint16_t rate;
} media[] = {
	{ "solid-state drives", { DRIVE("sda", "0"), DRIVE("nvme0n1", "0") }, 1 },
	{ "a hard disk among them", { DRIVE("sda", "0"), DRIVE("sdb", "1") }, 0 },
	{ "a ZFS volume", { DRIVE("zd0", "0") }, 0 },
	{ "a drive that does not say", { { .name = "sda" } }, 0 },
	{ "nothing that is known", { { 0 } }, 0 },
};

static uint16_t rotation_rate(const char *path, const char *keys)
{
	return get_be16(HOST_GOOD(HOST(serve(path, keys), 0), cmd_vpd(0xb1))->data + 4);
}

TEST_EACH(the_rotation_rate_of_a_device_on, media)
{
	const char *device = attach_loop(blank_image(SIZE));

	pretend_attribute(device, "queue/rotational", "0");
	pretend_neighbours(device, "slaves", row->parts);
	assert_int_equal(rotation_rate(device, ""), row->rate);
}

TEST_EACH(the_rotation_rate_of_a_file_on, media)
{
	const char *device = attach_loop(blank_image(SIZE)), *folder = mount_ext4(device);

	pretend_neighbours(device, "slaves", row->parts);
	assert_int_equal(rotation_rate(text("%s/disk.img", folder), "size = 1M"), row->rate);
}

TEST(a_file_on_no_device_has_no_known_rotation_rate)
{
	const char *folder = private_mount("none", "tmpfs", "");

	assert_int_equal(rotation_rate(text("%s/disk.img", folder), "size = 1M"), 0);
}

/* Direct I/O on XFS */

static const char *file_on_xfs(uint32_t device_block)
{
	const char *device = LOOP(blank_image(320 * MIB), .block_size = device_block);

	assert_int_equal(run_words(text("/sbin/mkfs.xfs -q -m reflink=1 %s", device), NULL), 0);
	return text("%s/disk.img", private_mount(device, "xfs", ""));
}

/* Each block of the file system is shared at first, and gets several short writes at once. */
TEST(a_direct_lu_survives_a_reflink_copy)
{
	enum { BLOCKS = 32, BYTES = BLOCKS * BLOCK };
	const char *file = file_on_xfs(512), *backup = text("%s.backup", file);
	struct daemon *daemon = serve(file, "size = 8M\ndirect = yes");
	const uint8_t *old = pattern(BYTES, 1);
	uint8_t *expected = pattern(BYTES, 1), *next = pattern(BYTES, 2);
	struct task *writes[BLOCKS / 2];

	EXPECT_GOOD(LOGIN(daemon, 0), cmd_write(0, BLOCKS, old));
	assert_int_equal(run_words(text("cp --reflink=always %s %s", file, backup), NULL), 0);
	daemon_stop(daemon);
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, 0);

	for (size_t lba = 1; lba < BLOCKS; lba += 2) {
		memcpy(expected + lba * BLOCK, next + lba * BLOCK, BLOCK);
		writes[lba / 2] = peer_submit(peer, cmd_write(lba, 1, next + lba * BLOCK));
	}
	for (size_t i = 0; i < ARRAY_SIZE(writes); i++)
		AWAIT(writes[i], GOOD);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, BLOCKS))->data, expected, BYTES);
	assert_memory_equal(file_text(backup), old, BYTES);
}

TEST(direct_io_in_less_than_a_sector_is_refused)
{
	daemon_await_log(serve(file_on_xfs(4096), "size = 8M\ndirect = yes"),
			 "cannot do direct I/O in 512-byte blocks");
}
