/* A sparse image that is being written, and has no name until it is whole. */
#pragma once

#include <limits.h>

#include "util/base.h"

struct image {
	const char *path;
	int fd, source;	     /* The second is the LU's own file, or -1. */
	bool may_hold_newer; /* Blocks of that file are in it, so zeros have to be written. */
	bool has_cloned;     /* The file system has shared some. */
	uint64_t written, next_check;
	char temporary[PATH_MAX]; /* It is empty unless the file system needs a name meanwhile. */
};

struct statvfs;

/* Tells whether a file system can give so much, and still has some left for the disks on it. */
bool leaves_room(const struct statvfs *space, uint64_t bytes);

/* Each int is 0 or an errno. */

/* It gives EEXIST if anything is at the path. image_close() is due either way. */
int image_create(struct image *image, const char *path);
/* Keeps the file as `source` if it is that very one, and the image can share its blocks. */
void image_find_source(struct image *image, const char *path, uint64_t file_system, uint64_t inode);
int image_resize(struct image *image, uint64_t size);
/* NULL is zeros. It gives ENOSPC before a host's write to the same file system would. */
int image_write(struct image *image, const uint8_t *data, uint64_t offset, uint64_t length);
/* Takes the range from `source`. */
int image_share(struct image *image, uint64_t offset, uint64_t length);
/* Gives it its name, after fsync(). It replaces nothing. */
int image_publish(struct image *image);
/* It is safe in a signal handler, and drops an image that has not been published. */
void image_close(struct image *image);

bool is_all_zeros(const uint8_t *data, size_t length);
