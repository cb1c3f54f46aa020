/*
 * The admin may restore or delete a record at any time, so the folder is the truth. The index only
 * spares each opening from reading every file.
 */
#include "store/records/index.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"

struct entry *entry_ref(struct entry *entry)
{
	entry->references++;
	return entry;
}

void entry_unref(struct entry *entry)
{
	if (!entry || --entry->references)
		return;
	free(entry->disk.path);
	free(entry);
}

void entry_release(struct catalog *catalog, struct entry *entry)
{
	entry_ref(entry);
	entry->is_served_at_path = false;
	entry->claimed = false;
	if (atomic_exchange(&entry->is_released, true)) {
		entry_unref(entry);
		return;
	}
	entry->next_released = catalog->released;
	while (!atomic_compare_exchange_weak(&catalog->released, &entry->next_released, entry))
		;
}

/* `each` may be NULL. */
static void take_released(struct catalog *catalog, void (*each)(void *, const char *name),
			  void *context)
{
	for (struct entry *next, *entry = atomic_exchange(&catalog->released, NULL); entry;
	     entry = next) {
		next = entry->next_released;
		entry->is_released = false;
		if (each)
			each(context, entry->name);
		entry_unref(entry);
	}
}

void index_drop_released(struct catalog *catalog)
{
	take_released(catalog, NULL, NULL);
}

static void insert(struct catalog *catalog, struct entry *entry, const char *name)
{
	text_copy(entry->name, sizeof(entry->name), name);
	record_name_stem(entry->stem, name);
	entry->references = 1;
	catalog->flawed_count += entry->flawed;
	entry->last_seen = catalog->readings;
	list_append(&catalog->entries, &entry->link);
	hash_insert(&catalog->by_stem, &entry->by_stem, hash_text(entry->stem));
	if (entry->disk.path)
		hash_insert(&catalog->by_path, &entry->by_path, hash_text(entry->disk.path));
	if (entry->disk.id.key[0])
		hash_insert(&catalog->by_key, &entry->by_key, hash_text(entry->disk.id.key));
}

void index_remove(struct catalog *catalog, struct entry *entry)
{
	catalog->flawed_count -= entry->flawed;
	list_remove(&entry->link);
	hash_remove(&catalog->by_stem, &entry->by_stem);
	if (entry->disk.path)
		hash_remove(&catalog->by_path, &entry->by_path);
	if (entry->disk.id.key[0])
		hash_remove(&catalog->by_key, &entry->by_key);
	entry_unref(entry);
}

struct entry *index_find(const struct catalog *catalog, const char *name)
{
	char stem[RECORD_NAME_SIZE];

	record_name_stem(stem, name);
	index_for_each(entry, &catalog->by_stem, stem, by_stem)
		if (!strcmp(entry->name, name))
			return entry;
	return NULL;
}

struct entry *index_add_named(struct catalog *catalog, const char *name,
			      const struct description *disk)
{
	struct entry *entry = calloc(1, sizeof(*entry));

	if (entry && disk) {
		entry->disk = *disk;
		entry->disk.path = strdup(disk->path);
		entry->claimed = entry->is_served_at_path = true;
	}
	if (!entry || (disk && !entry->disk.path)) {
		free(entry);
		return NULL;
	}
	insert(catalog, entry, name);
	return entry;
}

struct entry *index_add_claimed(struct catalog *catalog, const struct description *disk,
				const struct entry *predecessor)
{
	char name[RECORD_NAME_SIZE], stem[RECORD_NAME_SIZE];
	unsigned number = 1;

	record_name_for(name, disk->path, number);
	record_stem_for(stem, disk->path);
	if (predecessor && !strcmp(predecessor->stem, stem))
		text_copy(name, sizeof(name), predecessor->name);
	else
		while (index_find(catalog, name))
			record_name_for(name, disk->path, ++number);
	return index_add_named(catalog, name, disk);
}

struct reading {
	struct catalog *catalog;
	int error;
};

/* A record that could not be read for want of these is not flawed, but unknown. */
static bool is_shortage(int error)
{
	return error == ENOMEM || error == EMFILE || error == ENFILE;
}

static int load(struct catalog *catalog, const char *name, struct folder_stamp stamp,
		struct last_use last_use)
{
	char *text;
	size_t length;
	int error = folder_read(catalog->folder, name, &text, &length);
	struct entry *entry =
		error == ENOENT || is_shortage(error) ? NULL : calloc(1, sizeof(*entry));

	if (entry) {
		entry->stamp = stamp;
		entry->last_use = last_use;
		entry->flawed = error || description_decode(&entry->disk, NULL, text, length);
		insert(catalog, entry, name);
	}
	free(text);
	return entry || error == ENOENT ? 0 : error ? error : ENOMEM;
}

static void read_entry(void *context, const char *name)
{
	struct reading *reading = context;
	struct catalog *catalog = reading->catalog;
	struct folder_stamp stamp = { 0 };

	if (!is_record_name(name))
		return;

	struct entry *known = index_find(catalog, name);

	if (known && known->claimed) {
		known->last_seen = catalog->readings;
		return;
	}

	int error = folder_stamp(catalog->folder, name, &stamp);

	if (error == ENOENT && !known)
		return;
	if (!error && known && !known->flawed && !memcmp(&stamp, &known->stamp, sizeof(stamp))) {
		known->last_seen = catalog->readings;
		return;
	}

	struct last_use last_use = known ? known->last_use : (struct last_use){ 0 };

	if (known)
		index_remove(catalog, known);
	else
		catalog->has_found_any = true;
	error = load(catalog, name, stamp, last_use);
	if (error)
		reading->error = error;
}

static bool follow_news(struct catalog *catalog)
{
	struct reading reading = { catalog, 0 };

	if (catalog->last_whole_reading &&
	    news_read(&catalog->news, catalog->folder, read_entry, &reading)) {
		take_released(catalog, read_entry, &reading);
		if (!reading.error)
			return true;
	}
	news_open(&catalog->news, catalog->folder);
	return false;
}

int index_refresh(struct catalog *catalog, uint64_t ticket)
{
	struct reading reading = { catalog, 0 };

	if (ticket == CATALOG_BY_NEWS ? follow_news(catalog) : catalog->last_whole_reading > ticket)
		return 0;
	catalog->readings++;
	index_drop_released(catalog);

	int error = folder_list(catalog->folder, read_entry, &reading);

	if ((error && error != ENOENT) || reading.error) {
		catalog->last_whole_reading = 0;
		return error ? error : reading.error;
	}
	list_for_each(entry, &catalog->entries, struct entry, link)
		if (entry->last_seen != catalog->readings && !entry->claimed)
			index_remove(catalog, entry);
	catalog->last_whole_reading = catalog->readings;
	return 0;
}
