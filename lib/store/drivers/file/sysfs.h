/* What sysfs says of a block device. Each call may block. */
#pragma once

#include <sys/types.h>

#include "util/base.h"

enum { SYSFS_PATH_SIZE = 384, SYSFS_TEXT_SIZE = 160 };

/* Writes the path of `name` in the device's folder, and returns `out`. */
const char *sysfs_path(char out[SYSFS_PATH_SIZE], dev_t device, const char *name);
/* Reads the first line of an attribute. Returns false if it is missing or empty. */
bool sysfs_text(char out[SYSFS_TEXT_SIZE], dev_t device, const char *name);
/* Writes the kernel's name for the device, such as "sda1", or else nothing. Returns `out`. */
const char *sysfs_name(char out[SYSFS_TEXT_SIZE], dev_t device);
/* Gives a number of the device or its queue, which a partition has from its disk; 0 if unknown. */
uint64_t sysfs_number(dev_t device, const char *name);
/* Gives the device that the subfolder `folder` stands for, or 0. */
dev_t sysfs_device(dev_t device, const char *folder);
/* Gives the disk of a partition, and any other device itself. */
dev_t sysfs_disk(dev_t device);

/* Calls `visit` for each device that is an entry of `folder`, until it returns true. */
bool sysfs_any(dev_t device, const char *folder, bool (*visit)(dev_t found, void *context),
	       void *context);
