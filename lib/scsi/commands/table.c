#include "scsi/commands/table.h"

#include "scsi/commands/copy.h"
#include "scsi/commands/handlers.h"

static bool if_thin(const struct lu *lu)
{
	return lu->settings.thin;
}

/* A drive does not tell which of its sectors are trimmed. */
static bool unless_ata(const struct lu *lu)
{
	return !lu->server->ata_information;
}

static bool if_removable(const struct lu *lu)
{
	return lu->settings.removable;
}

static bool if_sanitize(const struct lu *lu)
{
	return lu->settings.sanitize;
}

// clang-format off

/* Usage maps. GROUP NUMBER is taken and has no effect. */
#define FF2 0xff, 0xff
#define FF4 FF2, FF2
#define FF8 FF4, FF4
#define GROUP 0x3f
#define RANGE_6 { 0x1f, FF2, 0xff }
#define RANGE_10(bits) { bits, FF4, GROUP, FF2 }
#define RANGE_12(bits) { bits, FF4, FF4, GROUP }
#define RANGE_16(bits) { bits, FF8, FF4, GROUP }
#define READ_BITS 0x1e   /* DPO, FUA, RARC and the obsolete FUA_NV */
#define WRITE_BITS 0x1a  /* DPO, FUA and FUA_NV */
#define VERIFY_BITS 0x16 /* DPO and BYTCHK */

#define ALWAYS (WITHOUT_STORE | ON_ANY_PATH | DURING_SWEEP)
#define ACTION(code, more) .service_action = (code), .flags = HAS_SERVICE_ACTION | (more)
#define READS(more) .flags = HAS_RANGE | NEEDS_MEDIUM | (more), .conflict = CONFLICT_READ, .ordering = ORDER_READ
#define WRITES(more) .flags = HAS_RANGE | CHANGES_MEDIUM | (more), .ordering = ORDER_WRITE

#define READ(text, more, map) ROWS({ .name = (text), .run = read_blocks, READS(more), .io_class = IO_READ, .usage = map })
#define WRITE(text, handler, more, map) ROWS({ .name = (text), .run = (handler), WRITES(more), .io_class = IO_WRITE, .usage = map })
#define VERIFY(text, map) ROWS({ .name = (text), .run = verify, READS(0), .usage = map })
#define PRE_FETCH(text, map) ROWS({ .name = (text), .run = pre_fetch, .conflict = CONFLICT_READ, \
	.flags = HAS_RANGE | ZERO_MEANS_REST | NEEDS_MEDIUM, .usage = map })
#define SYNCHRONIZE(text, map) ROWS({ .name = (text), .run = synchronize_cache, .ordering = ORDER_AFTER_WRITES, \
	.flags = HAS_RANGE | ZERO_MEANS_REST | NEEDS_MEDIUM, .usage = map })
#define WRITE_SAME(text, map) ROWS({ .name = (text), .run = write_same, WRITES(0), .usage = map })
#define RESERVE(text, handler, map) ROWS({ .name = (text), .run = (handler), .conflict = CONFLICT_NEVER, \
	.flags = AFFECTS_OTHERS | NEEDS_STATE, .usage = map })
#define NO_FIELDS { 0 }
#define SANITIZE(text, code, bits) { .name = (text), .run = sanitize, ACTION(code, CHANGES_MEDIUM | MENDS_FORMAT | MENDS_SANITIZE), \
	.ordering = ORDER_AFTER_WRITES, .parameter_length = { 7, 2 }, .offered = if_sanitize, \
	.usage = { bits, 0, 0, 0, 0, 0, FF2 } }
#define PR_IN(text, code, handler) { .name = (text), .run = (handler), ACTION(code, IN_STANDBY | NEEDS_STATE), \
	.conflict = CONFLICT_NEVER, .allocation_length = { 7, 2 }, .usage = { 0, 0, 0, 0, 0, 0, FF2 } }
#define PR_OUT(text, code, more) { .name = (text), .run = persistent_reserve_out, \
	ACTION(code, AFFECTS_OTHERS | IN_STANDBY | NEEDS_STATE | (more)), \
	.conflict = CONFLICT_NEVER, .parameter_length = { 5, 4 }, .usage = { 0, 0xff, 0, 0, FF4 } }

