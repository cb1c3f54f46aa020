/* Blocking calls on files and folders. Each returns 0 or an errno. */
#pragma once

#include <errno.h>

#include "util/base.h"

/* ENODATA is the block layer's medium error, but here it stands for the end of the file. */
static inline int file_error(int error)
{
	return error == ENODATA ? EIO : error;
}

/* The end of the file gives ENODATA. */
int file_read_all(int fd, uint8_t *data, uint64_t length, uint64_t offset);
int file_write_all(int fd, const uint8_t *data, uint64_t length, uint64_t offset);

/* Makes the folder and its parents, as mkdir -p does. */
int make_folders(const char *path, unsigned mode);
/* Makes the folder's entry for `path` durable. */
int sync_parent(const char *path);
