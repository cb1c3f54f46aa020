/*
 * SCSI commands and their results, whichever initiator carries them. The constants are taken from
 * the standards, not from lib/, so that a wrong one there shows.
 */
#pragma once

#include "support/daemon.h"

/* How a command ended, in one number: status, sense key, ASC and ASCQ. */
#define STATUS(status) ((uint32_t)(status) << 24)
#define SENSE(key, asc, ascq) (STATUS(0x02) | (uint32_t)((key) << 16 | (asc) << 8 | (ascq)))

enum outcome {
	GOOD = STATUS(0x00),
	CONDITION_MET = STATUS(0x04),
	BUSY = STATUS(0x08),
	RESERVATION_CONFLICT = STATUS(0x18),
	TASK_SET_FULL = STATUS(0x28),
	ACA_ACTIVE = STATUS(0x30),
	TASK_ABORTED = STATUS(0x40),

	BECOMING_READY = SENSE(0x2, 0x04, 0x01),
	NEEDS_THE_ADMIN = SENSE(0x2, 0x04, 0x03),
	FORMAT_IN_PROGRESS = SENSE(0x2, 0x04, 0x04),
	PORT_IN_TRANSITION = SENSE(0x2, 0x04, 0x0a),
	PORT_IN_STANDBY = SENSE(0x2, 0x04, 0x0b),
	PORT_UNAVAILABLE = SENSE(0x2, 0x04, 0x0c),
	SANITIZE_IN_PROGRESS = SENSE(0x2, 0x04, 0x1b),
	START_REQUIRED = SENSE(0x2, 0x04, 0x02),
	MEDIUM_NOT_PRESENT = SENSE(0x2, 0x3a, 0x00),
	WRITE_ERROR = SENSE(0x3, 0x0c, 0x00),
	READ_ERROR = SENSE(0x3, 0x11, 0x00),
	FORMAT_CORRUPTED = SENSE(0x3, 0x31, 0x00),
	SANITIZE_FAILED = SENSE(0x3, 0x31, 0x03),
	INVALID_OPCODE = SENSE(0x5, 0x20, 0x00),
	LBA_OUT_OF_RANGE = SENSE(0x5, 0x21, 0x00),
	INVALID_FIELD_IN_CDB = SENSE(0x5, 0x24, 0x00),
	LU_NOT_SUPPORTED = SENSE(0x5, 0x25, 0x00),
	INVALID_FIELD_IN_LIST = SENSE(0x5, 0x26, 0x00),
	INVALID_RELEASE = SENSE(0x5, 0x26, 0x04),
	INVALID_MESSAGE = SENSE(0x5, 0x49, 0x00),
	REMOVAL_PREVENTED = SENSE(0x5, 0x53, 0x02),
	UA_MEDIUM_CHANGED = SENSE(0x6, 0x28, 0x00),
	UA_RESET = SENSE(0x6, 0x29, 0x00),
	UA_POWER_ON = SENSE(0x6, 0x29, 0x01),
	UA_HARD_RESET = SENSE(0x6, 0x29, 0x02),
	UA_LU_RESET = SENSE(0x6, 0x29, 0x03),
	UA_NEXUS_LOSS = SENSE(0x6, 0x29, 0x07),
	UA_MODE_CHANGED = SENSE(0x6, 0x2a, 0x01),
	UA_RESERVATIONS_PREEMPTED = SENSE(0x6, 0x2a, 0x03),
	UA_RESERVATIONS_RELEASED = SENSE(0x6, 0x2a, 0x04),
	UA_REGISTRATIONS_PREEMPTED = SENSE(0x6, 0x2a, 0x05),
	UA_ALUA_CHANGED = SENSE(0x6, 0x2a, 0x06),
	UA_CAPACITY_CHANGED = SENSE(0x6, 0x2a, 0x09),
	UA_PREVIOUS_CONFLICT = SENSE(0x6, 0x2c, 0x09),
	UA_COMMANDS_CLEARED = SENSE(0x6, 0x2f, 0x00),
	UA_POWER_LOSS = SENSE(0x6, 0x2f, 0x01),
	WRITE_PROTECTED = SENSE(0x7, 0x27, 0x00),
	SPACE_EXHAUSTED = SENSE(0x7, 0x27, 0x07),
	ABORTED_COMMAND = SENSE(0xb, 0x00, 0x00),
	PROTOCOL_CRC_ERROR = SENSE(0xb, 0x47, 0x05),
	OVERLAPPED_COMMANDS = SENSE(0xb, 0x4e, 0x00),
	MISCOMPARE = SENSE(0xe, 0x1d, 0x00),
};

