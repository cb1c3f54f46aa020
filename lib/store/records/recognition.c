/*
 * The rules of "What lunbox takes a disk for" in docs/backup.md. They look at other paths, which
 * may hang, so they work on references and without the catalog's lock.
 */
#include "store/records/recognition.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct inquiry {
	const struct store_opening *opening;
	const struct sighting *seen;
	char stem[RECORD_NAME_SIZE], stem_in_format_1[RECORD_NAME_SIZE];
	struct entry **candidates, *linked;
	size_t count, room;
	bool out_of_memory;
};

/* Gathering the records that may be meant */

static void add_candidate(struct inquiry *inquiry, struct entry *entry)
{
	if (inquiry->count == inquiry->room) {
		size_t room = 2 * inquiry->room + 4;
		struct entry **more =
			reallocarray(inquiry->candidates, room, sizeof(struct entry *));

		inquiry->out_of_memory |= !more;
		if (!more)
			return;
		inquiry->candidates = more;
		inquiry->room = room;
	}
	inquiry->candidates[inquiry->count++] = entry_ref(entry);
}

static int gather(struct inquiry *inquiry)
{
	const struct store_opening *opening = inquiry->opening;
	struct catalog *catalog = opening->catalog;
	char linked[RECORD_NAME_SIZE] = "";

	if (opening->place.link[0])
		folder_read_link(catalog->folder, opening->place.link, linked);
	pthread_mutex_lock(&catalog->lock);

	int error = index_refresh(catalog, opening->ticket);
	struct entry *entry = index_find(catalog, linked);

	/* A name is given out again, and a record may have gone on to another section. */
	if (entry && (!entry->disk.path || !strcmp(entry->disk.section, opening->section)))
		inquiry->linked = entry_ref(entry);
	index_for_each(each, &catalog->by_path, opening->path, by_path)
		add_candidate(inquiry, each);
	index_for_each(each, &catalog->by_stem, inquiry->stem, by_stem)
		add_candidate(inquiry, each);
	if (strcmp(inquiry->stem, inquiry->stem_in_format_1) != 0)
		index_for_each(each, &catalog->by_stem, inquiry->stem_in_format_1, by_stem)
			add_candidate(inquiry, each);
	if (inquiry->seen)
		index_for_each(each, &catalog->by_key, inquiry->seen->id.key, by_key)
			add_candidate(inquiry, each);
	pthread_mutex_unlock(&catalog->lock);
	return inquiry->out_of_memory ? ENOMEM : error;
}

/* Questions about one record */

static bool is_at_our_path(const struct inquiry *inquiry, const struct entry *entry)
{
	if (entry->disk.path)
		return !strcmp(entry->disk.path, inquiry->opening->path);
	/* The name is all that can be said of one that is flawed, or of format 1. */
	return !strcmp(entry->stem, inquiry->stem_in_format_1) ||
	       (entry->flawed && !strcmp(entry->stem, inquiry->stem));
}

static bool is_still_at_its_path(const struct inquiry *inquiry, const struct entry *entry)
{
	struct sighting there;

	return !inquiry->opening->look(entry->disk.path, &there) &&
	       data_id_matches(&there.id, &entry->disk.id);
}

/* Read-only LUs may share their data, and each has a record of its own. */
static bool is_a_sharers(const struct inquiry *inquiry, const struct entry *entry)
{
	const struct store_opening *opening = inquiry->opening;

	if (!opening->read_only || !entry->disk.path ||
	    !strcmp(entry->disk.section, opening->section))
		return false;

	const char *path = opening->lus.path_of(opening->lus.context, entry->disk.section);

	return path && !strcmp(path, entry->disk.path) &&
	       (is_at_our_path(inquiry, entry) || is_still_at_its_path(inquiry, entry));
}

static bool is_at_a_configured_path(const struct inquiry *inquiry, const struct entry *entry)
{
	const struct configured_lus *lus = &inquiry->opening->lus;
	const char *path;

	if (!entry->disk.path)
		return lus->have_record_name(lus->context, entry->name);
	for (size_t i = 0; (path = lus->path_at(lus->context, i)); i++)
		if (!strcmp(path, entry->disk.path))
			return true;
	return false;
}

static bool is_served(struct catalog *catalog, const char *path)
{
	bool served = false;

	pthread_mutex_lock(&catalog->lock);
	index_for_each(entry, &catalog->by_path, path, by_path)
		served |= entry->is_served_at_path && !strcmp(entry->disk.path, path);
	pthread_mutex_unlock(&catalog->lock);
	return served;
}

/*
 * The record's own data comes first, whichever LU opens first. A path that is being served has its
 * record already, and is left alone since it may hang. A missing disk need not ask, as it tries
 * again.
 */
static bool is_due_to_another_lu(const struct inquiry *inquiry, const struct entry *entry)
{
	const struct store_opening *opening = inquiry->opening;
	const char *path;
	struct sighting there;

	for (size_t i = 0; inquiry->seen && entry->disk.id.key[0] &&
			   (path = opening->lus.path_at(opening->lus.context, i));
	     i++)
		if (path[0] == '/' && strcmp(path, opening->path) != 0 &&
		    !is_served(opening->catalog, path) && !opening->look(path, &there) &&
		    data_id_matches(&there.id, &entry->disk.id))
			return true;
	return false;
}

/* The rules, each of which returns VERDICT_NEW if it does not apply */

/* A snapshot of a file system has the original's inodes, and must not get ahead of a late one. */
static bool is_clone(const struct inquiry *inquiry, const struct entry *entry)
{
	struct sighting there;

	if (is_at_our_path(inquiry, entry))
		return false;

	int error = inquiry->opening->look(entry->disk.path, &there);

	if (error)
		return error == ENOMEDIUM && is_at_a_configured_path(inquiry, entry);
	return data_id_matches(&there.id, &entry->disk.id) && there.device != inquiry->seen->device;
}

