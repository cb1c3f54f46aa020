/* What crosses the virtual link: records, primitives, address frames and SSP frames. */
#pragma once

#include "util/base.h"

/* A primitive is K28.5 and three data characters; these are the values of the three. */
#define SAS_D(x, y) ((y) << 5 | (x))
#define SAS_CHARACTERS(a, b, c, d, e, f) (SAS_D(a, b) << 16 | SAS_D(c, d) << 8 | SAS_D(e, f))

enum sas_primitive {
	SAS_ACK = SAS_CHARACTERS(1, 4, 1, 4, 1, 4),
	SAS_NAK = SAS_CHARACTERS(1, 4, 27, 4, 4, 7),
	SAS_RRDY = SAS_CHARACTERS(1, 4, 24, 0, 16, 7),
	SAS_CREDIT_BLOCKED = SAS_CHARACTERS(1, 4, 7, 3, 30, 0),
	SAS_DONE = SAS_CHARACTERS(30, 0, 30, 0, 30, 0),
	SAS_DONE_ACK_NAK_TIMEOUT = SAS_CHARACTERS(30, 0, 1, 4, 4, 7),
	SAS_DONE_CREDIT_TIMEOUT = SAS_CHARACTERS(30, 0, 7, 3, 27, 4),
	SAS_BREAK = SAS_CHARACTERS(2, 0, 24, 0, 7, 3),
	SAS_CLOSE = SAS_CHARACTERS(2, 0, 30, 0, 27, 4),
	SAS_HARD_RESET = SAS_CHARACTERS(2, 0, 2, 0, 2, 0),
	SAS_NOTIFY_ENABLE_SPINUP = SAS_CHARACTERS(31, 3, 31, 3, 31, 3),
	SAS_NOTIFY_POWER_LOSS_EXPECTED = SAS_CHARACTERS(31, 3, 7, 0, 1, 3),
	SAS_OPEN_ACCEPT = SAS_CHARACTERS(16, 7, 16, 7, 16, 7),
	SAS_REJECT_BAD_DESTINATION = SAS_CHARACTERS(31, 4, 31, 4, 31, 4),
	SAS_REJECT_RATE_NOT_SUPPORTED = SAS_CHARACTERS(31, 4, 4, 7, 29, 7),
	SAS_REJECT_PROTOCOL_NOT_SUPPORTED = SAS_CHARACTERS(31, 4, 29, 7, 7, 3),
	SAS_REJECT_ZONE_VIOLATION = SAS_CHARACTERS(31, 4, 2, 0, 27, 4),
	SAS_REJECT_WRONG_DESTINATION = SAS_CHARACTERS(31, 4, 16, 7, 24, 0),
	SAS_REJECT_NO_DESTINATION = SAS_CHARACTERS(29, 7, 29, 7, 29, 7),
	SAS_REJECT_PATHWAY_BLOCKED = SAS_CHARACTERS(29, 7, 16, 7, 4, 7),
	SAS_REJECT_RETRY = SAS_CHARACTERS(29, 7, 27, 4, 24, 0),
};

/* The first data character tells the family of an OPEN_REJECT, reserved ones included. */
static inline bool sas_reject_abandons(enum sas_primitive primitive)
{
	return primitive >> 16 == SAS_D(31, 4);
}

static inline bool sas_is_reject(enum sas_primitive primitive)
{
	return sas_reject_abandons(primitive) || primitive >> 16 == SAS_D(29, 7);
}

/* A socket has no control characters, so a record's first byte says what it is. */
enum sas_record_kind {
	SAS_RECORD_ADDRESS_FRAME = 0x01,
	SAS_RECORD_SSP_FRAME = 0x02,
	SAS_RECORD_PRIMITIVE = 0xbc, /* This is the character K28.5. */
};

enum {
	SAS_RECORD_HEADER = 4,
	SAS_MAX_RECORD = SAS_RECORD_HEADER + UINT16_MAX,
	SAS_CRC_SIZE = 4,
	SAS_ADDRESS_FRAME_SIZE = 32,
	SSP_HEADER_SIZE = 24,
	SSP_MAX_IU = 1024,
	SSP_MAX_FRAME = SSP_HEADER_SIZE + SSP_MAX_IU + SAS_CRC_SIZE,
};

struct sas_record {
	enum sas_record_kind kind;
	enum sas_primitive primitive;
	const uint8_t *frame; /* This includes the CRC. */
	size_t length;
};

enum { SAS_END_DEVICE = 1, SAS_PORT_SSP = 0x08, SAS_PROTOCOL_SSP = 1 };
enum sas_rate { SAS_RATE_1_5G = 0x8, SAS_RATE_12G = 0xb };
enum sas_reason { SAS_REASON_POWER_ON = 1, SAS_REASON_HARD_RESET = 2 };

struct sas_identify {
	uint8_t device_type, reason;
	uint8_t initiator_ports, target_ports;
	uint64_t device_name, address;
	uint8_t phy;
};