enum sense_key {
	KEY_NOT_READY = 0x2,
	KEY_MEDIUM_ERROR = 0x3,
	KEY_ILLEGAL_REQUEST = 0x5,
	KEY_UNIT_ATTENTION = 0x6,
	KEY_DATA_PROTECT = 0x7,
};

enum opcode {
	OP_TEST_UNIT_READY = 0x00,
	OP_REQUEST_SENSE = 0x03,
	OP_FORMAT_UNIT = 0x04,
	OP_READ_6 = 0x08,
	OP_WRITE_6 = 0x0a,
	OP_INQUIRY = 0x12,
	OP_MODE_SELECT_6 = 0x15,
	OP_RESERVE_6 = 0x16,
	OP_RELEASE_6 = 0x17,
	OP_MODE_SENSE_6 = 0x1a,
	OP_START_STOP_UNIT = 0x1b,
	OP_SEND_DIAGNOSTIC = 0x1d,
	OP_PREVENT_ALLOW = 0x1e,
	OP_READ_CAPACITY_10 = 0x25,
	OP_READ_10 = 0x28,
	OP_WRITE_10 = 0x2a,
	OP_WRITE_AND_VERIFY_10 = 0x2e,
	OP_VERIFY_10 = 0x2f,
	OP_PRE_FETCH_10 = 0x34,
	OP_SYNCHRONIZE_CACHE_10 = 0x35,
	OP_READ_DEFECT_DATA_10 = 0x37,
	OP_WRITE_SAME_10 = 0x41,
	OP_UNMAP = 0x42,
	OP_SANITIZE = 0x48,
	OP_LOG_SENSE = 0x4d,
	OP_MODE_SELECT_10 = 0x55,
	OP_RESERVE_10 = 0x56,
	OP_RELEASE_10 = 0x57,
	OP_MODE_SENSE_10 = 0x5a,
	OP_PERSISTENT_RESERVE_IN = 0x5e,
	OP_PERSISTENT_RESERVE_OUT = 0x5f,
	OP_THIRD_PARTY_COPY_OUT = 0x83,
	OP_THIRD_PARTY_COPY_IN = 0x84,
	OP_READ_16 = 0x88,
	OP_COMPARE_AND_WRITE = 0x89,
	OP_WRITE_16 = 0x8a,
	OP_ORWRITE_16 = 0x8b,
	OP_WRITE_AND_VERIFY_16 = 0x8e,
	OP_VERIFY_16 = 0x8f,
	OP_SYNCHRONIZE_CACHE_16 = 0x91,
	OP_WRITE_SAME_16 = 0x93,
	OP_SERVICE_ACTION_IN = 0x9e,
	OP_REPORT_LUNS = 0xa0,
	OP_MAINTENANCE_IN = 0xa3,
	OP_READ_12 = 0xa8,
	OP_WRITE_12 = 0xaa,
	OP_WRITE_AND_VERIFY_12 = 0xae,
	OP_VERIFY_12 = 0xaf,
	OP_UNASSIGNED = 0x02,
};

enum { SA_READ_CAPACITY_16 = 0x10, SA_GET_LBA_STATUS = 0x12 };
enum { SA_REPORT_PORT_GROUPS = 0x0a, SA_REPORT_OPCODES = 0x0c, SA_REPORT_TMFS = 0x0d };
enum { PAGE_CACHING = 0x08, PAGE_CONTROL = 0x0a, PAGE_ALL = 0x3f };
enum { PAGE_CHANGEABLE = 0x40, PAGE_DEFAULT = 0x80, PAGE_SAVED = 0xc0 };
enum { FLAG_FUA = 0x08, CONTROL_NACA = 0x04 };