static enum verdict by_data(const struct inquiry *inquiry, const struct entry *entry)
{
	if (!inquiry->seen || !data_id_matches(&entry->disk.id, &inquiry->seen->id) ||
	    is_a_sharers(inquiry, entry))
		return VERDICT_NEW;
	return is_clone(inquiry, entry) ? VERDICT_NEW : VERDICT_SAME;
}

static enum verdict by_path(const struct inquiry *inquiry, const struct entry *entry)
{
	const struct description *disk = &entry->disk;
	const struct sighting *seen = inquiry->seen;

	if (!is_at_our_path(inquiry, entry) || is_a_sharers(inquiry, entry))
		return VERDICT_NEW;
	if (!seen || !disk->path)
		return VERDICT_SAME;
	if (disk->is_device != seen->is_device)
		return VERDICT_NEW;
	if (!disk->id.key[0])
		return VERDICT_SAME;
	return seen->is_device || is_due_to_another_lu(inquiry, entry) ? VERDICT_NEW
								       : VERDICT_RESTORED;
}

static bool was_formerly_ours(const struct inquiry *inquiry, const struct description *disk)
{
	return inquiry->seen &&
	       ((disk->former_key[0] && !strcmp(disk->former_key, inquiry->seen->id.key)) ||
		!strcmp(disk->former_stem, inquiry->stem));
}

static bool was_last_seen_elsewhere(struct catalog *catalog, const struct entry *entry)
{
	pthread_mutex_lock(&catalog->lock);

	bool elsewhere = !entry->claimed && entry->last_use.was_elsewhere;

	pthread_mutex_unlock(&catalog->lock);
	return elsewhere;
}

/* Only a device that the system knows by nothing is treated like a file. */
static bool may_have_moved(const struct inquiry *inquiry, const struct entry *entry)
{
	const struct description *disk = &entry->disk;
	const struct sighting *seen = inquiry->seen;
	struct sighting there;

	if (seen ? seen->is_device != disk->is_device : disk->is_device)
		return false;
	if (disk->is_device && (disk->id.key[0] || seen->id.key[0]))
		return false;
	if (seen && was_last_seen_elsewhere(inquiry->opening->catalog, entry))
		return false;
	return inquiry->opening->look(disk->path, &there) == ENOENT;
}

static enum verdict by_section(const struct inquiry *inquiry, const struct entry *entry)
{
	if (entry != inquiry->linked || is_at_a_configured_path(inquiry, entry))
		return VERDICT_NEW;
	if (!entry->disk.path)
		return inquiry->seen ? VERDICT_INHERITED : VERDICT_NEW;

	enum verdict verdict = was_formerly_ours(inquiry, &entry->disk) ? VERDICT_RETURNED
			       : may_have_moved(inquiry, entry)		? VERDICT_MOVED
									: VERDICT_NEW;

	return verdict && !is_due_to_another_lu(inquiry, entry) ? verdict : VERDICT_NEW;
}

/* Choosing */

static int closeness(const struct inquiry *inquiry, const struct entry *entry)
{
	const char *theirs = entry->disk.section, *ours = inquiry->opening->section;
	const char *their_lun = strrchr(theirs, '/'), *our_lun = strrchr(ours, '/');

	return 8 * is_at_our_path(inquiry, entry) + 4 * (entry == inquiry->linked) +
	       2 * !strcmp(theirs, ours) + (their_lun && our_lun && !strcmp(their_lun, our_lun));
}

/* The closest comes first, and of those the one that changed last. */
static int compare_candidates(const void *a, const void *b, void *inquiry)
{
	const struct entry *left = *(struct entry *const *)a, *right = *(struct entry *const *)b;
	int difference = closeness(inquiry, right) - closeness(inquiry, left);

	return difference ? difference
			  : (right->stamp.modified > left->stamp.modified) -
				    (right->stamp.modified < left->stamp.modified);
}

static void choose(struct inquiry *inquiry, struct recognition *recognition)
{
	static enum verdict (*const rules[])(
		const struct inquiry *, const struct entry *) = { by_data, by_path, by_section };

	if (inquiry->count)
		qsort_r(inquiry->candidates, inquiry->count, sizeof(struct entry *),
			compare_candidates, inquiry);
	for (size_t rule = 0; rule < ARRAY_SIZE(rules); rule++) {
		for (size_t i = 0; i < inquiry->count; i++) {
			recognition->verdict = rules[rule](inquiry, inquiry->candidates[i]);
			if (recognition->verdict != VERDICT_NEW) {
				recognition->entry = entry_ref(inquiry->candidates[i]);
				return;
			}
		}
	}
}

int recognize(const struct store_opening *opening, const struct sighting *seen,
	      struct recognition *recognition)
{
	struct inquiry inquiry = { .opening = opening, .seen = seen };

	record_stem_for(inquiry.stem, opening->path);
	record_name_stem(inquiry.stem_in_format_1, opening->place.name);

	int error = gather(&inquiry);

	*recognition = (struct recognition){ .linked = inquiry.linked };
	if (inquiry.linked)
		add_candidate(&inquiry, inquiry.linked);
	if (inquiry.out_of_memory)
		error = ENOMEM;
	if (!error)
		choose(&inquiry, recognition);
	for (size_t i = 0; i < inquiry.count; i++)
		entry_unref(inquiry.candidates[i]);
	free(inquiry.candidates);
	return error;
}

void recognition_end(struct recognition *recognition)
{
	entry_unref(recognition->entry);
	entry_unref(recognition->linked);
}
