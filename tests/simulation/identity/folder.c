/* A state folder in memory, which the linker takes in place of the real one. */
#include "store/records/folder.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "simulation/identity/identity.h"

struct file {
	struct list link;
	char name[RECORD_NAME_SIZE];
	char *text;
	uint64_t modified;
};

static struct list files = { &files, &files };
static uint64_t last_change;
static unsigned changes_left;

static void destroy(struct file *file)
{
	list_remove(&file->link);
	free(file->text);
	free(file);
}

void folder_empty(void)
{
	list_for_each(file, &files, struct file, link)
		destroy(file);
	last_change = 0;
	changes_left = UINT_MAX;
}

void folder_fail_after(unsigned changes)
{
	changes_left = changes;
}

static bool may_change(void)
{
	return changes_left && changes_left--;
}

static struct file *find(const char *name)
{
	list_for_each(file, &files, struct file, link)
		if (!strcmp(file->name, name))
			return file;
	return NULL;
}

int folder_list(const char *folder, void (*each)(void *context, const char *name), void *context)
{
	(void)folder;
	list_for_each(file, &files, struct file, link)
		each(context, file->name);
	return 0;
}

int folder_stamp(const char *folder, const char *name, struct folder_stamp *stamp)
{
	const struct file *file = find(name);

	(void)folder;
	if (file)
		*stamp = (struct folder_stamp){ .modified = file->modified };
	return file ? 0 : ENOENT;
}

int folder_read(const char *folder, const char *name, char **text, size_t *length)
{
	const struct file *file = find(name);

	(void)folder;
	*text = file ? strdup(file->text) : NULL;
	*length = file ? strlen(file->text) : 0;
	return file ? 0 : ENOENT;
}

int folder_write(const char *folder, const char *name, const void *text, size_t length)
{
	struct file *file = find(name);

	(void)folder;
	if (!may_change())
		return EIO;
	if (!file) {
		file = calloc(1, sizeof(*file));
		REQUIRE(file);
		text_copy(file->name, sizeof(file->name), name);
		list_append(&files, &file->link);
	}
	free(file->text);
	file->text = strndup(text, length);
	file->modified = ++last_change;
	return 0;
}

int folder_rename(const char *folder, const char *name, const char *new_name)
{
	(void)folder;
	if (!may_change())
		return EIO;
	if (find(new_name))
		violation("a record is renamed over another");
	text_copy(find(name)->name, RECORD_NAME_SIZE, new_name);
	return 0;
}

int folder_remove(const char *folder, const char *name)
{
	(void)folder;
	if (!may_change())
		return EIO;
	destroy(find(name));
	return 0;
}

int folder_read_link(const char *folder, const char *link, char name[RECORD_NAME_SIZE])
{
	const struct file *file = find(link);

	(void)folder;
	text_copy(name, RECORD_NAME_SIZE, file ? file->text : "");
	return file ? 0 : ENOENT;
}

int folder_write_link(const char *folder, const char *link, const char *name)
{
	return folder_write(folder, link, name, strlen(name));
}
