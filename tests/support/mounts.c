#include "support/mounts.h"

#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

static bool close_loop(void *fd)
{
	return close(*(int *)fd) == 0;
}

const char *attach_loop(const char *file)
{
	int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	int *device = scratch(sizeof(*device));

	if (control < 0)
		skip();

	struct loop_config config = { .fd = (uint32_t)open(file, O_RDWR | O_CLOEXEC),
				      .info.lo_flags = LO_FLAGS_AUTOCLEAR };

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

static bool unmount(void *path)
{
	return umount2(path, MNT_DETACH) == 0;
}

const char *private_mount(const char *source, const char *type, const char *options)
{
	const char *folder = temporary_folder();

	if (unshare(CLONE_NEWNS) != 0)
		skip();
	assert_int_equal(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL), 0);
	assert_int_equal(mount(source, folder, type, 0, options), 0);
	defer(unmount, (void *)folder);
	return folder;
}
