/*
 * The files of the state folder. Each call blocks, and returns 0 or an errno. Each change is atomic
 * and durable. The simulation links a folder of its own in place of folder.c.
 */
#pragma once

#include "store/records/place.h"

enum { RECORD_MAX_SIZE = 4 << 20 };

/* It differs once a file has changed. */
struct folder_stamp {
	uint64_t device, inode, size;
	uint64_t modified; /* in nanoseconds since 1970 */
};

int folder_list(const char *folder, void (*each)(void *context, const char *name), void *context);
/* The name "." stands for the folder itself. */
int folder_stamp(const char *folder, const char *name, struct folder_stamp *stamp);
/* The caller frees the text, which is NULL after a failure. */
int folder_read(const char *folder, const char *name, char **text, size_t *length);
int folder_write(const char *folder, const char *name, const void *text, size_t length);
int folder_rename(const char *folder, const char *name, const char *new_name);
int folder_remove(const char *folder, const char *name);
int folder_read_link(const char *folder, const char *link, char name[RECORD_NAME_SIZE]);
int folder_write_link(const char *folder, const char *link, const char *name);
