/* Records across an upgrade. Nothing here touches the folder. */
#include <stdlib.h>
#include <string.h>

#include "store/records/claim.h"
#include "store/records/record.h"
#include "util/handover.h"

static const struct field disk_fields[] = {
	FIELD(struct description, path, "path", .least = 1),
	FIELD(struct description, section, "section"),
	FIELD(struct description, is_device, "device"),
	FIELD(struct description, id.key, "id"),
	FIELD(struct description, id.qualifier, "qualifier"),
	FIELD(struct description, size, "size"),
	FIELD(struct description, block_size, "block_size"),
	FIELD(struct description, former_key, "former_id"),
	FIELD(struct description, former_stem, "former_name"),
	{ 0 },
};

static const struct field record_fields[] = {
	FIELD(struct record, disk, "disk", .part = disk_fields),
	FIELD(struct record, state, "text"),
	FIELD(struct record, folder_device, "folder_device"),
	FIELD(struct record, is_described, "described"),
	FIELD(struct record, is_linked, "linked"),
	FIELD(struct record, is_behind, "behind"),
	{ 0 },
};

static const struct field entry_fields[] = {
	FIELD(struct entry, name, "name"),
	FIELD(struct entry, is_served_at_path, "at_path"),
	FIELD(struct entry, last_use.modified, "modified"),
	FIELD(struct entry, last_use.was_elsewhere, "was_elsewhere"),
	FIELD(struct entry, last_use.has_lost_writes, "lost_writes"),
	{ 0 },
};

/* With a `disk` it is claimed. Otherwise the next reading of the folder describes it. */
static struct entry *import_entry(struct handover *handover, struct catalog *catalog,
				  const json_t *object, const struct description *disk)
{
	struct entry given = { 0 }, *entry = NULL;

	if (!fields_import(handover, entry_fields, &given, object))
		return NULL;
	pthread_mutex_lock(&catalog->lock);
	if (is_record_name(given.name) && !strchr(given.name, '/') &&
	    !index_find(catalog, given.name))
		entry = index_add_named(catalog, given.name, disk);
	if (entry) {
		entry->is_served_at_path = disk && given.is_served_at_path;
		entry->last_use = given.last_use;
	}
	pthread_mutex_unlock(&catalog->lock);
	if (!entry)
		handover_reject(handover, "name");
	return entry;
}

json_t *record_export(const struct record *record, struct handover *handover)
{
	json_t *object = fields_export(handover, record_fields, record);

	handover_set(handover, object, "entry",
		     fields_export(handover, entry_fields, record->entry));
	return object;
}

struct record *record_import(const struct store_opening *opening, const json_t *object,
			     struct handover *handover)
{
	struct record *record = malloc(sizeof(*record));

	if (!record) {
		handover_fail(handover, "out of memory");
		return NULL;
	}
	*record = (struct record){ .catalog = opening->catalog, .lock = PTHREAD_MUTEX_INITIALIZER };
	text_copy(record->link, sizeof(record->link), opening->place.link);
	if (fields_import(handover, record_fields, record, object))
		record->entry = import_entry(handover, opening->catalog,
					     json_object_get(object, "entry"), &record->disk);
	if (record->entry)
		return record;
	record_close(record);
	return NULL;
}

/* Only the daemon that has closed a disk knows how that went. */
void catalog_export(struct catalog *catalog, json_t *object, struct handover *handover)
{
	json_t *list = json_array();

	pthread_mutex_lock(&catalog->lock);
	list_for_each(entry, &catalog->entries, struct entry, link)
		if (!entry->claimed && (entry->last_use.modified || entry->last_use.was_elsewhere ||
					entry->last_use.has_lost_writes))
			handover_add(handover, list, fields_export(handover, entry_fields, entry));
	pthread_mutex_unlock(&catalog->lock);
	handover_set(handover, object, "closed_disks", list);
	handover_set(handover, object, "found_records", json_boolean(catalog->has_found_any));
}

bool catalog_import(struct catalog *catalog, const json_t *object, struct handover *handover)
{
	catalog->has_found_any = json_is_true(json_object_get(object, "found_records"));
	handover_for_each(item, handover, object, "closed_disks")
		import_entry(handover, catalog, item, NULL);
	return handover_is_sound(handover);
}
