/* The vital product data pages. Each function adds what follows the page's four-byte header. */
#include <string.h>

#include "scsi/commands/copy.h"
#include "scsi/commands/handlers.h"

enum { HEADER = 4, LONG_PAGE = 0x3c, OP_COMPARE_AND_WRITE = 0x89, OP_WRITE_SAME_16 = 0x93 };

/* The first two bytes of a designation descriptor. */
enum {
	BINARY = 0x0100,
	ASCII = 0x0200,
	UTF8 = 0x0300,
	PIV = 0x80,
	OF_PORT = 0x10,
	OF_DEVICE = 0x20,
	T10_VENDOR_ID = 0x1,
	NAA = 0x3,
	RELATIVE_PORT = 0x4,
	PORT_GROUP = 0x5,
	SCSI_NAME = 0x8,
};

static void supported_pages(struct task *task);

static void unit_serial_number(struct task *task)
{
	struct lu_identity identity = lu_identity(task->lu);

	reply_add_bytes(task, identity.serial, strlen(identity.serial));
}

static uint8_t *add_designator(struct task *task, unsigned kind, size_t length)
{
	uint8_t *descriptor = reply_add(task, 4 + length);

	put_be16(descriptor, kind & PIV ? kind | task->nexus->port->protocol << 12 : kind);
	descriptor[3] = (uint8_t)length;
	return descriptor + 4;
}

static void add_name(struct task *task, unsigned association, const char *name)
{
	size_t size = strlen(name) + 1;

	if (name[0])
		memcpy(add_designator(task, UTF8 | association | SCSI_NAME, round_up(size, 4)),
		       name, size);
}

static void device_identification(struct task *task)
{
	const struct port *port = task->nexus->port;
	struct lu_identity identity = lu_identity(task->lu);
	size_t serial_length = strlen(identity.serial);

	memcpy(add_designator(task, BINARY | NAA, identity.naa_length), identity.naa,
	       identity.naa_length);

	uint8_t *vendor_id = add_designator(task, ASCII | T10_VENDOR_ID, 8 + serial_length);

	put_ascii(vendor_id, 8, task->lu->settings.vendor);
	put_ascii(vendor_id + 8, serial_length, identity.serial);
	put_be32(add_designator(task, BINARY | PIV | OF_PORT | RELATIVE_PORT, 4),
		 port->relative_id);
	put_be32(add_designator(task, BINARY | PIV | OF_PORT | PORT_GROUP, 4), port->relative_id);
	if (port->sas_address) {
		put_be64(add_designator(task, BINARY | PIV | OF_PORT | NAA, 8), port->sas_address);
		put_be64(add_designator(task, BINARY | PIV | OF_DEVICE | NAA, 8),
			 port->sas_device_name);
	}
	add_name(task, PIV | OF_PORT, port->scsi_name);
	add_name(task, OF_DEVICE, task->target->device_name);
}

/* Adds the body of a page of the usual length, and returns the page's start. */
static uint8_t *add_long_page(struct task *task)
{
	return reply_add(task, LONG_PAGE) - HEADER;
}

static void extended_inquiry_data(struct task *task)
{
	enum { HEADSUP = 0x04, ORDSUP = 0x02, SIMPSUP = 0x01, V_SUP = 0x01, LUICLR = 0x01 };
	uint8_t *page = add_long_page(task);

	page[5] = HEADSUP | ORDSUP | SIMPSUP;
	page[6] = V_SUP;
	page[7] = LUICLR;
	page[13] = SENSE_MAX_LENGTH;
}

static void ata_information(struct task *task)
{
	task->lu->server->ata_information(task);
}

