/* The table of the device type: which commands a SATA disk has, and what it says of itself. */
#include "scsi/sat/satl.h"

#include <string.h>

#include "scsi/sat/sat.h"

enum { OP_PASS_THROUGH_16 = 0x85, OP_PASS_THROUGH_12 = 0xa1 };
enum { NAA_REGISTERED = 5 };

static const struct command *const pass_through_commands[OPCODE_COUNT] = {
	[OP_PASS_THROUGH_12] = ROWS({ .name = "ATA PASS-THROUGH(12)",
				      .ordering = ORDER_WRITE,
				      .run = ata_pass_through,
				      .cost = cost_of_pass_through,
				      .usage = { 0xfe, 0xff, FF4, 0xff, 0xff, 0xff } }),
	[OP_PASS_THROUGH_16] = ROWS({ .name = "ATA PASS-THROUGH(16)",
				      .ordering = ORDER_WRITE,
				      .run = ata_pass_through,
				      .cost = cost_of_pass_through,
				      .usage = { 0xff, 0xff, FF4, FF4, FF4 } }),
};

struct drive *satl_drive(struct lu *lu)
{
	struct drive *drive = &((struct satl *)lu->type_state)->drive;

	drive->store = lu->store;
	drive->sectors = min_u64(lu->blocks, ATA_MAX_LBA);
	drive->sector_shift = lu->block_shift;
	drive->trims = lu->settings.thin;
	drive->write_cache = lu->mode.field[MODE_WCE];
	return drive;
}

struct drive *satl_labelled_drive(struct lu *lu)
{
	struct satl *satl = lu->type_state;
	const struct lu_identity *identity = &satl->identity;
	struct drive *drive = satl_drive(lu);

	satl->identity = lu_identity(lu);
	drive->label = (struct drive_label){ identity->serial, lu->settings.product,
					     lu->settings.revision, 0 };
	/* ATA has room for no other kind of name. */
	if (identity->naa_length == sizeof(uint64_t) && identity->naa[0] >> 4 == NAA_REGISTERED)
		drive->label.world_wide_name = get_be64(identity->naa);
	drive->physical_exponent = lu_physical_block_exponent(lu);
	drive->rotation_rate = lu_rotation_rate(lu);
	drive->trim_frees = lu_is_thin(lu);
	drive->trim_leaves_zeros = lu_unmaps_to_zeros(lu);
	return drive;
}

static void ata_information(struct task *task)
{
	enum { BODY = 56, SIGNATURE_AT = 32, COMMAND_AT = 52, FIS_DEVICE_TO_HOST = 0x34 };
	/* What an ATA device shows after a reset: diagnostics passed, LBA 1 and COUNT 1. */
	static const uint8_t signature[] = {
		FIS_DEVICE_TO_HOST, 0, ATA_STATUS_READY, 1, 1, [12] = 1
	};
	uint8_t *body = reply_add(task, BODY);

	put_ascii(body + 4, 8, "LUNBOX");
	put_ascii(body + 12, 16, "SAT LAYER");
	put_ascii(body + 28, 4, "0001");
	memcpy(body + SIGNATURE_AT, signature, sizeof(signature));
	body[COMMAND_AT] = ATA_IDENTIFY_DEVICE;
	drive_identify(satl_labelled_drive(task->lu), reply_add(task, ATA_PAGE));
}

static void create(struct lu *lu)
{
	struct satl *satl = lu->type_state;

	satl->lu = lu;
	satl->drive.runtime = lu->target->runtime;
	satl->drive.powered_on = runtime_now(lu->target->runtime);
	list_init(&satl->waiting);
	list_init(&satl->withdrawn);
	work_init(&satl->work, satl_catch_up);
}

static void destroy(struct lu *lu)
{
	struct satl *satl = lu->type_state;

	work_cancel(&satl->work);
}

static const struct vpd_page ata_information_page = { .code = 0x89,
						      .add = ata_information,
						      .needs_identity = true };

static const struct vpd_page *const vpd_pages[] = {
	&spc_supported_vpd_pages,
	&spc_unit_serial_number,
	&spc_device_identification,
	&spc_extended_inquiry_data,
	&ata_information_page,
	&sbc_block_limits,
	&sbc_block_device_characteristics,
	&sbc_logical_block_provisioning,
	NULL,
};

/* The drive cannot copy, fill, map, format or act atomically, so it has only the basic commands. */
const struct device_type sat_disk = {
	.name = "sata",
	SBC_BLOCK_DEVICE,
	.commands = { sbc_basic_commands, pass_through_commands, spc_commands },
	.vpd_pages = vpd_pages,
	.state_size = sizeof(struct satl),
	.create = create,
	.destroy = destroy,
	.export = satl_export,
	.import = satl_import,
	.submit = satl_submit,
	.submitted_task_aborted = satl_task_aborted,
};
