/*
 * A disk that really hangs: a loop device whose file is on a file system that can be frozen.
 *Without root the case is skipped. Whatever ends the test also ends the hang.
 *
 *	LUNBOX_TEST_HANG=dm  suspends a device of device-mapper instead, for a throw-away guest
 */
#pragma once

#include "support/harness.h"

struct hanging_disk {
	const char *device; /* It has room for any file system. */
	const char *mapped; /* This is its name at device-mapper, or NULL. */
	bool is_suspended;
	const char *plug, *outer;
	int guard;
	pid_t guardian;
};

struct hanging_disk *hanging_disk_new(void);
/* Makes a file system such as "ext4" on it, and returns the folder where that is mounted. */
const char *hanging_disk_format(const struct hanging_disk *disk, const char *type);
/* Leaves nothing of it in any cache, as after a boot. `folder` is NULL if it has no file system. */
void hanging_disk_forget(const struct hanging_disk *disk, const char *folder, const char *type);

/* From its return on, no request to the disk ends. */
void hang_begin(struct hanging_disk *disk);
/* The end of the case does so too, before it stops the daemons that were started earlier. */
void hang_end(struct hanging_disk *disk);
