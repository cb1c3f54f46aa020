#include "scsi/core/sense.h"

#include <errno.h>
#include <string.h>

#include "util/bytes.h"

enum {
	FIXED_FORMAT = 0x70,
	DESCRIPTOR_FORMAT = 0x72,
	FIXED_LENGTH = 18,
	HEADER_LENGTH = 8,
	VALID = 0x80,
	SKSV = 0x80,
	IN_CDB = 0x40,
	BIT_POINTER_VALID = 0x08,
	INFORMATION_DESCRIPTOR = 0x00,
	SPECIFIC_DESCRIPTOR = 0x02,
};

void sense_point_at(struct sense *sense, bool in_cdb, size_t byte, int bit)
{
	sense->specific[0] =
		(uint8_t)(SKSV | (in_cdb ? IN_CDB : 0) | (bit < 0 ? 0 : BIT_POINTER_VALID | bit));
	put_be16(sense->specific + 1, byte);
}

void sense_set_progress(struct sense *sense, uint64_t done, uint64_t total)
{
	sense->specific[0] = SKSV;
	put_be16(sense->specific + 1, (uint64_t)((double)done / (double)total * UINT16_MAX));
}

static size_t encode_fixed(const struct sense *sense, uint8_t *out)
{
	out[0] = FIXED_FORMAT;
	out[2] = (uint8_t)sense_key(sense->code);
	if (sense->has_information && sense->information <= UINT32_MAX) {
		out[0] |= VALID;
		put_be32(out + 3, sense->information);
	}
	put_be16(out + 12, sense->code);
	memcpy(out + 15, sense->specific, sizeof(sense->specific));
	return FIXED_LENGTH;
}

static size_t encode_descriptors(const struct sense *sense, uint8_t *out)
{
	uint8_t *next = out + HEADER_LENGTH;

	out[0] = DESCRIPTOR_FORMAT;
	put_be24(out + 1, sense->code);
	if (sense->has_information) {
		memcpy(next, (uint8_t[]){ INFORMATION_DESCRIPTOR, 10, VALID }, 3);
		put_be64(next + 4, sense->information);
		next += 12;
	}
	if (sense->specific[0]) {
		memcpy(next, (uint8_t[]){ SPECIFIC_DESCRIPTOR, 6 }, 2);
		memcpy(next + 4, sense->specific, sizeof(sense->specific));
		next += 8;
	}
	if (sense->ata_status) {
		memcpy(next, sense->ata_status, ATA_STATUS_DESCRIPTOR_LENGTH);
		next += ATA_STATUS_DESCRIPTOR_LENGTH;
	}
	return (size_t)(next - out);
}

size_t sense_encode(const struct sense *sense, bool descriptor_format,
		    uint8_t out[SENSE_MAX_LENGTH])
{
	memset(out, 0, SENSE_MAX_LENGTH);

	/* The fixed format has no room for 48-bit ATA registers. */
	size_t length = descriptor_format || sense->ata_status ? encode_descriptors(sense, out)
							       : encode_fixed(sense, out);

	out[7] = (uint8_t)(length - HEADER_LENGTH);
	return length;
}

enum sense_code sense_from_errno(int error, bool writing)
{
	static const struct {
		int error;
		enum sense_code code;
	} codes[] = {
		{ ENOSPC, SENSE_SPACE_ALLOCATION_FAILED },
		{ EDQUOT, SENSE_SPACE_ALLOCATION_FAILED },
		{ EFBIG, SENSE_SPACE_ALLOCATION_FAILED },
		{ EROFS, SENSE_WRITE_PROTECTED },
		{ EPERM, SENSE_WRITE_PROTECTED },
		{ ECANCELED, SENSE_ABORTED_COMMAND },
		{ ENOMEM, SENSE_ABORTED_COMMAND },
		{ ESHUTDOWN, SENSE_PORT_IN_STANDBY },
	};

	for (size_t i = 0; i < ARRAY_SIZE(codes); i++)
		if (codes[i].error == error)
			return codes[i].code;
	return writing ? SENSE_WRITE_ERROR : SENSE_UNRECOVERED_READ_ERROR;
}

const char *status_name(enum scsi_status status)
{
	static const char *const names[] = {
		[STATUS_GOOD] = "GOOD",
		[STATUS_CHECK_CONDITION] = "CHECK CONDITION",
		[STATUS_BUSY] = "BUSY",
		[STATUS_RESERVATION_CONFLICT] = "RESERVATION CONFLICT",
		[STATUS_TASK_SET_FULL] = "TASK SET FULL",
		[STATUS_ACA_ACTIVE] = "ACA ACTIVE",
		[STATUS_TASK_ABORTED] = "TASK ABORTED",
	};

	return (size_t)status < ARRAY_SIZE(names) && names[status] ? names[status] : "other status";
}
