/* The commands that read and write blocks, through libiscsi. */
#include "support/control.h"
#include "support/host.h"

enum { BYTE_CHECK = 0x02, INFORMATION_VALID = 0x80 };

static struct request reading(enum opcode opcode, uint64_t lba, uint32_t blocks)
{
	struct request request = cmd_blocks(opcode, lba, blocks);

	request.in_length = blocks * BLOCK;
	return request;
}

static struct request writing(enum opcode opcode, uint64_t lba, uint32_t blocks, const void *data)
{
	return with_data(data, blocks * BLOCK, cmd_blocks(opcode, lba, blocks));
}

static const struct {
	const char *name;
	enum opcode read, write;
	uint8_t flags;
} forms[] = {
	{ "6 bytes", OP_READ_6, OP_WRITE_6, 0 },
	{ "10 bytes", OP_READ_10, OP_WRITE_10, 0 },
	{ "12 bytes", OP_READ_12, OP_WRITE_12, 0 },
	{ "16 bytes", OP_READ_16, OP_WRITE_16, 0 },
	{ "10 bytes with FUA", OP_READ_10, OP_WRITE_10, FLAG_FUA },
	{ "12 bytes with FUA", OP_READ_12, OP_WRITE_12, FLAG_FUA },
	{ "16 bytes with FUA", OP_READ_16, OP_WRITE_16, FLAG_FUA },
	{ "WRITE AND VERIFY(10)", OP_READ_10, OP_WRITE_AND_VERIFY_10, 0 },
	{ "WRITE AND VERIFY(12)", OP_READ_12, OP_WRITE_AND_VERIFY_12, 0 },
	{ "WRITE AND VERIFY(16)", OP_READ_16, OP_WRITE_AND_VERIFY_16, 0 },
};

TEST_EACH(reads_and_writes_to_the_last_block, forms)
{
	enum { BLOCKS = 256, SIZE = BLOCKS * BLOCK, LBA = DISK_BLOCKS - BLOCKS }; /* 0 in 6 bytes */
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0);
	const uint8_t *data = pattern(SIZE, 1);

	HOST_GOOD(host, with_flags(row->flags, writing(row->write, LBA, BLOCKS, data)));
	HOST_EXPECT(host, writing(row->write, LBA + 1, BLOCKS, data), LBA_OUT_OF_RANGE);
	HOST_EXPECT(host, reading(row->read, LBA + 1, BLOCKS), LBA_OUT_OF_RANGE);
	assert_memory_equal(disk_read(daemon, 0, (uint64_t)LBA * BLOCK, SIZE), data, SIZE);
	assert_memory_equal(
		HOST_GOOD(host, with_flags(row->flags, reading(row->read, LBA, BLOCKS)))->data,
		data, SIZE);
}

TEST(an_address_that_wraps_is_out_of_range)
{
	struct iscsi_context *host = HOST(SERVE(0), 0);

	HOST_EXPECT(host, cmd_read(UINT64_MAX, 2), LBA_OUT_OF_RANGE);
	HOST_EXPECT(host, cmd_write(UINT64_C(1) << 55, 1, scratch(BLOCK)), LBA_OUT_OF_RANGE);
	HOST_EXPECT(host, cmd_unmap(UINT64_MAX, 2), LBA_OUT_OF_RANGE);
}

TEST(protection_information_is_refused)
{
	enum { RDPROTECT = 0x20 };

	HOST_EXPECT(HOST(SERVE(0), 0), with_flags(RDPROTECT, cmd_read(0, 1)), INVALID_FIELD_IN_CDB);
}

static const struct {
	const char *name;
	enum opcode opcode;
} verifies[] = { { "10", OP_VERIFY_10 }, { "12", OP_VERIFY_12 }, { "16", OP_VERIFY_16 } };

TEST_EACH(verify_compares, verifies)
{
	enum { BLOCKS = 4096, DIFFERENCE = 1234567 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	uint8_t *data = pattern(BLOCKS * BLOCK, 1);
	struct request verify = with_flags(BYTE_CHECK, writing(row->opcode, 3, BLOCKS, data));

	HOST_GOOD(host, cmd_write(3, BLOCKS, data));
	HOST_GOOD(host, cmd_blocks(row->opcode, 3, BLOCKS));
	HOST_GOOD(host, verify);
	data[DIFFERENCE] ^= 1;

	const uint8_t *sense = HOST_EXPECT(host, verify, MISCOMPARE)->sense;

	assert_true(sense[0] & INFORMATION_VALID);
	assert_int_equal(get_be32(sense + 3), DIFFERENCE);
}

TEST(verify_really_reads)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0);

	control(daemon, "fault store/0 error --read");
	HOST_EXPECT(host, cmd_blocks(OP_VERIFY_10, 0, 8), READ_ERROR);
	HOST_EXPECT(host, writing(OP_WRITE_AND_VERIFY_10, 0, 1, scratch(BLOCK)), READ_ERROR);
}

