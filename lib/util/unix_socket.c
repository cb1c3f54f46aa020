#include "util/unix_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "util/text.h"

enum { SOCKET_MODE = 0660 };

static int close_and_fail(int fd)
{
	int error = errno;

	close(fd);
	errno = error;
	return -1;
}

/* sun_path has 108 bytes, so a longer path goes through a descriptor of its folder. */
static int attach(int fd, const char *path, bool listening)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	const char *slash = strrchr(path, '/');
	int folder = -1;

	if (!text_copy(address.sun_path, sizeof(address.sun_path), path)) {
		char parent[PATH_MAX];

		errno = ENAMETOOLONG;
		if (!slash ||
		    !text_format(parent, sizeof(parent), "%.*s/", (int)(slash - path), path))
			return -1;
		folder = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
		if (folder < 0)
			return -1;
		if (!text_format(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d%s",
				 folder, slash))
			return close_and_fail(folder);
	}

	int result = listening ? bind(fd, (struct sockaddr *)&address, sizeof(address))
			       : connect(fd, (struct sockaddr *)&address, sizeof(address));

	if (folder >= 0)
		close_and_fail(folder);
	return result;
}

static int connect_with(const char *path, int flags)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0);

	return fd < 0 || !attach(fd, path, false) ? fd : close_and_fail(fd);
}

int unix_connect(const char *path)
{
	return connect_with(path, 0);
}

static bool is_stale(const char *path)
{
	struct stat status;

	if (lstat(path, &status) || !S_ISSOCK(status.st_mode))
		return false;

	int fd = connect_with(path, SOCK_NONBLOCK);

	if (fd >= 0)
		close(fd);
	return fd < 0 && errno == ECONNREFUSED;
}

int unix_listen_as(const char *path, unsigned mode)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	if (fd < 0)
		return -1;
	if (is_stale(path))
		unlink(path);
	/* Nobody can connect before listen(), so the mode is right from the start. */
	if (attach(fd, path, true) || chmod(path, mode) || listen(fd, SOMAXCONN))
		return close_and_fail(fd);
	return fd;
}

int unix_listen(const char *path)
{
	return unix_listen_as(path, SOCKET_MODE);
}