static const struct command *const table[OPCODE_COUNT] = {
	[0x00] = ROWS({ .name = "TEST UNIT READY", .run = test_unit_ready, .flags = NEEDS_MEDIUM,
			.conflict = CONFLICT_RESERVE }),
	[0x03] = ROWS({ .name = "REQUEST SENSE", .run = request_sense, .flags = WITHOUT_LU | ALWAYS,
			.conflict = CONFLICT_NEVER, .allocation_length = { 4, 1 }, .usage = { 0x01, 0, 0, 0xff } }),
	[0x04] = ROWS({ .name = "FORMAT UNIT", .run = format_unit, .flags = CHANGES_MEDIUM | MENDS_FORMAT,
			.ordering = ORDER_AFTER_WRITES, .usage = { 0x3f } }),
	[0x08] = READ("READ(6)", 0, RANGE_6),
	[0x0a] = WRITE("WRITE(6)", write_blocks, 0, RANGE_6),
	[0x12] = ROWS({ .name = "INQUIRY", .run = inquiry, .flags = WITHOUT_LU | ALWAYS,
			.conflict = CONFLICT_NEVER, .allocation_length = { 3, 2 }, .usage = { 0x01, 0xff, FF2 } }),
	[0x15] = ROWS({ .name = "MODE SELECT(6)", .run = mode_select_pages,
			.flags = AFFECTS_OTHERS | IN_STANDBY | NEEDS_STATE,
			.parameter_length = { 4, 1 }, .usage = { 0x11, 0, 0, 0xff } }),
	[0x16] = RESERVE("RESERVE(6)", reserve, NO_FIELDS),
	[0x17] = RESERVE("RELEASE(6)", release, NO_FIELDS),
	[0x1a] = ROWS({ .name = "MODE SENSE(6)", .run = mode_sense, .flags = IN_STANDBY,
			.conflict = CONFLICT_READ, .allocation_length = { 4, 1 }, .usage = { 0x08, FF2, 0xff } }),
	[0x1b] = ROWS({ .name = "START STOP UNIT", .run = start_stop_unit, .conflict = CONFLICT_RESERVE,
			.usage = { 0x01, 0, 0x0f, 0xf7 } }),
	[0x1d] = ROWS({ .name = "SEND DIAGNOSTIC", .run = send_diagnostic, .flags = NEEDS_MEDIUM,
			.usage = { 0x17 } }),
	[0x1e] = ROWS({ .name = "PREVENT ALLOW MEDIUM REMOVAL", .run = prevent_allow_medium_removal,
			.conflict = CONFLICT_NEVER, .offered = if_removable, .usage = { 0, 0, 0, 0x01 } }),
	[0x25] = ROWS({ .name = "READ CAPACITY(10)", .run = read_capacity_10,
			.flags = FIXED_REPLY | NEEDS_CAPACITY | IN_STANDBY, .conflict = CONFLICT_RESERVE }),
	[0x28] = READ("READ(10)", HAS_FUA, RANGE_10(READ_BITS)),
	[0x2a] = WRITE("WRITE(10)", write_blocks, HAS_FUA, RANGE_10(WRITE_BITS)),
	[0x2e] = WRITE("WRITE AND VERIFY(10)", write_and_verify, 0, RANGE_10(0x12)),
	[0x2f] = VERIFY("VERIFY(10)", RANGE_10(VERIFY_BITS)),
	[0x34] = PRE_FETCH("PRE-FETCH(10)", RANGE_10(0x02)),
	[0x35] = SYNCHRONIZE("SYNCHRONIZE CACHE(10)", RANGE_10(0x06)),
	[0x37] = ROWS({ .name = "READ DEFECT DATA(10)", .run = read_defect_data_10, .flags = NEEDS_MEDIUM,
			.conflict = CONFLICT_READ, .allocation_length = { 7, 2 }, .usage = { 0, 0x1f, 0, 0, 0, 0, FF2 } }),
	[0x41] = WRITE_SAME("WRITE SAME(10)", RANGE_10(0x08)),
	[0x42] = ROWS({ .name = "UNMAP", .run = unmap, .flags = CHANGES_MEDIUM, .ordering = ORDER_WRITE,
			.parameter_length = { 7, 2 }, .offered = if_thin, .usage = { 0, 0, 0, 0, 0, GROUP, FF2 } }),
	[0x48] = ROWS(SANITIZE("SANITIZE (OVERWRITE)", 0x01, 0xa0),
		      SANITIZE("SANITIZE (BLOCK ERASE)", 0x02, 0xa0),
		      SANITIZE("SANITIZE (EXIT FAILURE MODE)", 0x1f, 0xa0)),
	[0x4d] = ROWS({ .name = "LOG SENSE", .run = log_sense, .flags = IN_STANDBY | DURING_SWEEP,
			.conflict = CONFLICT_NEVER, .allocation_length = { 7, 2 }, .usage = { 0, FF2, 0, FF2, FF2 } }),
	[0x55] = ROWS({ .name = "MODE SELECT(10)", .run = mode_select_pages,
			.flags = AFFECTS_OTHERS | IN_STANDBY | NEEDS_STATE,
			.parameter_length = { 7, 2 }, .usage = { 0x11, 0, 0, 0, 0, 0, FF2 } }),
	[0x56] = RESERVE("RESERVE(10)", reserve, NO_FIELDS),
	[0x57] = RESERVE("RELEASE(10)", release, NO_FIELDS),
	[0x5a] = ROWS({ .name = "MODE SENSE(10)", .run = mode_sense, .flags = IN_STANDBY,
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
	[0x83] = ROWS({ .name = "EXTENDED COPY(LID1)", .run = extended_copy, ACTION(0x00, CHANGES_MEDIUM),
			.ordering = ORDER_WRITE, .parameter_length = { 10, 4 }, .scratch = COPY_SCRATCH,
			.usage = { 0, 0, 0, 0, 0, 0, 0, 0, 0, FF4 } },
		      { .name = "POPULATE TOKEN", .run = populate_token, ACTION(0x10, NEEDS_MEDIUM),
			.conflict = CONFLICT_READ, .ordering = ORDER_READ, .parameter_length = { 10, 4 },
			.usage = { 0, 0, 0, 0, 0, FF4, FF4, GROUP } },
		      { .name = "WRITE USING TOKEN", .run = write_using_token, ACTION(0x11, CHANGES_MEDIUM),
			.ordering = ORDER_WRITE, .parameter_length = { 10, 4 }, .scratch = COPY_SCRATCH,
			.usage = { 0, 0, 0, 0, 0, FF4, FF4, GROUP } }),
	[0x84] = ROWS({ .name = "RECEIVE COPY STATUS(LID1)", .run = receive_copy_status, ACTION(0x00, 0),
			.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 },
			.usage = { 0, 0xff, 0, 0, 0, 0, 0, 0, 0, FF4 } },
		      { .name = "RECEIVE COPY OPERATING PARAMETERS", .run = receive_copy_parameters, ACTION(0x03, 0),
			.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 },
			.usage = { 0, 0xff, 0, 0, 0, 0, 0, 0, 0, FF4 } },
		      { .name = "RECEIVE ROD TOKEN INFORMATION", .run = receive_rod_token_information, ACTION(0x07, 0),
			.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 },
			.usage = { 0, FF4, 0, 0, 0, 0, FF4 } }),
	[0x88] = READ("READ(16)", HAS_FUA, RANGE_16(READ_BITS)),
	[0x89] = ROWS({ .name = "COMPARE AND WRITE", .run = compare_and_write, WRITES(HAS_FUA), .io_class = IO_WRITE,
			.usage = { WRITE_BITS, FF8, 0, 0, 0, 0xff, GROUP } }),
	[0x8a] = WRITE("WRITE(16)", write_blocks, HAS_FUA, RANGE_16(WRITE_BITS)),
	[0x8b] = WRITE("ORWRITE(16)", orwrite, HAS_FUA, RANGE_16(WRITE_BITS)),
	[0x8e] = WRITE("WRITE AND VERIFY(16)", write_and_verify, 0, RANGE_16(0x12)),
	[0x8f] = VERIFY("VERIFY(16)", RANGE_16(VERIFY_BITS)),
	[0x90] = PRE_FETCH("PRE-FETCH(16)", RANGE_16(0x02)),
	[0x91] = SYNCHRONIZE("SYNCHRONIZE CACHE(16)", RANGE_16(0x06)),
	[0x93] = WRITE_SAME("WRITE SAME(16)", RANGE_16(0x09)),
	[0x9e] = ROWS({ .name = "READ CAPACITY(16)", .run = read_capacity_16, ACTION(0x10, NEEDS_CAPACITY | IN_STANDBY),
			.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 },
			.usage = { 0, 0, 0, 0, 0, 0, 0, 0, 0, FF4 } },
		      { .name = "GET LBA STATUS", .run = get_lba_status, ACTION(0x12, NEEDS_MEDIUM), .offered = unless_ata,
			.conflict = CONFLICT_READ, .ordering = ORDER_AFTER_WRITES, .allocation_length = { 10, 4 },
			.usage = { 0, FF8, FF4 } }),
	[0xa0] = ROWS({ .name = "REPORT LUNS", .run = report_luns, .flags = WITHOUT_LU | ALWAYS,
			.conflict = CONFLICT_NEVER, .allocation_length = { 6, 4 }, .usage = { 0, 0xff, 0, 0, 0, FF4 } }),
	[0xa3] = ROWS({ .name = "REPORT TARGET PORT GROUPS", .run = report_target_port_groups, ACTION(0x0a, ALWAYS),
			.conflict = CONFLICT_NEVER, .allocation_length = { 6, 4 }, .usage = { 0x20, 0, 0, 0, 0, FF4 } },
		      { .name = "REPORT SUPPORTED OPERATION CODES", .run = report_supported_opcodes, ACTION(0x0c, ALWAYS),
			.conflict = CONFLICT_READ, .allocation_length = { 6, 4 }, .usage = { 0, 0x87, 0xff, FF2, FF4 } },
		      { .name = "REPORT SUPPORTED TASK MANAGEMENT FUNCTIONS", .run = report_supported_functions,
			ACTION(0x0d, ALWAYS), .conflict = CONFLICT_READ, .allocation_length = { 6, 4 },
			.usage = { 0, 0x80, 0, 0, 0, FF4 } }),
	[0xa8] = READ("READ(12)", HAS_FUA, RANGE_12(READ_BITS)),
	[0xaa] = WRITE("WRITE(12)", write_blocks, HAS_FUA, RANGE_12(WRITE_BITS)),
	[0xae] = WRITE("WRITE AND VERIFY(12)", write_and_verify, 0, RANGE_12(0x12)),
	[0xaf] = VERIFY("VERIFY(12)", RANGE_12(VERIFY_BITS)),
	[0xb7] = ROWS({ .name = "READ DEFECT DATA(12)", .run = read_defect_data_12, .flags = NEEDS_MEDIUM,
			.conflict = CONFLICT_READ, .allocation_length = { 6, 4 }, .usage = { 0x1f, FF4, FF4 } }),
};

