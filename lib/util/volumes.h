/* What can be told of a place before something is created there. These calls block. */
#pragma once

#include <limits.h>

#include "util/base.h"

/* Finds a volume that /etc/fstab would mount at or above `path`, and that is not mounted. */
bool find_unmounted_volume(const char *path, char mount_point[PATH_MAX]);
/* Tells whether the path lies among the device nodes, which /dev/shm does not. */
bool is_among_devices(const char *path);
