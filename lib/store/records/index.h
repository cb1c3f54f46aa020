/* The catalog's memory of the folder. Only lib/store/records includes this. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "store/records/catalog.h"
#include "store/records/folder.h"
#include "store/records/news.h"
#include "util/hash.h"
#include "util/list.h"

/* One record as it was last read or written. Whoever has a reference may read it. */
struct entry {
	char name[RECORD_NAME_SIZE], stem[RECORD_NAME_SIZE];
	struct folder_stamp stamp;
	struct description disk;
	bool flawed;
	struct last_use last_use; /* This may be read only by its claimant, or while it has none. */
	atomic_uint references;
	/* An open store has it. Setting this needs the catalog's lock, and clearing it does not. */
	atomic_bool claimed;
	atomic_bool is_served_at_path; /* That store has found its data to be where `disk` says. */

	atomic_bool is_released; /* It is on the catalog's stack of that name. */
	struct entry *next_released;

	/* These are under that lock. */
	struct list link; /* It is not linked once a later entry has taken its place. */
	struct hash_node by_stem, by_path, by_key;
	uint64_t last_seen;
};

struct catalog {
	char *folder;
	pthread_mutex_t lock;
	struct list entries;
	struct hash by_stem, by_path, by_key;
	atomic_uint_least64_t readings; /* that have begun */
	uint64_t last_whole_reading;
	size_t flawed_count;
	struct news news;
	/* No reading looks at a claimed entry's file, so news of it counts from its release on. */
	struct entry *_Atomic released;
	atomic_bool has_found_any; /* that this daemon has not made */
};

struct entry *entry_ref(struct entry *entry);
/* It takes NULL too. */
void entry_unref(struct entry *entry);

/* Ends a claim, and does not block. */
void entry_release(struct catalog *catalog, struct entry *entry);

/* The caller of the rest holds the catalog's lock. */

/* Reads what has changed in the folder. Returns 0 or an errno. */
int index_refresh(struct catalog *catalog, uint64_t ticket);
/* Drops what entry_release() has noted. */
void index_drop_released(struct catalog *catalog);
/* Adds a claimed entry under a free name for the disk's path. NULL means no memory. */
struct entry *index_add_claimed(struct catalog *catalog, const struct description *disk,
				const struct entry *predecessor);
/* Adds one under that name, which is claimed if it has a `disk`. NULL means no memory. */
struct entry *index_add_named(struct catalog *catalog, const char *name,
			      const struct description *disk);
/* Takes the entry out, and drops the index's reference. */
void index_remove(struct catalog *catalog, struct entry *entry);
struct entry *index_find(const struct catalog *catalog, const char *name);

#define index_for_each(item, table, text, member)                                                  \
	for (struct entry *item =                                                                  \
		     entry_at(hash_find(table, hash_text(text)), offsetof(struct entry, member));  \
	     item; item = entry_at(hash_find_next(&item->member), offsetof(struct entry, member)))

static inline struct entry *entry_at(struct hash_node *node, size_t offset)
{
	return node ? (struct entry *)(void *)((char *)node - offset) : NULL;
}
