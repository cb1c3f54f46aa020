/* iSCSI PDUs on a blocking socket, from RFC 7143 §11. It shares no code with the daemon. */
#pragma once

#include "support/harness.h"

enum pdu_opcode {
	PDU_NOP_OUT = 0x00,
	PDU_COMMAND = 0x01,
	PDU_TMF = 0x02,
	PDU_LOGIN = 0x03,
	PDU_TEXT = 0x04,
	PDU_DATA_OUT = 0x05,
	PDU_LOGOUT = 0x06,
	PDU_SNACK = 0x10,
	PDU_NOP_IN = 0x20,
	PDU_RESPONSE = 0x21,
	PDU_TMF_RESPONSE = 0x22,
	PDU_LOGIN_RESPONSE = 0x23,
	PDU_TEXT_RESPONSE = 0x24,
	PDU_DATA_IN = 0x25,
	PDU_LOGOUT_RESPONSE = 0x26,
	PDU_R2T = 0x31,
	PDU_ASYNC = 0x32,
	PDU_REJECT = 0x3f,
	PDU_OPCODE_MASK = 0x3f,
	PDU_IMMEDIATE = 0x40,
};

/* Offsets in the basic header segment. */
enum {
	AT_FLAGS = 1,
	AT_RESPONSE = 2, /* also a Reject's reason */
	AT_STATUS = 3,
	AT_VERSION_MIN = 3,
	AT_AHS_LENGTH = 4,
	AT_DATA_LENGTH = 5,
	AT_LUN = 8,
	AT_ISID = 8,
	AT_RESPONSE_INFORMATION = 8,
	AT_TSIH = 14,
	AT_TAG = 16,
	AT_TRANSFER_TAG = 20,
	AT_EXPECTED_LENGTH = 20,
	AT_REFERENCED_TAG = 20,
	AT_CID = 20,
	AT_CMD_SN = 24,
	AT_STAT_SN = 24,
	AT_EXP_STAT_SN = 28,
	AT_EXP_CMD_SN = 28,
	AT_MAX_CMD_SN = 32,
	AT_CDB = 32,
	AT_REF_CMD_SN = 32,
	AT_DATA_SN = 36, /* also R2TSN */
	AT_LOGIN_STATUS = 36,
	AT_ASYNC_EVENT = 36,
	AT_OFFSET = 40,
	AT_RESIDUAL = 44,
	AT_DESIRED_LENGTH = 44,
	HEADER_SIZE = 48,
};

enum {
	FLAG_FINAL = 0x80,
	FLAG_CONTINUE = 0x40,
	FLAG_READ = 0x40,
	FLAG_WRITE = 0x20,
	FLAG_OVERFLOW = 0x04,
	FLAG_UNDERFLOW = 0x02,
	FLAG_STATUS = 0x01,
};

#define NO_TAG UINT32_MAX

struct pdu {
	uint8_t header[HEADER_SIZE];
	const uint8_t *data;
	uint32_t length;
	bool spoil_header_digest, spoil_data_digest;
};

struct wire {
	int fd; /* -1 once closed */
	bool header_digest, data_digest;
	uint8_t *buffer;
};

struct wire_route {
	const char *address; /* the default is 127.0.0.1 */
	const char *source;  /* a loopback address to come from, or NULL */
	int receive_buffer;  /* SO_RCVBUF, or 0 */
};

/* `wire` must live until the case ends, when it is closed. */
void wire_connect(struct wire *wire, const struct wire_route *route, uint16_t port);
void wire_close(struct wire *wire);
/* Sending on a connection that the target has closed is no failure; the next receive tells. */
void wire_send_bytes(struct wire *wire, const void *bytes, size_t size);
void wire_send(struct wire *wire, const struct pdu *pdu);
/* Returns false at the connection's end. The data is valid until the next call. */
bool wire_receive(struct wire *wire, struct pdu *pdu);

static inline uint8_t pdu_opcode(const struct pdu *pdu)
{
	return pdu->header[0] & PDU_OPCODE_MASK;
}

static inline uint32_t pdu_get(const struct pdu *pdu, size_t at)
{
	return get_be32(pdu->header + at);
}

static inline void pdu_put(struct pdu *pdu, size_t at, uint32_t value)
{
	put_be32(pdu->header + at, value);
}

static inline void pdu_put_lun(struct pdu *pdu, uint16_t lun)
{
	enum { FLAT_SPACE = 0x4000 };

	put_be16(pdu->header + AT_LUN, lun > UINT8_MAX ? FLAT_SPACE | lun : lun);
}
