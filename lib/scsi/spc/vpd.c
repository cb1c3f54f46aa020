/* INQUIRY's vital product data, and the pages of it that every device type has. */
#include <string.h>

#include "scsi/spc/handlers.h"

enum { HEADER = 4, LONG_PAGE = 0x3c };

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
	if (port->naa) {
		put_be64(add_designator(task, BINARY | PIV | OF_PORT | NAA, 8), port->naa);
		put_be64(add_designator(task, BINARY | PIV | OF_DEVICE | NAA, 8), port->device_naa);
	}
	add_name(task, PIV | OF_PORT, port->scsi_name);
	add_name(task, OF_DEVICE, task->target->device_name);
}

uint8_t *vpd_add_long_page(struct task *task)
{
	return reply_add(task, LONG_PAGE) - HEADER;
}

static void extended_inquiry_data(struct task *task)
{
	enum { HEADSUP = 0x04, ORDSUP = 0x02, SIMPSUP = 0x01, V_SUP = 0x01, LUICLR = 0x01 };
	uint8_t *page = vpd_add_long_page(task);

	page[5] = HEADSUP | ORDSUP | SIMPSUP;
	page[6] = V_SUP;
	page[7] = LUICLR;
	page[13] = SENSE_MAX_LENGTH;
}

/* A LUN without an LU has only the list of pages. */
static bool is_offered(const struct lu *lu, const struct vpd_page *page)
{
	return !lu->absent || page == &spc_supported_vpd_pages;
}

static void supported_pages(struct task *task)
{
	for (const struct vpd_page *const *page = task->lu->type->vpd_pages; *page; page++)
		if (is_offered(task->lu, *page))
			*reply_add(task, 1) = (*page)->code;
}

const struct vpd_page spc_supported_vpd_pages = { .code = 0x00, .add = supported_pages };
const struct vpd_page spc_unit_serial_number = { .code = 0x80,
						 .add = unit_serial_number,
						 .needs_identity = true };
const struct vpd_page spc_device_identification = { .code = 0x83,
						    .add = device_identification,
						    .needs_identity = true };
const struct vpd_page spc_extended_inquiry_data = { .code = 0x86, .add = extended_inquiry_data };

static void send_page(struct task *task, const struct vpd_page *page)
{
	struct lu_identity identity = lu_identity(task->lu);

	/* Its record could not be read. A made-up name might be taken for another LU. */
	if (page->needs_identity && (!identity.serial[0] || !identity.naa_length)) {
		task_fail(task, task->lu->readiness.not_ready);
		return;
	}

	uint8_t *header = reply_add(task, HEADER);

	header[0] = peripheral_byte(task->lu);
	header[1] = page->code;
	page->add(task);
	put_be16(header + 2, reply_length(task) - HEADER);
	reply_send(task);
}

void inquiry_vpd(struct task *task)
{
	for (const struct vpd_page *const *page = task->lu->type->vpd_pages; *page; page++) {
		if ((*page)->code == task->cdb[2] && is_offered(task->lu, *page)) {
			send_page(task, *page);
			return;
		}
	}
	if (task->lu->absent)
		task_fail(task, SENSE_LU_NOT_SUPPORTED);
	else
		task_invalid_cdb(task, 2, -1);
}