struct sas_open {
	bool initiator;
	uint8_t protocol, features, rate;
	uint16_t connection_tag, wait_time;
	uint64_t destination, source;
};

enum ssp_frame_type {
	SSP_DATA = 0x01,
	SSP_XFER_RDY = 0x05,
	SSP_COMMAND = 0x06,
	SSP_RESPONSE = 0x07,
	SSP_TASK = 0x16,
};

enum { SSP_RETRANSMIT = 0x02, SSP_TLR_CONTROL = 0x18, SSP_TLR_ENABLE = 0x08, SSP_NO_TAG = 0xffff };

struct ssp_frame {
	uint8_t type, flags;
	uint32_t hashed_destination, hashed_source;
	uint16_t tag, transfer_tag;
	uint32_t offset;
	const uint8_t *iu;
	size_t length; /* This leaves out the fill bytes. */
};

/* These are the least sizes of the information units, and the offsets of their fields. */
enum { COMMAND_IU = 28, COMMAND_ATTRIBUTE_AT = 9, COMMAND_MORE_CDB_AT = 11, COMMAND_CDB_AT = 12 };
enum { TASK_IU = 28, TASK_FUNCTION_AT = 10, TASK_MANAGED_TAG_AT = 12 };
enum { XFER_RDY_IU = 12, XFER_RDY_OFFSET_AT = 0, XFER_RDY_LENGTH_AT = 4 };
enum {
	RESPONSE_IU = 24,
	RESPONSE_DATAPRES_AT = 10,
	RESPONSE_STATUS_AT = 11,
	RESPONSE_SENSE_LENGTH_AT = 16,
	RESPONSE_DATA_LENGTH_AT = 20,
	RESPONSE_DATA_SIZE = 4,
};

enum ssp_datapres { SSP_NO_DATA, SSP_RESPONSE_DATA, SSP_SENSE_DATA, SSP_DATAPRES_MASK };
enum { SSP_SIMPLE, SSP_HEAD_OF_QUEUE, SSP_ORDERED, SSP_ACA = 4, SSP_ATTRIBUTE_MASK = 7 };

enum ssp_function {
	SSP_ABORT_TASK = 0x01,
	SSP_ABORT_TASK_SET = 0x02,
	SSP_CLEAR_TASK_SET = 0x04,
	SSP_LOGICAL_UNIT_RESET = 0x08,
	SSP_I_T_NEXUS_RESET = 0x10,
	SSP_CLEAR_ACA = 0x40,
	SSP_QUERY_TASK = 0x80,
	SSP_QUERY_TASK_SET = 0x81,
	SSP_QUERY_ASYNCHRONOUS_EVENT = 0x82,
};

enum ssp_response_code {
	SSP_FUNCTION_COMPLETE = 0x00,
	SSP_INVALID_FRAME = 0x02,
	SSP_FUNCTION_NOT_SUPPORTED = 0x04,
	SSP_FUNCTION_FAILED = 0x05,
	SSP_FUNCTION_SUCCEEDED = 0x08,
	SSP_INCORRECT_LUN = 0x09,
	SSP_OVERLAPPED_TAG = 0x0a,
};

/* In a RESPONSE information unit, `data` is the sense data or the response data. */
struct ssp_response {
	enum ssp_datapres datapres;
	uint8_t status;
	const uint8_t *data;
	size_t length;
};

uint32_t sas_hash_address(uint64_t address);

/* Returns the size of the record at `bytes`: 0 if it is not whole yet, -1 if it is no record. */
int sas_record_decode(const uint8_t *bytes, size_t size, struct sas_record *record);
/* Each returns false if the record is of another kind, or has a wrong length or CRC. */
bool sas_identify_decode(const struct sas_record *record, struct sas_identify *identify);
bool sas_open_decode(const struct sas_record *record, struct sas_open *open);
bool ssp_frame_decode(const struct sas_record *record, struct ssp_frame *frame);
/* Returns false if the lengths in the frame do not fit. */
bool ssp_response_decode(const struct ssp_frame *frame, struct ssp_response *response);

/* Each writes a whole record, and returns its size. */
size_t sas_primitive_encode(uint8_t *out, enum sas_primitive primitive);
size_t sas_identify_encode(uint8_t *out, const struct sas_identify *identify);
size_t sas_open_encode(uint8_t *out, const struct sas_open *open);
size_t ssp_frame_encode(uint8_t *out, const struct ssp_frame *frame);
/* Writes the information unit alone. */
size_t ssp_response_encode(uint8_t *iu, const struct ssp_response *response);

/* describe.c */
const char *sas_primitive_name(enum sas_primitive primitive);
const char *ssp_response_code_name(uint8_t code);
/* Describes the record in one line, for people to read. */
void sas_record_describe(const struct sas_record *record, char *out, size_t size);
