#include "store/records/news.h"

#include <errno.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdalign.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

enum { ZFS_SUPER_MAGIC = 0x2fc12fc1 };

#define CHANGES (IN_CREATE | IN_DELETE | IN_MOVE | IN_MODIFY | IN_ATTRIB)
#define GAPS (IN_Q_OVERFLOW | IN_IGNORED | IN_UNMOUNT)

/* inotify knows only of what this kernel has done. */
static bool is_local(const char *folder)
{
	static const uint32_t types[] = { EXT4_SUPER_MAGIC,	XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC,
					  F2FS_SUPER_MAGIC,	TMPFS_MAGIC,	 ZFS_SUPER_MAGIC,
					  OVERLAYFS_SUPER_MAGIC };
	struct statfs status;

	if (statfs(folder, &status))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if ((uint32_t)status.f_type == types[i])
			return true;
	return false;
}

void news_close(struct news *news)
{
	if (news->is_open)
		close(news->fd);
	news->is_open = false;
}

void news_open(struct news *news, const char *folder)
{
	struct stat status;

	news_close(news);
	if (!is_local(folder) || stat(folder, &status))
		return;

	int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);

	*news = (struct news){ fd >= 0, fd, status.st_dev, status.st_ino };
	if (fd >= 0 && inotify_add_watch(fd, folder, CHANGES) < 0)
		news_close(news);
}

bool news_read(struct news *news, const char *folder, void (*each)(void *context, const char *name),
	       void *context)
{
	alignas(struct inotify_event) char events[4096];
	struct stat status;
	ssize_t length;

	/* Another folder may have been moved or mounted there. */
	if (!news->is_open || stat(folder, &status) || status.st_dev != news->device ||
	    status.st_ino != news->inode)
		return false;
	while ((length = read(news->fd, events, sizeof(events))) > 0) {
		for (const char *next = events; next < events + length;) {
			const struct inotify_event *event = (const void *)next;

			if (event->mask & GAPS)
				return false;
			if (event->len)
				each(context, event->name);
			next += sizeof(*event) + event->len;
		}
	}
	return errno == EAGAIN;
}
