/* Finds out what an open file or device can do. It runs on a worker. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "store/drivers/file/file.h"

enum { PAGE = 4096, MAX_GRANULARITY = 1 << 20 };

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

bool file_measure(struct store_opening *opening, struct file_store *file)
{
	struct stat status;

	if (fstat(file->fd, &status))
		return file_fail(opening, "examine", opening->path, errno);
	if (file->info.size < opening->block_size)
		return opening_wait(opening, "%s is smaller than one block; give the LU a size",
				    opening->path);
	if (file->direct && !direct_io_works(file, opening->block_size))
		return opening_fail(
			opening,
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