// clang-format on

static const struct command *disk_commands(uint8_t opcode)
{
	return table[opcode];
}

const struct device_server disk_server = { .commands = disk_commands };

enum { CONTROL_USAGE = 0x04 /* NACA */ };

size_t cdb_length(uint8_t opcode)
{
	/* By group code. No command here is in a reserved or vendor group. */
	static const uint8_t lengths[8] = { 6, 10, 10, 16, 16, 12, 16, 16 };

	return lengths[opcode >> 5];
}

uint32_t cdb_field(const uint8_t *cdb, struct cdb_field field)
{
	uint32_t value = 0;

	for (size_t i = 0; i < field.size; i++)
		value = value << 8 | cdb[field.at + i];
	return value;
}

static const struct command *offered_from(const struct lu *lu, const struct command *row)
{
	while (row && row->name && row->offered && !row->offered(lu))
		row++;
	return row && row->name ? row : NULL;
}

const struct command *command_first(const struct lu *lu, uint8_t opcode)
{
	return offered_from(lu, lu->server->commands(opcode));
}

const struct command *command_next(const struct lu *lu, const struct command *command)
{
	return offered_from(lu, command + 1);
}

const struct command *command_find(const struct lu *lu, const uint8_t *cdb)
{
	const struct command *row = command_first(lu, cdb[0]);

	while (row && row->flags & HAS_SERVICE_ACTION &&
	       row->service_action != (cdb[1] & CDB_SERVICE_ACTION))
		row = command_next(lu, row);
	return row;
}

bool command_has_service_actions(const struct lu *lu, uint8_t opcode)
{
	const struct command *row = command_first(lu, opcode);

	return row && row->flags & HAS_SERVICE_ACTION;
}

uint8_t command_usage(const struct command *command, size_t length, size_t byte)
{
	if (byte == length - 1)
		return CONTROL_USAGE;
	return (uint8_t)(command->usage[byte - 1] | (byte == 1 ? command->service_action : 0));
}
