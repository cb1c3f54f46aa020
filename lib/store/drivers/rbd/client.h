/*
 * One Ceph client with one open image. Ceph blocklists a client as a whole, so images share none,
 * and one that has lost its lock is replaced. Every call blocks for as long as the cluster is
 * silent. Those that return an int give 0 or an errno.
 */
#pragma once

#include <limits.h>
#include <rbd/librbd.h>

#include "store/drivers/rbd/name.h"
#include "store/open.h"
#include "util/text.h"

/* What Ceph answers a client that it has blocklisted. */
#define EBLOCKLISTED ESHUTDOWN

enum { IMAGE_ID_SIZE = 64 };

/* Where an image is. It never changes. */
struct source {
	struct image_name name;
	char *path, *config, *user, *state_folder;
	char use[RECORD_NAME_SIZE]; /* tells apart the LUs that show one snapshot */
};

struct client {
	const struct source *source;
	rados_t cluster;
	rados_ioctx_t pool;
	rbd_image_t image;
	char id[IMAGE_ID_SIZE];
	char unique_name[STORE_NAME_SIZE];
	uint64_t object_size;
};

struct failure {
	char text[STORE_MESSAGE_SIZE]; /* the cause and the fix */
	int error;		       /* the errno behind it, or 0 */
	bool passing;		       /* it may mend by itself */
};

#define fail(failure, ...)                                                                         \
	(text_format((failure)->text, sizeof((failure)->text), __VA_ARGS__), false)

/* client.c */
/* "cannot VERB PATH: ...". Returns false. */
bool fail_errno(struct failure *failure, const struct source *source, const char *verb, int error);
/* With a `size`, it creates an image that is missing. After a failure the client is closed. */
bool client_open(struct client *client, const struct source *source, uint64_t size,
		 struct failure *failure);
void client_close(struct client *client);
/* Grows the image to `*size`, then sets `*size` to what it is. */
int client_resize(const struct client *client, uint64_t *size);
int client_extent(const struct client *client, struct store_request *request);

static inline bool source_is_snapshot(const struct source *source)
{
	return source->name.snapshot[0];
}

/* lock.c */
/*
 * Returns false if another process that lives shares the note, whose lock would then pass for one
 * that a crash left behind. It holds until `*fd` is closed, which is -1 if the folder allows no
 * guard.
 */
bool lock_guard_note(const struct source *source, int *fd);
/* Tells whether this machine has had the image open before. */
bool lock_was_seen(const struct source *source);
/*
 * Takes the lock if it is free or was left behind by this gateway, and with `force` in any case.
 * Whoever had it is blocklisted. `label` is what other gateways will show as the holder.
 */
bool lock_acquire(const struct client *client, bool force, const char *label, bool *held,
		  struct failure *failure);
/* Asks the cluster. It returns EBLOCKLISTED if the lock is no longer this client's. */
int lock_confirm(const struct client *client);
/* Writes who has the lock, or nothing if it is free. */
int lock_describe_holder(const struct client *client, char holder[STORE_NAME_SIZE]);

/* metadata.c */
/* Into text that the caller frees. ENOENT if there is none. */
int metadata_get(const struct client *client, const char *key, char **text);
/* Fills the opening's `record` and `record_location`. */
bool metadata_load_record(const struct client *client, struct store_opening *opening,
			  struct failure *failure);
int metadata_save_record(const struct client *client, const void *text, size_t length);
