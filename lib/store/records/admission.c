/* What an opening does with the record that is recognized, and how the admin is told. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/records/claim.h"
#include "store/records/recognition.h"
#include "store/records/record.h"

static void locate(struct store_opening *opening, const char *name)
{
	text_format(opening->record_location, sizeof(opening->record_location), "%s/%s",
		    opening->place.folder, name);
}

static bool find(struct store_opening *opening, const struct sighting *seen,
		 struct recognition *recognition)
{
	int error = recognize(opening, seen, recognition);

	opening->is_new = !error && !recognition->entry;
	return !error || opening_wait(opening, "cannot read the state folder %s: %s",
				      opening->place.folder, strerror(error));
}

/* Reads the file itself, since the index may be behind. The caller frees the description's path. */
static bool load(struct store_opening *opening, const struct entry *entry, struct description *disk)
{
	char *text;
	size_t length;
	int error = folder_read(opening->place.folder, entry->name, &text, &length);

	*disk = (struct description){ 0 };
	locate(opening, entry->name);
	free(opening->record);
	opening->record = NULL;
	if (error)
		return opening_wait(opening, "cannot read the state file %s: %s",
				    opening->record_location, strerror(error));

	const char *flaw = description_decode(disk, &opening->record, text, length);

	free(text);
	opening->record_length = flaw ? 0 : strlen(opening->record);
	return !flaw || opening_fail(opening, UNUSABLE_RECORD, opening->record_location, flaw);
}

/* While another store has the record, only that one shows its identity. */
static void show(struct store_opening *opening, const struct entry *entry)
{
	struct description disk = { 0 };

	if (!entry->claimed)
		load(opening, entry, &disk);
	free(disk.path);
}

void record_peek(struct store_opening *opening, const struct sighting *seen)
{
	struct recognition recognition;

	if (find(opening, seen, &recognition) && recognition.verdict == VERDICT_SAME)
		show(opening, recognition.entry);
	recognition_end(&recognition);
}

static bool judge_absence(struct store_opening *opening, const struct recognition *recognition)
{
	const struct entry *entry = recognition->entry;

	if (!entry || opening->recreate)
		return true;
	show(opening, entry);
	if (recognition->verdict == VERDICT_SAME)
		return opening_wait(
			opening,
			"%s was served before and is missing, so no empty disk is made; "
			"mount its volume or put it back, or run 'lunboxctl forget %s' "
			"to start a new disk",
			opening->path, opening->path);
	return opening_wait(opening,
			    "%s is missing, and so is %s, which this LU had until now; correct the "
			    "path if the disk has moved, or run 'lunboxctl forget %s' to start a "
			    "new disk",
			    opening->path, entry->disk.path, entry->disk.path);
}

bool record_permits_creation(struct store_opening *opening)
{
	struct recognition recognition;
	bool permitted = find(opening, NULL, &recognition) && judge_absence(opening, &recognition);

	recognition_end(&recognition);
	return permitted;
}

/* A new disk */

static void doubt_new_disk(struct store_opening *opening, const struct entry *before, bool created)
{
	struct catalog *catalog = opening->catalog;

	if (before && before->disk.path && !strcmp(before->disk.path, opening->path))
		opening_warn(opening,
			     "%s is another disk than it was, and gets an identity of its own; the "
			     "old one keeps its record",
			     opening->path);
	else if (before && created)
		opening_warn(
			opening,
			"%s did not exist, and is a new, empty disk in place of %s; if that is "
			"a typing mistake, correct it and reload",
			opening->path, before->disk.path ? before->disk.path : "another");
	if (created && opening->doubts_state_folder && !catalog->has_found_any)
		opening_warn(
			opening,
			"%s is a new, empty disk, and %s had no record of any disk; unless this "
			"is the first start, stop lunboxd and check that their volume is mounted",
			opening->path, catalog->folder);
}

