/* Recognises the images of virtual machines, which are not raw disks. */
#pragma once

#include "util/base.h"

enum { IMAGE_SECTOR = 512 };

struct image_format {
	const char *name, *option; /* for people, and for qemu-img */
	bool in_last_sector;
	size_t offset;
	const char *magic;
	size_t length;
};

/* Takes an image's first and last sector, and returns NULL if it is raw. */
const struct image_format *image_format_of(const uint8_t *first, const uint8_t *last);
