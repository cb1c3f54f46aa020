/*
 * Keeps the page cache in small folios where large ones are slow.
 *
 * A write to ext4 or to a block device visits every block of its folio, so 4 KiB cost several times
 * as much in a large one. Large writes and the kernel's read-ahead both make those. So writes go in
 * pieces, and the store reads ahead by itself, which the kernel does in single pages.
 */
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#include "store/drivers/file/file.h"
#include "store/drivers/file/sysfs.h"

enum { WRITE_PIECE = 32 << 10 };
enum { LEAST_HINT = 128 << 10 };

void file_choose_folios(struct file_store *file)
{
	struct statfs system;

	/*
	 * The kernel cuts a hint short at the size of the device's requests, or of its read-ahead.
	 */
	file->cache.hint_size =
		max_u64(sysfs_number(file->claim.device, "max_sectors_kb") * KIB, LEAST_HINT);
	file->small_folios = !file->direct &&
			     (file->is_device ||
			      (!fstatfs(file->fd, &system) && system.f_type == EXT4_SUPER_MAGIC)) &&
			     !posix_fadvise(file->fd, 0, 0, POSIX_FADV_RANDOM);
}

int file_write_in_pieces(const struct file_store *file, const uint8_t *data, uint64_t length,
			 uint64_t offset)
{
	int error = 0;

	if (!file->small_folios || length <= WRITE_PIECE)
		return file_write_all(file->fd, data, length, offset);
	for (uint64_t done = 0, piece; !error && done < length; done += piece) {
		piece = min_u64(length - done, WRITE_PIECE - (offset + done) % WRITE_PIECE);
		error = file_write_all(file->fd, data + done, piece, offset + done);
	}
	return error;
}

void file_fetch(const struct file_store *file, uint64_t offset, uint64_t length)
{
	for (uint64_t done = 0; !file->direct && done < length; done += file->cache.hint_size)
		posix_fadvise(file->fd, (off_t)(offset + done),
			      (off_t)min_u64(length - done, file->cache.hint_size),
			      POSIX_FADV_WILLNEED);
}

static void run_fetch(struct job *job)
{
	const struct file_store *file = container_of(job, struct file_store, cache.job);

	file_fetch(file, file->cache.offset, file->cache.length);
}

static void on_fetched(struct work *work);

static void fetch_next(struct file_store *file)
{
	struct file_cache *cache = &file->cache;

	cache->is_fetching = read_ahead_next(&cache->ahead, &cache->offset, &cache->length);
	if (!cache->is_fetching)
		return;
	cache->job.run = run_fetch;
	work_init(&cache->job.done, on_fetched);
	lane_submit(&file->reads, &cache->job);
}

static void on_fetched(struct work *work)
{
	struct file_store *file = container_of(work, struct file_store, cache.job.done);

	file->cache.is_fetching = false;
	if (!file_close_when_idle(file))
		fetch_next(file);
}

void file_read_ahead(struct file_store *file, const struct store_request *request, bool missed)
{
	if (file->small_folios &&
	    read_ahead_note(&file->cache.ahead, request->offset, request->length, missed) &&
	    !file->cache.is_fetching)
		fetch_next(file);
}
