#include "util/files.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/text.h"

int file_read_all(int fd, uint8_t *data, uint64_t length, uint64_t offset)
{
	for (uint64_t done = 0; done < length;) {
		ssize_t count = pread(fd, data + done, length - done, (off_t)(offset + done));

		if (count > 0)
			done += (uint64_t)count;
		else if (!count)
			return ENODATA;
		else if (errno != EINTR)
			return file_error(errno);
	}
	return 0;
}

int file_write_all(int fd, const uint8_t *data, uint64_t length, uint64_t offset)
{
	for (uint64_t done = 0; done < length;) {
		ssize_t count = pwrite(fd, data + done, length - done, (off_t)(offset + done));

		if (count > 0)
			done += (uint64_t)count;
		else if (!count || errno != EINTR)
			return count ? errno : EIO;
	}
	return 0;
}

int sync_parent(const char *path)
{
	char parent[PATH_MAX];
	const char *slash = strrchr(path, '/');

	text_format(parent, sizeof(parent), "%.*s", slash ? (int)(slash - path + 1) : 1,
		    slash ? path : ".");

	int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int error = fd < 0 || fsync(fd) ? errno : 0;

	if (fd >= 0)
		close(fd);
	return error;
}

int make_folders(const char *path, unsigned mode)
{
	char part[PATH_MAX];

	for (size_t end = 1; end <= strlen(path); end++) {
		if (path[end] && path[end] != '/')
			continue;
		if (!text_format(part, sizeof(part), "%.*s", (int)end, path))
			return ENAMETOOLONG;
		if (!access(part, F_OK))
			continue;
		if (mkdir(part, mode) && errno != EEXIST)
			return errno;
		sync_parent(part);
	}
	return 0;
}
