/* Finds out what an open file or device can do. It runs on a worker. */
#include <fcntl.h>
#include <fnmatch.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/drivers/file/file.h"
#include "store/drivers/file/sysfs.h"

enum { PAGE = 4096, MAX_GRANULARITY = 1 << 20 };

/* Only WRITE ZEROES promises zeros. A plain discard, all that dm-thin has, promises nothing. */
static void measure_discard(struct store_info *info, dev_t device)
{
	info->discard_alignment = (uint32_t)sysfs_number(device, "discard_alignment");
	if (sysfs_number(device, "discard_max_bytes"))
		info->discard_granularity = (uint32_t)sysfs_number(device, "discard_granularity");
	info->discard_leaves_data =
		!info->discard_granularity || !sysfs_number(device, "write_zeroes_max_bytes");
}

static int measure_device(struct file_store *file, dev_t device)
{
	int block, write_protected;

	if (ioctl(file->fd, BLKSSZGET, &block) || ioctl(file->fd, BLKROGET, &write_protected))
		return errno;
	file->info.device_block = (uint32_t)block;
	file->info.write_protected = write_protected;
	file->info.alignment = (uint32_t)sysfs_number(device, "alignment_offset");
	measure_discard(&file->info, device);
	return 0;
}

static void measure_file(struct file_store *file, const struct stat *status)
{
	uint32_t block = (uint32_t)min_u64((uint64_t)status->st_blksize, MAX_GRANULARITY);

	/* A hole past the end changes nothing, and shows whether holes can be punched. */
	if (file->read_only || !fallocate(file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
					  (off_t)round_up(file->info.size, block), block))
		file->info.discard_granularity = block;
}

/*
 * Returns the smallest block that direct I/O takes, or 0 if the kernel does not tell. For a file
 * with reflinks XFS gives the size of a fast write, though smaller ones work. From Linux 6.14,
 * which began that, the true limit is the one for reads.
 */
static uint32_t direct_io_block(int fd)
{
	/* Older headers lack STATX_DIO_READ_ALIGN and stx_dio_read_offset_align. */
	enum { WANT_READ_ALIGN = 0x20000, READ_ALIGN_AT = 0xb4 };
	struct statx status;
	uint32_t for_reads = 0;

	if (statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN | WANT_READ_ALIGN, &status) ||
	    !(status.stx_mask & STATX_DIOALIGN))
		return 0;
	if (status.stx_mask & WANT_READ_ALIGN)
		memcpy(&for_reads, (const uint8_t *)&status + READ_ALIGN_AT, sizeof(for_reads));
	return for_reads ? for_reads : status.stx_dio_offset_align;
}

static bool direct_io_works(const struct file_store *file, uint32_t block_size)
{
	uint8_t *block = aligned_alloc(PAGE, PAGE);
	bool works = block && file_read_all(file->fd, block, block_size, 0) != EINVAL;

	free(block);
	/* Reading a hole proves nothing, so ask as well. */
	return works && direct_io_block(file->fd) <= block_size;
}

static bool is_solid_state(dev_t device);

static bool may_rotate(dev_t device, void *has_parts)
{
	*(bool *)has_parts = true;
	return !is_solid_state(device);
}

/*
 * Linux says "rotational" of a disk of which it knows nothing, and most virtual drivers say "not".
 * So only a "not" counts, from a driver that knows its hardware, for each disk underneath.
 */
static bool is_solid_state(dev_t device)
{
	char text[SYSFS_TEXT_SIZE];
	dev_t disk = sysfs_disk(device);
	bool has_parts = false;

	if (sysfs_any(disk, "slaves", may_rotate, &has_parts))
		return false;
	return has_parts ||
	       (!fnmatch("@(sd|nvme|mmcblk|pmem)*", sysfs_name(text, disk), FNM_EXTMATCH) &&
		sysfs_text(text, disk, "queue/rotational") && !strcmp(text, "0"));
}

static void measure_medium(struct file_store *file, dev_t device)
{
	struct store_info *info = &file->info;

	info->solid_state = is_solid_state(device);
	/* To write less than a page of a cached file, the kernel first reads the rest. */
	info->physical_block = file->is_device || file->direct
				       ? (uint32_t)sysfs_number(device, "physical_block_size")
				       : PAGE;
	info->preferred_block = file->is_device && file->direct ? info->physical_block : PAGE;
}

bool file_measure(struct store_opening *opening, struct file_store *file)
{
	struct store_info *info = &file->info;
	struct stat status;
	int error = fstat(file->fd, &status) ? errno : 0;

	if (!error && file->is_device)
		error = measure_device(file, status.st_rdev);
	if (error)
		return file_fail(opening, "examine", opening->path, error);
	info->block_size = opening_block_size(opening, info->device_block);
	if (info->size < info->block_size)
		return opening_wait(opening, "%s is smaller than one block%s", opening->path,
				    file->is_device ? "" : "; give the LU a size");
	if (file->direct && !direct_io_works(file, info->block_size))
		return opening_fail(
			opening,
			"%s cannot do direct I/O in %u-byte blocks; set block_size = 4096 or "
			"direct = no",
			opening->path, info->block_size);
	if (!file->is_device) {
		measure_file(file, &status);
		file_measure_space(file);
	}
	measure_medium(file, file->is_device ? status.st_rdev : status.st_dev);
	return true;
}
