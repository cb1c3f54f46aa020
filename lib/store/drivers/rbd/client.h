/*
 * One Ceph client with one open image. Ceph blocklists a client as a whole, so images share none,
 * and one that has lost its lock is replaced. Every call blocks for as long as the cluster is
 * silent. Those that return an int give 0 or an errno.
 */
#pragma once

#include <limits.h>
#include <rbd/librbd.h>
#include <time.h>

#include "store/drivers/rbd/name.h"
#include "store/open.h"
#include "store/shared/ownership.h"
#include "util/text.h"

/* What Ceph answers a client that it has blocklisted. */
#define EBLOCKLISTED ESHUTDOWN
/* With the ID of an image, this names the object that describes it. */
#define HEADER_PREFIX "rbd_header."
/* "ADDRESS LABEL". Every release writes this with the lock, and only then reads the record. */
#define HOLDER_KEY "lunbox.holder"

enum { IMAGE_ID_SIZE = 64, OBJECT_NAME_SIZE = IMAGE_ID_SIZE + 16 };

struct image_ids {
	int64_t pool;
	char image[IMAGE_ID_SIZE]; /* empty if they are not known */
	uint64_t snapshot;
};

/* Where an image is. It never changes once the first client is open. */
struct source {
	struct image_name name;
	char *path, *config, *user, *state_folder;
	char use[RECORD_NAME_SIZE]; /* tells apart the LUs that show one snapshot */
	bool must_create;	    /* for the first client; see struct store_opening */
	/* Later clients go by these, since a pool, an image and a snapshot can be renamed. */
	struct image_ids ids;
};

struct ancestor;

struct client {
	const struct source *source;
	rados_t cluster;
	rados_ioctx_t pool;
	rbd_image_t image;
	struct image_ids ids;
	char unique_name[STORE_NAME_SIZE];
	uint64_t object_size;
	char address[CLIENT_ADDRESS_SIZE];		    /* as locks and the blocklist have it */
	struct ancestor *lineage;			    /* of a snapshot */
	char holder[CLIENT_ADDRESS_SIZE + STORE_NAME_SIZE]; /* what it last put in HOLDER_KEY */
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
/* Fails if the image's features or settings have become unsafe. */
bool client_check(const struct client *client, struct failure *failure);
/* Fails if the path no longer leads to this image. */
bool client_check_name(const struct client *client, struct failure *failure);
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
/* Writes the address of this gateway's last client that had the lock, or nothing. */
void lock_load_note(const struct source *source, char address[CLIENT_ADDRESS_SIZE]);
void lock_save_note(const struct source *source, const char *address);
/* Writes the address of whoever has the lock, or nothing if it is free. */
int lock_find_holder(const struct client *client, char address[CLIENT_ADDRESS_SIZE]);
/* `name` gets what the holder calls itself, or nothing. */
int lock_survey(const struct client *client, struct survey *survey, char name[STORE_NAME_SIZE]);
/* This is CALL_LOCK. `label` is what other gateways will show as the holder. */
int lock_take(struct client *client, const struct lease *lease, const char *label);
/* Nothing else may use the image meanwhile, nor after a failure. */
int lock_release(struct client *client);

/* blocklist.c */
/* Sets `until` to the day on which the entry ends, or to 0 if there is none. */
int blocklist_find(const struct client *client, const char *address, time_t *until);
/* This is CALL_FENCE. */
int blocklist_ensure(const struct client *client, const char *address, bool *is_lasting);
/* Ends the watches of a client that has gone, for which each change of the lock would wait. */
void blocklist_briefly(const struct client *client, char *address);
/* Tells whether the monitors refuse this user to add an entry. It adds none. */
bool blocklist_is_forbidden(const struct client *client);

/* board.c: the object beside the image, which has the lease and the gateways' entries. */
void board_name(const struct client *client, char name[OBJECT_NAME_SIZE]);
/* Into text that the caller frees, which is empty if there is no lease. */
int board_read_lease(const struct client *client, char **text);
/* ECANCELED: it is not `expected` any more. */
int board_swap_lease(const struct client *client, const char *expected, const char *text);
/* Into an object of those that are JSON, by their keys. */
int board_read_entries(const struct client *client, json_t **entries);
/* NULL removes it. */
int board_write_entry(const struct client *client, uint32_t gateway, const char *text);
int board_create(const struct client *client);
/* Returns once the pool takes ordinary writes, as the lock needs them. */
int board_await_room(const struct client *client);

/* lineage.c: what a snapshot's data rests on, which librbd does not follow for it. */
/* Notes that, and opens the snapshot anew. ENOENT: it has been removed. */
int lineage_open(struct client *client);
/* ESTALE: what has been read since then may be wrong. */
int lineage_check(const struct client *client);
void lineage_free(struct client *client);

/* metadata.c */
/* Into text that the caller frees. ENOENT if there is none. */
int metadata_get(const struct client *client, const char *key, char **text);
/*
 * Sets the keys at once. `pairs` has each and then its value, and ends with NULL. With a `holder`
 * it fails with ECANCELED unless HOLDER_KEY has that value, which is empty for a missing key.
 */
int metadata_set(const struct client *client, const char *holder, const char *const *pairs);
/* Reads the record of an image that is no snapshot, in the same way. */
int metadata_get_record(const struct client *client, char **text);
/* Fills the opening's `record` and `record_location`. */
bool metadata_load_record(const struct client *client, struct store_opening *opening,
			  struct failure *failure);
/* EROFS: another gateway has taken the lock since this client did. */
int metadata_save_record(const struct client *client, const void *text, size_t length);
