/* READ TOC/PMA/ATIP: the table of contents, which a drive makes up for a DVD too. */
#include "scsi/mmc/handlers.h"

enum toc_format { FORMATTED_TOC, SESSION_INFORMATION, RAW_TOC };
enum { MSF = 0x02, FORMAT = 0x0f, AT_NUMBER = 6, LEAD_OUT = 0xaa };
enum { ADR_AND_CONTROL = 0x10 | TRACK_MODE_DATA };
enum { POINT_FIRST_TRACK = 0xa0, POINT_LAST_TRACK = 0xa1, POINT_LEAD_OUT = 0xa2 };

/* MMC gives the largest time for a block beyond it. */
static uint32_t msf_of(uint32_t lba)
{
	enum { LAST_FRAME = 256 * 60 * FRAMES_PER_SECOND - 1 };
	uint32_t frame = (uint32_t)min_u64((uint64_t)lba + FIRST_FRAME, LAST_FRAME);
	uint32_t seconds = frame / FRAMES_PER_SECOND;

	return seconds / 60 << 16 | seconds % 60 << 8 | frame % FRAMES_PER_SECOND;
}

static void add_track(struct task *task, uint8_t number, uint32_t lba)
{
	uint8_t *descriptor = reply_add(task, 8);

	descriptor[1] = ADR_AND_CONTROL;
	descriptor[2] = number;
	put_be32(descriptor + 4, task->cdb[1] & MSF ? msf_of(lba) : lba);
}

static void add_point(struct task *task, uint8_t point, uint32_t time)
{
	uint8_t *descriptor = reply_add(task, 11);

	descriptor[0] = ONLY_SESSION;
	descriptor[1] = ADR_AND_CONTROL;
	descriptor[3] = point;
	put_be24(descriptor + 8, time);
}

static void add_descriptors(struct task *task, enum toc_format format)
{
	if (format == RAW_TOC) {
		add_point(task, POINT_FIRST_TRACK, ONLY_TRACK << 16);
		add_point(task, POINT_LAST_TRACK, ONLY_TRACK << 16);
		add_point(task, POINT_LEAD_OUT, msf_of(disc_blocks(task->lu)));
		add_point(task, ONLY_TRACK, msf_of(0));
		return;
	}
	if (format == SESSION_INFORMATION || task->cdb[AT_NUMBER] != LEAD_OUT)
		add_track(task, ONLY_TRACK, 0);
	if (format == FORMATTED_TOC)
		add_track(task, LEAD_OUT, disc_blocks(task->lu));
}

void read_toc(struct task *task)
{
	/* Linux and older Windows give the format where SFF-8020 had it, in the CONTROL byte. */
	unsigned format = task->cdb[2] & FORMAT ? task->cdb[2] & FORMAT : task->cdb[9] >> 6;
	uint8_t number = task->cdb[AT_NUMBER];

	if (format > RAW_TOC || (format == RAW_TOC && is_dvd(task->lu))) {
		task_invalid_cdb(task, 2, 3);
		return;
	}
	if (format != SESSION_INFORMATION && number > ONLY_TRACK &&
	    (format != FORMATTED_TOC || number != LEAD_OUT)) {
		task_invalid_cdb(task, AT_NUMBER, -1);
		return;
	}

	uint8_t *header = reply_add(task, 4);

	header[2] = header[3] = ONLY_TRACK;
	add_descriptors(task, (enum toc_format)format);
	put_be16(header, reply_length(task) - 2);
	reply_send(task);
}
