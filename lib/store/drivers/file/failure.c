/* Says why a file or device cannot be had, and what the admin can do about it. */
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/file/holder.h"

static const char *advice(const struct store_opening *opening, const char *path, int error)
{
	bool service = getenv("INVOCATION_ID");
	bool device = !strncmp(path, "/dev/", strlen("/dev/")) &&
		      strncmp(path, "/dev/shm/", strlen("/dev/shm/")) != 0;

	if (error == EBUSY)
		return "; it is in use by another program, or by the kernel, as for a ZFS pool";
	if (error == EROFS && device)
		return "; the device is read-only, so make it writable or set read_only = yes";
	if (error == EINVAL)
		return "; if direct = yes, this file system may not support direct I/O";
	if (error != EACCES && error != EPERM && error != EROFS && error != ENOENT)
		return "";
	if (error == ENOENT && device)
		return "; check the path, and that the device is attached or its volume active";
	if (service && error == ENOENT &&
	    (!fnmatch("/tmp/*", path, 0) || !fnmatch("/var/tmp/*", path, 0)))
		return "; check the path and its folder. The service has a /tmp and a /var/tmp of "
		       "its own, so move an image from there to /srv/lunbox";
	if (service && device)
		return "; the service's sandbox may forbid it. Run 'lunbox-allow lvm', "
		       "'lunbox-allow zfs' or 'lunbox-allow all' (see devices.md)";
	if (opening->read_only)
		return service ? "; check the path, and that the service's user may read it. Its "
				 "sandbox hides /home, /root and /tmp"
			       : "; check the path, its owner and its mode";
	if (service)
		return "; the service's user must be able to reach and write it, and outside "
		       "/var/lib/lunbox and /srv/lunbox its sandbox needs ReadWritePaths=FOLDER "
		       "under [Service] in 'systemctl edit lunbox'";
	if (error == ENOENT && opening->size)
		return "; check the path, and that its folder is there";
	if (error == ENOENT)
		return "; check the path and its folder; a missing file is created only if the LU "
		       "has a size";
	return "; check its owner and mode, or set read_only = yes";
}

/* At boot a volume, a device, its owner or its mode may all come later. */
static bool may_pass(int error)
{
	return error != EINVAL && error != EISDIR && error != ENAMETOOLONG && error != EFBIG;
}

bool file_fail(struct store_opening *opening, const char *verb, const char *path, int error)
{
	char holder[HOLDER_SIZE];

	opening->error = error;
	if (error == EBUSY && holder_of_device(holder, path))
		return opening_wait(opening, "%s is busy: %s", path, holder);
	opening->may_pass = may_pass(error);
	return opening_fail(opening, "cannot %s %s: %s%s", verb, path, strerror(error),
			    advice(opening, path, error));
}
