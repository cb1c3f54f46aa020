/* Says why a file or device cannot be had, and what the admin can do about it. */
#include <stdlib.h>
#include <string.h>

#include "store/drivers/file/file.h"

static const char *advice(const char *path, int error)
{
	bool service = getenv("INVOCATION_ID");
	bool device = !strncmp(path, "/dev/", strlen("/dev/"));

	if (error == EBUSY)
		return "; it is mounted or in use by another program";
	if (error == EINVAL)
		return "; if direct = yes, this file system may not support direct I/O";
	if (error != EACCES && error != EPERM && error != EROFS && error != ENOENT)
		return "";
	if (service && device)
		return "; if the service's sandbox hides it, run 'systemctl edit lunbox' and add "
		       "DeviceAllow=PATH rw and SupplementaryGroups=disk under [Service]";
	if (service)
		return "; the service's user must be able to reach and write it, and outside "
		       "/var/lib/lunbox and /srv/lunbox its sandbox needs ReadWritePaths=FOLDER "
		       "under [Service] in 'systemctl edit lunbox'";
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
	opening->may_pass = may_pass(error);
	return opening_fail(opening, "cannot %s %s: %s%s", verb, path, strerror(error),
			    advice(path, error));
}
