/* Opens or creates a backing file or device, and finds its record. It runs on a worker. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "util/volumes.h"

static bool is_mounted(struct store_opening *opening, const char *path)
{
	char volume[PATH_MAX];

	if (!find_unmounted_volume(path, volume))
		return true;
	opening->error = ENOMEDIUM;
	return opening_wait(opening, "%s is on %s, which is not mounted", path, volume);
}

/* The most telling reason comes last. */
static bool may_create(struct store_opening *opening)
{
	bool permitted = opening->keeps_no_record || record_permits_creation(opening);

	if (permitted && (!opening->size || opening->read_only || is_among_devices(opening->path)))
		permitted = file_fail(opening, "open", opening->path, ENOENT);
	return is_mounted(opening, opening->path) && is_mounted(opening, opening->place.folder) &&
	       permitted;
}

static bool refuse_existing(struct store_opening *opening)
{
	opening->error = EEXIST;
	return opening_fail(opening, ALREADY_THERE, opening->path);
}

static bool open_path(struct store_opening *opening, struct file_store *file, bool create)
{
	/* O_NONBLOCK: opening a FIFO by mistake must not hang. */
	int flags = O_CLOEXEC | O_NONBLOCK | (file->read_only ? O_RDONLY : O_RDWR) |
		    (file->direct ? O_DIRECT : 0);

	if (create)
		flags |= O_CREAT | O_EXCL;
	else if (file->is_device && !file->read_only)
		flags |= O_EXCL;
	file->fd = open(opening->path, flags, 0600);
	if (file->fd < 0 && errno == EEXIST && opening->must_create)
		return refuse_existing(opening);
	if (file->fd < 0 && errno == EEXIST)
		return opening_wait(opening, "%s is a link to something that is not there",
				    opening->path);
	if (file->fd < 0)
		return file_fail(opening, create ? "create" : "open", opening->path, errno);
	flags = fcntl(file->fd, F_GETFL) & ~O_NONBLOCK;
	/* Only the owner may skip the access time, whose update can wait for the journal. */
	if (fcntl(file->fd, F_SETFL, flags | O_NOATIME) && fcntl(file->fd, F_SETFL, flags))
		return file_fail(opening, "set up", opening->path, errno);
	return true;
}

static bool set_size(struct store_opening *opening, struct file_store *file, bool created)
{
	int error = file_grow(file, opening->size);

	if (!error)
		error = file_size(file, &file->info.size);
	if (!error && created)
		error = sync_parent(opening->path);
	file->size = file->info.size;
	return !error || file_fail(opening, "set the size of", opening->path, error);
}

/* The disk is open and locked, so nobody else changes its record. */
static bool admit(struct store_opening *opening, struct file_store *file, bool created)
{
	struct sighting seen;
	int error = file_identify(file, &seen);

	if (error || seen.is_device != file->is_device)
		return file_fail(opening, "examine", opening->path, error ? error : EAGAIN);
	if (!record_open(opening, &seen, created, &file->record))
		return false;
	/* The real disk, or its real record, may be on a volume that is missing. */
	if (!opening->is_certain &&
	    (!is_mounted(opening, opening->path) || !is_mounted(opening, opening->place.folder)))
		return false;
	if (opening->damage[0]) {
		file_set_damage(file, opening->damage);
		return true;
	}
	if (opening->first_sight &&
	    !file_check_format(opening, file, opening->accepts || opening->recreate))
		return false;
	if (!set_size(opening, file, created) || !file_measure(opening, file))
		return false;
	record_finish_opening(file->record, opening, file->info.size, file->info.block_size);
	return true;
}

static bool admit_without_record(struct store_opening *opening, struct file_store *file)
{
	struct statx status;

	if (statx(file->fd, "", AT_EMPTY_PATH, STATX_MTIME, &status))
		return file_fail(opening, "examine", opening->path, errno);
	file->modified = status.stx_mtime;
	file->is_disc = true;
	file->info.unique_name = file->path;
	return set_size(opening, file, false) && file_measure(opening, file);
}

static bool open_missing(struct store_opening *opening, struct file_store *file)
{
	if (!may_create(opening) || !open_path(opening, file, true) || !file_lock(opening, file))
		return false;
	file->was_created = true;
	if (admit(opening, file, true))
		return true;
	unlink(opening->path);
	return false;
}

static bool prepare(struct store_opening *opening, struct file_store *file)
{
	struct sighting seen;
	int error = file_look(opening->path, &seen);

	if (error == ENOENT)
		return open_missing(opening, file);
	if (opening->must_create && (!error || error == ENOTBLK))
		return refuse_existing(opening);
	if (error == ENOTBLK)
		return opening_fail(opening, "%s is neither a file nor a block device",
				    opening->path);
	file->is_device = seen.is_device;
	if (error)
		file_fail(opening, "open", opening->path, error);
	else if (open_path(opening, file, false) && file_lock(opening, file))
		return opening->keeps_no_record ? admit_without_record(opening, file)
						: admit(opening, file, false);
	if (!opening->keeps_no_record)
		record_peek(opening, error ? NULL : &seen);
	return false;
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
	opening->is_new = opening->keeps_no_record;
	file->name = strdup(opening->name);
	file->path = strdup(opening->path);
	if (!file->name || !file->path || !prepare(opening, file)) {
		file_store_free(file);
		return;
	}
	file_choose_folios(file);
	file_choose_allowance(file);
	file_store_init(file);
	opening->store = &file->store;
}
