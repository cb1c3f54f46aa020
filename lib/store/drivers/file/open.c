/* Opens, creates, locks and measures a backing file or device. It runs on a worker. */
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "util/text.h"

enum {
	PAGE = 4096,
	MAX_GRANULARITY = 1 << 20,
	LOCK_TRIES = 100,
	LOCK_RETRY_NS = 10000000,
	/* QEMU read-locks the first while it writes, and the second to forbid other writers. */
	QEMU_WRITING_BYTE = 101,
	QEMU_NO_WRITERS_BYTE = 201,
};

#define fail(opening, ...)                                                                         \
	(text_format((opening)->problem, sizeof((opening)->problem), __VA_ARGS__), false)

static const char *advice(const char *path, int error)
{
	bool service = getenv("INVOCATION_ID");
	bool device = !strncmp(path, "/dev/", strlen("/dev/"));

	if (error == EBUSY)
		return "; it is mounted or in use by another program";
	if (error == EINVAL)
		return "; if direct = yes, this file system may not support direct I/O";
	if (error != EACCES && error != EPERM && error != EROFS && error != ENOENT)
		return "";
	if (service && device)
		return "; if the service's sandbox hides it, run 'systemctl edit lunbox' and add "
		       "DeviceAllow=PATH rw and SupplementaryGroups=disk under [Service]";
	if (service)
		return "; the service's user must be able to reach and write it, and outside "
		       "/var/lib/lunbox and /srv/lunbox its sandbox needs ReadWritePaths=FOLDER "
		       "under [Service] in 'systemctl edit lunbox'";
	if (error == ENOENT)
		return "; check the path and its folder; a missing file is created only if the LU "
		       "has a size";
	return "; check its owner and mode, or set read_only = yes";
}

static bool fail_errno(struct store_opening *opening, const char *verb, const char *path, int error)
{
	return fail(opening, "cannot %s %s: %s%s", verb, path, strerror(error),
		    advice(path, error));
}

static bool load_record(struct store_opening *opening, bool file_exists)
{
	const struct record_place *place = &opening->place;
	int error = record_load(place, file_exists, &opening->record, &opening->record_length);

	text_format(opening->record_location, sizeof(opening->record_location), "%s/%s",
		    place->folder, place->name);
	if (!error || error == ENOENT)
		return true;
	free(opening->record);
	opening->record = NULL;
	return fail(opening, "cannot read the state file %s: %s", opening->record_location,
		    strerror(error));
}

static bool open_path(struct store_opening *opening, struct file_store *file, bool missing)
{
	/* O_NONBLOCK: opening a FIFO by mistake must not hang. */
	int flags = O_CLOEXEC | O_NONBLOCK | (file->read_only ? O_RDONLY : O_RDWR) |
		    (file->direct ? O_DIRECT : 0);

	if (missing && opening->record && !opening->recreate)
		return fail(opening,
			    "%s was served before and is gone, so it is not created afresh; mount "
			    "its volume and reload, or delete %s to start a new disk",
			    opening->path, opening->record_location);
	if (missing && opening->size && !file->read_only)
		flags |= O_CREAT | O_EXCL;
	else if (file->is_device && !file->read_only)
		flags |= O_EXCL;
	file->fd = open(opening->path, flags, 0600);
	if (file->fd < 0)
		return fail_errno(opening, flags & O_CREAT ? "create" : "open", opening->path,
				  errno);
	flags = fcntl(file->fd, F_GETFL) & ~O_NONBLOCK;
	/* Only the owner may skip the access time, whose update can wait for the journal. */
	if (fcntl(file->fd, F_SETFL, flags | O_NOATIME) && fcntl(file->fd, F_SETFL, flags))
		return fail_errno(opening, "set up", opening->path, errno);
	return true;
}

static bool qemu_is_writing(int fd)
{
	struct flock lock = { .l_type = F_RDLCK, .l_start = QEMU_NO_WRITERS_BYTE, .l_len = 1 };
	struct flock probe = { .l_type = F_WRLCK, .l_start = QEMU_WRITING_BYTE, .l_len = 1 };

	if (fcntl(fd, F_OFD_SETLK, &lock) && errno == EAGAIN)
		return true;
	return !fcntl(fd, F_OFD_GETLK, &probe) && probe.l_type != F_UNLCK;
}

/* A device has O_EXCL instead: udev takes flock() on those at will. */
static bool lock(struct store_opening *opening, const struct file_store *file)
{
	int tries = 0;

	if (file->is_device)
		return true;
	/* A daemon that was killed keeps its lock until its last write has left the kernel. */
	while (flock(file->fd, (file->read_only ? LOCK_SH : LOCK_EX) | LOCK_NB)) {
		if (errno != EWOULDBLOCK)
			return fail_errno(opening, "lock", opening->path, errno);
		if (++tries == LOCK_TRIES)
			break;
		nanosleep(&(struct timespec){ .tv_nsec = LOCK_RETRY_NS }, NULL);
	}
	if (tries == LOCK_TRIES || qemu_is_writing(file->fd))
		return fail(opening, "%s is locked: another LU or program has it in use",
			    opening->path);
	return true;
}

int file_resize(const struct file_store *file, uint64_t *size)
{
	struct stat status;

	if (file->is_device)
		return ioctl(file->fd, BLKGETSIZE64, size) ? errno : 0;
	if (fstat(file->fd, &status))
		return errno;
	if (!file->read_only && (uint64_t)status.st_size < *size)
		return ftruncate(file->fd, (off_t)*size) || fsync(file->fd) ? errno : 0;
	*size = (uint64_t)status.st_size;
	return 0;
}

