/* The opcode tables of a disk. */
#include "scsi/sbc/copy.h"
#include "scsi/sbc/handlers.h"

static bool if_thin(const struct lu *lu)
{
	return lu->settings.thin;
}

static bool if_removable(const struct lu *lu)
{
	return lu->settings.removable;
}

static bool if_sanitize(const struct lu *lu)
{
	return lu->settings.sanitize;
}

/* With protection information a block is longer, and a relative address is another block. */
enum { PROTECT = 0xe0, FMTPINFO = 0xc0, ZNR = 0x40, RELADR = 0x01 };

// clang-format off

/* These build usage maps. GROUP NUMBER is taken, and has no effect. */
#define GROUP 0x3f
#define RANGE_6 .usage = { 0x1f, FF2, 0xff }
#define RANGE_10(bits, refused) .usage = { bits, FF4, GROUP, FF2 }, .unsupported = { (refused) | RELADR }
#define RANGE_12(bits, refused) .usage = { bits, FF4, FF4, GROUP }, .unsupported = { (refused) | RELADR }
#define RANGE_16(bits, refused) .usage = { bits, FF8, FF4, GROUP }, .unsupported = { refused }
#define READ_BITS 0x1e   /* DPO, FUA, RARC and the obsolete FUA_NV */
#define WRITE_BITS 0x1a  /* DPO, FUA and FUA_NV */
#define VERIFY_BITS 0x16 /* DPO and BYTCHK */

#define READS(more) .flags = HAS_RANGE | NEEDS_MEDIUM | (more), .conflict = CONFLICT_READ, .ordering = ORDER_READ, \
	.cost = cost_of_range
#define WRITES(more) .flags = HAS_RANGE | CHANGES_MEDIUM | (more), .ordering = ORDER_WRITE

#define READ(text, more, ...) ROWS({ .name = (text), .run = read_blocks, READS(more), .io_class = IO_READ, __VA_ARGS__ })
#define WRITE(text, handler, more, ...) ROWS({ .name = (text), .run = (handler), WRITES(more), .io_class = IO_WRITE, \
	.cost = cost_of_range, __VA_ARGS__ })
#define VERIFY(text, ...) ROWS({ .name = (text), .run = verify, READS(0), __VA_ARGS__ })
#define PRE_FETCH(text, ...) ROWS({ .name = (text), .run = pre_fetch, .cost = cost_of_pre_fetch, .conflict = CONFLICT_READ, \
	.flags = HAS_RANGE | ZERO_MEANS_REST | NEEDS_MEDIUM, __VA_ARGS__ })
#define SYNCHRONIZE(text, ...) ROWS({ .name = (text), .run = synchronize_cache, .ordering = ORDER_AFTER_WRITES, \
	.flags = HAS_RANGE | ZERO_MEANS_REST | NEEDS_MEDIUM, __VA_ARGS__ })
#define WRITE_SAME(text, ...) ROWS({ .name = (text), .run = write_same, .cost = cost_of_write_same, WRITES(0), __VA_ARGS__ })
#define SANITIZE(text, code, bits) { .name = (text), .run = sanitize, ACTION(code, CHANGES_MEDIUM | LONG_OPERATION | MENDS_FORMAT | MENDS_SANITIZE), \
	.ordering = ORDER_AFTER_WRITES, .parameter_length = { 7, 2 }, .offered = if_sanitize, \
	.usage = { bits, 0, 0, 0, 0, 0, FF2 }, .unsupported = { ZNR } }
#define READ_CAPACITY_16 { .name = "READ CAPACITY(16)", .run = read_capacity_16, ACTION(0x10, NEEDS_CAPACITY | IN_STANDBY), \
	.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 }, \
	.usage = { 0, 0, 0, 0, 0, 0, 0, 0, 0, FF4 } }

