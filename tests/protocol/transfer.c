/* Data in both directions, residuals and digests: RFC 7143 §4.2.5, §7.8 and §11.4 to §11.8. */
#include "support/host.h"
#include "support/login.h"

enum { REJECT_DATA_DIGEST = 0x02, MAX_TRANSFER_BLOCKS = 32 * MIB / BLOCK };

#define SMALL_BURSTS "FirstBurstLength=4096\nMaxBurstLength=16384\n"
#define DIGESTS "HeaderDigest=CRC32C\nDataDigest=CRC32C\n"

static const struct {
	const char *name, *keys;
	uint32_t send_segment; /* 0: as large as the target takes */
} modes[] = {
	{ "the defaults", "", 0 },
	{ "solicited only", "ImmediateData=No\n", 0 },
	{ "unsolicited Data-Out", "ImmediateData=No\nInitialR2T=No\n", 4096 },
	{ "immediate and unsolicited", "InitialR2T=No\n", 4096 },
	{ "small bursts", SMALL_BURSTS "InitialR2T=No\nMaxRecvDataSegmentLength=512\n", 1024 },
	{ "several R2Ts", SMALL_BURSTS "MaxOutstandingR2T=8\n", 0 },
	{ "segments that are no whole blocks", "InitialR2T=No\nMaxRecvDataSegmentLength=1001\n",
	  1001 },
	{ "segments larger than bursts", SMALL_BURSTS "MaxRecvDataSegmentLength=262144\n", 0 },
	{ "Linux's values",
	  "InitialR2T=No\nFirstBurstLength=262144\nMaxBurstLength=16776192\n"
	  "MaxRecvDataSegmentLength=262144\n",
	  0 },
	{ "header digests", "HeaderDigest=CRC32C\n", 0 },
	{ "data digests", "DataDigest=CRC32C\n", 0 },
	{ "both digests with padding", DIGESTS "InitialR2T=No\nMaxRecvDataSegmentLength=1001\n",
	  1001 },
};

TEST_EACH(data_arrives_with, modes)
{
	static const uint32_t sizes[] = { 1, 7, 8, 9, 127, 128, 129, 512, 513, 4099 };
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = row->keys);

	if (row->send_segment)
		peer->send_segment = row->send_segment;
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		size_t size = sizes[i] * BLOCK;
		const uint8_t *data = pattern(size, sizes[i]);

		assert_int_equal(EXPECT_GOOD(peer, cmd_write(i, sizes[i], data))->residual, 0);
		assert_memory_equal(disk_read(daemon, 0, i * BLOCK, size), data, size);

		const struct result *read = EXPECT_GOOD(peer, cmd_read(i, sizes[i]));

		assert_int_equal(read->length, size);
		assert_memory_equal(read->data, data, size);
	}
}

TEST(the_largest_transfer_works_and_a_larger_one_is_refused)
{
	struct peer *peer = LOGIN(SERVE(0), .keys = "MaxRecvDataSegmentLength=262144\n");
	const uint8_t *data = pattern(32 * MIB + BLOCK, 1);

	assert_int_equal(get_be32(EXPECT_GOOD(peer, cmd_vpd(0xb0))->data + 8), MAX_TRANSFER_BLOCKS);
	EXPECT_GOOD(peer, cmd_write(0, MAX_TRANSFER_BLOCKS, data));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, MAX_TRANSFER_BLOCKS))->data, data,
			    32 * MIB);
	EXPECT(peer, cmd_read(0, MAX_TRANSFER_BLOCKS + 1), INVALID_FIELD_IN_CDB);
	EXPECT(peer, cmd_write(0, MAX_TRANSFER_BLOCKS + 1, data), INVALID_FIELD_IN_CDB);
}

