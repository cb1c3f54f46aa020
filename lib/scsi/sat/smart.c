/* SMART and the logs, from what the drive has counted since it was powered on. */
#include <string.h>

#include "scsi/sat/drive.h"

#define HOUR (3600 * SECOND)

/* In bits 23-8 of the LBA. */
enum { SMART_KEY = 0xc24f, SMART_THRESHOLD_EXCEEDED = 0x2cf4 };
enum { LOG_DIRECTORY = 0x00, LOG_SUMMARY_ERRORS = 0x01, LOG_QUEUE_ERROR = 0x10 };
enum { BEST_VALUE = 100, WORST_VALUE = 1, ATTRIBUTE_SIZE = 12, DATA_REVISION = 0x0010 };
enum { PREFAILURE = 0x01, ONLINE = 0x02, EVENT_COUNT = 0x10 };

static uint64_t uptime(const struct drive *drive)
{
	return runtime_now(drive->runtime) - drive->powered_on;
}

/* Each error of the store costs a point, and the last point is the threshold. */
static uint8_t health(const struct drive *drive)
{
	return (uint8_t)(BEST_VALUE - min_u64(drive->media_errors, BEST_VALUE - WORST_VALUE));
}

static void put_attributes(const struct drive *drive, uint8_t *page, bool thresholds)
{
	enum { ERROR_LOGGING_AT = 370, RAW_SIZE = 6 };
	const struct {
		uint8_t id, flags, value, threshold;
		uint64_t raw;
	} attributes[] = {
		{ 9, ONLINE | EVENT_COUNT, BEST_VALUE, 0, uptime(drive) / HOUR },
		{ 187, PREFAILURE | ONLINE | EVENT_COUNT, health(drive), WORST_VALUE,
		  drive->media_errors },
		{ 188, ONLINE | EVENT_COUNT, BEST_VALUE, 0, drive->aborted_commands },
		{ 241, ONLINE | EVENT_COUNT, BEST_VALUE, 0, drive->sectors_written },
		{ 242, ONLINE | EVENT_COUNT, BEST_VALUE, 0, drive->sectors_read },
	};

	ata_put(page, 2, DATA_REVISION);
	for (size_t i = 0; i < ARRAY_SIZE(attributes); i++) {
		uint8_t *entry = page + 2 + i * ATTRIBUTE_SIZE;

		entry[0] = attributes[i].id;
		entry[1] = thresholds ? attributes[i].threshold : attributes[i].flags;
		if (thresholds)
			continue;
		entry[3] = entry[4] = attributes[i].value;
		ata_put(entry + 5, RAW_SIZE, attributes[i].raw);
	}
	page[ERROR_LOGGING_AT] = !thresholds;
	ata_seal_page(page);
}

void drive_log_error(struct ata_command *command)
{
	struct drive *drive = command->drive;
	struct logged_error error = { command->in, command->out, uptime(drive) };

	drive->errors[drive->media_errors++ % SMART_LOGGED_ERRORS] = error;
	if (command->demand.queued)
		drive->queue_error = error;
}

/* As 28-bit registers, in the order that both halves of a log entry have. */
static void put_registers(uint8_t *out, const struct ata_registers *registers, uint8_t first,
			  uint8_t last)
{
	out[1] = first;
	out[2] = (uint8_t)registers->count;
	ata_put(out + 3, 3, registers->lba);
	out[6] = registers->device | (registers->lba >> 24 & ATA_DEVICE_LBA_BITS);
	out[7] = last;
}

static void put_summary_errors(const struct drive *drive, uint8_t *page)
{
	enum { ENTRY_SIZE = 90, COMMAND_AT = 48, ERROR_AT = 60, COUNT_AT = 452, STATE_ACTIVE = 3 };

	page[0] = 1;
	if (drive->media_errors)
		page[1] = (uint8_t)((drive->media_errors - 1) % SMART_LOGGED_ERRORS + 1);
	for (size_t i = 0; i < min_u64(drive->media_errors, SMART_LOGGED_ERRORS); i++) {
		const struct logged_error *error = &drive->errors[i];
		uint8_t *entry = page + 2 + i * ENTRY_SIZE;

		put_registers(entry + COMMAND_AT, &error->in, (uint8_t)error->in.features,
			      error->in.command);
		ata_put(entry + COMMAND_AT + 8, 4, error->time / MILLISECOND);
		put_registers(entry + ERROR_AT, &error->out, error->out.error, error->out.status);
		entry[ERROR_AT + 27] = STATE_ACTIVE;
		ata_put(entry + ERROR_AT + 28, 2, error->time / HOUR);
	}
	ata_put(page + COUNT_AT, 2, min_u64(drive->media_errors, UINT16_MAX));
	ata_seal_page(page);
}

static void put_queue_error(const struct drive *drive, uint8_t *page)
{
	const struct ata_registers *out = &drive->queue_error.out;

	page[0] = (uint8_t)out->count >> ATA_TAG_SHIFT;
	page[2] = out->status;
	page[3] = out->error;
	ata_put(page + 4, 3, out->lba);
	page[7] = out->device;
	ata_put(page + 8, 3, out->lba >> 24);
	ata_put(page + 12, 2, out->count);
	ata_seal_page(page);
}

/* SMART READ LOG and READ LOG EXT each have one log of one page, and a directory. */
static bool read_log(struct ata_command *command, uint8_t address,
		     void (*put)(const struct drive *, uint8_t *))
{
	uint8_t *page = memset(command->data, 0, ATA_PAGE), wanted = (uint8_t)command->in.lba;

	if (command->in.count != 1 || (wanted != LOG_DIRECTORY && wanted != address))
		return false;
	if (wanted == address)
		put(command->drive, page);
	else
		page[0] = page[2 * address] = 1;
	return true;
}

bool drive_read_log(struct ata_command *command)
{
	return !(command->in.lba >> 8) && read_log(command, LOG_QUEUE_ERROR, put_queue_error);
}

bool drive_smart(struct ata_command *command)
{
	struct drive *drive = command->drive;
	uint8_t feature = (uint8_t)command->in.features;

	if ((uint16_t)(command->in.lba >> 8) != SMART_KEY ||
	    (drive->smart_disabled && feature != SMART_ENABLE))
		return false;
	if (feature == SMART_READ_LOG)
		return read_log(command, LOG_SUMMARY_ERRORS, put_summary_errors);
	if (feature == SMART_READ_DATA || feature == SMART_READ_THRESHOLDS)
		put_attributes(drive, memset(command->data, 0, ATA_PAGE),
			       feature == SMART_READ_THRESHOLDS);
	else if (feature == SMART_ENABLE || feature == SMART_DISABLE)
		drive->smart_disabled = feature == SMART_DISABLE;
	else if (feature == SMART_RETURN_STATUS)
		command->out.lba =
			(uint64_t)(health(drive) > WORST_VALUE ? SMART_KEY
							       : SMART_THRESHOLD_EXCEEDED)
			<< 8;
	else
		return false;
	return true;
}
