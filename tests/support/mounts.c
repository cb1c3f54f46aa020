#include "support/mounts.h"

#include <fcntl.h>
#include <linux/blkpg.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static bool close_loop(void *fd)
{
	return close(*(int *)fd) == 0;
}

const char *blank_image(uint64_t size)
{
	const char *path = text("%s/blank.img", temporary_folder());

	file_put(path, "");
	assert_int_equal(truncate(path, (off_t)size), 0);
	return path;
}

const char *attach_loop(const char *file)
{
	return LOOP(file, 0);
}

const char *attach_loop_with(const char *file, const struct loop_options *options)
{
	int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	int *device = scratch(sizeof(*device));

	if (control < 0)
		skip();

	struct loop_config config = { .fd = (uint32_t)open(file, O_RDWR | O_CLOEXEC),
				      .block_size = options->block_size,
				      .info.lo_flags =
					      LO_FLAGS_AUTOCLEAR |
					      (options->partitions ? LO_FLAGS_PARTSCAN : 0) |
					      (options->read_only ? LO_FLAGS_READ_ONLY : 0) };

	/* Another program may take the free device first. */
	for (struct patience wait = { .what = "a loop device" };; keep_waiting(&wait)) {
		const char *path = text("/dev/loop%d", ioctl(control, LOOP_CTL_GET_FREE));

		*device = open(path, O_RDWR | O_CLOEXEC);
		if (ioctl(*device, LOOP_CONFIGURE, &config) == 0) {
			close(control);
			close((int)config.fd);
			defer(close_loop, device);
			return path;
		}
		close(*device);
	}
}

void resize_loop(const char *device, const char *file, uint64_t size)
{
	int fd = open(device, O_RDONLY | O_CLOEXEC);

	assert_int_equal(truncate(file, (off_t)size) || ioctl(fd, LOOP_SET_CAPACITY, 0), 0);
	close(fd);
}

const char *add_partition(const char *device, int number, uint64_t start, uint64_t size)
{
	struct blkpg_partition partition = { .start = (long long)start,
					     .length = (long long)size,
					     .pno = number };
	struct blkpg_ioctl_arg request = { .op = BLKPG_ADD_PARTITION,
					   .datalen = sizeof(partition),
					   .data = &partition };
	int fd = open(device, O_RDONLY | O_CLOEXEC);

	assert_int_equal(ioctl(fd, BLKPG, &request), 0);
	close(fd);
	return text("%sp%d", device, number);
}

static bool unmount(void *path)
{
	return umount2(path, MNT_DETACH) == 0;
}

static void mount_privately(const char *source, const char *place, const char *type,
			    unsigned long flags, const char *options)
{
	if (unshare(CLONE_NEWNS) != 0)
		skip();
	assert_int_equal(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
	assert_int_equal(mount(source, place, type, flags, options), 0);
	defer(unmount, (void *)place);
}

const char *private_mount(const char *source, const char *type, const char *options)
{
	const char *folder = temporary_folder();

	mount_privately(source, folder, type, 0, options);
	return folder;
}

void private_bind(const char *source, const char *place)
{
	mount_privately(source, place, NULL, MS_BIND, NULL);
}

const char *sysfs_folder(const char *device)
{
	struct stat status;

	assert_int_equal(stat(device, &status), 0);
	return text("/sys/dev/block/%u:%u", major(status.st_rdev), minor(status.st_rdev));
}

void pretend_attribute(const char *device, const char *name, const char *value)
{
	const char *file = text("%s/attribute", temporary_folder());

	file_put(file, text("%s\n", value));
	private_bind(file, text("%s/%s", sysfs_folder(device), name));
}
