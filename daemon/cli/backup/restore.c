/* lunboxctl restore LU SOURCE [--force] */
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "cli/backup/image.h"
#include "cli/backup/interruption.h"
#include "cli/backup/link.h"
#include "cli/backup/progress.h"
#include "control/codes.h"
#include "util/files.h"
#include "util/image_format.h"
#include "util/json.h"

enum { TAR_MAGIC_OFFSET = 257 };
/* Pieces are whole blocks of any LU. */
enum { UNIT = 4096, LONGEST_HOLE = 256 << 20 };

struct source {
	const char *path;
	int fd;
	struct stat status;
	uint64_t size;
};

static int refuse(const struct source *source, int status, const char *reason)
{
	complain("%s %s", source->path, reason);
	return status;
}

/* lunboxd has O_EXCL on a device that it serves, and flock() on a file. */
static int open_source(struct source *source)
{
	source->fd = open(source->path, O_RDONLY | O_EXCL | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	if (source->fd < 0 || fstat(source->fd, &source->status))
		return complain_of_file("open", source->path, errno);
	if (!S_ISREG(source->status.st_mode) && !S_ISBLK(source->status.st_mode))
		return refuse(source, ERROR_INVALID, "is neither a file nor a block device");
	if (S_ISREG(source->status.st_mode) && flock(source->fd, LOCK_SH | LOCK_NB) &&
	    errno == EWOULDBLOCK)
		return refuse(
			source, ERROR_BUSY,
			"is being served or written; take a snapshot of it, and restore that");

	off_t size = lseek(source->fd, 0, SEEK_END);

	source->size = (uint64_t)size;
	return size < 0 ? complain_of_file("read", source->path, errno) : 0;
}

static int check_format(const struct source *source)
{
	uint8_t first[IMAGE_SECTOR], last[IMAGE_SECTOR];

	if (source->size < IMAGE_SECTOR)
		return 0;

	int error = file_read_all(source->fd, first, IMAGE_SECTOR, 0);

	if (!error)
		error = file_read_all(source->fd, last, IMAGE_SECTOR, source->size - IMAGE_SECTOR);
	if (error)
		return complain_of_file("read", source->path, error);

	if (!memcmp(first + TAR_MAGIC_OFFSET, "ustar", strlen("ustar")))
		return refuse(source, ERROR_INVALID,
			      "is a tar archive; unpack it, or restore its bytes with --force");

	const struct image_format *format = image_format_of(first, last);

	if (!format)
		return 0;
	complain(
		"%s is a %s image; convert it with 'qemu-img convert -f %s -O raw', or restore its "
		"bytes as they are with --force",
		source->path, format->name, format->option);
	return ERROR_INVALID;
}

/* A restore that ran out of space would have ruined this disk, and failed the others' writes. */
static int check_room(const struct invocation *invocation, const char *name,
		      const struct source *source)
{
	struct invocation status = { .socket = invocation->socket, .command = "status" };
	json_t *result = client_call(&status);
	uint64_t needed = (uint64_t)source->status.st_blocks * S_BLKSIZE;
	const json_t *lu;
	struct statvfs space;
	struct stat disk;
	bool fits = true;
	size_t index;

	if (!result)
		return EXIT_FAILURE;
	json_array_foreach(json_object_get(result, "luns"), index, lu)
		if (!strcasecmp(text_of(lu, "name"), name) && !stat(text_of(lu, "path"), &disk) &&
		    S_ISREG(disk.st_mode) && needed > (uint64_t)disk.st_blocks * S_BLKSIZE &&
		    !statvfs(text_of(lu, "path"), &space))
			fits = leaves_room(&space, needed - (uint64_t)disk.st_blocks * S_BLKSIZE);
	json_decref(result);
	return fits ? 0
		    : refuse(source, ERROR_NO_SPACE,
			     "would fill the disk's file system; make room, or use --force if much "
			     "of it is zeros");
}

/* Returns the length of the hole at the offset, which may be 0. */
static uint64_t hole_at(const struct source *source, uint64_t offset)
{
	off_t data = lseek(source->fd, (off_t)offset, SEEK_DATA);
	uint64_t end = data >= 0 ? (uint64_t)data / UNIT * UNIT : errno == ENXIO ? source->size : 0;

	return min_u64(min_u64(max_u64(end, offset), source->size) - offset, LONGEST_HOLE);
}

/* Gives the frame for what begins at its offset, and fills `data`. It returns an errno. */
static int read_piece(const struct source *source, struct stream_frame *frame, uint8_t *data)
{
	frame->kind = STREAM_HOLE;
	frame->length = hole_at(source, frame->offset);
	if (frame->length)
		return 0;
	frame->length = min_u64(STREAM_MAX_PAYLOAD, source->size - frame->offset);

	int error = file_read_all(source->fd, data, frame->length, frame->offset);

	if (!error && !is_all_zeros(data, (size_t)frame->length))
		frame->kind = STREAM_DATA;
	return error;
}

static bool has_changed(const struct source *source)
{
	const struct stat *before = &source->status;
	struct stat now;

	return S_ISREG(before->st_mode) &&
	       (fstat(source->fd, &now) || now.st_size != before->st_size ||
		now.st_mtim.tv_sec != before->st_mtim.tv_sec ||
		now.st_mtim.tv_nsec != before->st_mtim.tv_nsec);
}

static int send_image(struct lu_link *link, const struct source *source, struct progress *progress)
{
	static uint8_t data[STREAM_MAX_PAYLOAD];
	struct stream_frame frame = { 0 };
	int status = 0;

	for (; !status && frame.offset < source->size; frame.offset += frame.length) {
		int error = read_piece(source, &frame, data);

		if (error)
			return complain_of_file("read", source->path, error);
		status = link_send(link, frame, frame.kind == STREAM_DATA ? data : NULL);
		progress_add(progress, frame.length);
	}
	if (!status && has_changed(source))
		return refuse(source, ERROR_CONFLICT, "has changed while it was read");
	if (!status)
		status = link_send(link, (struct stream_frame){ .kind = STREAM_END }, NULL);
	return status ? status : link_expect(link, STREAM_END, &frame);
}

static void report(const struct lu_link *link, const struct source *source, bool as_json)
{
	json_t *result = json_pack("{ss so sI sI}", "lu", link->name, "path",
				   json_text(source->path), "image_bytes", (json_int_t)source->size,
				   "size_bytes", (json_int_t)link->size);

	if (as_json)
		print_json(result);
	else
		printf("%s has the contents of %s%s.\n", link->name, source->path,
		       source->size < link->size ? ", and zeros after them" : "");
	json_decref(result);
}

static void on_interruption(int number)
{
	static const char text[] =
		"\nlunboxctl: no host can use the LU until a restore has finished\n";

	(void)!write(STDERR_FILENO, text, sizeof(text) - 1);
	(void)raise(number);
}

static int restore(const struct invocation *invocation, struct lu_link *link, struct source *source,
		   const char *force)
{
	struct progress progress;
	char size[32];
	int status = open_source(source);

	text_format(size, sizeof(size), "%" PRIu64, source->size);
	if (!status && !force)
		status = check_format(source);
	if (!status && !force)
		status = check_room(invocation, link->name, source);
	if (!status)
		status = link_open(link, invocation, size, force);
	if (!status)
		status = link_await_result(link);
	if (status)
		return status;
	catch_interruptions(on_interruption);
	progress_begin(&progress, invocation, source->size, false);
	status = send_image(link, source, &progress);
	progress_end(&progress);
	if (status)
		complain("no host can use %s until a restore has finished", link->name);
	else
		report(link, source, invocation->json);
	return status;
}

int run_restore(const struct invocation *invocation)
{
	struct lu_link link = { 0 };
	struct source source = { .fd = -1 };
	const char *force = NULL;
	bool is_valid = true;

	for (size_t i = 0; i < invocation->count; i++) {
		const char *word = invocation->arguments[i];

		if (!strcmp(word, "--force"))
			force = word;
		else if (word[0] == '-' || source.path)
			is_valid = false;
		else
			*(link.name ? &source.path : &link.name) = word;
	}
	if (!is_valid || !source.path) {
		complain("usage: lunboxctl restore LU SOURCE [--force]");
		return EXIT_USAGE;
	}

	int status = restore(invocation, &link, &source, force);

	link_close(&link);
	if (source.fd >= 0)
		close(source.fd);
	return status;
}
