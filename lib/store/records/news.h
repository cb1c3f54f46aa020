/* Tells which files of the state folder have changed, so that not all of them need be read. */
#pragma once

#include "util/base.h"

/* All zeros is a watch that has not begun. */
struct news {
	bool is_open;
	int fd;
	uint64_t device, inode; /* of the folder */
};

/* Begins anew. Where other machines may write to the folder, or the kernel refuses, it does not. */
void news_open(struct news *news, const char *folder);
void news_close(struct news *news);
/* Names each file that has changed since the last call. Returns false if it may have missed one. */
bool news_read(struct news *news, const char *folder, void (*each)(void *context, const char *name),
	       void *context);
