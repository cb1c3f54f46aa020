/* The device server: which commands a SATA disk has, and what it says of itself. */
#include "scsi/sat/satl.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/sat/sat.h"

enum { OP_PASS_THROUGH_16 = 0x85, OP_PASS_THROUGH_12 = 0xa1 };
enum { NAA_REGISTERED = 5 };

/*
 * Those of a disk's commands that come down to the drive's reads, writes, flushes and TRIM, or that
 * SAT has the layer answer by itself. The drive cannot copy, fill, map, format or act atomically.
 */
static const bool translated[OPCODE_COUNT] = {
	// clang-format off
	[0x00] = true, [0x03] = true, [0x12] = true,                /* TEST UNIT READY, REQUEST SENSE, INQUIRY */
	[0x08] = true, [0x28] = true, [0xa8] = true, [0x88] = true, /* READ */
	[0x0a] = true, [0x2a] = true, [0xaa] = true, [0x8a] = true, /* WRITE */
	[0x2f] = true, [0xaf] = true, [0x8f] = true,                /* VERIFY */
	[0x2e] = true, [0xae] = true, [0x8e] = true,                /* WRITE AND VERIFY */
	[0x35] = true, [0x91] = true, [0x42] = true,                /* SYNCHRONIZE CACHE, UNMAP */
	[0x15] = true, [0x55] = true, [0x1a] = true, [0x5a] = true, /* MODE SELECT and SENSE */
	[0x16] = true, [0x56] = true, [0x17] = true, [0x57] = true, /* RESERVE and RELEASE */
	[0x5e] = true, [0x5f] = true,                               /* PERSISTENT RESERVE */
	[0x1b] = true, [0x1d] = true, [0x4d] = true,                /* START STOP UNIT, SEND DIAGNOSTIC, LOG SENSE */
	[0x25] = true, [0x9e] = true,                               /* READ CAPACITY */
	[0xa0] = true, [0xa3] = true,                               /* the REPORT commands */
	// clang-format on
};

#define ALL_4 0xff, 0xff, 0xff, 0xff

static const struct command *const own[OPCODE_COUNT] = {
	[OP_PASS_THROUGH_12] = ROWS({ .name = "ATA PASS-THROUGH(12)",
				      .ordering = ORDER_WRITE,
				      .run = ata_pass_through,
				      .usage = { 0xfe, 0xff, ALL_4, 0xff, 0xff, 0xff } }),
	[OP_PASS_THROUGH_16] = ROWS({ .name = "ATA PASS-THROUGH(16)",
				      .ordering = ORDER_WRITE,
				      .run = ata_pass_through,
				      .usage = { 0xff, 0xff, ALL_4, ALL_4, ALL_4 } }),
};

static const struct command *commands(uint8_t opcode)
{
	return translated[opcode] ? disk_server.commands(opcode) : own[opcode];
}

struct drive *satl_drive(struct lu *lu)
{
	struct drive *drive = &((struct satl *)lu->server_context)->drive;

	drive->store = lu->store;
	drive->sectors = min_u64(lu->blocks, ATA_MAX_LBA);
	drive->sector_shift = lu->block_shift;
	drive->trims = lu->settings.thin;
	drive->write_cache = lu->mode.field[MODE_WCE];
	return drive;
}

struct drive *satl_labelled_drive(struct lu *lu)
{
	struct satl *satl = lu->server_context;
	const struct lu_identity *identity = &satl->identity;
	struct drive *drive = satl_drive(lu);

	satl->identity = lu_identity(lu);
	drive->label = (struct drive_label){ identity->serial, lu->settings.product,
					     lu->settings.revision, 0 };
	/* ATA has room for no other kind of name. */
	if (identity->naa_length == sizeof(uint64_t) && identity->naa[0] >> 4 == NAA_REGISTERED)
		drive->label.world_wide_name = get_be64(identity->naa);
	drive->physical_exponent = lu_physical_block_exponent(lu);
	drive->rotates = !lu->store || lu->store->info->rotational;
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

static bool create(struct lu *lu)
{
	struct satl *satl = calloc(1, sizeof(*satl));

	if (!satl)
		return false;
	satl->lu = lu;
	satl->drive.runtime = lu->target->runtime;
	satl->drive.powered_on = runtime_now(lu->target->runtime);
	list_init(&satl->waiting);
	list_init(&satl->withdrawn);
	work_init(&satl->work, satl_catch_up);
	lu->server_context = satl;
	return true;
}

static void destroy(struct lu *lu)
{
	struct satl *satl = lu->server_context;

	work_cancel(&satl->work);
	free(satl);
}

const struct device_server sat_server = {
	.commands = commands,
	.create = create,
	.destroy = destroy,
	.submit = satl_submit,
	.store_task_aborted = satl_task_aborted,
	.ata_information = ata_information,
};