TEST(orwrite_sets_bits)
{
	struct iscsi_context *host = HOST(SERVE(0), 0);
	uint8_t *old = pattern(4 * BLOCK, 1), *bits = pattern(4 * BLOCK, 2);

	HOST_GOOD(host, cmd_write(1, 4, old));
	HOST_GOOD(host, writing(OP_ORWRITE_16, 1, 4, bits));
	for (size_t i = 0; i < 4 * BLOCK; i++)
		old[i] |= bits[i];
	assert_memory_equal(HOST_GOOD(host, cmd_read(1, 4))->data, old, 4 * BLOCK);
}

static const struct {
	const char *name;
	enum opcode opcode;
} flushes[] = { { "10", OP_SYNCHRONIZE_CACHE_10 }, { "16", OP_SYNCHRONIZE_CACHE_16 } };

TEST_EACH(synchronize_cache_reaches_the_store, flushes)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0);

	HOST_GOOD(host, cmd_blocks(row->opcode, 0, 0));
	HOST_EXPECT(host, cmd_blocks(row->opcode, DISK_BLOCKS, 1), LBA_OUT_OF_RANGE);
	control(daemon, "fault store/0 error --flush");
	HOST_GOOD(host, cmd_write(0, 1, scratch(BLOCK)));
	HOST_EXPECT(host, cmd_blocks(row->opcode, 0, 0), WRITE_ERROR);
}

TEST(an_io_error_is_a_medium_error_and_a_fault_hits_only_its_range)
{
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0);

	control(daemon, "fault store/0 error --lba 10-19 --count 2");
	HOST_GOOD(host, cmd_read(0, 10));
	HOST_GOOD(host, cmd_read(20, 10));
	HOST_GOOD(host, on_lun(1, cmd_read(10, 1)));
	HOST_EXPECT(host, cmd_read(19, 2), READ_ERROR);
	HOST_EXPECT(host, cmd_write(9, 2, scratch(2 * BLOCK)), WRITE_ERROR);
	HOST_GOOD(host, cmd_read(10, 10));
}

TEST(a_stopped_unit_is_not_ready)
{
	enum { START = 0x01 };
	struct iscsi_context *host = HOST(SERVE(.lun0 = "stoppable = yes"), 0);

	HOST_GOOD(host, cmd_plain(OP_START_STOP_UNIT));
	HOST_EXPECT(host, cmd_read(0, 1), START_REQUIRED);
	HOST_GOOD(host, cmd_inquiry());
	HOST_GOOD(host, cmd_blocks(OP_START_STOP_UNIT, 0, START));
	HOST_GOOD(host, cmd_read(0, 1));
}

TEST(pre_fetch_checks_its_range)
{
	struct iscsi_context *host = HOST(SERVE(0), 0);
	enum outcome outcome = host_run(host, cmd_blocks(OP_PRE_FETCH_10, 0, 8))->outcome;

	assert_true(outcome == GOOD || outcome == CONDITION_MET);
	HOST_EXPECT(host, cmd_blocks(OP_PRE_FETCH_10, DISK_BLOCKS, 8), LBA_OUT_OF_RANGE);
}

TEST(there_are_no_defects_and_the_self_test_passes)
{
	enum { BOTH_LISTS = 0x18, SELFTEST = 0x04 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const struct result *list =
		HOST_GOOD(host, cmd_report(OP_READ_DEFECT_DATA_10, 0, BOTH_LISTS, 64));

	assert_int_equal(list->length, 4);
	assert_int_equal(get_be16(list->data + 2), 0);
	HOST_GOOD(host, with_flags(SELFTEST, cmd_plain(OP_SEND_DIAGNOSTIC)));
}

TEST(format_unit_leaves_zeros)
{
	struct iscsi_context *host = HOST(SERVE(0), 0);

	HOST_GOOD(host, cmd_write(DISK_BLOCKS - 1, 1, pattern(BLOCK, 1)));
	HOST_GOOD(host, cmd_plain(OP_FORMAT_UNIT));
	assert_memory_equal(HOST_GOOD(host, cmd_read(DISK_BLOCKS - 1, 1))->data, scratch(BLOCK),
			    BLOCK);
}

TEST(a_polling_loop_serves_the_same_data)
{
	struct iscsi_context *host = HOST(SERVE(.daemon = "poll = 1ms"), 0);

	for (uint32_t lba = 0; lba < 100; lba++) {
		const uint8_t *data = pattern(BLOCK, lba);

		HOST_GOOD(host, cmd_write(lba, 1, data));
		assert_memory_equal(HOST_GOOD(host, cmd_read(lba, 1))->data, data, BLOCK);
	}
}
