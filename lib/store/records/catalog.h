/*
 * The records in the state folder. A record is the small document that is kept for a file or a
 * device: what its data is known by, and the LU's identity, reservations and saved mode pages.
 * Any thread may call, and each call blocks unless it says otherwise.
 */
#pragma once

#include "store/records/description.h"
#include "util/handover.h"

struct catalog;

/* These do not block. NULL means no memory. */
struct catalog *catalog_create(const char *folder);
void catalog_destroy(struct catalog *catalog);
/* The folder is read again only for a ticket that was drawn since it was last read. */
uint64_t catalog_draw_ticket(const struct catalog *catalog);
/* With this one, only the files are read that the kernel says have changed, where it can. */
#define CATALOG_BY_NEWS UINT64_MAX

/* Describes what is at a path. Returns 0, ENOENT if nothing is, ENOMEDIUM if its volume is known
 * not to be mounted, or another errno. */
typedef int look_at_path(const char *path, struct sighting *seen);

struct record_listing {
	const char *name;
	const struct description *disk;
	uint64_t modified; /* in nanoseconds since 1970 */
	const char *state; /* It is NULL if the record has a flaw. */
	const char *flaw;
};

/* These return 0 or an errno. */
/* Shows each record that no open store has. */
int catalog_list(struct catalog *catalog, void (*each)(void *, const struct record_listing *),
		 void *context);
/*
 * Removes the records of the disk at `path`, or the one that is itself at that path. It asks
 * `may_remove` for each. ENOENT means that there is none, and EBUSY that each is in use.
 */
int catalog_forget(struct catalog *catalog, const char *path, look_at_path *look,
		   bool (*may_remove)(void *, const char *name), void *context);
/* Removes those that say this path, unless they are in use, without reading all others. */
int catalog_forget_path(struct catalog *catalog, const char *path);
int catalog_drop_link(const struct catalog *catalog, const char *link);
/* Removes every link but those of `links`, which it sorts. */
int catalog_keep_links(const struct catalog *catalog, char (*links)[RECORD_NAME_SIZE],
		       size_t count);

/* For an upgrade, while no other call is under way. They add members to `object`, and read them. */
void catalog_export(struct catalog *catalog, json_t *object, struct handover *handover);
bool catalog_import(struct catalog *catalog, const json_t *object, struct handover *handover);
