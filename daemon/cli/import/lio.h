/* The parts of the reader of saveconfig.json. */
#pragma once

#include "cli/import/export.h"

struct lio {
	struct plan *plan;
	json_t *backstores; /* the file's own objects, by "/backstores/PLUGIN/NAME" */
	json_t *used;	    /* the paths of those that a target has */
	char where[PLAN_TEXT_SIZE / 2];
};

/* lio_members.c */
/* Says what the next notes and errors are about. */
void lio_at(struct lio *lio, const char *format, ...) PRINTF_LIKE(2, 3);
void lio_note(struct lio *lio, const char *format, ...) PRINTF_LIKE(2, 3);

/*
 * Each gives its fallback, or NULL, for a member that is missing or null. One of another type fails
 * the plan, since a guess could open a disk to the wrong host.
 */
const char *lio_text(struct lio *lio, const json_t *object, const char *member,
		     const char *fallback);
long long lio_number(struct lio *lio, const json_t *object, const char *member, long long fallback);
bool lio_flag(struct lio *lio, const json_t *object, const char *member, bool fallback);
json_t *lio_object(struct lio *lio, const json_t *object, const char *member);
/* An array of objects. */
json_t *lio_list(struct lio *lio, const json_t *object, const char *member);
/* The same, sorted by a number in each, since the file has them in any order. */
json_t *lio_sorted_list(struct lio *lio, const json_t *object, const char *member, const char *by);
/*
 * These fail the plan if the member is missing too. A name is not empty, and an index not negative.
 */
const char *lio_name(struct lio *lio, const json_t *object, const char *member);
long long lio_index(struct lio *lio, const json_t *object, const char *member);

/* Notes each member that is set and not among `known`, which are separated by blanks. */
void lio_note_unknown(struct lio *lio, json_t *object, const char *known);
/*
 * Notes each setting that is not among `usual`: there NAME is any value, and NAME=VALUE that one.
 */
void lio_note_changed(struct lio *lio, json_t *settings, const char *usual);

/* lio_backstore.c. Gives the keys of a [lun], or NULL with a note. */
json_t *lio_backstore(struct lio *lio, const json_t *lun);

/* lio_tpg.c */
/* Reads the CHAP members that start with `prefix`. */
json_t *lio_account(struct lio *lio, const json_t *object, const char *prefix);
void lio_target(struct lio *lio, json_t *target);
