/* The PDUs of RFC 7143 §11 and RFC 7144. */
#pragma once

#include "util/base.h"
#include "util/bytes.h"

enum { BHS_SIZE = 48, MAX_AHS = 255 * 4, DIGEST_SIZE = 4, ISID_SIZE = 6 };

#define NO_TAG UINT32_C(0xffffffff)

enum opcode {
	OP_NOP_OUT = 0x00,
	OP_SCSI_COMMAND = 0x01,
	OP_TMF_REQUEST = 0x02,
	OP_LOGIN_REQUEST = 0x03,
	OP_TEXT_REQUEST = 0x04,
	OP_DATA_OUT = 0x05,
	OP_LOGOUT_REQUEST = 0x06,
	OP_SNACK = 0x10,
	OP_NOP_IN = 0x20,
	OP_SCSI_RESPONSE = 0x21,
	OP_TMF_RESPONSE = 0x22,
	OP_LOGIN_RESPONSE = 0x23,
	OP_TEXT_RESPONSE = 0x24,
	OP_DATA_IN = 0x25,
	OP_LOGOUT_RESPONSE = 0x26,
	OP_R2T = 0x31,
	OP_ASYNC_MESSAGE = 0x32,
	OP_REJECT = 0x3f,
};

/* These are the offsets of the fields in a header. */
enum {
	AT_FLAGS = 1,
	AT_RESPONSE = 2,
	AT_STATUS = 3,
	AT_AHS_LENGTH = 4,
	AT_DATA_LENGTH = 5,
	AT_LUN = 8,
	AT_ITT = 16,
	AT_TTT = 20,
	/* The initiator's PDUs have these. */
	AT_CID = 20,
	AT_EXPECTED_LENGTH = 20,
	AT_REFERENCED_TAG = 20,
	AT_CMD_SN = 24,
	AT_EXP_STAT_SN = 28,
	AT_CDB = 32,
	AT_REF_CMD_SN = 32,
	/* The target's PDUs have these. */
	AT_STAT_SN = 24,
	AT_EXP_CMD_SN = 28,
	AT_MAX_CMD_SN = 32,
	AT_ASYNC_EVENT = 36,
	AT_ASYNC_PARAMETER_3 = 42,
	AT_RESIDUAL = 44,
	AT_DESIRED_LENGTH = 44,
	/* Data-In, Data-Out and R2T have these. */
	AT_DATA_SN = 36,
	AT_BUFFER_OFFSET = 40,
	/* Login PDUs have these. */
	AT_VERSION_MIN = 3,
	AT_ISID = 8,
	AT_TSIH = 14,
	AT_LOGIN_STATUS = 36,
};

enum {
	IMMEDIATE = 0x40, /* This is in byte 0, and the others are in byte 1. */
	FINAL = 0x80,
	CONTINUE = 0x40,
	COMMAND_READS = 0x40,
	COMMAND_WRITES = 0x20,
	COMMAND_ATTRIBUTE = 0x07,
	RESIDUAL_OVERFLOW = 0x04,
	RESIDUAL_UNDERFLOW = 0x02,
	DATA_IN_HAS_STATUS = 0x01,
	FUNCTION_OR_REASON = 0x7f,
};

enum reject_reason {
	REJECT_DATA_DIGEST = 0x02,
	REJECT_PROTOCOL_ERROR = 0x04,
	REJECT_NOT_SUPPORTED = 0x05,
	REJECT_TOO_MANY_IMMEDIATE = 0x06,
	REJECT_INVALID_FIELD = 0x09,
	REJECT_OUT_OF_RESOURCES = 0x0a,
};

enum async_event { ASYNC_SCSI_EVENT = 0, ASYNC_LOGOUT_REQUEST = 1, ASYNC_TASKS_TERMINATED = 5 };

/* The high byte is the status class, and the low one the detail. */
enum login_status {
	LOGIN_SUCCESS = 0x0000,
	LOGIN_INITIATOR_ERROR = 0x0200,
	LOGIN_AUTHENTICATION_FAILED = 0x0201,
	LOGIN_NOT_AUTHORIZED = 0x0202,
	LOGIN_TARGET_NOT_FOUND = 0x0203,
	LOGIN_UNSUPPORTED_VERSION = 0x0205,
	LOGIN_TOO_MANY_CONNECTIONS = 0x0206,
	LOGIN_MISSING_PARAMETER = 0x0207,
	LOGIN_UNSUPPORTED_SESSION_TYPE = 0x0209,
	LOGIN_NO_SUCH_SESSION = 0x020a,
	LOGIN_INVALID_DURING_LOGIN = 0x020b,
	LOGIN_SERVICE_UNAVAILABLE = 0x0301,
	LOGIN_OUT_OF_RESOURCES = 0x0302,
};

static inline enum opcode pdu_opcode(const uint8_t *header)
{
	return (enum opcode)(header[0] & 0x3f);
}

static inline uint32_t pdu_data_length(const uint8_t *header)
{
	return get_be24(header + AT_DATA_LENGTH);
}

static inline uint32_t pdu_padding(uint32_t length)
{
	return -length & 3;
}

/* Compares sequence numbers that wrap around, as in RFC 1982. */
static inline bool serial_before(uint32_t a, uint32_t b)
{
	return (a - b) >> 31;
}