TEST(several_r2ts_are_open_at_once)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = SMALL_BURSTS "MaxOutstandingR2T=4\n");
	const uint8_t *data = pattern(MIB, 1);
	struct task *write = peer_submit(peer, withheld(cmd_write(0, MIB / BLOCK, data)));

	task_await_r2ts(write, 4);
	peer_sync(peer);
	task_send_data(write);
	AWAIT(write, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 0, MIB), data, MIB);
}

TEST(data_for_many_writes_may_come_in_any_order)
{
	enum { WRITES = 32, BLOCKS = 16, SIZE = BLOCKS * BLOCK };
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	const uint8_t *data = pattern(WRITES * SIZE, 1);
	struct task *writes[WRITES];

	for (size_t i = 0; i < WRITES; i++)
		writes[i] =
			peer_submit(peer, withheld(cmd_write(i * BLOCKS, BLOCKS, data + i * SIZE)));
	for (size_t i = WRITES; i-- > 0;) {
		task_await_r2ts(writes[i], 1);
		task_send_data(writes[i]);
		AWAIT(writes[i], GOOD);
	}
	assert_memory_equal(disk_read(daemon, 0, 0, WRITES * SIZE), data, WRITES * SIZE);
}

TEST(more_io_than_the_buffers_hold_still_completes)
{
	enum { PAIRS = 6, BLOCKS = 8 * MIB / BLOCK };
	struct peer *peer = LOGIN(SERVE(.daemon = "session_buffer_limit = 32M"),
				  .keys = "MaxRecvDataSegmentLength=262144\n");
	const uint8_t *data = pattern(BLOCKS * BLOCK, 1);
	struct task *writes[PAIRS], *reads[PAIRS];

	for (size_t i = 0; i < PAIRS; i++) {
		writes[i] = peer_submit(peer, cmd_write(i * BLOCKS, BLOCKS, data));
		reads[i] = peer_submit(peer, cmd_read(i * BLOCKS, BLOCKS));
	}
	for (size_t i = 0; i < PAIRS; i++) {
		AWAIT(writes[i], GOOD);
		assert_int_equal(memcmp(AWAIT(reads[i], GOOD)->data, data, BLOCKS * BLOCK), 0);
	}
}

TEST(unsolicited_data_of_a_failed_write_is_drained)
{
	struct peer *peer = LOGIN(SERVE(0), .keys = "InitialR2T=No\n");

	peer->send_segment = 4096;
	EXPECT(peer, cmd_write(DISK_BLOCKS, 256, scratch(256 * BLOCK)), LBA_OUT_OF_RANGE);
	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

static const struct {
	const char *name;
	uint32_t blocks, expected_length;
} residuals[] = {
	{ "an underflow", 1, 2 * BLOCK },
	{ "an overflow", 2, BLOCK },
	{ "part of a block", 1, 200 },
	{ "nothing expected", 1, 0 },
	{ "no blocks", 0, BLOCK },
	{ "a long underflow", 600, 1000 * BLOCK },
	{ "a long overflow", 1000, 600 * BLOCK },
};

TEST_EACH(a_read_reports, residuals)
{
	struct request read = cmd_read(0, row->blocks);

	read.in_length = row->expected_length;

	const struct result *result = EXPECT_GOOD(LOGIN(SERVE(0), 0), read);

	assert_int_equal(result->length, min_u32(row->blocks * BLOCK, row->expected_length));
	assert_int_equal(result->residual, (int64_t)row->expected_length - row->blocks * BLOCK);
}

TEST_EACH(a_write_reports, residuals)
{
	struct daemon *daemon = SERVE(0);
	struct request write = cmd_write(0, row->blocks, pattern(row->expected_length, 1));
	uint32_t end = min_u32(row->blocks * BLOCK, row->expected_length);

	write.out_length = row->expected_length;

	const struct result *result = &task_wait(peer_submit(LOGIN(daemon, 0), write))->result;

	/* A write that is short of data may be refused. */
	if (row->expected_length >= row->blocks * BLOCK)
		assert_int_equal(result->outcome, GOOD);
	if (result->outcome == GOOD)
		assert_int_equal(result->residual,
				 (int64_t)row->expected_length - row->blocks * BLOCK);
	assert_memory_equal(disk_read(daemon, 0, end, MIB), scratch(MIB), MIB);
}

TEST(a_short_report_is_an_underflow)
{
	const struct result *result = EXPECT_GOOD(LOGIN(SERVE(0), 0), cmd_inquiry());

	assert_int_equal(result->length, result->data[4] + 5);
	assert_int_equal(result->residual, UINT8_MAX - result->length);
}

/* Waits until the target has dealt with a bad PDU of `write`, in one of the ways of §7. */
static void assert_write_fails(struct daemon *daemon, struct task *write)
{
	struct peer *peer = write->peer;

	while (!write->done && peer_step(peer))
		assert_true(peer->pings < 2);
	assert_true(peer->closed || write->result.outcome != GOOD);

	const struct result *read = EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 8));

	assert_memory_equal(read->data, scratch(8 * BLOCK), 8 * BLOCK);
}

