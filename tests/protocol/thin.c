/* Thin provisioning, through libiscsi. */
#include "support/control.h"
#include "support/host.h"
#include "support/login.h"

enum { UNMAP_BIT = 0x08, NDOB = 0x01, MIB_BLOCKS = MIB / BLOCK, LBPME = 0x80, LBPRZ = 0x40 };
enum provisioning { MAPPED, DEALLOCATED };

static struct request write_same(enum opcode opcode, uint64_t lba, uint32_t blocks,
				 const void *data)
{
	return with_data(data, data ? BLOCK : 0, cmd_blocks(opcode, lba, blocks));
}

static void assert_extent(struct iscsi_context *host, uint64_t lba, uint32_t blocks,
			  enum provisioning status)
{
	struct request request = cmd_report(OP_SERVICE_ACTION_IN, SA_GET_LBA_STATUS, 0, 24);

	put_be64(request.cdb + 2, lba);

	const uint8_t *descriptor = HOST_GOOD(host, request)->data + 8;

	assert_int_equal(get_be64(descriptor), lba);
	assert_int_equal(get_be32(descriptor + 8), blocks);
	assert_int_equal(descriptor[12] & 0x0f, status);
}

TEST(the_lu_says_that_it_is_thin)
{
	enum { ALL_WAYS_TO_UNMAP = 0xe0, READS_ZEROS = 0x04, THIN = 0x02 };
	struct iscsi_context *host = HOST(SERVE(.lun1 = "thin = no"), 0);
	const uint8_t *page = HOST_GOOD(host, cmd_vpd(0xb2))->data;

	assert_int_equal(page[5], ALL_WAYS_TO_UNMAP | READS_ZEROS);
	assert_int_equal(page[6] & 0x07, THIN);
	assert_int_equal(HOST_GOOD(host, cmd_read_capacity())->data[14], LBPME | LBPRZ);
	assert_false(HOST_GOOD(host, on_lun(1, cmd_read_capacity()))->data[14] & LBPME);
	assert_int_equal(outcome_key(host_run(host, on_lun(1, cmd_unmap(0, 8)))->outcome),
			 KEY_ILLEGAL_REQUEST);
}

static const struct {
	const char *name;
	enum opcode opcode;
	uint8_t flags;
} ways[] = {
	{ "UNMAP", OP_UNMAP, 0 },
	{ "WRITE SAME(10)", OP_WRITE_SAME_10, UNMAP_BIT },
	{ "WRITE SAME(16)", OP_WRITE_SAME_16, UNMAP_BIT },
	{ "WRITE SAME(16) without data", OP_WRITE_SAME_16, UNMAP_BIT | NDOB },
};

/* The range starts and ends inside blocks of the file system. */
TEST_EACH(a_hole_is_punched_by, ways)
{
	enum { LBA = MIB_BLOCKS - 3, BLOCKS = 2 * MIB_BLOCKS + 6 };
	struct daemon *daemon = SERVE(0);
	struct iscsi_context *host = HOST(daemon, 0);
	uint8_t *data = pattern(4 * MIB, 1);
	const uint8_t *zeros = row->flags & NDOB ? NULL : scratch(BLOCK);

	HOST_GOOD(host, cmd_write(0, 4 * MIB_BLOCKS, data));
	HOST_GOOD(host,
		  row->opcode == OP_UNMAP
			  ? cmd_unmap(LBA, BLOCKS)
			  : with_flags(row->flags, write_same(row->opcode, LBA, BLOCKS, zeros)));
	assert_in_range(disk_allocated_bytes(daemon, 0), 2 * MIB, 2 * MIB + 64 * KIB);
	assert_extent(host, 0, MIB_BLOCKS, MAPPED);
	assert_extent(host, MIB_BLOCKS, 2 * MIB_BLOCKS, DEALLOCATED);
	assert_extent(host, 4 * MIB_BLOCKS, DISK_BLOCKS - 4 * MIB_BLOCKS, DEALLOCATED);
	memset(data + LBA * BLOCK, 0, BLOCKS * BLOCK);
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, 4 * MIB_BLOCKS))->data, data, 4 * MIB);
}

TEST(write_same_repeats_its_block_and_no_further)
{
	enum { BLOCKS = 5000 };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	const uint8_t *block = pattern(BLOCK, 1), *zeros = scratch(BLOCK);

	HOST_GOOD(host, write_same(OP_WRITE_SAME_16, 1, BLOCKS, block));

	const uint8_t *data = HOST_GOOD(host, cmd_read(0, BLOCKS + 2))->data;

	for (size_t lba = 0; lba < BLOCKS + 2; lba++)
		assert_memory_equal(data + lba * BLOCK, lba && lba <= BLOCKS ? block : zeros,
				    BLOCK);
}