/* An attribute of a device or its queue, which a partition has from its disk; 0 if unknown. */
static uint64_t queue_attribute(dev_t device, const char *name)
{
	static const char *const places[] = { ".", "queue", "../queue" };
	uint64_t value = 0;

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		char path[128], line[32] = "";

		text_format(path, sizeof(path), "/sys/dev/block/%u:%u/%s/%s", major(device),
			    minor(device), places[i], name);

		int fd = open(path, O_RDONLY | O_CLOEXEC);

		if (fd < 0)
			continue;
		if (read(fd, line, sizeof(line) - 1) > 0)
			line[strcspn(line, "\n")] = '\0';
		close(fd);
		if (text_parse_number(line, &value))
			break;
	}
	return value;
}

static void measure_device(struct file_store *file, dev_t device)
{
	file->info.alignment = (uint32_t)queue_attribute(device, "alignment_offset");
	file->info.discard_alignment = (uint32_t)queue_attribute(device, "discard_alignment");
	if (queue_attribute(device, "discard_max_bytes") &&
	    queue_attribute(device, "write_zeroes_max_bytes"))
		file->info.discard_granularity =
			(uint32_t)queue_attribute(device, "discard_granularity");
}

static void measure_file(struct file_store *file, const struct stat *status)
{
	uint32_t block = (uint32_t)min_u64((uint64_t)status->st_blksize, MAX_GRANULARITY);

	/* A hole past the end changes nothing, and shows whether holes can be punched. */
	if (file->read_only || !fallocate(file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
					  (off_t)round_up(file->info.size, block), block))
		file->info.discard_granularity = block;
}

static bool direct_io_works(const struct file_store *file, uint32_t block_size)
{
	uint8_t *block = aligned_alloc(PAGE, PAGE);
	bool works = block && file_read_all(file->fd, block, block_size, 0) != EINVAL;
	struct statx status;

	free(block);
	/* Reading a hole proves nothing, so ask as well where the kernel can tell. */
	if (!statx(file->fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) &&
	    status.stx_mask & STATX_DIOALIGN && status.stx_dio_offset_align > block_size)
		return false;
	return works;
}

static bool measure(struct store_opening *opening, struct file_store *file, bool created)
{
	struct stat status;

	if (fstat(file->fd, &status))
		return fail_errno(opening, "examine", opening->path, errno);
	if (file->is_device ? !S_ISBLK(status.st_mode) : !S_ISREG(status.st_mode))
		return fail(opening, "%s is neither a file nor a block device", opening->path);
	file->info.size = opening->size;

	int error = file_resize(file, &file->info.size);

	if (!error && created)
		error = sync_parent(opening->path);
	if (error)
		return fail_errno(opening, "set the size of", opening->path, error);
	if (file->info.size < opening->block_size)
		return fail(opening, "%s is smaller than one block; give the LU a size",
			    opening->path);
	if (file->direct && !direct_io_works(file, opening->block_size))
		return fail(opening,
			    "%s cannot do direct I/O in %u-byte blocks; set block_size = 4096 or "
			    "direct = no",
			    opening->path, opening->block_size);
	if (file->is_device)
		measure_device(file, status.st_rdev);
	else
		measure_file(file, &status);
	dev_t device = file->is_device ? status.st_rdev : status.st_dev;

	file->info.rotational = queue_attribute(device, "rotational");
	/* To write less than a page of a cached file, the kernel first reads the rest. */
	file->info.physical_block =
		file->is_device || file->direct
			? (uint32_t)queue_attribute(device, "physical_block_size")
			: PAGE;
	file->info.preferred_block =
		file->is_device && file->direct ? file->info.physical_block : PAGE;
	return true;
}

static bool prepare(struct store_opening *opening, struct file_store *file)
{
	struct stat status;
	bool exists = !stat(opening->path, &status);
	bool missing = !exists && errno == ENOENT;

	file->is_device = exists && S_ISBLK(status.st_mode);
	if (!load_record(opening, exists) || !open_path(opening, file, missing) ||
	    !lock(opening, file))
		return false;
	/* Whoever held the lock until now may have changed the record. */
	free(opening->record);
	opening->record = NULL;
	if (!load_record(opening, exists))
		return false;
	if (!measure(opening, file, missing)) {
		if (missing)
			unlink(opening->path);
		return false;
	}

	int error = record_bind_slot(&opening->place);

	return !error || fail(opening, "cannot write in the state folder %s: %s; check state_dir",
			      opening->place.folder, strerror(error));
}

void file_open(struct store_opening *opening)
{
	struct file_store *file = calloc(1, sizeof(*file));

	text_copy(opening->problem, sizeof(opening->problem), "out of memory");
	if (!file)
		return;
	file->fd = -1;
	file->engine = opening->engine;
	file->read_only = opening->read_only;
	file->direct = opening->direct;
	file->name = strdup(opening->name);
	file->record_folder = strdup(opening->place.folder);
	memcpy(file->record_name, opening->place.name, RECORD_NAME_SIZE);
	if (!file->name || !file->record_folder || !prepare(opening, file)) {
		file_store_free(file);
		return;
	}
	file_store_init(file);
	opening->store = &file->store;
}
