/* Keeps other programs off a disk, and keeps off theirs. It runs on a worker. */
#include <fcntl.h>
#include <sys/file.h>
#include <time.h>

#include "store/drivers/file/file.h"

enum {
	LOCK_TRIES = 100,
	LOCK_RETRY_NS = 10000000,
	/* QEMU read-locks the first while it writes, and the second to forbid other writers. */
	QEMU_WRITING_BYTE = 101,
	QEMU_NO_WRITERS_BYTE = 201,
};

static bool qemu_is_writing(int fd)
{
	struct flock lock = { .l_type = F_RDLCK, .l_start = QEMU_NO_WRITERS_BYTE, .l_len = 1 };
	struct flock probe = { .l_type = F_WRLCK, .l_start = QEMU_WRITING_BYTE, .l_len = 1 };

	if (fcntl(fd, F_OFD_SETLK, &lock) && errno == EAGAIN)
		return true;
	return !fcntl(fd, F_OFD_GETLK, &probe) && probe.l_type != F_UNLCK;
}

/* A device has O_EXCL instead: udev takes flock() on those at will. */
bool file_lock(struct store_opening *opening, const struct file_store *file)
{
	int tries = 0;

	if (file->is_device)
		return true;
	/* A daemon that was killed keeps its lock until its last write has left the kernel. */
	while (flock(file->fd, (file->read_only ? LOCK_SH : LOCK_EX) | LOCK_NB)) {
		if (errno != EWOULDBLOCK)
			return file_fail(opening, "lock", opening->path, errno);
		if (++tries == LOCK_TRIES)
			break;
		nanosleep(&(struct timespec){ .tv_nsec = LOCK_RETRY_NS }, NULL);
	}
	if (tries == LOCK_TRIES || qemu_is_writing(file->fd))
		return opening_wait(opening, "%s is locked: another LU or program has it in use",
				    opening->path);
	return true;
}