static bool begin_record(struct store_opening *opening, struct record *record,
			 const struct entry *before, bool created)
{
	struct catalog *catalog = opening->catalog;
	char flawed[RECORD_NAME_SIZE] = "";

	pthread_mutex_lock(&catalog->lock);
	record->entry = index_add_claimed(catalog, &record->disk, NULL);
	list_for_each(entry, &catalog->entries, struct entry, link)
		if (entry->flawed && !created)
			text_copy(flawed, sizeof(flawed), entry->name);
	pthread_mutex_unlock(&catalog->lock);
	if (!record->entry)
		return opening_wait(opening, "out of memory");
	record->is_described = true;
	locate(opening, record->entry->name);
	opening->first_sight = !created;
	text_format(opening->news, sizeof(opening->news), "%s %s a new disk, with the record %s",
		    opening->path, created ? "has been created as" : "is taken for",
		    record->entry->name);
	doubt_new_disk(opening, before, created);
	if (flawed[0])
		opening_warn(opening,
			     "%s is taken for a new disk, but %s/%s cannot be read and may be its "
			     "record",
			     opening->path, catalog->folder, flawed);
	return true;
}

/* A disk that has a record */

static bool claim(struct store_opening *opening, struct record *record, struct entry *entry)
{
	pthread_mutex_lock(&opening->catalog->lock);

	struct entry *current = index_find(opening->catalog, entry->name);

	/* A later reading may have made the entry anew, which matters only if the disk differs. */
	if (current && !current->claimed &&
	    (current == entry || description_equals(&current->disk, &entry->disk) ||
	     (!current->disk.path && !entry->disk.path))) {
		current->claimed = true;
		record->entry = current;
	}
	pthread_mutex_unlock(&opening->catalog->lock);
	return record->entry ||
	       opening_wait(opening, "the record of %s is still in use for %s, as %s",
			    opening->path, entry->disk.path ? entry->disk.path : "another LU",
			    entry->disk.section[0] ? entry->disk.section : entry->name);
}

static void explain(struct store_opening *opening, const struct recognition *recognition,
		    const struct description *old, bool created)
{
	static const char *const kept = "it keeps that disk's identity and reservations";
	const char *path = opening->path, *old_path = old->path ? old->path : "another path";
	const struct entry *before = recognition->linked;
	char *news = opening->news;

	if (created)
		opening_warn(opening, "%s was missing, and has been created empty", path);
	else if (recognition->verdict == VERDICT_RESTORED)
		opening_warn(opening,
			     "%s is another file than before, and is taken for a restored copy; %s",
			     path, kept);
	else if (recognition->verdict == VERDICT_INHERITED)
		opening_warn(opening,
			     "%s is taken for the disk that this LU had at another path; %s", path,
			     kept);
	else if (recognition->verdict == VERDICT_MOVED)
		text_format(news, sizeof(opening->news),
			    "%s is gone, so %s is taken for a move of it; %s", old_path, path,
			    kept);
	else if (!old->path)
		text_format(news, sizeof(opening->news),
			    "the record of %s is converted to the present format", path);
	else if (strcmp(old->path, path) != 0 || strcmp(old->section, opening->section) != 0)
		text_format(news, sizeof(opening->news), "%s is the disk that was %s at %s; %s",
			    path, old->section[0] ? old->section : "served", old_path, kept);
	if (before && before != recognition->entry && before->disk.path &&
	    !strcmp(before->disk.path, path))
		opening_warn(opening,
			     "%s leads to the disk that was at %s, so hosts find another disk at "
			     "this LUN than before",
			     path, old_path);
}

static void remember_former_data(struct record *record, const struct description *old,
				 enum verdict verdict)
{
	struct description *disk = &record->disk;
	bool is_same = verdict == VERDICT_SAME;

	text_copy(disk->former_key, sizeof(disk->former_key),
		  is_same ? old->former_key : old->id.key);
	text_copy(disk->former_stem, sizeof(disk->former_stem),
		  is_same	   ? old->former_stem
		  : old->id.key[0] ? ""
				   : record->entry->stem);
}

