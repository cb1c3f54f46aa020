/* The blocking system calls behind each request. They never run on a loop. */
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/drivers/file/file.h"

enum { PAGE = 4096, CHUNK = 256 << 10 };

/* A NULL pattern is zeros. The length of any other divides CHUNK. */
static int fill(const struct file_store *file, const struct store_request *request,
		const uint8_t *pattern)
{
	size_t size = round_up((size_t)min_u64(request->length, CHUNK), PAGE);
	uint8_t *chunk = aligned_alloc(PAGE, size);
	int error = 0;

	if (!chunk)
		return ENOMEM;
	memset(chunk, 0, size);
	for (size_t at = 0; pattern && at < size; at += request->pattern_length)
		memcpy(chunk + at, pattern, request->pattern_length);
	for (uint64_t done = 0; !error && done < request->length; done += size)
		error = file_write_in_pieces(file, chunk, min_u64(size, request->length - done),
					     request->offset + done);
	free(chunk);
	return error;
}

static int allocate(int fd, int mode, const struct store_request *request)
{
	while (fallocate(fd, mode | FALLOC_FL_KEEP_SIZE, (off_t)request->offset,
			 (off_t)request->length))
		if (errno != EINTR)
			return errno;
	return 0;
}

/* EINVAL: a device whose own blocks are larger than the LU's. */
static bool is_unsupported(int error)
{
	return error == EOPNOTSUPP || error == ENOSYS || error == EINVAL;
}

/*
 * A file gets real zeros: FALLOC_FL_ZERO_RANGE leaves extents that SEEK_HOLE takes for holes,
 * and these blocks must count as mapped.
 */
static int zero(const struct file_store *file, struct store_request *request)
{
	int error =
		file->is_device ? allocate(file->fd, FALLOC_FL_ZERO_RANGE, request) : EOPNOTSUPP;

	return is_unsupported(error) ? fill(file, request, NULL) : error;
}

/* Gives the part of a request that consists of whole units, of which one begins at `first`. */
static struct store_request whole_units(const struct store_request *request, uint64_t unit,
					uint64_t first)
{
	uint64_t head =
		min_u64((first % unit + unit - request->offset % unit) % unit, request->length);

	return (struct store_request){ .offset = request->offset + head,
				       .length = (request->length - head) / unit * unit };
}

/*
 * The kernel drops the range from the page cache, dirty or not, and zeroes the pages that it covers
 * in part. So nothing is sent that the device would ignore, or reads would get zeros at first and
 * older data later.
 */
static int discard_plainly(const struct file_store *file, const struct store_request *request)
{
	const struct store_info *info = &file->info;

	if (!info->discard_granularity)
		return 0;

	uint64_t unit = max_u64(info->discard_granularity, info->device_block);
	struct store_request whole = whole_units(request, unit, info->discard_alignment);
	uint64_t page = (uint64_t)sysconf(_SC_PAGESIZE);

	if (!file->direct && unit < page)
		whole = whole_units(&whole, page, 0);
	if (!whole.length)
		return 0;
	if (ioctl(file->fd, BLKDISCARD, (uint64_t[]){ whole.offset, whole.length }))
		return errno == EOPNOTSUPP ? 0 : file_error(errno);
	/* Before Linux 5.16, read-ahead could fill the cache again while the discard went on. */
	if (!file->direct)
		posix_fadvise(file->fd, (off_t)whole.offset, (off_t)whole.length,
			      POSIX_FADV_DONTNEED);
	return 0;
}

static int zero_between(const struct file_store *file, uint64_t start, uint64_t end)
{
	return start < end ? zero(file,
				  &(struct store_request){ .offset = start, .length = end - start })
			   : 0;
}

/* A hole reads as zeros. A device takes one only in its own blocks, so the ends are written. */
static int punch_hole(const struct file_store *file, const struct store_request *request)
{
	struct store_request whole = whole_units(request, max_u64(file->info.device_block, 1), 0);
	uint64_t end = request->offset + request->length;
	int error = whole.length ? allocate(file->fd, FALLOC_FL_PUNCH_HOLE, &whole) : EOPNOTSUPP;

	if (is_unsupported(error))
		return zero_between(file, request->offset, end);
	if (!error)
		error = zero_between(file, request->offset, whole.offset);
	return error ? error : zero_between(file, whole.offset + whole.length, end);
}

static int discard(const struct file_store *file, struct store_request *request)
{
	return file->info.discard_leaves_data ? discard_plainly(file, request)
					      : punch_hole(file, request);
}

static int write_same(const struct file_store *file, struct store_request *request)
{
	return fill(file, request, request->data);
}

