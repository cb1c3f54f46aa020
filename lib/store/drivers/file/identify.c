/* What the system knows a file or a device by, whatever it is called. It runs on a worker. */
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "store/drivers/file/file.h"

#define WANTED (STATX_TYPE | STATX_INO | STATX_BTIME | STATX_SIZE)

/* An empty path means the descriptor itself. */
struct subject {
	int fd;
	const char *path;
};

static int examine(struct subject subject, struct statx *status)
{
	return statx(subject.fd, subject.path, AT_EMPTY_PATH, WANTED, status) ? errno : 0;
}

/* Files */

/* Without a birth time, the handle's generation number tells a file from an earlier one. */
static void name_by_handle(struct subject subject, char key[DATA_KEY_SIZE])
{
	union {
		struct file_handle handle;
		uint8_t room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
	} found = { .handle.handle_bytes = MAX_HANDLE_SZ };
	char hex[2 * MAX_HANDLE_SZ + 1];
	int mount;

	if (name_to_handle_at(subject.fd, subject.path, &found.handle, &mount,
			      AT_EMPTY_PATH | AT_SYMLINK_FOLLOW))
		return;
	text_hex(hex, found.room + offsetof(struct file_handle, f_handle),
		 found.handle.handle_bytes);
	text_format(key, DATA_KEY_SIZE, "handle %s", hex);
}

/* XFS and others give only a device number here, which the next boot may change. */
static void name_file_system(struct subject subject, char qualifier[DATA_QUALIFIER_SIZE])
{
	struct statfs system;

	if (!(subject.path[0] ? statfs(subject.path, &system) : fstatfs(subject.fd, &system)) &&
	    system.f_fsid.__val[1])
		text_format(qualifier, DATA_QUALIFIER_SIZE, "file system %08x%08x",
			    (unsigned)system.f_fsid.__val[0], (unsigned)system.f_fsid.__val[1]);
}

static void identify_file(struct subject subject, const struct statx *status, struct data_id *id)
{
	if (status->stx_mask & STATX_BTIME && status->stx_btime.tv_sec)
		text_format(id->key, sizeof(id->key), "inode %llu born %lld.%09u", status->stx_ino,
			    status->stx_btime.tv_sec, status->stx_btime.tv_nsec);
	else
		name_by_handle(subject, id->key);
	name_file_system(subject, id->qualifier);
}

/* Devices */

/* Reads the first line that begins with `prefix`. Returns whether anything follows that. */
static bool read_line(const char *path, const char *prefix, char *out, size_t size)
{
	FILE *stream = fopen(path, "re");
	char line[PATH_MAX];
	bool found = false;

	while (stream && !found && fgets(line, sizeof(line), stream))
		found = !strncmp(line, prefix, strlen(prefix));
	if (stream)
		(void)fclose(stream);
	text_format(out, size, "%.*s", found ? (int)strcspn(line + strlen(prefix), "\n") : 0,
		    found ? line + strlen(prefix) : "");
	return out[0];
}

static bool read_attribute(const char *folder, const char *name, char *out, size_t size)
{
	char path[PATH_MAX];

	text_format(path, sizeof(path), "%s/%s", folder, name);
	return read_line(path, "", out, size);
}

/* A loop device's number is whichever was free, and its data is its file's. */
static void identify_loop(const char *folder, struct data_id *id)
{
	char path[PATH_MAX], offset[32];
	struct subject backing = { AT_FDCWD, path };
	struct statx status;

	if (!read_attribute(folder, "loop/backing_file", path, sizeof(path)) ||
	    examine(backing, &status) || !S_ISREG(status.stx_mode))
		return;
	identify_file(backing, &status, id);
	read_attribute(folder, "loop/offset", offset, sizeof(offset));
	if (id->key[0])
		text_append(id->key, sizeof(id->key), " looped from %s", offset);
}

static void identify_whole_device(const char *folder, struct data_id *id)
{
	/* These are for device-mapper, RAID, NVMe, SCSI and virtio. */
	static const char *const names[] = { "dm/uuid", "md/uuid", "wwid", "device/wwid",
					     "serial" };
	char value[DATA_KEY_SIZE];

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		if (read_attribute(folder, names[i], value, sizeof(value))) {
			text_format(id->key, sizeof(id->key), "%s %s", names[i], value);
			return;
		}
	}
	identify_loop(folder, id);
}

/*
 * A partition's UUID comes from udev, which may be late, and a copy of its disk has the same one.
 * So its place on the disk is the key, if the disk is known by anything.
 */
static void identify_partition(const char *folder, dev_t device, const char *start,
			       struct data_id *id)
{
	char path[PATH_MAX], uuid[DATA_QUALIFIER_SIZE];

	text_format(path, sizeof(path), "%s/..", folder);
	identify_whole_device(path, id);
	text_format(path, sizeof(path), "/run/udev/data/b%u:%u", major(device), minor(device));
	if (!read_line(path, "E:ID_PART_ENTRY_UUID=", uuid, sizeof(uuid))) {
		text_format(path, sizeof(path), "%s/uevent", folder);
		read_line(path, "PARTUUID=", uuid, sizeof(uuid));
	}
	if (id->key[0]) {
		text_append(id->key, sizeof(id->key), " sector %s", start);
		text_copy(id->qualifier, sizeof(id->qualifier), uuid);
	} else if (uuid[0]) {
		text_format(id->key, sizeof(id->key), "partition %s", uuid);
	}
}

static void identify_device(dev_t device, struct data_id *id)
{
	char folder[64], start[32];

	text_format(folder, sizeof(folder), "/sys/dev/block/%u:%u", major(device), minor(device));
	if (read_attribute(folder, "start", start, sizeof(start)))
		identify_partition(folder, device, start, id);
	else
		identify_whole_device(folder, id);
}

static int identify(struct subject subject, struct sighting *seen)
{
	struct statx status;
	int error = examine(subject, &status);

	*seen = (struct sighting){ 0 };
	if (error)
		return error == ENOTDIR ? ENOENT : error;
	if (!S_ISBLK(status.stx_mode) && !S_ISREG(status.stx_mode))
		return ENOTBLK;
	seen->is_device = S_ISBLK(status.stx_mode);
	seen->device = seen->is_device ? makedev(status.stx_rdev_major, status.stx_rdev_minor)
				       : makedev(status.stx_dev_major, status.stx_dev_minor);
	if (seen->is_device)
		identify_device(seen->device, &seen->id);
	else
		identify_file(subject, &status, &seen->id);
	return 0;
}

int file_look(const char *path, struct sighting *seen)
{
	return identify((struct subject){ AT_FDCWD, path }, seen);
}

int file_identify(const struct file_store *file, struct sighting *seen)
{
	int error = identify((struct subject){ file->fd, "" }, seen);
	struct stat status;

	if (!error && !fstat(file->fd, &status))
		seen->modified = (uint64_t)status.st_mtim.tv_sec;
	return error ? error : file_size(file, &seen->size);
}