/* Returns false if that is damage. */
static bool check_size(struct store_opening *opening, const struct description *old, uint64_t size)
{
	if (size >= old->size)
		return true;
	/* It may well be no raw image, which nothing else would tell. */
	opening->first_sight = true;
	if (opening->accepts || opening->recreate) {
		opening_warn(opening, "%s had %llu bytes, and is accepted with only %llu",
			     opening->path, (unsigned long long)old->size,
			     (unsigned long long)size);
		return true;
	}
	text_format(
		opening->damage, sizeof(opening->damage),
		"%s has been cut short: it has %llu bytes, and the disk had %llu. Put the whole "
		"disk there, or drop its record with 'lunboxctl forget %s' if this is another, "
		"or accept the loss",
		opening->path, (unsigned long long)size, (unsigned long long)old->size, old->path);
	return false;
}

static bool is_linked(const struct record *record)
{
	char name[RECORD_NAME_SIZE];

	return !record->link[0] ||
	       (!folder_read_link(record->catalog->folder, record->link, name) &&
		!strcmp(name, record->entry->name));
}

static bool has_name_of_path(const struct record *record)
{
	char stem[RECORD_NAME_SIZE];

	record_stem_for(stem, record->disk.path);
	return !strcmp(stem, record->entry->stem);
}

static bool resume_record(struct store_opening *opening, struct record *record,
			  const struct recognition *recognition, bool created)
{
	struct description old = { 0 };
	bool resumed =
		claim(opening, record, recognition->entry) && load(opening, record->entry, &old);

	if (resumed && (created || check_size(opening, &old, record->disk.size))) {
		explain(opening, recognition, &old, created);
		remember_former_data(record, &old, recognition->verdict);
		record->state = strdup(opening->record);
		record->is_linked = is_linked(record);
		/* Until record_finish_opening(), these are what the file says. */
		record->disk.size = old.size;
		record->disk.block_size = old.block_size;
		record->is_described =
			description_equals(&record->disk, &old) && has_name_of_path(record);
		record->entry->is_served_at_path = record->is_described;
	}
	free(old.path);
	return resumed;
}

static struct record *create(const struct store_opening *opening, const struct sighting *seen)
{
	struct record *record = malloc(sizeof(*record));

	if (!record)
		return NULL;
	*record = (struct record){ .catalog = opening->catalog,
				   .lock = PTHREAD_MUTEX_INITIALIZER,
				   .disk = { .path = strdup(opening->path),
					     .is_device = seen->is_device,
					     .id = seen->id,
					     .size = seen->size },
				   .folder_device = record_folder_device(opening->catalog),
				   .is_linked = !opening->place.link[0] };
	text_copy(record->disk.section, sizeof(record->disk.section), opening->section);
	text_copy(record->link, sizeof(record->link), opening->place.link);
	if (record->disk.path)
		return record;
	free(record);
	return NULL;
}

bool record_open(struct store_opening *opening, const struct sighting *seen, bool created,
		 struct record **record)
{
	struct recognition found;

	*record = create(opening, seen);
	if (!*record)
		return opening_wait(opening, "out of memory");

	bool opened = find(opening, seen, &found);

	if (opened && (!found.entry || (created && !opening->recreate)))
		opened = begin_record(opening, *record, found.linked, created);
	else if (opened)
		opened = resume_record(opening, *record, &found, created);
	recognition_end(&found);
	if (!opened || opening->damage[0]) {
		record_close(*record);
		*record = NULL;
	}
	return opened;
}

void record_finish_opening(struct record *record, struct store_opening *opening, uint64_t size,
			   uint32_t block_size)
{
	struct description *disk = &record->disk;

	if (disk->block_size && disk->block_size != block_size)
		opening_warn(opening,
			     "it had %u-byte blocks and has %u-byte ones now, so hosts may misread "
			     "its partitions; check block_size",
			     disk->block_size, block_size);
	opening->record_is_stale = !record->is_described || !record->is_linked ||
				   disk->size != size || disk->block_size != block_size;
	disk->size = size;
	disk->block_size = block_size;
}
