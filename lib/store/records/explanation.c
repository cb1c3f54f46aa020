/* Each guess is a warning, and what is certain is news. */
#include "store/records/explanation.h"

#include <string.h>

#define KEPT "it keeps that disk's identity and reservations"

static void doubt_state_folder(struct store_opening *opening, bool created)
{
	if (opening->doubt >= (created ? DOUBT_EMPTY_DISKS : DOUBT_NEW_DISKS) &&
	    !opening->catalog->has_found_any)
		opening_warn(opening,
			     "%s is %s, and %s had no record of any disk; unless this is the first "
			     "start, stop lunboxd and check that their volume is mounted",
			     opening->path, created ? "a new, empty disk" : "taken for a new disk",
			     opening->place.folder);
}

void explain_new_disk(struct store_opening *opening, const struct entry *own,
		      const struct entry *before, bool created, const char *flawed)
{
	const char *path = opening->path;
	const char *old_path = before && before->disk.path ? before->disk.path : "another";

	text_format(opening->news, sizeof(opening->news), "%s %s a new disk, with the record %s",
		    path, created ? "has been created as" : "is taken for", own->name);
	if (before && !strcmp(old_path, path))
		opening_warn(opening,
			     "%s is another disk than it was, and gets an identity of its own; the "
			     "old one keeps its record",
			     path);
	else if (before)
		opening_warn(opening,
			     "%s %s in place of %s, so hosts find another disk at this LUN; if "
			     "that is a mistake, correct the path and reload",
			     path,
			     created ? "did not exist, and is a new, empty disk" : "is a new disk",
			     old_path);
	doubt_state_folder(opening, created);
	if (flawed[0])
		opening_warn(opening,
			     "%s is taken for a new disk, but %s/%s cannot be read and may be its "
			     "record",
			     path, opening->place.folder, flawed);
}

void explain_known_disk(struct store_opening *opening, const struct recognition *recognition,
			const struct description *old, bool created)
{
	const char *path = opening->path, *old_path = old->path ? old->path : "another path";
	const struct entry *before = recognition->linked;
	char *news = opening->news;

	if (created)
		opening_warn(opening, "%s was missing, and has been created empty", path);
	else if (recognition->verdict == VERDICT_RESTORED)
		opening_warn(
			opening,
			"%s is another file than before, and is taken for a restored copy; " KEPT,
			path);
	else if (recognition->verdict == VERDICT_INHERITED)
		opening_warn(opening,
			     "%s is taken for the disk that this LU had at another path; " KEPT,
			     path);
	else if (recognition->verdict == VERDICT_MOVED)
		opening_warn(opening, "%s is gone, so %s is taken for a move of it; " KEPT,
			     old_path, path);
	else if (!old->path)
		text_format(news, sizeof(opening->news),
			    "the record of %s is converted to the present format", path);
	else if (strcmp(old->path, path) != 0 || strcmp(old->section, opening->section) != 0)
		text_format(news, sizeof(opening->news), "%s is the disk that was %s at %s; " KEPT,
			    path, old->section[0] ? old->section : "served", old_path);
	if (before && before != recognition->entry && before->disk.path &&
	    !strcmp(before->disk.path, path))
		opening_warn(opening,
			     "%s leads to the disk that was at %s, so hosts find another disk at "
			     "this LUN than before",
			     path, old_path);
}
