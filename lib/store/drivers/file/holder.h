/* Finds out who keeps a disk from us, in words for the admin. The searches block. */
#pragma once

#include <sys/stat.h>

#include "store/drivers/file/file.h"

enum { HOLDER_SIZE = 512 };
/* What a process may have of a file. Any other value is a byte that it has locked. */
enum { HAS_IT_OPEN = -2, HAS_FLOCK = -1 };

/* Each search returns false, and leaves `out` alone, if it finds nobody or may not look. */

/* holder.c: writes a sentence on what makes a block device busy, and on the way out. */
bool holder_of_device(char out[HOLDER_SIZE], const char *path);

/* processes.c: writes "NAME (process NUMBER)" for another process that has `what` of the file. */
bool holder_process(char out[HOLDER_SIZE], const char *path, const struct stat *status, int what);

/* claims.c */
/* Notes that an LU of this process has the disk, until file_disclaim(). */
void holder_claim(struct file_store *file, const struct stat *status);
/* Writes "LU NAME" for one that has the disk. Only a writer counts, unless `readers_too`. */
bool holder_lu(char out[HOLDER_SIZE], const struct stat *status, bool readers_too);
