#include "store/records/folder.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/files.h"
#include "util/text.h"

static bool join(char out[PATH_MAX], const char *folder, const char *name, const char *suffix)
{
	errno = ENAMETOOLONG;
	return text_format(out, PATH_MAX, "%s/%s%s", folder, name, suffix);
}

int folder_list(const char *folder, void (*each)(void *context, const char *name), void *context)
{
	DIR *stream = opendir(folder);

	if (!stream)
		return errno;
	for (const struct dirent *entry; errno = 0, (entry = readdir(stream));)
		each(context, entry->d_name);

	int error = errno;

	closedir(stream);
	return error;
}

int folder_stamp(const char *folder, const char *name, struct folder_stamp *stamp)
{
	char path[PATH_MAX];
	struct stat status;

	if (!join(path, folder, name, "") || stat(path, &status))
		return errno;
	*stamp = (struct folder_stamp){ status.st_dev, status.st_ino, (uint64_t)status.st_size,
					(uint64_t)status.st_mtim.tv_sec * SECOND +
						(uint64_t)status.st_mtim.tv_nsec };
	return 0;
}

int folder_read(const char *folder, const char *name, char **text, size_t *length)
{
	char path[PATH_MAX];
	struct stat status;
	int fd = join(path, folder, name, "") ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;

	*text = NULL;
	if (fd < 0)
		return errno;

	int error = fstat(fd, &status) ? errno : status.st_size > RECORD_MAX_SIZE ? EFBIG : 0;

	if (!error) {
		*length = (size_t)status.st_size;
		*text = calloc(1, *length + 1);
		error = *text ? file_read_all(fd, (uint8_t *)*text, *length, 0) : ENOMEM;
	}
	close(fd);
	if (error) {
		free(*text);
		*text = NULL;
	}
	return error;
}

static int replace(const char *temporary, const char *path, int error)
{
	if (!error && rename(temporary, path))
		error = errno;
	if (!error)
		return sync_parent(path);
	unlink(temporary);
	return error;
}

int folder_write(const char *folder, const char *name, const void *text, size_t length)
{
	char path[PATH_MAX], temporary[PATH_MAX];

	if (!join(path, folder, name, "") || !join(temporary, folder, name, ".new"))
		return errno;

	int fd = open(temporary, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);

	if (fd < 0)
		return errno;

	int error = file_write_all(fd, text, length, 0);

	if (!error && fsync(fd))
		error = errno;
	close(fd);
	return replace(temporary, path, error);
}

int folder_rename(const char *folder, const char *name, const char *new_name)
{
	char path[PATH_MAX], new_path[PATH_MAX];

	if (!join(path, folder, name, "") || !join(new_path, folder, new_name, "") ||
	    rename(path, new_path))
		return errno;
	return sync_parent(new_path);
}

int folder_remove(const char *folder, const char *name)
{
	char path[PATH_MAX];

	return join(path, folder, name, "") && !unlink(path) ? sync_parent(path) : errno;
}

int folder_read_link(const char *folder, const char *link, char name[RECORD_NAME_SIZE])
{
	char path[PATH_MAX];
	ssize_t length =
		join(path, folder, link, "") ? readlink(path, name, RECORD_NAME_SIZE - 1) : -1;

	name[length < 0 ? 0 : length] = '\0';
	return length < 0 ? errno : 0;
}

int folder_write_link(const char *folder, const char *link, const char *name)
{
	char path[PATH_MAX], temporary[PATH_MAX];

	if (!join(path, folder, link, "") || !join(temporary, folder, link, ".new"))
		return errno;
	unlink(temporary);
	return replace(temporary, path, symlink(name, temporary) ? errno : 0);
}
