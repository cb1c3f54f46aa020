/* Keeps other programs off a disk, and keeps off theirs. It runs on a worker. */
#include <fcntl.h>
#include <sys/file.h>
#include <time.h>

#include "store/drivers/file/holder.h"

enum { LOCK_TRIES = 100, LOCK_RETRY_NS = 10000000 };

/*
 * QEMU takes a shared lock on one byte for each thing that it does with a disk, and on another for
 * each that it forbids. It then gives up if someone else holds the counterpart of any of them.
 */
enum { READS = 100, WRITES = 101, FORBIDS_READING = 200, FORBIDS_WRITING = 201 };

static const struct byte_lock {
	int ours, counterpart;
	bool only_to_write;
	const char *meaning; /* of the counterpart */
} byte_locks[] = {
	{ FORBIDS_WRITING, WRITES, false, "which writes to it" },
	{ WRITES, FORBIDS_WRITING, true,
	  "which needs it to stay unchanged, as a base image must; read_only = yes would share "
	  "it" },
	{ READS, FORBIDS_READING, false, "which lets nobody else read it" },
};

static bool applies(const struct byte_lock *lock, const struct file_store *file)
{
	return !lock->only_to_write || !file->read_only;
}

static bool is_locked(const struct file_store *file, int byte)
{
	struct flock probe = { .l_type = F_WRLCK, .l_start = byte, .l_len = 1 };

	if (fcntl(file->fd, F_OFD_GETLK, &probe) || probe.l_type == F_UNLCK)
		return false;
	/* NFS shows another reader's flock() as a lock on every byte. */
	return !(file->read_only && probe.l_type == F_RDLCK && !probe.l_start && !probe.l_len);
}

static const struct byte_lock *find_conflict(const struct file_store *file)
{
	for (size_t i = 0; i < ARRAY_SIZE(byte_locks); i++)
		if (applies(&byte_locks[i], file) && is_locked(file, byte_locks[i].counterpart))
			return &byte_locks[i];
	return NULL;
}

/* Where a file system has no such locks, QEMU has none either. */
static void take_bytes(const struct file_store *file)
{
	for (size_t i = 0; i < ARRAY_SIZE(byte_locks); i++)
		if (applies(&byte_locks[i], file))
			(void)fcntl(file->fd, F_OFD_SETLK,
				    &(struct flock){ .l_type = F_RDLCK,
						     .l_start = byte_locks[i].ours,
						     .l_len = 1 });
}

/* It looks first as well, so that trying again and again never upsets a QEMU that has the disk. */
static const struct byte_lock *lock_bytes(const struct file_store *file)
{
	const struct byte_lock *conflict = find_conflict(file);

	if (conflict)
		return conflict;
	take_bytes(file);
	return find_conflict(file);
}

/* A daemon that was killed keeps its lock until its last write has left the kernel. */
static int lock_whole(const struct file_store *file)
{
	for (int tries = 1; flock(file->fd, (file->read_only ? LOCK_SH : LOCK_EX) | LOCK_NB);
	     tries++) {
		if (errno != EWOULDBLOCK || tries == LOCK_TRIES)
			return errno;
		nanosleep(&(struct timespec){ .tv_nsec = LOCK_RETRY_NS }, NULL);
	}
	return 0;
}

/* `conflict` is NULL if it is the whole file that is locked. */
static bool wait_for_holder(struct store_opening *opening, const struct stat *status,
			    const struct byte_lock *conflict)
{
	char holder[HOLDER_SIZE];

	if (!holder_lu(holder, status, !opening->read_only) &&
	    !holder_process(holder, opening->path, status,
			    conflict ? conflict->counterpart : HAS_FLOCK))
		text_copy(holder, sizeof(holder),
			  conflict ? "QEMU or another program" : "another program");
	opening->error = EBUSY;
	return opening_wait(opening, "%s is locked by %s%s%s", opening->path, holder,
			    conflict ? ", " : "", conflict ? conflict->meaning : "");
}

bool file_lock(struct store_opening *opening, struct file_store *file)
{
	struct stat status;

	if (fstat(file->fd, &status))
		return file_fail(opening, "examine", opening->path, errno);

	/* A device has O_EXCL instead: udev takes flock() on those at will. */
	int error = file->is_device ? 0 : lock_whole(file);

	if (error && error != EWOULDBLOCK)
		return file_fail(opening, "lock", opening->path, error);

	const struct byte_lock *conflict = error ? NULL : lock_bytes(file);

	if (error || conflict)
		return wait_for_holder(opening, &status, conflict);
	holder_claim(file, &status);
	if (!file->is_device) {
		file->info.file_system = status.st_dev;
		file->info.inode = status.st_ino;
	}
	return true;
}
