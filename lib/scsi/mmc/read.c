/* READ CD, READ CD MSF and SEEK. An image has only the user data of each sector. */
#include "scsi/mmc/handlers.h"

enum { SECTOR_TYPE_SHIFT = 2, SECTOR_TYPE_MASK = 0x07, ANY_SECTOR = 0, MODE_1 = 2 };
enum { AT_FIELDS = 9, USER_DATA = 0x10 };

static void read_sectors(struct task *task, uint64_t lba, uint64_t blocks)
{
	unsigned type = task->cdb[1] >> SECTOR_TYPE_SHIFT & SECTOR_TYPE_MASK;

	task->lba = lba;
	task->blocks = blocks;
	if (type != ANY_SECTOR && type != MODE_1)
		task_fail(task, SENSE_ILLEGAL_MODE_FOR_TRACK);
	else if (!lu_has_range(task->lu, lba, blocks))
		task_fail(task, SENSE_LBA_OUT_OF_RANGE);
	else if (task->cdb[AT_FIELDS] & USER_DATA)
		read_blocks(task);
	else
		task_good(task);
}

void read_cd(struct task *task)
{
	read_sectors(task, get_be32(task->cdb + 2), get_be24(task->cdb + 6));
}

static uint32_t frame_at(const uint8_t *msf)
{
	return (msf[0] * 60U + msf[1]) * FRAMES_PER_SECOND + msf[2];
}

void read_cd_msf(struct task *task)
{
	uint32_t start = frame_at(task->cdb + 3), end = frame_at(task->cdb + 6);

	if (start < FIRST_FRAME)
		task_fail(task, SENSE_LBA_OUT_OF_RANGE);
	else if (end < start)
		task_invalid_cdb(task, 6, -1);
	else
		read_sectors(task, start - FIRST_FRAME, end - start);
}

uint64_t cost_of_read_cd(const struct task *task)
{
	return cost_of_transfer(task->lu, get_be24(task->cdb + 6));
}

uint64_t cost_of_read_cd_msf(const struct task *task)
{
	return cost_of_transfer(task->lu, frame_at(task->cdb + 6) - frame_at(task->cdb + 3));
}

void seek(struct task *task)
{
	if (get_be32(task->cdb + 2) < task->lu->blocks)
		task_good(task);
	else
		task_fail(task, SENSE_LBA_OUT_OF_RANGE);
}
