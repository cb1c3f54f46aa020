/* Which LU has which disk. The kernel's locks do the excluding, and this only supplies a name. */
#include <pthread.h>

#include "store/drivers/file/holder.h"

/* The LUs of every loop are here. No system call is made under the mutex, since loops take it. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct list claims = { &claims, &claims };

/* A device is the same through each of its nodes. */
static struct file_claim claim_on(const struct stat *status)
{
	return S_ISBLK(status->st_mode)
		       ? (struct file_claim){ .device = status->st_rdev }
		       : (struct file_claim){ .device = status->st_dev, .inode = status->st_ino };
}

void file_claim(struct file_store *file, uint64_t device, uint64_t inode)
{
	file_disclaim(file);
	pthread_mutex_lock(&mutex);
	file->claim = (struct file_claim){ .device = device, .inode = inode };
	list_append(&claims, &file->claim.link);
	pthread_mutex_unlock(&mutex);
}

void holder_claim(struct file_store *file, const struct stat *status)
{
	struct file_claim claim = claim_on(status);

	file_claim(file, claim.device, claim.inode);
}

void file_disclaim(struct file_store *file)
{
	pthread_mutex_lock(&mutex);
	if (file->claim.link.next)
		list_remove(&file->claim.link);
	pthread_mutex_unlock(&mutex);
}

bool holder_lu(char out[HOLDER_SIZE], const struct stat *status, bool readers_too)
{
	struct file_claim wanted = claim_on(status);
	bool found = false;

	pthread_mutex_lock(&mutex);
	list_for_each(file, &claims, struct file_store, claim.link) {
		found = file->claim.device == wanted.device && file->claim.inode == wanted.inode &&
			(readers_too || !file->read_only);
		if (found) {
			text_format(out, HOLDER_SIZE, "LU %s", file->name);
			break;
		}
	}
	pthread_mutex_unlock(&mutex);
	return found;
}
