/* The standard INQUIRY data. */
#include "scsi/spc/handlers.h"

enum {
	EVPD = 0x01,
	STANDARD_LENGTH = 96,
	NO_DEVICE = 0x7f,
	RMB = 0x80,
	VERSION_SPC4 = 0x06,
	NORMACA = 0x20,
	HISUP = 0x10,
	RESPONSE_FORMAT = 0x02,
	TPGS_IMPLICIT = 0x10,
	THIRD_PARTY_COPY = 0x08,
	MULTIP = 0x10,
	CMDQUE = 0x02,
	DESCRIPTOR_SAM5 = 0x00a0,
	DESCRIPTOR_SPC4 = 0x0460,
};

uint8_t peripheral_byte(const struct lu *lu)
{
	return lu->absent ? NO_DEVICE : lu->type->peripheral_device_type;
}

static void standard_data(struct task *task)
{
	const struct lu *lu = task->lu;
	const struct list *ports = &task->target->ports;
	uint8_t *data = reply_add(task, STANDARD_LENGTH);

	data[0] = peripheral_byte(lu);
	data[1] = lu->settings.removable ? RMB : 0;
	data[2] = VERSION_SPC4;
	data[3] = NORMACA | HISUP | RESPONSE_FORMAT;
	data[4] = STANDARD_LENGTH - 5;
	if (!lu->absent)
		data[5] = TPGS_IMPLICIT | (lu_is_copy_manager(lu) ? THIRD_PARTY_COPY : 0);
	data[6] = ports->next != ports->prev ? MULTIP : 0;
	data[7] = CMDQUE;
	put_ascii(data + 8, 8, lu->settings.vendor);
	put_ascii(data + 16, 16, lu->settings.product);
	put_ascii(data + 32, 4, lu->settings.revision);
	put_be16(data + 58, DESCRIPTOR_SAM5);
	put_be16(data + 60, task->nexus->terms.version_descriptor);
	put_be16(data + 62, DESCRIPTOR_SPC4);
	put_be16(data + 64, lu->type->version_descriptor);
	reply_send(task);
}

void inquiry(struct task *task)
{
	if (task->cdb[1] & EVPD)
		inquiry_vpd(task);
	else if (task->cdb[2])
		task_invalid_cdb(task, 2, -1);
	else
		standard_data(task);
}
