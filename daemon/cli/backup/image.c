#include "cli/backup/image.h"

#include <fcntl.h>
#include <libgen.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "util/files.h"
#include "util/text.h"

enum { PAGE = 4096, CHUNK = 128 << 10, SPACE_CHECK_INTERVAL = 1 << 20 };
/* An image leaves a twentieth of a file system to any disks on it, up to a GiB. */
enum { RESERVE_DIVISOR = 20, LARGEST_RESERVE = 1 << 30 };

bool is_all_zeros(const uint8_t *data, size_t length)
{
	return !length || (!data[0] && !memcmp(data, data + 1, length - 1));
}

/* A file without a name leaves nothing behind, even after kill -9. NFS and FAT have none. */
int image_create(struct image *image, const char *path)
{
	char copy[PATH_MAX];
	struct stat status;

	*image = (struct image){ .path = path, .fd = -1, .source = -1 };
	if (!lstat(path, &status))
		return EEXIST;
	if (errno != ENOENT || !path[0] || path[strlen(path) - 1] == '/')
		return errno;
	text_copy(copy, sizeof(copy), path);

	const char *folder = dirname(copy);

	/* Only /proc lets a user give such a file a name. */
	errno = EOPNOTSUPP;
	if (!access("/proc/self/fd", F_OK))
		image->fd = open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	if (image->fd >= 0)
		return 0;
	if (errno == EPERM || errno == EACCES || errno == ENOSPC)
		return errno;
	if (!text_format(image->temporary, sizeof(image->temporary), "%s/lunbox-partial.XXXXXX",
			 folder))
		errno = ENAMETOOLONG;
	else
		image->fd = mkostemp(image->temporary, O_CLOEXEC);
	if (image->fd >= 0)
		return 0;
	image->temporary[0] = '\0';
	return errno;
}

static int clone_range(const struct image *image, int source, uint64_t offset, uint64_t length)
{
	struct file_clone_range range = { source, offset, length, offset };

	return ioctl(image->fd, FICLONERANGE, &range) ? errno : 0;
}

bool leaves_room(const struct statvfs *space, uint64_t bytes)
{
	return !space->f_blocks ||
	       space->f_bavail * space->f_frsize >=
		       min_u64(space->f_blocks * space->f_frsize / RESERVE_DIVISOR,
			       LARGEST_RESERVE) +
			       bytes;
}

static bool has_room(const struct image *image, uint64_t bytes)
{
	struct statvfs space;

	return fstatvfs(image->fd, &space) || leaves_room(&space, bytes);
}

/* No write to a file without holes needs space, until its blocks are shared. */
static bool can_clone(const struct image *image, int source, const struct stat *status)
{
	uint64_t unit = (uint64_t)status->st_blksize, size = (uint64_t)status->st_size;

	return ((uint64_t)status->st_blocks * S_BLKSIZE < size || has_room(image, size)) &&
	       !clone_range(image, source, 0, min_u64(unit, size));
}

/* The daemon may have other mounts, or another file may be at the path by now. */
void image_find_source(struct image *image, const char *path, uint64_t file_system, uint64_t inode)
{
	int fd = inode ? open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC) : -1;
	struct stat status;

	if (fd < 0)
		return;
	if (!fstat(fd, &status) && status.st_dev == file_system && status.st_ino == inode &&
	    can_clone(image, fd, &status))
		image->source = fd;
	else
		close(fd);
}

/* It drops what the trial of a clone has left. */
int image_resize(struct image *image, uint64_t size)
{
	return ftruncate(image->fd, 0) || ftruncate(image->fd, (off_t)size) ? errno : 0;
}

static int write_zeros(const struct image *image, uint64_t offset, uint64_t length)
{
	static const uint8_t zeros[PAGE];
	int error = 0;

	if (!image->may_hold_newer ||
	    !fallocate(image->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
		       (off_t)length))
		return 0;
	if (errno != EOPNOTSUPP)
		return errno;
	for (uint64_t done = 0; !error && done < length; done += PAGE)
		error = file_write_all(image->fd, zeros, min_u64(PAGE, length - done),
				       offset + done);
	return error;
}

static int write_data(struct image *image, const uint8_t *data, uint64_t length, uint64_t offset)
{
	if (image->written >= image->next_check) {
		if (!has_room(image, SPACE_CHECK_INTERVAL))
			return ENOSPC;
		image->next_check = image->written + SPACE_CHECK_INTERVAL;
	}
	image->written += length;
	return file_write_all(image->fd, data, length, offset);
}

int image_write(struct image *image, const uint8_t *data, uint64_t offset, uint64_t length)
{
	int error = data ? 0 : write_zeros(image, offset, length);

	for (size_t start = 0, end = 0; data && !error && start < length; start = end) {
		bool is_hole = is_all_zeros(data + start, min_size(PAGE, length - start));

		do
			end = min_size(end + PAGE, length);
		while (end < length &&
		       is_all_zeros(data + end, min_size(PAGE, length - end)) == is_hole);
		error = is_hole ? write_zeros(image, offset + start, end - start)
				: write_data(image, data + start, end - start, offset + start);
	}
	return error;
}

static int copy_range(struct image *image, uint64_t offset, uint64_t end)
{
	static uint8_t chunk[CHUNK];
	int error = 0;

	for (; !error && offset < end; offset += CHUNK) {
		uint64_t length = min_u64(CHUNK, end - offset);

		error = file_read_all(image->source, chunk, length, offset);
		if (!error)
			error = image_write(image, chunk, offset, length);
	}
	return error;
}

int image_share(struct image *image, uint64_t offset, uint64_t length)
{
	image->may_hold_newer = true;
	/* A clone would do this itself, but with the file locked against the hosts' writes. */
	if (sync_file_range(image->source, (off_t)offset, (off_t)length,
			    SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER))
		return errno;

	int error = clone_range(image, image->source, offset, length);

	image->has_cloned |= !error;
	/* The range is not in whole blocks of the file system. */
	return error == EINVAL ? copy_range(image, offset, offset + length) : error;
}

static int give_name(const struct image *image)
{
	char self[64];

	text_format(self, sizeof(self), "/proc/self/fd/%d", image->fd);
	if (!image->temporary[0])
		return linkat(AT_FDCWD, self, AT_FDCWD, image->path, AT_SYMLINK_FOLLOW) ? errno : 0;
	if (!renameat2(AT_FDCWD, image->temporary, AT_FDCWD, image->path, RENAME_NOREPLACE))
		return 0;
	/* NFS takes no flags. */
	return errno != EINVAL || link(image->temporary, image->path) ? errno : 0;
}

int image_publish(struct image *image)
{
	int error = give_name(image);

	if (error)
		return error;
	error = fsync(image->fd) ? errno : sync_parent(image->path);
	if (error)
		unlink(image->path);
	return error;
}

void image_close(struct image *image)
{
	if (image->temporary[0])
		unlink(image->temporary);
	if (image->source >= 0)
		close(image->source);
	if (image->fd >= 0)
		close(image->fd);
}
