/* What the drive remembers across an upgrade: its SMART settings, counters and logs. */
#include "scsi/sat/satl.h"

static const struct field register_fields[] = {
	FIELD(struct ata_registers, command, "command"),
	FIELD(struct ata_registers, device, "device"),
	FIELD(struct ata_registers, features, "features"),
	FIELD(struct ata_registers, count, "count"),
	FIELD(struct ata_registers, lba, "lba"),
	FIELD(struct ata_registers, status, "status"),
	FIELD(struct ata_registers, error, "error"),
	{ 0 },
};

static const struct field error_fields[] = {
	FIELD(struct logged_error, in, "in", .part = register_fields),
	FIELD(struct logged_error, out, "out", .part = register_fields),
	FIELD(struct logged_error, time, "time"),
	{ 0 },
};

static const struct field drive_fields[] = {
	FIELD(struct drive, smart_disabled, "smart_disabled"),
	FIELD(struct drive, powered_on, "powered_on"),
	FIELD(struct drive, sectors_read, "sectors_read"),
	FIELD(struct drive, sectors_written, "sectors_written"),
	FIELD(struct drive, aborted_commands, "aborted_commands"),
	FIELD(struct drive, media_errors, "media_errors"),
	FIELD(struct drive, queue_error, "queue_error", .part = error_fields),
	{ 0 },
};

json_t *satl_export(const struct lu *lu, struct handover *handover)
{
	const struct drive *drive = &((const struct satl *)lu->type_state)->drive;
	json_t *object = fields_export(handover, drive_fields, drive), *errors = json_array();

	for (size_t i = 0; i < SMART_LOGGED_ERRORS; i++)
		handover_add(handover, errors,
			     fields_export(handover, error_fields, &drive->errors[i]));
	handover_set(handover, object, "errors", errors);
	return object;
}

void satl_import(struct lu *lu, const json_t *object, struct handover *handover)
{
	struct drive *drive = &((struct satl *)lu->type_state)->drive;
	const json_t *errors = handover_list(handover, object, "errors");

	fields_import(handover, drive_fields, drive, object);
	for (size_t i = 0; i < SMART_LOGGED_ERRORS; i++)
		fields_import(handover, error_fields, &drive->errors[i], json_array_get(errors, i));
}
