/* The path of an RBD image: "rbd:POOL[/NAMESPACE]/IMAGE[@SNAPSHOT]". */
#pragma once

#include "util/base.h"

#define IMAGE_PREFIX "rbd:"

enum { IMAGE_PART_SIZE = 128 };

/* A part that the path leaves out is empty. */
struct image_name {
	char pool[IMAGE_PART_SIZE], space[IMAGE_PART_SIZE];
	char image[IMAGE_PART_SIZE], snapshot[IMAGE_PART_SIZE];
};

/* Tells whether it has the prefix, even if the rest is wrong. */
bool path_is_image(const char *path);
bool image_name_parse(const char *path, struct image_name *name);
