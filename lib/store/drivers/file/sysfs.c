#include "store/drivers/file/sysfs.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "util/text.h"

const char *sysfs_path(char out[SYSFS_PATH_SIZE], dev_t device, const char *name)
{
	text_format(out, SYSFS_PATH_SIZE, "/sys/dev/block/%u:%u/%s", major(device), minor(device),
		    name);
	return out;
}

bool sysfs_text(char out[SYSFS_TEXT_SIZE], dev_t device, const char *name)
{
	char path[SYSFS_PATH_SIZE];
	int fd = open(sysfs_path(path, device, name), O_RDONLY | O_CLOEXEC);
	ssize_t length = fd < 0 ? 0 : read(fd, out, SYSFS_TEXT_SIZE - 1);

	if (fd >= 0)
		close(fd);
	out[length > 0 ? length : 0] = '\0';
	out[strcspn(out, "\n")] = '\0';
	return out[0];
}

const char *sysfs_name(char out[SYSFS_TEXT_SIZE], dev_t device)
{
	char path[SYSFS_PATH_SIZE];
	char *folder = realpath(sysfs_path(path, device, "."), NULL);

	text_copy(out, SYSFS_TEXT_SIZE, folder ? strrchr(folder, '/') + 1 : "");
	free(folder);
	return out;
}

uint64_t sysfs_number(dev_t device, const char *name)
{
	static const char *const places[] = { ".", "queue", "../queue" };
	uint64_t value = 0;

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		char place[SYSFS_PATH_SIZE], line[SYSFS_TEXT_SIZE];

		text_format(place, sizeof(place), "%s/%s", places[i], name);
		if (sysfs_text(line, device, place) && text_parse_number(line, &value))
			break;
	}
	return value;
}

dev_t sysfs_device(dev_t device, const char *folder)
{
	char name[SYSFS_PATH_SIZE], line[SYSFS_TEXT_SIZE], *rest;

	text_format(name, sizeof(name), "%s/dev", folder);
	if (!sysfs_text(line, device, name))
		return 0;

	unsigned first = (unsigned)strtoul(line, &rest, 10);

	return *rest == ':' ? makedev(first, (unsigned)strtoul(rest + 1, NULL, 10)) : 0;
}

dev_t sysfs_disk(dev_t device)
{
	return sysfs_number(device, "partition") ? sysfs_device(device, "..") : device;
}

bool sysfs_any(dev_t device, const char *folder, bool (*visit)(dev_t found, void *context),
	       void *context)
{
	char path[SYSFS_PATH_SIZE];
	DIR *entries = opendir(sysfs_path(path, device, folder));
	bool any = false;

	if (!entries)
		return false;
	for (const struct dirent *entry; !any && (entry = readdir(entries));) {
		text_format(path, sizeof(path), "%s/%s", folder, entry->d_name);

		dev_t found = entry->d_name[0] == '.' ? 0 : sysfs_device(device, path);

		any = found && visit(found, context);
	}
	closedir(entries);
	return any;
}
