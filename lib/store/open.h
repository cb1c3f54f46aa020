/* Opening a store of whatever kind its path names. */
#pragma once

#include "store/engine.h"
#include "store/records/catalog.h"
#include "store/store.h"
#include "util/text.h"

enum { STORE_MESSAGE_SIZE = 1024 };

/* The format for a record's location and its flaw. */
#define UNUSABLE_RECORD                                                                            \
	"cannot use the state in %s: %s. Restore it and reload; or delete it, which drops the "    \
	"disk's reservations and generated identity"

/* The format for the path of an opening that `must_create`. */
#define ALREADY_THERE                                                                              \
	"%s exists already, so no new disk was made and it was left as it is; choose another "     \
	"path, or give no size to serve what is there"

/* What the configuration says of all LUs, the one that is opened included. Workers call these. */
struct configured_lus {
	const void *context;
	/* These return NULL beyond the last LU, and for a section that is not there. */
	const char *(*path_at)(const void *context, size_t index);
	const char *(*path_of)(const void *context, const char *section);
	/* Whether one of them has that `name` in its struct record_place. */
	bool (*have_record_name)(const void *context, const char *name);
};

/* Which disks get a warning if the state folder has no records, as its volume may be missing. */
enum state_doubt { DOUBT_NOTHING, DOUBT_EMPTY_DISKS, DOUBT_NEW_DISKS };

/* What an upgrade knows of an image that it is going to open anew. */
struct rehearsal {
	char unique_name[STORE_NAME_SIZE];
	bool is_active;
};

/* What the daemon before an upgrade has left for an image that is opened anew. Otherwise zeros. */
struct bequest {
	int guard;
	char idle_client[STORE_NAME_SIZE]; /* It was in standby, and has ended without a word. */
};

/* It, and the strings that it points to, belong to the opener until `job.done` runs. */
struct store_opening {
	struct job job; /* the caller initialises `job.done` */
	struct engine *engine;
	const char *name; /* for the log */
	const char *path;
	uint64_t size;	     /* create or grow to this; 0: leave as it is */
	uint32_t block_size; /* 0: see opening_block_size() */
	bool read_only, direct;
	bool keeps_no_record; /* It is a read-only medium, whose identity is that of its drive. */
	/* A missing file is created even if it has been served before, and a shorter one served. */
	bool recreate;
	bool must_create; /* Whatever is at the path already is left alone, and is EEXIST. */
	/*
	 * The admin has accepted what is there, even if it is too short or looks like no raw image.
	 */
	bool accepts;
	bool accepts_lost_writes; /* The admin has been told of a failed flush. */
	enum state_doubt doubt;
	/* A takeover first asks whether the lock is still ours. It clears this if it is not. */
	bool only_if_lost;
	bool only_if_won;		   /* It takes nothing from another gateway. */
	const struct rehearsal *rehearsal; /* store_rehearse()'s own */
	struct bequest bequest;
	struct record_place place;
	char section[SECTION_SIZE]; /* "IQN/LUN", or empty */
	struct catalog *catalog;
	uint64_t ticket; /* from the catalog */
	struct configured_lus lus;
	const char *ceph_config, *ceph_user, *boot_id;
	char label[STORE_NAME_SIZE]; /* what other gateways show as the holder */
	struct lane lane;	     /* store_open()'s own */

	/*
	 * The driver sets the rest. If it fails, `store` is NULL, and `problem` has cause and fix.
	 */
	struct store *store;
	char problem[STORE_MESSAGE_SIZE];
	int error;	  /* the errno that comes nearest to the problem, or 0 */
	bool may_pass;	  /* The problem may end by itself, so the caller should try again. */
	bool is_new;	  /* It is certain that no record describes the disk. */
	bool is_certain;  /* Its record has been found without a guess. */
	bool first_sight; /* Nothing says yet that it is a raw image. */
	look_at_path *look;
	char damage[STORE_MESSAGE_SIZE]; /* The store is open, but its data is not whole. */
	char news[STORE_MESSAGE_SIZE]; /* This says what the disk was taken for, unless as ever. */
	char warnings[4 * STORE_MESSAGE_SIZE]; /* a line for each, whether it fails or not */
	char *record; /* It is NULL if there is none, and the caller frees it. */
	size_t record_length;
	bool record_is_stale; /* Saving it unchanged makes it describe the disk as it is now. */
	char record_location[STORE_MESSAGE_SIZE]; /* for messages */
};

/* For drivers. The first two set the problem and give false; after the second it may pass. */
#define opening_fail(opening, ...)                                                                 \
	(text_format((opening)->problem, sizeof((opening)->problem), __VA_ARGS__), false)
#define opening_wait(opening, ...) ((opening)->may_pass = true, opening_fail(opening, __VA_ARGS__))
#define opening_warn(opening, format, ...)                                                         \
	text_append((opening)->warnings, sizeof((opening)->warnings), format "\n", __VA_ARGS__)

/*
 * The block size for hosts: the admin's, or else the nearest to the device's that an LU may have.
 */
static inline uint32_t opening_block_size(const struct store_opening *opening,
					  uint32_t device_block)
{
	enum { SMALL = 512, LARGE = 4096 };

	return opening->block_size ? opening->block_size : device_block > SMALL ? LARGE : SMALL;
}

/* Opens a driver, which is the bottom of a stack. `job.done` then runs on the loop. */
void store_open(struct store_opening *opening);
/*
 * Makes a driver of what store_export() has described, at once and without touching the disk. An
 * RBD client cannot change processes, so for an image this only sets `bequest`, whose guard the
 * caller closes after it has opened the image anew.
 */
void store_import(struct store_opening *opening, const json_t *object, struct handover *handover);
/* Tells whether that opening would succeed, and else sets `problem`. It blocks, and needs no loop.
 */
bool store_rehearse(struct store_opening *opening, const struct rehearsal *rehearsal);
/* This blocks. It finds nothing at the path of an RBD image. */
look_at_path store_look;
