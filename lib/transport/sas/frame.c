#include "transport/sas/frame.h"

#include <endian.h>
#include <isa-l/crc.h>
#include <string.h>

#include "util/bytes.h"

enum { HASH_POLYNOMIAL = 0x1db2777, HASH_BITS = 24 };
enum { FRAME_IDENTIFY = 0x0, FRAME_OPEN = 0x1, LOW_NIBBLE = 0x0f, INITIATOR_PORT = 0x80 };
enum { FILL_BYTES = 0x03 };

uint32_t sas_hash_address(uint64_t address)
{
	uint32_t hash = 0;

	for (int bit = 63; bit >= 0; bit--) {
		hash = hash << 1 ^ (uint32_t)(address >> bit & 1) << HASH_BITS;
		if (hash >> HASH_BITS)
			hash ^= HASH_POLYNOMIAL;
	}
	return hash;
}

/* Ethernet's CRC, as it stands in the frame. */
static uint32_t crc_of(const uint8_t *frame, size_t length)
{
	return htole32(crc32_gzip_refl(0, frame, length - SAS_CRC_SIZE));
}

static bool is_intact(const struct sas_record *record)
{
	uint32_t crc = crc_of(record->frame, record->length);

	return !memcmp(&crc, record->frame + record->length - SAS_CRC_SIZE, SAS_CRC_SIZE);
}

/* Adds the record's header and the CRC to a frame that is in place. */
static size_t seal(uint8_t *out, enum sas_record_kind kind, size_t length)
{
	uint32_t crc = crc_of(out + SAS_RECORD_HEADER, length);

	out[0] = (uint8_t)kind;
	put_be24(out + 1, length);
	memcpy(out + SAS_RECORD_HEADER + length - SAS_CRC_SIZE, &crc, SAS_CRC_SIZE);
	return SAS_RECORD_HEADER + length;
}

int sas_record_decode(const uint8_t *bytes, size_t size, struct sas_record *record)
{
	if (size < SAS_RECORD_HEADER)
		return 0;
	*record = (struct sas_record){ .kind = bytes[0] };
	if (record->kind == SAS_RECORD_PRIMITIVE) {
		record->primitive = get_be24(bytes + 1);
		return SAS_RECORD_HEADER;
	}
	if ((record->kind != SAS_RECORD_ADDRESS_FRAME && record->kind != SAS_RECORD_SSP_FRAME) ||
	    bytes[1])
		return -1;
	record->frame = bytes + SAS_RECORD_HEADER;
	record->length = get_be16(bytes + 2);
	return size - SAS_RECORD_HEADER < record->length ? 0
							 : SAS_RECORD_HEADER + (int)record->length;
}

size_t sas_primitive_encode(uint8_t *out, enum sas_primitive primitive)
{
	out[0] = SAS_RECORD_PRIMITIVE;
	put_be24(out + 1, primitive);
	return SAS_RECORD_HEADER;
}

static bool is_address_frame(const struct sas_record *record, unsigned type)
{
	return record->kind == SAS_RECORD_ADDRESS_FRAME &&
	       record->length == SAS_ADDRESS_FRAME_SIZE &&
	       (record->frame[0] & LOW_NIBBLE) == type && is_intact(record);
}

bool sas_identify_decode(const struct sas_record *record, struct sas_identify *identify)
{
	const uint8_t *frame = record->frame;

	if (!is_address_frame(record, FRAME_IDENTIFY))
		return false;
	*identify = (struct sas_identify){
		.device_type = frame[0] >> 4 & 7,
		.reason = frame[1] & LOW_NIBBLE,
		.initiator_ports = frame[2] & LOW_NIBBLE,
		.target_ports = frame[3] & LOW_NIBBLE,
		.device_name = get_be64(frame + 4),
		.address = get_be64(frame + 12),
		.phy = frame[20],
	};
	return true;
}

size_t sas_identify_encode(uint8_t *out, const struct sas_identify *identify)
{
	uint8_t *frame = memset(out + SAS_RECORD_HEADER, 0, SAS_ADDRESS_FRAME_SIZE);

	frame[0] = (uint8_t)(identify->device_type << 4 | FRAME_IDENTIFY);
	frame[1] = identify->reason;
	frame[2] = identify->initiator_ports;
	frame[3] = identify->target_ports;
	put_be64(frame + 4, identify->device_name);
	put_be64(frame + 12, identify->address);
	frame[20] = identify->phy;
	return seal(out, SAS_RECORD_ADDRESS_FRAME, SAS_ADDRESS_FRAME_SIZE);
}

