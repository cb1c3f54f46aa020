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
	return opening_fail(opening, "cannot read the state file %s: %s", opening->record_location,
			    strerror(error));
}

static bool open_path(struct store_opening *opening, struct file_store *file, bool missing)
{
	/* O_NONBLOCK: opening a FIFO by mistake must not hang. */
	int flags = O_CLOEXEC | O_NONBLOCK | (file->read_only ? O_RDONLY : O_RDWR) |
		    (file->direct ? O_DIRECT : 0);

	if (missing && opening->record && !opening->recreate)
		return opening_fail(
			opening,
			"%s was served before and is gone, so it is not created afresh; mount "
			"its volume and reload, or delete %s to start a new disk",
			opening->path, opening->record_location);
	if (missing && opening->size && !file->read_only)
		flags |= O_CREAT | O_EXCL;
	else if (file->is_device && !file->read_only)
		flags |= O_EXCL;
	file->fd = open(opening->path, flags, 0600);
	if (file->fd < 0)
		return file_fail(opening, flags & O_CREAT ? "create" : "open", opening->path,
				 errno);
	flags = fcntl(file->fd, F_GETFL) & ~O_NONBLOCK;
	/* Only the owner may skip the access time, whose update can wait for the journal. */
	if (fcntl(file->fd, F_SETFL, flags | O_NOATIME) && fcntl(file->fd, F_SETFL, flags))
		return file_fail(opening, "set up", opening->path, errno);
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

static bool measure(struct store_opening *opening, struct file_store *file, bool created)
{
	struct stat status;

	if (fstat(file->fd, &status))
		return file_fail(opening, "examine", opening->path, errno);
	if (file->is_device ? !S_ISBLK(status.st_mode) : !S_ISREG(status.st_mode))
		return opening_fail(opening, "%s is neither a file nor a block device",
				    opening->path);
	if (!opening->record && !file_check_format(opening, file, false))
		return false;
	file->info.size = opening->size;

	int error = file_resize(file, &file->info.size);

	if (!error && created)
		error = sync_parent(opening->path);
	if (error)
		return file_fail(opening, "set the size of", opening->path, error);
	return file_measure(opening, file);
}

static bool prepare(struct store_opening *opening, struct file_store *file)
{
	struct stat status;
	bool exists = !stat(opening->path, &status);
	bool missing = !exists && errno == ENOENT;

	file->is_device = exists && S_ISBLK(status.st_mode);
	if (!load_record(opening, exists) || !open_path(opening, file, missing) ||
	    !file_lock(opening, file))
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

	return !error ||
	       opening_fail(opening, "cannot write in the state folder %s: %s; check state_dir",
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