const struct command *const sbc_basic_commands[OPCODE_COUNT] = {
	[0x08] = READ("READ(6)", 0, RANGE_6),
	[0x0a] = WRITE("WRITE(6)", write_blocks, 0, RANGE_6),
	[0x1b] = ROWS({ .name = "START STOP UNIT", .run = start_stop_unit, .conflict = CONFLICT_RESERVE,
			.usage = { 0x01, 0, 0x0f, 0xf7 } }),
	[0x25] = ROWS({ .name = "READ CAPACITY(10)", .run = read_capacity_10,
			.flags = FIXED_REPLY | NEEDS_CAPACITY | IN_STANDBY, .conflict = CONFLICT_RESERVE }),
	[0x28] = READ("READ(10)", HAS_FUA, RANGE_10(READ_BITS, PROTECT)),
	[0x2a] = WRITE("WRITE(10)", write_blocks, HAS_FUA, RANGE_10(WRITE_BITS, PROTECT)),
	[0x2e] = WRITE("WRITE AND VERIFY(10)", write_and_verify, 0, RANGE_10(0x12, PROTECT)),
	[0x2f] = VERIFY("VERIFY(10)", RANGE_10(VERIFY_BITS, PROTECT)),
	[0x35] = SYNCHRONIZE("SYNCHRONIZE CACHE(10)", RANGE_10(0x06, 0)),
	[0x42] = ROWS({ .name = "UNMAP", .run = unmap, .flags = CHANGES_MEDIUM | RANGES_IN_LIST, .ordering = ORDER_WRITE,
			.cost = cost_of_command, .parameter_length = { 7, 2 }, .offered = if_thin, .usage = { 0, 0, 0, 0, 0, GROUP, FF2 } }),
	[0x88] = READ("READ(16)", HAS_FUA, RANGE_16(READ_BITS, PROTECT)),
	[0x8a] = WRITE("WRITE(16)", write_blocks, HAS_FUA, RANGE_16(WRITE_BITS, PROTECT)),
	[0x8e] = WRITE("WRITE AND VERIFY(16)", write_and_verify, 0, RANGE_16(0x12, PROTECT)),
	[0x8f] = VERIFY("VERIFY(16)", RANGE_16(VERIFY_BITS, PROTECT)),
	[0x91] = SYNCHRONIZE("SYNCHRONIZE CACHE(16)", RANGE_16(0x06, 0)),
	[0x9e] = ROWS(READ_CAPACITY_16),
	[0xa8] = READ("READ(12)", HAS_FUA, RANGE_12(READ_BITS, PROTECT)),
	[0xaa] = WRITE("WRITE(12)", write_blocks, HAS_FUA, RANGE_12(WRITE_BITS, PROTECT)),
	[0xae] = WRITE("WRITE AND VERIFY(12)", write_and_verify, 0, RANGE_12(0x12, PROTECT)),
	[0xaf] = VERIFY("VERIFY(12)", RANGE_12(VERIFY_BITS, PROTECT)),
};

