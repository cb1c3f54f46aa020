/* What a finished, read-only disc says of itself, of its track and of its layer. */
#include "scsi/mmc/handlers.h"

void read_disc_information(struct task *task)
{
	enum { LENGTH = 34, COMPLETE_AND_FINALIZED = 0x0e, UNRESTRICTED_USE = 0x20 };
	uint8_t *data = reply_add(task, LENGTH);

	put_be16(data, LENGTH - 2);
	data[2] = COMPLETE_AND_FINALIZED;
	data[3] = data[5] = data[6] = ONLY_TRACK;
	data[4] = ONLY_SESSION;
	data[7] = UNRESTRICTED_USE;
	/* A full CD has no place for another lead-in or lead-out. */
	if (!is_dvd(task->lu))
		put_be64(data + 16, UINT64_MAX);
	reply_send(task);
}

void read_track_information(struct task *task)
{
	enum { BY_LBA, BY_TRACK, BY_SESSION, ADDRESS_TYPE = 0x03, LENGTH = 36, DATA_MODE_1 = 1 };
	unsigned type = task->cdb[1] & ADDRESS_TYPE;
	uint32_t address = get_be32(task->cdb + 2);

	if (type == BY_LBA && address >= task->lu->blocks) {
		task_fail(task, SENSE_LBA_OUT_OF_RANGE);
		return;
	}
	if (type > BY_SESSION || (type != BY_LBA && address != ONLY_TRACK)) {
		task_invalid_cdb(task, type > BY_SESSION ? 1 : 2, -1);
		return;
	}

	uint8_t *data = reply_add(task, LENGTH);

	put_be16(data, LENGTH - 2);
	data[2] = ONLY_TRACK;
	data[3] = ONLY_SESSION;
	data[5] = TRACK_MODE_DATA;
	data[6] = DATA_MODE_1;
	put_be32(data + 24, disc_blocks(task->lu));
	reply_send(task);
}

enum { PHYSICAL_FORMAT = 0x00, COPYRIGHT = 0x01, LIST_OF_STRUCTURES = 0xff };
enum { PHYSICAL_FORMAT_LENGTH = 2048, COPYRIGHT_LENGTH = 4, STRUCTURE_HEADER = 4 };

/* It has one layer, however large the image is. */
static void add_physical_format(struct task *task)
{
	enum { DVD_ROM_VERSION_1 = 0x01, RATE_NOT_SPECIFIED = 0x0f, EMBOSSED = 0x01 };
	enum { FIRST_SECTOR = 0x30000, LAST_SECTOR = 0xffffff };
	uint8_t *layer = reply_add(task, MAX_REPLY_PART);

	layer[0] = DVD_ROM_VERSION_1;
	layer[1] = RATE_NOT_SPECIFIED;
	layer[2] = EMBOSSED;
	put_be32(layer + 4, FIRST_SECTOR);
	put_be32(layer + 8, min_u64(FIRST_SECTOR + task->lu->blocks - 1, LAST_SECTOR));
	reply_add(task, PHYSICAL_FORMAT_LENGTH - MAX_REPLY_PART);
}

static void add_list_entry(struct task *task, uint8_t format, uint32_t length)
{
	enum { READABLE = 0x40 };

	put_be32(reply_add(task, 4),
		 (uint32_t)format << 24 | READABLE << 16 | (STRUCTURE_HEADER + length));
}

void read_disc_structure(struct task *task)
{
	uint8_t *header = reply_add(task, STRUCTURE_HEADER), format = task->cdb[7];

	if (format == LIST_OF_STRUCTURES) {
		add_list_entry(task, PHYSICAL_FORMAT, PHYSICAL_FORMAT_LENGTH);
		add_list_entry(task, COPYRIGHT, COPYRIGHT_LENGTH);
	} else if (!is_dvd(task->lu)) {
		task_fail(task, SENSE_INCOMPATIBLE_FORMAT);
		return;
	} else if (task->cdb[6] || format > COPYRIGHT) {
		task_invalid_cdb(task, task->cdb[6] ? 6 : 7, -1);
		return;
	} else if (format == COPYRIGHT) {
		reply_add(task, COPYRIGHT_LENGTH);
	} else {
		add_physical_format(task);
	}
	put_be16(header, reply_length(task) - 2);
	reply_send(task);
}
