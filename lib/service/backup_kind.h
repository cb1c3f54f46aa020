/* What backup.c needs of each kind, and offers it. Nothing outside lib/service includes this. */
#pragma once

#include "service/backup.h"
#include "service/life_cycle.h"

struct backup_kind {
	const char *name;
	size_t size;	   /* of a structure that begins with the backup */
	bool changes_data; /* It has the LU to itself. */
	bool is_single;	   /* An LU has one of its kind at most. */

	/* Each may be NULL. */
	/* No write can land any more. It goes on to BACKUP_PAUSED. */
	void (*quiet)(struct backup *backup);
	void (*resumed)(struct backup *backup, bool shares);
	/* It has failed or is finishing, and begins nothing new. */
	void (*stop)(struct backup *backup);
	/* After that, nothing is pending any more. */
	void (*finish)(struct backup *backup);
};

/* Returns NULL without memory, and one that has failed if the LU cannot have it now. */
struct backup *backup_create(const struct backup_kind *kind, struct served_lu *served,
			     struct work *news);
void backup_enter(struct backup *backup, enum backup_stage stage);
void backup_tell(struct backup *backup);
/* It becomes BACKUP_DONE once nothing is pending. */
void backup_succeed(struct backup *backup);
/* Counts `pending` down. Returns whether the backup goes on. */
bool backup_returned(struct backup *backup);
