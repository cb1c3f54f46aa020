/*
 * The record of a file or device that is being opened, or is open. Each call blocks unless it says
 * otherwise. Nothing in the folder changes before the first record_save().
 */
#pragma once

#include "store/open.h"

struct record;

/* These are for a driver's opening, whose results they fill. False leaves a problem there. */

/* Nothing is at the path. Returns whether an empty file may be made there. */
bool record_permits_creation(struct store_opening *opening);
/* The disk cannot be opened. This gives the opening its record, so that the LU has an identity. */
void record_peek(struct store_opening *opening, const struct sighting *seen);
/*
 * Finds the record of a disk that is open and locked, or begins one. If the disk is shorter than
 * its record says, this sets the opening's `damage` and leaves `*record` NULL.
 */
bool record_open(struct store_opening *opening, const struct sighting *seen, bool created,
		 struct record **record);
/* Notes how the disk has turned out, and whether the record must be saved for that. */
void record_finish_opening(struct record *record, struct store_opening *opening, uint64_t size,
			   uint32_t block_size);

/* Any thread may call these. The first two return 0 or an errno. */
int record_save(struct record *record, const void *state, size_t length);
int record_set_size(struct record *record, uint64_t size);
/* The rest do not block. This says that other data may be at the disk's path by now. */
void record_doubt_path(struct record *record);
/* It takes NULL too. */
void record_close(struct record *record);