static const struct {
	const char *name;
	uint32_t offset, length, data_sn;
} bad_data_outs[] = {
	{ "a wrong DataSN", 0, 2 * BLOCK, 1 },
	{ "a wrong offset", BLOCK, BLOCK, 0 },
	{ "an offset beyond the end", 4 * BLOCK, 2 * BLOCK, 0 },
	{ "too much data", 0, 4 * BLOCK, 0 },
	{ "too little data", 0, BLOCK, 0 },
};

TEST_EACH(nothing_is_written_after, bad_data_outs)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct task *write = peer_submit(peer, withheld(cmd_write(0, 2, pattern(8 * BLOCK, 1))));

	peer->allow_rejects = true;
	task_await_r2ts(write, 1);

	struct pdu pdu = task_data_out(write, &write->r2ts[0], 0, 0, row->data_sn);

	pdu.header[AT_FLAGS] = FLAG_FINAL;
	pdu.length = row->length;
	pdu_put(&pdu, AT_OFFSET, row->offset);
	wire_send(&peer->wire, &pdu);
	assert_write_fails(daemon, write);
}

TEST(nothing_is_written_from_immediate_data_that_was_not_agreed)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = "ImmediateData=No\n");

	peer->allow_rejects = peer->immediate_data = true;
	assert_write_fails(daemon, peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1))));
}

TEST(nothing_is_written_from_data_with_a_bad_digest)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = DIGESTS);
	struct task *write = peer_submit(peer, withheld(cmd_write(0, 1, pattern(BLOCK, 1))));

	peer->allow_rejects = true;
	task_await_r2ts(write, 1);

	struct pdu pdu = task_data_out(write, &write->r2ts[0], 0, BLOCK, 0);

	pdu.header[AT_FLAGS] = FLAG_FINAL;
	pdu.spoil_data_digest = true;
	wire_send(&peer->wire, &pdu);
	assert_write_fails(daemon, write);
	assert_int_equal(peer->reject.header[AT_RESPONSE], REJECT_DATA_DIGEST);
	if (write->done)
		assert_int_equal(write->result.outcome, PROTOCOL_CRC_ERROR);
}

TEST(a_bad_header_digest_ends_the_connection)
{
	struct peer *peer = LOGIN(SERVE(0), .keys = DIGESTS);
	struct pdu ping = peer_pdu(peer, PDU_NOP_OUT, FLAG_FINAL);

	ping.spoil_header_digest = true;
	task_retire(peer_send(peer, &ping));
	peer_await_close(peer);
}

TEST(libiscsi_agrees_on_header_digests)
{
	struct iscsi_context *host = HOST(SERVE(0), .header_digest = true);
	const uint8_t *data = pattern(MIB, 1);

	HOST_GOOD(host, cmd_write(0, MIB / BLOCK, data));
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, MIB / BLOCK))->data, data, MIB);
}
