/* The opcode table that every device type shares. */
#include "scsi/spc/handlers.h"

enum { CMDDT = 0x02, SELF_TEST_CODE = 0xe0, PPC_AND_SP = 0x03, LATER_FORMATS = 0xc0 };

// clang-format off

#define ALWAYS (WITHOUT_STORE | ON_ANY_PATH | DURING_OPERATION)
#define ON_THE_RECORD (IN_STANDBY | NEEDS_STATE | FORWARDED)
/* The obsolete fields after byte 1 count only with its third-party and extent bits, which are refused. */
#define RESERVE(text, handler) ROWS({ .name = (text), .run = (handler), .conflict = CONFLICT_NEVER, \
	.flags = AFFECTS_OTHERS | NEEDS_STATE, .usage = { 0, 0xff, FF2, 0, 0, FF2 } })
#define PR_IN(text, code, handler) { .name = (text), .run = (handler), ACTION(code, ON_THE_RECORD), \
	.conflict = CONFLICT_NEVER, .allocation_length = { 7, 2 }, .usage = { 0, 0, 0, 0, 0, 0, FF2 } }
#define PR_OUT(text, code, more) { .name = (text), .run = persistent_reserve_out, \
	ACTION(code, AFFECTS_OTHERS | ON_THE_RECORD | (more)), \
	.conflict = CONFLICT_NEVER, .parameter_length = { 5, 4 }, .usage = { 0, 0xff, 0, 0, FF4 } }

const struct command *const spc_commands[OPCODE_COUNT] = {
	[0x00] = ROWS({ .name = "TEST UNIT READY", .run = test_unit_ready, .flags = NEEDS_MEDIUM,
			.conflict = CONFLICT_RESERVE }),
	[0x03] = ROWS({ .name = "REQUEST SENSE", .run = request_sense, .flags = WITHOUT_LU | ALWAYS,
			.conflict = CONFLICT_NEVER, .allocation_length = { 4, 1 }, .usage = { 0x01, 0, 0, 0xff } }),
	[0x12] = ROWS({ .name = "INQUIRY", .run = inquiry, .flags = WITHOUT_LU | ALWAYS,
			.conflict = CONFLICT_NEVER, .allocation_length = { 3, 2 }, .usage = { 0x01, 0xff, FF2 },
			.unsupported = { CMDDT } }),
	[0x15] = ROWS({ .name = "MODE SELECT(6)", .run = mode_select_pages,
			.flags = AFFECTS_OTHERS | ON_THE_RECORD,
			.parameter_length = { 4, 1 }, .usage = { 0x11, 0, 0, 0xff } }),
	[0x16] = RESERVE("RESERVE(6)", reserve),
	[0x17] = RESERVE("RELEASE(6)", release),
	[0x1a] = ROWS({ .name = "MODE SENSE(6)", .run = mode_sense, .flags = IN_STANDBY | FORWARDED,
			.conflict = CONFLICT_READ, .allocation_length = { 4, 1 }, .usage = { 0x08, FF2, 0xff } }),
	[0x1d] = ROWS({ .name = "SEND DIAGNOSTIC", .run = send_diagnostic, .flags = NEEDS_MEDIUM,
			.usage = { 0x17 }, .unsupported = { SELF_TEST_CODE, 0, FF2 } }),
	[0x4d] = ROWS({ .name = "LOG SENSE", .run = log_sense, .flags = IN_STANDBY | DURING_OPERATION,
			.conflict = CONFLICT_NEVER, .allocation_length = { 7, 2 }, .usage = { 0, FF2, 0, FF2, FF2 },
			.unsupported = { PPC_AND_SP } }),
	[0x55] = ROWS({ .name = "MODE SELECT(10)", .run = mode_select_pages,
			.flags = AFFECTS_OTHERS | ON_THE_RECORD,
			.parameter_length = { 7, 2 }, .usage = { 0x11, 0, 0, 0, 0, 0, FF2 } }),
	[0x56] = RESERVE("RESERVE(10)", reserve),
	[0x57] = RESERVE("RELEASE(10)", release),
	[0x5a] = ROWS({ .name = "MODE SENSE(10)", .run = mode_sense, .flags = IN_STANDBY | FORWARDED,
			.conflict = CONFLICT_READ, .allocation_length = { 7, 2 }, .usage = { 0x18, FF2, 0, 0, 0, FF2 } }),
	[0x5e] = ROWS(PR_IN("PERSISTENT RESERVE IN (READ KEYS)", 0x00, pr_read_keys),
		      PR_IN("PERSISTENT RESERVE IN (READ RESERVATION)", 0x01, pr_read_reservation),
		      PR_IN("PERSISTENT RESERVE IN (REPORT CAPABILITIES)", 0x02, pr_report_capabilities),
		      PR_IN("PERSISTENT RESERVE IN (READ FULL STATUS)", 0x03, pr_read_full_status)),
	[0x5f] = ROWS(PR_OUT("PERSISTENT RESERVE OUT (REGISTER)", 0x00, 0),
		      PR_OUT("PERSISTENT RESERVE OUT (RESERVE)", 0x01, 0),
		      PR_OUT("PERSISTENT RESERVE OUT (RELEASE)", 0x02, 0),
		      PR_OUT("PERSISTENT RESERVE OUT (CLEAR)", 0x03, 0),
		      PR_OUT("PERSISTENT RESERVE OUT (PREEMPT)", 0x04, 0),
		      PR_OUT("PERSISTENT RESERVE OUT (PREEMPT AND ABORT)", 0x05, MAY_CLEAR_ACA),
		      PR_OUT("PERSISTENT RESERVE OUT (REGISTER AND IGNORE EXISTING KEY)", 0x06, 0),
		      PR_OUT("PERSISTENT RESERVE OUT (REGISTER AND MOVE)", 0x07, 0)),
	[0xa0] = ROWS({ .name = "REPORT LUNS", .run = report_luns, .flags = WITHOUT_LU | ALWAYS,
			.conflict = CONFLICT_NEVER, .allocation_length = { 6, 4 }, .usage = { 0, 0xff, 0, 0, 0, FF4 } }),
	[0xa3] = ROWS({ .name = "REPORT TARGET PORT GROUPS", .run = report_target_port_groups, ACTION(0x0a, ALWAYS),
			.conflict = CONFLICT_NEVER, .allocation_length = { 6, 4 }, .usage = { 0x20, 0, 0, 0, 0, FF4 },
			.unsupported = { LATER_FORMATS } },
		      { .name = "REPORT SUPPORTED OPERATION CODES", .run = report_supported_opcodes, ACTION(0x0c, ALWAYS),
			.conflict = CONFLICT_READ, .allocation_length = { 6, 4 }, .usage = { 0, 0x87, 0xff, FF2, FF4 } },
		      { .name = "REPORT SUPPORTED TASK MANAGEMENT FUNCTIONS", .run = report_supported_functions,
			ACTION(0x0d, ALWAYS), .conflict = CONFLICT_READ, .allocation_length = { 6, 4 },
			.usage = { 0, 0x80, 0, 0, 0, FF4 } }),
};

// clang-format on