static void block_limits(struct task *task)
{
	enum { WSNZ = 0x01 };
	const uint32_t ugavalid = UINT32_C(1) << 31;
	const struct lu *lu = task->lu;
	uint8_t *page = add_long_page(task);

	page[4] = WSNZ;
	if (command_first(lu, OP_COMPARE_AND_WRITE))
		page[5] = (uint8_t)max_compare_and_write(lu);
	put_be16(page + 6, lu->store ? lu_blocks_in(lu, lu->store->info->preferred_block) : 0);
	put_be32(page + 8, lu_blocks_in(lu, MAX_TRANSFER));
	put_be32(page + 12, lu_blocks_in(lu, OPTIMAL_TRANSFER));
	if (lu->store && lu_is_thin(lu)) {
		put_be32(page + 20, MAX_UNMAP_BLOCKS);
		put_be32(page + 24, MAX_UNMAP_DESCRIPTORS);
		put_be32(page + 28,
			 max_u64(lu_blocks_in(lu, lu->store->info->discard_granularity), 1));
		put_be32(page + 32,
			 ugavalid | lu_blocks_in(lu, lu->store->info->discard_alignment));
	}
	if (command_first(lu, OP_WRITE_SAME_16))
		put_be64(page + 36, lu_blocks_in(lu, MAX_WRITE_SAME));
}

static void block_device_characteristics(struct task *task)
{
	enum {
		NOT_REPORTED,
		NON_ROTATING,
		ZEROS_AFTER_BLOCK_ERASE = 0x40,
		FUAB = 0x02,
		VBULS = 0x01
	};
	const struct lu *lu = task->lu;
	uint8_t *page = add_long_page(task);

	put_be16(page + 4, lu->store && !lu->store->info->rotational ? NON_ROTATING : NOT_REPORTED);
	page[7] = lu->settings.sanitize ? ZEROS_AFTER_BLOCK_ERASE : 0;
	page[8] = FUAB | VBULS;
}

static void logical_block_provisioning(struct task *task)
{
	enum { LBPU = 0x80, LBPWS = 0x40, LBPWS10 = 0x20, LBPRZ = 0x04, THIN = 0x2 };
	uint8_t *body = reply_add(task, 4);

	if (lu_is_thin(task->lu)) {
		body[1] = LBPU | LBPRZ |
			  (command_first(task->lu, OP_WRITE_SAME_16) ? LBPWS | LBPWS10 : 0);
		body[2] = THIN;
	}
}

static bool always(const struct lu *lu)
{
	(void)lu;
	return true;
}

static bool if_present(const struct lu *lu)
{
	return !lu->absent;
}

static bool if_ata(const struct lu *lu)
{
	return lu->server->ata_information;
}

static bool if_copies(const struct lu *lu)
{
	return !lu->absent && lu_is_copy_manager(lu);
}

static const struct vpd_page {
	uint8_t code;
	bool needs_identity;
	task_step *add;
	bool (*offered)(const struct lu *lu);
} pages[] = {
	{ 0x00, false, supported_pages, always },
	{ 0x80, true, unit_serial_number, if_present },
	{ 0x83, true, device_identification, if_present },
	{ 0x86, false, extended_inquiry_data, if_present },
	{ 0x89, true, ata_information, if_ata },
	{ 0x8f, false, third_party_copy_page, if_copies },
	{ 0xb0, false, block_limits, if_present },
	{ 0xb1, false, block_device_characteristics, if_present },
	{ 0xb2, false, logical_block_provisioning, if_present },
};

static void supported_pages(struct task *task)
{
	for (size_t i = 0; i < ARRAY_SIZE(pages); i++)
		if (pages[i].offered(task->lu))
			*reply_add(task, 1) = pages[i].code;
}

static void send_page(struct task *task, const struct vpd_page *page)
{
	struct lu_identity identity = lu_identity(task->lu);

	/* Its record could not be read. A made-up name might be taken for another disk. */
	if (page->needs_identity && (!identity.serial[0] || !identity.naa_length)) {
		task_fail(task, task->lu->not_ready);
		return;
	}

	uint8_t *header = reply_add(task, HEADER);

	header[0] = peripheral_byte(task->lu);
	header[1] = page->code;
	page->add(task);
	put_be16(header + 2, task->reply_length - HEADER);
	reply_send(task);
}

void inquiry_vpd(struct task *task)
{
	for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
		if (pages[i].code == task->cdb[2] && pages[i].offered(task->lu)) {
			send_page(task, &pages[i]);
			return;
		}
	}
	if (task->lu->absent)
		task_fail(task, SENSE_LU_NOT_SUPPORTED);
	else
		task_invalid_cdb(task, 2, -1);
}