bool sas_open_decode(const struct sas_record *record, struct sas_open *open)
{
	const uint8_t *frame = record->frame;

	if (!is_address_frame(record, FRAME_OPEN))
		return false;
	*open = (struct sas_open){
		.initiator = frame[0] & INITIATOR_PORT,
		.protocol = frame[0] >> 4 & 7,
		.features = frame[1] >> 4,
		.rate = frame[1] & LOW_NIBBLE,
		.connection_tag = get_be16(frame + 2),
		.destination = get_be64(frame + 4),
		.source = get_be64(frame + 12),
		.wait_time = get_be16(frame + 22),
	};
	return true;
}

size_t sas_open_encode(uint8_t *out, const struct sas_open *open)
{
	uint8_t *frame = memset(out + SAS_RECORD_HEADER, 0, SAS_ADDRESS_FRAME_SIZE);

	frame[0] = (uint8_t)((open->initiator ? INITIATOR_PORT : 0) | open->protocol << 4 |
			     FRAME_OPEN);
	frame[1] = (uint8_t)(open->features << 4 | open->rate);
	put_be16(frame + 2, open->connection_tag);
	put_be64(frame + 4, open->destination);
	put_be64(frame + 12, open->source);
	put_be16(frame + 22, open->wait_time);
	return seal(out, SAS_RECORD_ADDRESS_FRAME, SAS_ADDRESS_FRAME_SIZE);
}

bool ssp_frame_decode(const struct sas_record *record, struct ssp_frame *frame)
{
	const uint8_t *header = record->frame;

	if (record->kind != SAS_RECORD_SSP_FRAME || record->length % 4 ||
	    record->length < SSP_HEADER_SIZE + SAS_CRC_SIZE || record->length > SSP_MAX_FRAME ||
	    !is_intact(record))
		return false;

	size_t filled = record->length - SSP_HEADER_SIZE - SAS_CRC_SIZE;

	*frame = (struct ssp_frame){
		.type = header[0],
		.hashed_destination = get_be24(header + 1),
		.hashed_source = get_be24(header + 5),
		.flags = header[10],
		.tag = get_be16(header + 16),
		.transfer_tag = get_be16(header + 18),
		.offset = get_be32(header + 20),
		.iu = header + SSP_HEADER_SIZE,
		.length = filled - min_size(filled, header[11] & FILL_BYTES),
	};
	return true;
}

size_t ssp_frame_encode(uint8_t *out, const struct ssp_frame *frame)
{
	uint8_t *header = memset(out + SAS_RECORD_HEADER, 0, SSP_HEADER_SIZE);
	size_t fill = -frame->length & FILL_BYTES;

	header[0] = frame->type;
	put_be24(header + 1, frame->hashed_destination);
	put_be24(header + 5, frame->hashed_source);
	header[10] = frame->flags;
	header[11] = (uint8_t)fill;
	put_be16(header + 16, frame->tag);
	put_be16(header + 18, frame->transfer_tag);
	put_be32(header + 20, frame->offset);
	memcpy(header + SSP_HEADER_SIZE, frame->iu, frame->length);
	memset(header + SSP_HEADER_SIZE + frame->length, 0, fill);
	return seal(out, SAS_RECORD_SSP_FRAME,
		    SSP_HEADER_SIZE + frame->length + fill + SAS_CRC_SIZE);
}

static size_t length_field(enum ssp_datapres datapres)
{
	return datapres == SSP_SENSE_DATA ? RESPONSE_SENSE_LENGTH_AT : RESPONSE_DATA_LENGTH_AT;
}

bool ssp_response_decode(const struct ssp_frame *frame, struct ssp_response *response)
{
	if (frame->length < RESPONSE_IU)
		return false;
	response->datapres = frame->iu[RESPONSE_DATAPRES_AT] & SSP_DATAPRES_MASK;
	response->status = frame->iu[RESPONSE_STATUS_AT];
	response->data = frame->iu + RESPONSE_IU;
	response->length =
		response->datapres ? get_be32(frame->iu + length_field(response->datapres)) : 0;
	return response->datapres != SSP_DATAPRES_MASK &&
	       response->length <= frame->length - RESPONSE_IU &&
	       (response->datapres != SSP_RESPONSE_DATA || response->length == RESPONSE_DATA_SIZE);
}

/* Only a DATA frame may have fill bytes, so the sense data is padded within the unit. */
size_t ssp_response_encode(uint8_t *iu, const struct ssp_response *response)
{
	size_t size = RESPONSE_IU + round_up(response->length, 4);

	memset(iu, 0, size);
	iu[RESPONSE_DATAPRES_AT] = (uint8_t)response->datapres;
	iu[RESPONSE_STATUS_AT] = response->status;
	put_be32(iu + length_field(response->datapres), response->length);
	memcpy(iu + RESPONSE_IU, response->data, response->length);
	return size;
}
