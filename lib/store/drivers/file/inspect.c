/* Finds out whether what is open is still whole, and still at its path. It runs on workers. */
#include <fcntl.h>
#include <limits.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/drivers/file/file.h"

/* Asking NFS for a file's times would make it write the file back. */
#define WANTED (STATX_TYPE | STATX_INO | STATX_NLINK)

int file_size(const struct file_store *file, uint64_t *size)
{
	if (file->is_device)
		return ioctl(file->fd, BLKGETSIZE64, size) ? errno : 0;

	off_t end = lseek(file->fd, 0, SEEK_END);

	*size = (uint64_t)end;
	return end < 0 ? errno : 0;
}

int file_note_harm(struct file_store *file, enum harm harm)
{
	enum harm none = HARM_NONE;

	atomic_compare_exchange_strong(&file->harm, &none, harm);
	return EIO;
}

/* Any other failure says nothing of the disk, and the next request or inspection tries again. */
static int note_if_gone(struct file_store *file, int error)
{
	if (error == ESTALE)
		return file_note_harm(file, HARM_DELETED);
	return error == ENODEV || error == ENXIO ? file_note_harm(file, HARM_GONE) : error;
}

static int measure_against_known(struct file_store *file, uint64_t *size)
{
	uint64_t known = file->size;
	int error = file_size(file, size);

	if (error)
		return note_if_gone(file, error);
	if (*size < known)
		return file_note_harm(file, file->is_device && !*size ? HARM_GONE : HARM_CUT_SHORT);
	return file->harm ? EIO : 0;
}

int file_check_size(struct file_store *file)
{
	return measure_against_known(file, &(uint64_t){ 0 });
}

/* A hard link keeps a deleted file's count up, and NFS and FUSE only rename one that is open. */
static bool was_deleted(const struct file_store *file)
{
	static const char mark[] = " (deleted)";
	char link[64], name[PATH_MAX];

	text_format(link, sizeof(link), "/proc/self/fd/%d", file->fd);

	ssize_t length = readlink(link, name, sizeof(name) - 1);

	if (length < (ssize_t)strlen(mark))
		return false;
	name[length] = '\0';
	return !strcmp(name + length - strlen(mark), mark) || strstr(name, "/.nfs") ||
	       strstr(name, "/.fuse_hidden");
}

static bool is_same(const struct statx *a, const struct statx *b)
{
	if (S_ISBLK(a->stx_mode))
		return S_ISBLK(b->stx_mode) && a->stx_rdev_major == b->stx_rdev_major &&
		       a->stx_rdev_minor == b->stx_rdev_minor;
	return a->stx_ino == b->stx_ino && a->stx_dev_major == b->stx_dev_major &&
	       a->stx_dev_minor == b->stx_dev_minor;
}

/* A partition that is removed with its disk keeps its size on some kernels. */
static bool has_left_sysfs(const struct statx *device)
{
	char path[64];

	text_format(path, sizeof(path), "/sys/dev/block/%u:%u", device->stx_rdev_major,
		    device->stx_rdev_minor);
	return access(path, F_OK) && errno == ENOENT && !access("/sys/dev/block", F_OK);
}

static bool has_been_written(const struct statx *own, const struct file_store *file)
{
	return own->stx_mtime.tv_sec != file->modified.tv_sec ||
	       own->stx_mtime.tv_nsec != file->modified.tv_nsec;
}

/*
 * Another file at the path would be taken for a restored copy at the next start, and what is
 * written until then would be lost. A file that has only moved loses nothing, nor does a device.
 */
static int check_path(struct file_store *file)
{
	struct statx own, there;

	if (statx(file->fd, "", AT_EMPTY_PATH, WANTED | (file->is_disc ? STATX_MTIME : 0), &own))
		return note_if_gone(file, errno);

	int error = statx(AT_FDCWD, file->path, 0, WANTED, &there) ? errno : 0;
	bool is_missing = error == ENOENT || error == ENOTDIR;
	bool is_other = !error && !is_same(&own, &there), is_file = !file->is_device;

	if (file->is_device && (is_missing || is_other) && has_left_sysfs(&own))
		return file_note_harm(file, HARM_GONE);
	if (is_file && file->is_disc && has_been_written(&own, file))
		return file_note_harm(file, HARM_OVERWRITTEN);
	/* A disc that is still open loses nothing, and hosts may be in the midst of reading it. */
	if (is_file && !file->is_disc && is_other)
		return file_note_harm(file, HARM_REPLACED);
	if (is_file && !file->is_disc && (!own.stx_nlink || (is_missing && was_deleted(file))))
		return file_note_harm(file, HARM_DELETED);
	file->has_left_path = is_missing || is_other;
	return 0;
}

int file_inspect(struct file_store *file)
{
	int error = check_path(file);

	return error ? error : file_check_size(file);
}

int file_keep_up(struct file_store *file)
{
	uint64_t size;
	int error = measure_against_known(file, &size);

	if (error)
		return error;
	/* The record comes first, so that a later loss of the new blocks is noticed. */
	if (file->record)
		file->record_error = record_keep_up(file->record, size);
	for (uint64_t known = file->size;
	     known < size && !atomic_compare_exchange_weak(&file->size, &known, size);) {
	}
	return 0;
}

struct last_use file_last_use(struct file_store *file)
{
	struct last_use use = { .has_lost_writes = file->sync_error };
	struct stat status;

	/* The last flush has looked already, unless there was nothing to flush. */
	if (file->read_only)
		check_path(file);
	use.was_elsewhere = file->has_left_path && !file->harm;
	if (file->harm == HARM_DELETED && !fstat(file->fd, &status))
		use.modified = (uint64_t)status.st_mtim.tv_sec;
	return use;
}
