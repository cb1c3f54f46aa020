/* Tells the admin what a disk has been taken for. Only lib/store/records includes this. */
#pragma once

#include "store/records/recognition.h"

/* `before` is what the section had, or NULL. `flawed` names an unreadable record, or is empty. */
void explain_new_disk(struct store_opening *opening, const struct entry *own,
		      const struct entry *before, bool created, const char *flawed);
/* `old` is what the record has said so far. */
void explain_known_disk(struct store_opening *opening, const struct recognition *recognition,
			const struct description *old, bool created);
