/* Saving a record, which also takes it to its disk's new path and section. */
#include "store/records/record.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/records/claim.h"

static void drop_entry(struct catalog *catalog, struct entry *entry)
{
	pthread_mutex_lock(&catalog->lock);
	index_remove(catalog, entry);
	pthread_mutex_unlock(&catalog->lock);
}

/* The name follows the path, so that a record which is too damaged to read still stops its disk. */
static int follow_description(struct record *record)
{
	struct catalog *catalog = record->catalog;
	struct entry *old = record->entry;

	pthread_mutex_lock(&catalog->lock);

	struct entry *next = index_add_claimed(catalog, &record->disk, old);

	pthread_mutex_unlock(&catalog->lock);
	if (!next)
		return ENOMEM;

	bool renamed = strcmp(old->name, next->name) != 0;
	int error = renamed ? folder_rename(catalog->folder, old->name, next->name) : 0;

	drop_entry(catalog, error ? next : old);
	if (error)
		return error;
	record->entry = next;
	record->is_described = true;
	record->is_linked &= !renamed || !record->link[0];
	return 0;
}

uint64_t record_folder_device(const struct catalog *catalog)
{
	struct folder_stamp stamp;

	return folder_stamp(catalog->folder, ".", &stamp) ? 0 : stamp.device;
}

/* The text comes first: after a crash it is found by its data, under whichever name. */
static int store(struct record *record, const char *state)
{
	const char *folder = record->catalog->folder;

	/* A volume that is mounted late has the real disk's record, under the same name. */
	if (record_folder_device(record->catalog) != record->folder_device)
		return ESTALE;

	char *text = description_encode(&record->disk, state);
	int error = text ? folder_write(folder, record->entry->name, text, strlen(text)) : ENOMEM;

	free(text);
	if (error)
		return error;
	/* The state is safe now, so what fails here is only tried again with the next save. */
	if (!record->is_described)
		follow_description(record);
	if (!record->is_linked)
		record->is_linked = !folder_write_link(folder, record->link, record->entry->name);
	return 0;
}

int record_save(struct record *record, const void *state, size_t length)
{
	char *copy = strndup(state, length);

	if (!copy)
		return ENOMEM;
	pthread_mutex_lock(&record->lock);

	int error = store(record, copy);

	record->is_behind = error;
	free(error ? copy : record->state);
	if (!error)
		record->state = copy;
	pthread_mutex_unlock(&record->lock);
	return error;
}

static bool is_in_folder(const struct record *record)
{
	struct folder_stamp stamp;

	return !folder_stamp(record->catalog->folder, record->entry->name, &stamp) &&
	       record_folder_device(record->catalog) == record->folder_device;
}

int record_keep_up(struct record *record, uint64_t size)
{
	int error = 0;

	pthread_mutex_lock(&record->lock);
	record->is_behind |= size > record->disk.size;
	record->disk.size = max_u64(record->disk.size, size);
	if (record->state && (record->is_behind || !is_in_folder(record))) {
		error = store(record, record->state);
		record->is_behind = error;
	}
	pthread_mutex_unlock(&record->lock);
	return error;
}

/* A save that hangs must not hang the caller. The doubt only sharpens a rare decision. */
void record_doubt_path(struct record *record)
{
	if (pthread_mutex_trylock(&record->lock))
		return;
	record->entry->is_served_at_path = false;
	pthread_mutex_unlock(&record->lock);
}

void record_note_last_use(struct record *record, struct last_use last_use)
{
	record->entry->last_use = last_use;
}

void record_undo_opening(struct record *record)
{
	if (record->link[0])
		catalog_drop_link(record->catalog, record->link);
	if (record->is_new)
		folder_remove(record->catalog->folder, record->entry->name);
}

void record_close(struct record *record)
{
	if (!record)
		return;
	if (record->entry)
		entry_release(record->catalog, record->entry);
	free(record->disk.path);
	free(record->state);
	free(record);
}
