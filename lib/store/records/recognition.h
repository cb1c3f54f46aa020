/* Which record belongs to what is at a path. Only lib/store/records includes this. */
#pragma once

#include "store/open.h"
#include "store/records/index.h"

enum verdict {
	VERDICT_NEW,
	VERDICT_SAME,	   /* The data is known, or nothing says that it is other data. */
	VERDICT_RESTORED,  /* Another file is at a known path. */
	VERDICT_MOVED,	   /* The section's file is gone, and this one has come in its place. */
	VERDICT_RETURNED,  /* The section is back at what it had before that. */
	VERDICT_INHERITED, /* The section's record is of format 1, and was made for another path. */
};

/* Both entries are references, and either may be NULL. */
struct recognition {
	enum verdict verdict;
	struct entry *entry;
	struct entry *linked; /* The section has had this until now. */
};

/*
 * `seen` is NULL if nothing is at the path; the entry is then that of the disk which is missing.
 * Returns 0 or an errno. recognition_end() is due either way.
 */
int recognize(const struct store_opening *opening, const struct sighting *seen,
	      struct recognition *recognition);
void recognition_end(struct recognition *recognition);