/* EXDEV tells the caller to read and write instead. */
static int copy(const struct file_store *file, struct store_request *request)
{
	const struct file_store *source = container_of(request->source, struct file_store, store);
	off_t from = (off_t)request->source_offset, to = (off_t)request->offset;

	/* The kernel refuses this too, but a fetch from a source that hangs would come first. */
	if (source->small_folios && source->claim.device != file->claim.device)
		return EXDEV;
	if (source->small_folios)
		file_fetch(source, request->source_offset, request->length);
	for (uint64_t left = request->length; left;) {
		ssize_t count = copy_file_range(source->fd, &from, file->fd, &to, left, 0);

		if (count > 0)
			left -= (uint64_t)count;
		else if (!count)
			return EIO;
		else if (errno != EINTR)
			return is_unsupported(errno) ? EXDEV : errno;
	}
	return 0;
}

static int extent(const struct file_store *file, struct store_request *request)
{
	off_t start = (off_t)request->offset;
	off_t data = file->is_device ? start : lseek(file->fd, start, SEEK_DATA);

	/* ENXIO: only a hole follows. Any other failure leaves "mapped", which is always safe. */
	request->mapped = data == start || (data < 0 && errno != ENXIO);

	off_t end = !request->mapped  ? data
		    : file->is_device ? -1
				      : lseek(file->fd, start, SEEK_HOLE);

	if (end > start)
		request->length = min_u64(request->length, (uint64_t)(end - start));
	return 0;
}

static int prefetch(const struct file_store *file, struct store_request *request)
{
	file_fetch(file, request->offset, request->length);
	return 0;
}

int file_grow(const struct file_store *file, uint64_t size)
{
	uint64_t now;
	int error = file_size(file, &now);

	if (error || file->is_device || file->read_only || now >= size)
		return error;
	return ftruncate(file->fd, (off_t)size) || fsync(file->fd) ? errno : 0;
}

/* The inspection comes second, so that it covers all that the sync has. */
static int flush(struct file_store *file, const struct store_request *request)
{
	int error = request->fua && fdatasync(file->fd) ? file_error(errno) : 0;
	int finding = file_inspect(file);

	if (!error)
		return finding;
	file->sync_error = error;
	file_note_harm(file, HARM_FAILED_FLUSH);
	return error;
}

/* Growing a file that was cut short would hide its loss. */
static int resize(struct file_store *file, const struct store_request *request)
{
	int error = file_inspect(file);

	if (!error)
		error = file_grow(file, request->length);
	return error ? error : file_keep_up(file);
}

static int save_record(struct file_store *file, const struct store_request *request)
{
	int error = record_save(file->record, request->data, (size_t)request->length);

	file->record_error = error;
	return error;
}

static int use_data(const struct file_store *file, struct store_request *request, uint64_t done)
{
	static int (*const calls[STORE_OP_COUNT])(const struct file_store *,
						  struct store_request *) = {
		[STORE_DISCARD] = discard, [STORE_ZERO] = zero,	    [STORE_WRITE_SAME] = write_same,
		[STORE_COPY] = copy,	   [STORE_EXTENT] = extent, [STORE_PREFETCH] = prefetch,
	};

	if (request->op == STORE_READ)
		return file_read_all(file->fd, request->data + done, request->length - done,
				     request->offset + done);
	if (request->op == STORE_WRITE)
		return file_write_in_pieces(file, request->data + done, request->length - done,
					    request->offset + done);
	return calls[request->op](file, request);
}

/* Only a write at the very end could give the file its size back, and so hide the loss for good. */
static bool must_check_size(const struct file_store *file, const struct store_request *request,
			    bool is_first)
{
	return !file->is_device && store_op_modifies(request->op) &&
	       (is_first || file->harm || request->offset + request->length >= file->size);
}

/*
 * A write beyond the end of a file that was cut short turns the lost blocks into a hole, and
 * lseek() calls them one at once. So the size is checked before the one, and after the other.
 */
static int use_data_if_whole(struct file_store *file, struct store_request *request, uint64_t done,
			     bool is_first)
{
	int error = must_check_size(file, request, is_first) ? file_check_size(file) : 0;

	if (!error)
		error = use_data(file, request, done);
	if (!error)
		return request->op == STORE_EXTENT ? file_check_size(file) : 0;
	file_inspect(file);
	if (error == ENODATA)
		file_note_harm(file, HARM_CUT_SHORT);
	return file->harm ? EIO : error;
}

int file_execute(struct file_store *file, struct store_request *request, uint64_t done,
		 bool is_first)
{
	if (request->op == STORE_FLUSH)
		return flush(file, request);
	if (request->op == STORE_RESIZE)
		return resize(file, request);
	if (request->op == STORE_SAVE_RECORD)
		return save_record(file, request);
	return use_data_if_whole(file, request, done, is_first);
}
