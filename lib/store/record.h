/*
 * A record is the small document that is kept for a disk: its identity, its reservations and its
 * saved mode pages. That of a file lives in the state folder. These calls block.
 *
 * It is named after the file's path, so it stays with the data when the LU gets another number or
 * target. A link named after the LU's slot (target and number) points to it, so it also stays with
 * the LU when the file moves.
 */
#pragma once

#include "util/base.h"

enum { RECORD_NAME_SIZE = 96, RECORD_MAX_SIZE = 4 << 20 };

struct record_place {
	const char *folder;
	char name[RECORD_NAME_SIZE];
	char slot[RECORD_NAME_SIZE]; /* empty: none */
	/* Whether a configured LU has that record as its own. Called on a worker. */
	bool (*is_taken)(const void *context, const char *name);
	const void *context;
};

/* `slot` may be NULL. It is part of the name if several LUs share the path. */
void record_place_init(struct record_place *place, const char *folder, const char *path,
		       const char *slot, bool path_is_shared);

/*
 * Reads the record into memory that the caller frees. With `file_exists`, a file that has no record
 * inherits the one that its slot had. Returns 0, ENOENT if there is none, or another errno.
 */
int record_load(const struct record_place *place, bool file_exists, char **text, size_t *length);
/* Points the slot at the record. Returns 0 or an errno. */
int record_bind_slot(const struct record_place *place);
/* Replaces the record atomically and durably. Returns 0 or an errno. */
int record_save(const char *folder, const char *name, const void *text, size_t length);