TEST(write_same_of_no_blocks_is_refused)
{
	HOST_EXPECT(HOST(SERVE(0), 0), write_same(OP_WRITE_SAME_16, 0, 0, scratch(BLOCK)),
		    INVALID_FIELD_IN_CDB);
}

TEST(a_long_command_lets_others_pass_and_can_be_aborted)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	const uint8_t *block = pattern(BLOCK, 1);

	control(daemon, text("fault store/0 hold --write --lba %d", 8 * MIB_BLOCKS));

	struct task *task =
		peer_submit(peer, write_same(OP_WRITE_SAME_16, 0, DISK_BLOCKS / 2, block));

	control_await_state(daemon, task->tag, "at the store");
	EXPECT_GOOD(peer, cmd_write(DISK_BLOCKS - 1, 1, block));

	struct task *tmf = peer_start_tmf(peer, ABORT_TASK, 0, task);

	peer_sync(peer);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(tmf), FUNCTION_COMPLETE);
	task_retire(task);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(DISK_BLOCKS / 2 - 1, 1))->data,
			    scratch(BLOCK), BLOCK);
}

TEST(unmap_takes_descriptors_that_touch_and_that_do_not)
{
	enum { HEADER = 8, DESCRIPTOR = 16, BLOCKS = 32 };
	static const struct {
		uint32_t lba, blocks;
	} ranges[] = { { 2, 3 }, { 5, 1 }, { 6, 0 }, { 6, 2 }, { 9, 1 }, { 20, 2 }, { 18, 2 } };
	struct iscsi_context *host = HOST(SERVE(0), 0);
	uint32_t length = HEADER + ARRAY_SIZE(ranges) * DESCRIPTOR;
	uint8_t *data = pattern((size_t)BLOCKS * BLOCK, 1), *list = scratch(length);

	HOST_GOOD(host, cmd_write(0, BLOCKS, data));
	put_be16(list, length - 2);
	put_be16(list + 2, length - HEADER);
	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++) {
		put_be64(list + HEADER + i * DESCRIPTOR, ranges[i].lba);
		put_be32(list + HEADER + i * DESCRIPTOR + 8, ranges[i].blocks);
		memset(data + (size_t)ranges[i].lba * BLOCK, 0, (size_t)ranges[i].blocks * BLOCK);
	}
	HOST_GOOD(host, with_data(list, length, cmd_blocks(OP_UNMAP, 0, length)));
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, BLOCKS))->data, data,
			    (size_t)BLOCKS * BLOCK);
}

static struct request unmap_two_blocks(uint64_t first, uint64_t second)
{
	enum { HEADER = 8, DESCRIPTOR = 16, LENGTH = HEADER + 2 * DESCRIPTOR };
	uint8_t *list = scratch(LENGTH);

	put_be16(list, LENGTH - 2);
	put_be16(list + 2, LENGTH - HEADER);
	memcpy(list + HEADER, cmd_unmap(first, 1).out + HEADER, DESCRIPTOR);
	memcpy(list + HEADER + DESCRIPTOR, cmd_unmap(second, 1).out + HEADER, DESCRIPTOR);
	return with_data(list, LENGTH, cmd_blocks(OP_UNMAP, 0, LENGTH));
}

static const struct {
	const char *name, *state;
	bool behind_a_write;
} delays[] = {
	{ "at the store", "at the store", false },
	{ "behind a write", "waiting for an overlapping task", true },
};

TEST_EACH(unmap_is_ordered_only_against_its_own_blocks, delays)
{
	enum { HELD = 10, BETWEEN = 500, LAST = 1000 };
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	const uint8_t *data = pattern(BLOCK, 1);

	EXPECT_GOOD(peer, cmd_write(LAST, 1, data));
	control(daemon, text("fault store/0 hold --write --lba %d-%d", HELD, HELD));
	if (row->behind_a_write)
		peer_submit(peer, cmd_write(HELD, 1, data));

	struct task *unmap = peer_submit(peer, unmap_two_blocks(HELD, LAST));

	control_await_state(daemon, unmap->tag, row->state);
	EXPECT_GOOD(peer, cmd_write(BETWEEN, 1, data));
	EXPECT_GOOD(peer, unmap_two_blocks(HELD - 1, LAST + 1));

	struct task *read = peer_submit(peer, cmd_read(LAST, 1));

	control_await_state(daemon, read->tag, "waiting for an overlapping task");
	control(daemon, "fault store/0 clear");
	AWAIT(unmap, GOOD);
	assert_memory_equal(AWAIT(read, GOOD)->data, scratch(BLOCK), BLOCK);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(HELD, 1))->data, scratch(BLOCK), BLOCK);
}
