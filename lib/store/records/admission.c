/* What an opening does with the record that is recognized. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/records/claim.h"
#include "store/records/explanation.h"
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
	opening->error = EEXIST;
	if (recognition->verdict == VERDICT_SAME)
		return opening_wait(
			opening,
			"%s was served before and is missing, so no empty disk is made; "
			"mount its volume, or copy it back under another name and rename it, or "
			"run 'lunboxctl forget %s' to start a new disk",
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

static bool begin_record(struct store_opening *opening, struct record *record,
			 const struct entry *before, bool created)
{
	struct catalog *catalog = opening->catalog;
	char flawed[RECORD_NAME_SIZE] = "";

	pthread_mutex_lock(&catalog->lock);
	record->entry = index_add_claimed(catalog, &record->disk, NULL);
	if (catalog->flawed_count && !created)
		list_for_each(entry, &catalog->entries, struct entry, link)
			if (entry->flawed)
				text_copy(flawed, sizeof(flawed), entry->name);
	pthread_mutex_unlock(&catalog->lock);
	if (!record->entry)
		return opening_wait(opening, "out of memory");
	record->is_described = record->is_new = true;
	locate(opening, record->entry->name);
	opening->first_sight = !created;
	explain_new_disk(opening, record->entry, before, created, flawed);
	return true;
}

/* A disk that has a record */

static bool claim(struct store_opening *opening, struct record *record,
		  const struct recognition *recognition)
{
	const struct entry *entry = recognition->entry;

	pthread_mutex_lock(&opening->catalog->lock);

	struct entry *current = index_find(opening->catalog, entry->name);

	/* A later reading may have made the entry anew, which matters only if the disk differs. */
	if (current && !current->claimed &&
	    !(recognition->verdict == VERDICT_MOVED && current->last_use.was_elsewhere) &&
	    (current == entry || description_equals(&current->disk, &entry->disk) ||
	     (!current->disk.path && !entry->disk.path))) {
		current->claimed = true;
		record->entry = current;
	}
	pthread_mutex_unlock(&opening->catalog->lock);
	opening->error = record->entry ? 0 : EBUSY;
	return record->entry ||
	       opening_wait(opening, "the record of %s is still in use for %s, as %s",
			    opening->path, entry->disk.path ? entry->disk.path : "another LU",
			    entry->disk.section[0] ? entry->disk.section : entry->name);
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

/* Returns false if that is damage. */
static bool check_last_use(struct store_opening *opening, const struct entry *entry,
			   enum verdict verdict, const struct sighting *seen)
{
	if (verdict == VERDICT_MOVED && seen->modified < entry->last_use.modified)
		opening_warn(opening,
			     "%s is older than the last write to the disk, so hosts have lost what "
			     "they wrote since it was copied",
			     opening->path);
	if (verdict != VERDICT_SAME || !entry->last_use.has_lost_writes ||
	    opening->accepts_lost_writes)
		return true;
	text_format(opening->damage, sizeof(opening->damage),
		    "%s " LOST_WRITES ". " MEND_THE_STORAGE, opening->path);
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
			  const struct sighting *seen, const struct recognition *recognition,
			  bool created)
{
	struct description old = { 0 };
	bool resumed = claim(opening, record, recognition) && load(opening, record->entry, &old);

	if (resumed &&
	    (created || (check_size(opening, &old, seen->size) &&
			 check_last_use(opening, record->entry, recognition->verdict, seen)))) {
		opening->is_certain = recognition->verdict == VERDICT_SAME;
		explain_known_disk(opening, recognition, &old, created);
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
					     .id = seen->id },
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
		opened = resume_record(opening, *record, seen, &found, created);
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
