/* Refuses the images of virtual machines, in which a host would see no disk. It blocks. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "util/image_format.h"

/* Direct I/O takes this size and alignment on any device. */
enum { SECTOR = IMAGE_SECTOR, WINDOW = 64 << 10 };

/* What lies past the end, or cannot be read, is left as it is in `sector`. */
static int read_sector(int fd, uint64_t offset, uint8_t sector[SECTOR])
{
	size_t skip = offset % WINDOW, size = round_up(skip + SECTOR, WINDOW);
	uint8_t *window = aligned_alloc(WINDOW, size);

	if (!window)
		return ENOMEM;

	ssize_t count = TEMP_FAILURE_RETRY(pread(fd, window, size, (off_t)(offset - skip)));
	int error = count < 0 ? file_error(errno) : 0;

	if (count > (ssize_t)skip)
		memcpy(sector, window + skip, min_size((size_t)count - skip, SECTOR));
	free(window);
	return error;
}

static bool refuse(struct store_opening *opening, const struct image_format *format,
		   bool would_grow)
{
	opening->error = EMEDIUMTYPE;
	return opening_fail(
		opening,
		"%s is a %s image, and only raw ones can be served; convert it with "
		"'qemu-img convert -f %s -O raw %s NEW'. To serve its bytes as they are, "
		"%srun 'lunboxctl reopen %s'",
		opening->path, format->name, format->option, opening->path,
		would_grow ? "remove the size, which would grow it, reload, and " : "",
		opening->name);
}

bool file_check_format(struct store_opening *opening, const struct file_store *file, bool accepted)
{
	uint8_t first[SECTOR] = { 0 }, last[SECTOR] = { 0 };
	uint64_t size = 0;
	int error = file_size(file, &size);

	if (error)
		return file_fail(opening, "examine", opening->path, error);
	error = read_sector(file->fd, 0, first);
	if (!error && size >= SECTOR)
		error = read_sector(file->fd, size - SECTOR, last);

	const struct image_format *format = image_format_of(first, last);
	bool would_grow = !file->is_device && !file->read_only && opening->size > size;

	/* A disk with a bad sector is still served, so that the rest can be saved. */
	if (!format)
		return !error || !would_grow || file_fail(opening, "read", opening->path, error);
	if (!accepted || would_grow)
		return refuse(opening, format, would_grow);
	opening_warn(opening, "%s is a %s image; hosts see its bytes, and not the disk in it",
		     opening->path, format->name);
	return true;
}