const struct command *const sbc_further_commands[OPCODE_COUNT] = {
	[0x04] = ROWS({ .name = "FORMAT UNIT", .run = format_unit, .flags = CHANGES_MEDIUM | LONG_OPERATION | MENDS_FORMAT,
			.ordering = ORDER_AFTER_WRITES, .usage = { 0x3f, 0, FF2 }, .unsupported = { FMTPINFO } }),
	[0x1e] = ROWS({ .name = "PREVENT ALLOW MEDIUM REMOVAL", .run = prevent_allow_medium_removal,
			.conflict = CONFLICT_NEVER, .offered = if_removable, .usage = { 0, 0, 0, 0x01 } }),
	[0x34] = PRE_FETCH("PRE-FETCH(10)", RANGE_10(0x02, 0)),
	[0x37] = ROWS({ .name = "READ DEFECT DATA(10)", .run = read_defect_data_10, .flags = NEEDS_MEDIUM,
			.conflict = CONFLICT_READ, .allocation_length = { 7, 2 }, .usage = { 0, 0x1f, 0, 0, 0, 0, FF2 } }),
	[0x41] = WRITE_SAME("WRITE SAME(10)", RANGE_10(0x08, PROTECT)),
	[0x48] = ROWS(SANITIZE("SANITIZE (OVERWRITE)", 0x01, 0xa0),
		      SANITIZE("SANITIZE (BLOCK ERASE)", 0x02, 0xa0),
		      SANITIZE("SANITIZE (EXIT FAILURE MODE)", 0x1f, 0xa0)),
	[0x83] = ROWS({ .name = "EXTENDED COPY(LID1)", .run = extended_copy, ACTION(0x00, CHANGES_MEDIUM | RANGES_IN_LIST),
			.ordering = ORDER_WRITE, .parameter_length = { 10, 4 }, .extra_buffer = COPY_BUFFER,
			.cost = cost_of_command, .usage = { 0, 0, 0, 0, 0, 0, 0, 0, 0, FF4 } },
		      { .name = "POPULATE TOKEN", .run = populate_token, ACTION(0x10, NEEDS_MEDIUM | RANGES_IN_LIST),
			.conflict = CONFLICT_READ, .ordering = ORDER_READ, .parameter_length = { 10, 4 },
			.cost = cost_of_command, .usage = { 0, 0, 0, 0, 0, FF4, FF4, GROUP } },
		      { .name = "WRITE USING TOKEN", .run = write_using_token, ACTION(0x11, CHANGES_MEDIUM | RANGES_IN_LIST),
			.ordering = ORDER_WRITE, .parameter_length = { 10, 4 }, .extra_buffer = COPY_BUFFER,
			.cost = cost_of_command, .usage = { 0, 0, 0, 0, 0, FF4, FF4, GROUP } }),
	[0x84] = ROWS({ .name = "RECEIVE COPY STATUS(LID1)", .run = receive_copy_status, ACTION(0x00, 0),
			.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 },
			.usage = { 0, 0xff, 0, 0, 0, 0, 0, 0, 0, FF4 } },
		      { .name = "RECEIVE COPY OPERATING PARAMETERS", .run = receive_copy_parameters, ACTION(0x03, 0),
			.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 },
			.usage = { 0, 0xff, 0, 0, 0, 0, 0, 0, 0, FF4 } },
		      { .name = "RECEIVE ROD TOKEN INFORMATION", .run = receive_rod_token_information, ACTION(0x07, 0),
			.conflict = CONFLICT_RESERVE, .allocation_length = { 10, 4 },
			.usage = { 0, FF4, 0, 0, 0, 0, FF4 } }),
	[0x89] = ROWS({ .name = "COMPARE AND WRITE", .run = compare_and_write, WRITES(HAS_FUA), .io_class = IO_WRITE,
			.cost = cost_of_range, .usage = { WRITE_BITS, FF8, 0, 0, 0, 0xff, GROUP }, .unsupported = { PROTECT } }),
	[0x8b] = WRITE("ORWRITE(16)", orwrite, HAS_FUA, RANGE_16(WRITE_BITS, PROTECT)),
	[0x90] = PRE_FETCH("PRE-FETCH(16)", RANGE_16(0x02, 0)),
	[0x93] = WRITE_SAME("WRITE SAME(16)", RANGE_16(0x09, PROTECT)),
	[0x9e] = ROWS(READ_CAPACITY_16,
		      { .name = "GET LBA STATUS", .run = get_lba_status, ACTION(0x12, NEEDS_MEDIUM),
			.conflict = CONFLICT_READ, .ordering = ORDER_AFTER_WRITES, .allocation_length = { 10, 4 },
			.cost = cost_of_command, .usage = { 0, FF8, FF4 } }),
	[0xb7] = ROWS({ .name = "READ DEFECT DATA(12)", .run = read_defect_data_12, .flags = NEEDS_MEDIUM,
			.conflict = CONFLICT_READ, .allocation_length = { 6, 4 }, .usage = { 0x1f, FF4, FF4 } }),
};

// clang-format on
