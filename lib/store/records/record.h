/*
 * The record of a file or device that is being opened, or is open. Each call blocks unless it says
 * otherwise. Nothing in the folder changes before the first record_save().
 */
#pragma once

#include "store/open.h"

struct record;

/* These are the cause and the cure of the damage that a failed flush is. */
#define LOST_WRITES "could not be flushed, so writes that were acknowledged may be lost"
#define MEND_THE_STORAGE "Mend the storage, and have the hosts check their data"

/* These are for a driver's opening, whose results they fill. False leaves a problem there. */

/* Nothing is at the path. Returns whether an empty file may be made there. */
bool record_permits_creation(struct store_opening *opening);
/* The disk cannot be opened. This gives the opening its record, so that the LU has an identity. */
void record_peek(struct store_opening *opening, const struct sighting *seen);
/*
 * Finds the record of a disk that is open and locked, or begins one. If the disk is shorter than
 * its record says or has lost writes, this sets the opening's `damage` and leaves `*record` NULL.
 */
bool record_open(struct store_opening *opening, const struct sighting *seen, bool created,
		 struct record **record);
/* Notes how the disk has turned out, and whether the record must be saved for that. */
void record_finish_opening(struct record *record, struct store_opening *opening, uint64_t size,
			   uint32_t block_size);

/* Any thread may call these. The first two return 0 or an errno. */
int record_save(struct record *record, const void *state, size_t length);
/* Saves it again if the disk has grown to `size`, a save has failed, or its file is missing. */
int record_keep_up(struct record *record, uint64_t size);
/* Removes its link, and the record itself if its opening has made it. It is closed next. */
void record_undo_opening(struct record *record);
/* The rest do not block. This says that other data may be at the disk's path by now. */
void record_doubt_path(struct record *record);
/* The next opening learns of this. No save may be under way. */
void record_note_last_use(struct record *record, struct last_use last_use);
/* It takes NULL too. */
void record_close(struct record *record);
/* For an upgrade. No save may be under way, and NULL from the second is a failure. */
json_t *record_export(const struct record *record, struct handover *handover);
struct record *record_import(const struct store_opening *opening, const json_t *object,
			     struct handover *handover);
