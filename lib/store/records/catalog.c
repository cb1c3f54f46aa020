/* The catalog as a whole: what the admin and a reload ask of it. */
#include <assert.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "store/records/index.h"
#include "util/text.h"

struct catalog *catalog_create(const char *folder)
{
	struct catalog *catalog = malloc(sizeof(*catalog));

	if (!catalog)
		return NULL;
	*catalog = (struct catalog){ .folder = strdup(folder), .lock = PTHREAD_MUTEX_INITIALIZER };
	list_init(&catalog->entries);
	if (catalog->folder)
		return catalog;
	free(catalog);
	return NULL;
}

void catalog_destroy(struct catalog *catalog)
{
	index_drop_released(catalog);
	news_close(&catalog->news);
	list_for_each(entry, &catalog->entries, struct entry, link) {
		assert(!entry->claimed);
		index_remove(catalog, entry);
	}
	hash_destroy(&catalog->by_stem);
	hash_destroy(&catalog->by_path);
	hash_destroy(&catalog->by_key);
	free(catalog->folder);
	free(catalog);
}

uint64_t catalog_draw_ticket(const struct catalog *catalog)
{
	return catalog->readings;
}

static void list_entry(const struct catalog *catalog, const struct entry *entry,
		       void (*each)(void *, const struct record_listing *), void *context)
{
	struct description disk = { 0 };
	char *text, *state = NULL;
	size_t length;
	int error = folder_read(catalog->folder, entry->name, &text, &length);
	const char *flaw =
		error ? strerror(error) : description_decode(&disk, &state, text, length);

	each(context,
	     &(struct record_listing){ entry->name, &disk, entry->stamp.modified, state, flaw });
	free(disk.path);
	free(state);
	free(text);
}

int catalog_list(struct catalog *catalog, void (*each)(void *, const struct record_listing *),
		 void *context)
{
	pthread_mutex_lock(&catalog->lock);

	int error = index_refresh(catalog, catalog->readings);

	list_for_each(entry, &catalog->entries, struct entry, link)
		if (!error && !entry->claimed)
			list_entry(catalog, entry, each, context);
	pthread_mutex_unlock(&catalog->lock);
	return error;
}

struct forgetting {
	struct catalog *catalog;
	const char *path;
	char stem[RECORD_NAME_SIZE];
	struct sighting seen;
	bool (*may_remove)(void *, const char *name);
	void *context;
};

typedef bool entry_test(const struct forgetting *forgetting, const struct entry *entry);

static bool has_path(const struct forgetting *forgetting, const struct entry *entry)
{
	char location[PATH_MAX];

	text_format(location, sizeof(location), "%s/%s", forgetting->catalog->folder, entry->name);
	return !strcmp(location, forgetting->path) ||
	       (entry->disk.path ? !strcmp(entry->disk.path, forgetting->path)
				 : !strcmp(entry->stem, forgetting->stem));
}

static bool has_data(const struct forgetting *forgetting, const struct entry *entry)
{
	return data_id_matches(&entry->disk.id, &forgetting->seen.id);
}

/* Leaves EBUSY in `outcome` for one that is in use, unless another has been removed. */
static struct entry *claim_next(const struct forgetting *forgetting, entry_test *matches,
				int *outcome)
{
	list_for_each(entry, &forgetting->catalog->entries, struct entry, link) {
		if (!matches(forgetting, entry))
			continue;
		if (!entry->claimed && forgetting->may_remove(forgetting->context, entry->name)) {
			entry->claimed = true;
			return entry;
		}
		*outcome = *outcome ? EBUSY : 0;
	}
	return NULL;
}

/* Removing a file waits for a frozen file system, and no opening must wait for that. */
static int remove_claimed(struct catalog *catalog, struct entry *entry)
{
	pthread_mutex_unlock(&catalog->lock);

	int error = folder_remove(catalog->folder, entry->name);

	pthread_mutex_lock(&catalog->lock);
	entry->claimed = false;
	if (!error)
		index_remove(catalog, entry);
	return error;
}

static int forget_each(const struct forgetting *forgetting, entry_test *matches)
{
	int outcome = ENOENT;

	for (struct entry *entry; (entry = claim_next(forgetting, matches, &outcome));)
		if ((outcome = remove_claimed(forgetting->catalog, entry)))
			break;
	return outcome;
}

static struct entry *find_unused(const struct forgetting *forgetting)
{
	index_for_each(entry, &forgetting->catalog->by_path, forgetting->path, by_path)
		if (!entry->claimed && has_path(forgetting, entry))
			return entry;
	index_for_each(entry, &forgetting->catalog->by_stem, forgetting->stem, by_stem)
		if (!entry->claimed && has_path(forgetting, entry))
			return entry;
	return NULL;
}

int catalog_forget_path(struct catalog *catalog, const char *path)
{
	struct forgetting forgetting = { .catalog = catalog, .path = path };
	size_t count = 0;

	record_stem_for(forgetting.stem, path);
	pthread_mutex_lock(&catalog->lock);

	int error = index_refresh(catalog, CATALOG_BY_NEWS);

	for (struct entry *entry; !error && (entry = find_unused(&forgetting)); count++) {
		entry->claimed = true;
		error = remove_claimed(catalog, entry);
	}
	pthread_mutex_unlock(&catalog->lock);
	return error || count ? error : ENOENT;
}

int catalog_forget(struct catalog *catalog, const char *path, look_at_path *look,
		   bool (*may_remove)(void *, const char *name), void *context)
{
	struct forgetting forgetting = {
		.catalog = catalog, .path = path, .may_remove = may_remove, .context = context
	};
	bool exists = !look(path, &forgetting.seen);

	record_stem_for(forgetting.stem, path);
	pthread_mutex_lock(&catalog->lock);

	int error = index_refresh(catalog, catalog->readings);

	if (!error)
		error = forget_each(&forgetting, has_path);
	if (error == ENOENT && exists)
		error = forget_each(&forgetting, has_data);
	pthread_mutex_unlock(&catalog->lock);
	return error;
}

int catalog_drop_link(const struct catalog *catalog, const char *link)
{
	int error = folder_remove(catalog->folder, link);

	return error == ENOENT ? 0 : error;
}

struct link_sweep {
	const struct catalog *catalog;
	char (*kept)[RECORD_NAME_SIZE];
	size_t count;
	int error;
};

static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static void sweep_link(void *context, const char *name)
{
	struct link_sweep *sweep = context;

	if (!is_link_name(name) ||
	    bsearch(name, sweep->kept, sweep->count, RECORD_NAME_SIZE, compare_names))
		return;

	int error = catalog_drop_link(sweep->catalog, name);

	if (error)
		sweep->error = error;
}

int catalog_keep_links(const struct catalog *catalog, char (*links)[RECORD_NAME_SIZE], size_t count)
{
	struct link_sweep sweep = { catalog, links, count, 0 };

	qsort(links, count, RECORD_NAME_SIZE, compare_names);

	int error = folder_list(catalog->folder, sweep_link, &sweep);

	return error && error != ENOENT ? error : sweep.error;
}