enum reserve_in { PR_READ_KEYS, PR_READ_RESERVATION, PR_CAPABILITIES, PR_READ_FULL_STATUS };
enum reserve_out {
	PR_REGISTER,
	PR_RESERVE,
	PR_RELEASE,
	PR_CLEAR,
	PR_PREEMPT,
	PR_PREEMPT_AND_ABORT,
	PR_REGISTER_AND_IGNORE,
	PR_REGISTER_AND_MOVE,
};
enum reservation_type {
	PR_NO_TYPE = 0,
	PR_WRITE_EXCLUSIVE = 1,
	PR_EXCLUSIVE_ACCESS = 3,
	PR_WRITE_EXCLUSIVE_REGISTRANTS = 5,
	PR_EXCLUSIVE_ACCESS_REGISTRANTS = 6,
	PR_WRITE_EXCLUSIVE_ALL = 7,
	PR_EXCLUSIVE_ACCESS_ALL = 8,
};

/* iSCSI's numbers less one, so that the default is SIMPLE. */
enum attribute { SIMPLE, ORDERED, HEAD_OF_QUEUE, ACA };

enum { MAX_CDB = 16, MAX_SENSE = 252 };

struct request {
	uint16_t lun;
	uint8_t cdb[MAX_CDB];
	uint32_t in_length, out_length;
	uint8_t *out;

	/* Only the scripted initiator heeds these. */
	enum attribute attribute;
	bool immediate;
	bool withhold; /* sends no data until task_send_data() */
	uint32_t tag;  /* 0: a new one */
};

struct result {
	enum outcome outcome;
	uint8_t sense[MAX_SENSE];
	uint8_t *data; /* in_length bytes, of which `length` arrived */
	uint32_t length;
	int64_t residual; /* above 0 for an underflow, below for an overflow */
};

size_t cdb_length(uint8_t opcode);
/* Sense data of either format as an outcome. */
enum outcome sense_outcome(const uint8_t *sense);
enum sense_key outcome_key(enum outcome outcome);
const struct result *check_outcome(const struct result *result, enum outcome expected,
				   const char *file, int line);

/* These return a changed copy. */
struct request on_lun(uint16_t lun, struct request request);
struct request with_attribute(enum attribute attribute, struct request request);
struct request with_flags(uint8_t byte1, struct request request);
struct request with_data(const void *data, size_t length, struct request request);
struct request with_naca(struct request request);
struct request withheld(struct request request);

/* A CDB of zeros but for the opcode. */
struct request cmd_plain(enum opcode opcode);
/* The address and the count, or an allocation or list length, where the CDB's size puts them. */
struct request cmd_blocks(enum opcode opcode, uint64_t lba, uint32_t count);
/* A command that takes an allocation length in the count's place. */
struct request cmd_report(enum opcode opcode, uint8_t byte1, uint8_t byte2, uint32_t allocation);

struct request cmd_test_unit_ready(void);
/* READ(16) and WRITE(16), for 512-byte blocks. */
struct request cmd_read(uint64_t lba, uint32_t blocks);
struct request cmd_write(uint64_t lba, uint32_t blocks, const void *data);
struct request cmd_flush(void);
struct request cmd_inquiry(void);
struct request cmd_vpd(uint8_t page);
struct request cmd_request_sense(void);
struct request cmd_read_capacity(void);
struct request cmd_report_luns(void);
/* MODE SENSE(6) and MODE SELECT(6) without block descriptors: the page follows MODE_HEADER. */
enum { MODE_HEADER = 4 };
struct request cmd_mode_sense(uint8_t page);
struct request cmd_mode_select(const uint8_t *page, bool save);
struct request cmd_unmap(uint64_t lba, uint32_t blocks);
struct request cmd_reserve_in(enum reserve_in action);
struct request cmd_reserve_out(enum reserve_out action, enum reservation_type type, uint64_t key,
			       uint64_t action_key);
struct request cmd_register(uint64_t key);
