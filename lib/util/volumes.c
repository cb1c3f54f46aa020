#include "util/volumes.h"

#include <mntent.h>
#include <paths.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "util/text.h"

/* Resolves the links of as much of an absolute path as exists, and keeps the rest. */
static void resolve(const char *path, char resolved[PATH_MAX])
{
	char head[PATH_MAX];

	text_copy(head, sizeof(head), path);
	while (!realpath(head[0] ? head : "/", resolved)) {
		char *slash = strrchr(head, '/');

		if (!slash) {
			text_copy(resolved, PATH_MAX, path);
			return;
		}
		*slash = '\0';
	}
	if (!strcmp(resolved, "/"))
		resolved[0] = '\0';
	text_append(resolved, PATH_MAX, "%s", path + strlen(head));
}

static bool lies_in(const char *path, const char *folder)
{
	size_t length = strlen(folder);

	return !strncmp(path, folder, length) && (!path[length] || path[length] == '/');
}

/* The service's sandbox mounts folders on themselves, so only another device counts. */
static bool is_bare(const char *mount_point)
{
	char parent[PATH_MAX];
	struct stat own, above;

	text_format(parent, sizeof(parent), "%s/..", mount_point);
	return stat(mount_point, &own) || (!stat(parent, &above) && own.st_dev == above.st_dev);
}

bool find_unmounted_volume(const char *path, char mount_point[PATH_MAX])
{
	FILE *table = setmntent(_PATH_MNTTAB, "re");
	char resolved[PATH_MAX], strings[2 * PATH_MAX];
	struct mntent entry;
	bool found = false;

	resolve(path, resolved);
	while (table && !found && getmntent_r(table, &entry, strings, sizeof(strings))) {
		size_t length = strlen(entry.mnt_dir);

		while (length && entry.mnt_dir[length - 1] == '/')
			entry.mnt_dir[--length] = '\0';
		/* Other volumes are not touched, since they may hang. */
		if (entry.mnt_dir[0] != '/' || hasmntopt(&entry, "bind") ||
		    hasmntopt(&entry, "rbind") ||
		    !(lies_in(resolved, entry.mnt_dir) || lies_in(path, entry.mnt_dir)))
			continue;
		found = is_bare(entry.mnt_dir);
		text_copy(mount_point, PATH_MAX, entry.mnt_dir);
	}
	if (table)
		endmntent(table);
	return found;
}

bool is_among_devices(const char *path)
{
	char resolved[PATH_MAX];

	resolve(path, resolved);
	return lies_in(resolved, "/dev") && !lies_in(resolved, "/dev/shm");
}
