/* Loop devices and file systems that last for one case. Without root the case is skipped. */
#pragma once

#include "support/harness.h"

struct loop_options {
	uint32_t block_size; /* the default is 512 */
	bool read_only, partitions;
};

#define LOOP(file, ...) attach_loop_with(file, &(const struct loop_options){ __VA_ARGS__ })

/* Returns the path of a new sparse file. */
const char *blank_image(uint64_t size);
/* These return the device, which goes away with its last user, however the test ends. */
const char *attach_loop(const char *file);
const char *attach_loop_with(const char *file, const struct loop_options *options);
/* Gives the device's file another size, and the device too. */
void resize_loop(const char *device, const char *file, uint64_t size);
/* Gives a loop device with `partitions` one more, and returns that. */
const char *add_partition(const char *device, int number, uint64_t start, uint64_t size);

/* These mounts are private to this program and to the children that it starts afterwards. */

/* Returns the folder. */
const char *private_mount(const char *source, const char *type, const char *options);
/* Lays the file or folder `source` over `place`. */
void private_bind(const char *source, const char *place);
/*
 * Has an attribute such as "queue/rotational" say `value`, for a kind of device that is not here.
 */
void pretend_attribute(const char *device, const char *name, const char *value);
/* Returns a path such as "/sys/dev/block/7:0". */
const char *sysfs_folder(const char *device);
