/* The store on a file or a block device. */
#pragma once

#include "store/open.h"
#include "util/files.h"

/* This is claims.c's own. */
struct file_claim {
	struct list link;
	uint64_t device, inode;
};

struct file_store {
	struct store store;
	struct store_info info;
	struct engine *engine;
	char *name, *record_folder;
	char record_name[RECORD_NAME_SIZE];
	int fd;
	bool is_device, direct, read_only;
	bool nowait; /* RWF_NOWAIT works */
	struct lane reads, writes, bulk, syncs, records;

	/* One sync at a time serves all who waited when it began. */
	struct store_request sync;
	struct list waiting_for_sync, in_sync;
	bool dirty;	/* something was written since the last sync began */
	int sync_error; /* sticks: the kernel reports lost data only once */
	bool truncated;

	struct file_claim claim;
	struct job closing;
	struct work *closed;
};

/* These are in file.c. They run on the loop, but file_store_init() may be called anywhere. */
void file_store_init(struct file_store *file);
void file_store_free(struct file_store *file);
/* claims.c: stops naming this store as the holder of its disk. It may be called anywhere. */
void file_disclaim(struct file_store *file);

/* The rest block. An int is 0 or an errno, and false leaves the problem in the opening. */

/* open.c */
void file_open(struct store_opening *opening);
/* lock.c */
bool file_lock(struct store_opening *opening, struct file_store *file);
/* format.c: refuses an image that is not raw, or only warns if it is `accepted` and will not grow.
 */
bool file_check_format(struct store_opening *opening, const struct file_store *file, bool accepted);
/* measure.c: fills `info`, whose size is set already. */
bool file_measure(struct store_opening *opening, struct file_store *file);
/* failure.c: says "cannot VERB PATH", with the error and its cure, and returns false. */
bool file_fail(struct store_opening *opening, const char *verb, const char *path, int error);

/* io.c */
/* Grows a file to `*size`, then sets `*size` to what it is. */
int file_resize(const struct file_store *file, uint64_t *size);
/* Carries out a request from byte `done` on. A flush takes the size that the file must have. */
int file_execute(const struct file_store *file, struct store_request *request, uint64_t done);
