/* SSP's transport layer: commands, data, task management, and frames that break its rules. */
#include "support/control.h"
#include "support/ssp.h"

enum {
	IU_TOO_SHORT = SENSE(0xb, 0x0e, 0x01),
	INVALID_TRANSFER_TAG = SENSE(0xb, 0x4b, 0x01),
	TOO_MUCH_WRITE_DATA = SENSE(0xb, 0x4b, 0x02),
	ACK_NAK_TIMEOUT = SENSE(0xb, 0x4b, 0x03),
	NAK_RECEIVED = SENSE(0xb, 0x4b, 0x04),
	DATA_OFFSET_ERROR = SENSE(0xb, 0x4b, 0x05),
	RESPONSE_TIMEOUT = SENSE(0xb, 0x4b, 0x06),
};

#define AWAIT_SENSE(task, sense) AWAIT(task, (enum outcome)(sense))

static struct request one_write(uint64_t lba)
{
	return cmd_write(lba, 1, pattern(BLOCK, 1));
}

TEST(many_commands_are_under_way_at_once)
{
	enum { COUNT = 40, BLOCKS = 37 };
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);
	const uint8_t *data = pattern(COUNT * BLOCKS * BLOCK, 1);
	struct task *writes[COUNT], *reads[COUNT];

	for (size_t i = 0; i < COUNT; i++) {
		writes[i] = peer_submit(
			peer, withheld(cmd_write(i * BLOCKS, BLOCKS, data + i * BLOCKS * BLOCK)));
		reads[i] = peer_submit(peer, cmd_read(i * BLOCKS, BLOCKS));
	}
	for (size_t i = COUNT; i--;)
		task_send_data(writes[i]);
	for (size_t i = 0; i < COUNT; i++) {
		AWAIT(writes[i], GOOD);
		assert_memory_equal(AWAIT(reads[i], GOOD)->data, data + i * BLOCKS * BLOCK,
				    BLOCKS * BLOCK);
	}
}

static const struct {
	const char *name;
	uint8_t type;
	int longer;
	size_t at;
	uint8_t value;
} invalid_frames[] = {
	{ "a short COMMAND", COMMAND_FRAME, -4, 4, 0 },
	{ "an empty COMMAND", COMMAND_FRAME, -28, 4, 0 },
	{ "a long COMMAND", COMMAND_FRAME, 4, 4, 0 },
	{ "a COMMAND that lacks its additional CDB", COMMAND_FRAME, 0, FRAME_HEADER + 11, 4 },
	{ "a COMMAND with fill bytes", COMMAND_FRAME, 0, 11, 1 },
	{ "a COMMAND with a transfer tag", COMMAND_FRAME, 0, FRAME_TRANSFER_TAG_AT, 0 },
	{ "a COMMAND that enables retries", COMMAND_FRAME, 0, FRAME_FLAGS_AT, 0x08 },
	{ "a short TASK", TASK_FRAME, -4, 4, 0 },
	{ "a TASK with a transfer tag", TASK_FRAME, 0, FRAME_TRANSFER_TAG_AT, 0 },
};

TEST_EACH(invalid_frame_is_the_answer_to, invalid_frames)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon), *other = SAS_LOGIN(daemon, .name = "other");
	struct task *write = peer_stall_write(other, one_write(0));
	struct task *task = ssp_task(peer, cmd_plain(OP_RESERVE_6));
	struct record frame =
		row->type == TASK_FRAME ? ssp_task_frame(task, 0x08, 0) : ssp_command_frame(task);

	frame.length += (size_t)row->longer;
	frame.bytes[row->at] = row->value;
	assert_int_equal(ssp_deliver(peer, frame), ACK);
	assert_int_equal(ssp_response_data(task), CODE_INVALID_FRAME);
	task_send_data(write);
	AWAIT(write, GOOD);
	EXPECT_GOOD(other, cmd_read(0, 1));
}

static const struct {
	const char *name;
	size_t at;
	uint8_t value;
} stray_frames[] = {
	{ "another hashed destination", 1, 0 },	  { "another hashed source", 7, 0 },
	{ "an unknown type", 0, 0xf0 },		  { "a RESPONSE", 0, RESPONSE_FRAME },
	{ "DATA for no command", 0, DATA_FRAME },
};

TEST_EACH(it_discards, stray_frames)
{
	struct peer *peer = SAS_LOGIN(SERVE_SAS(), .sas_address = 0x50010b92b3cbf639);
	struct task *task = ssp_task(peer, cmd_test_unit_ready());
	struct record frame = ssp_command_frame(task);

	frame.bytes[row->at] = row->value;
	assert_int_equal(ssp_deliver(peer, frame), ACK);
	task_retire(task);
	EXPECT_GOOD(peer, with_attribute(ORDERED, cmd_test_unit_ready()));
}

TEST(a_long_cdb_or_a_reserved_attribute_is_refused_by_the_lu)
{
	struct peer *peer = SAS_LOGIN(SERVE_SAS());
	struct task *task = ssp_task(peer, (struct request){ .cdb = { 0x7f } });
	struct record frame = ssp_command_frame(task);

	frame.length += 16;
	frame.bytes[FRAME_HEADER + 11] = 16;
	ssp_deliver(peer, frame);
	AWAIT(task, INVALID_OPCODE);
	task = ssp_task(peer, cmd_test_unit_ready());
	frame = ssp_command_frame(task);
	frame.bytes[FRAME_HEADER + 9] = 3;
	ssp_deliver(peer, frame);
	AWAIT(task, INVALID_MESSAGE);
}

static const struct {
	const char *name;
	uint32_t offset, length;
	uint8_t transfer_tag_error;
	int sense;
} bad_data[] = {
	{ "a wrong transfer tag", 256, 256, 0x40, INVALID_TRANSFER_TAG },
	{ "a gap", 260, 252, 0, DATA_OFFSET_ERROR },
	{ "a repeat", 0, 256, 0, DATA_OFFSET_ERROR },
	{ "too much", 256, 260, 0, TOO_MUCH_WRITE_DATA },
	{ "nothing", 256, 0, 0, IU_TOO_SHORT },
};

TEST_EACH(a_write_fails_whole_if_its_data_has, bad_data)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon), *other = LOGIN(daemon);
	struct task *own = peer_stall_write(peer, one_write(1));
	struct task *others = peer_stall_write(other, one_write(2));
	struct task *write =
		peer_stall_write(peer, with_data(pattern(2 * BLOCK, 2), 2 * BLOCK, one_write(0)));
	struct record frame = ssp_data_frame(write, row->offset, row->length);

	ssp_deliver(peer, ssp_data_frame(write, 0, 256));
	frame.bytes[FRAME_TRANSFER_TAG_AT] ^= row->transfer_tag_error;
	assert_int_equal(ssp_deliver(peer, frame), ACK);
	AWAIT_SENSE(write, row->sense);
	ssp_deliver(peer, ssp_data_frame(write, 256, 256));
	task_send_data(own);
	task_send_data(others);
	AWAIT(own, GOOD);
	AWAIT(others, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), scratch(BLOCK), BLOCK);
}

TEST(data_that_got_nak_may_come_again)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);
	struct task *write = peer_stall_write(peer, one_write(0));
	struct record frame = ssp_data_frame(write, 0, BLOCK);

	frame.spoil_crc = true;
	assert_int_equal(ssp_deliver(peer, frame), NAK);
	task_send_data(write);
	AWAIT(write, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), pattern(BLOCK, 1), BLOCK);
}

TEST(nak_fails_a_transfer_but_a_response_comes_again)
{
	struct peer *peer = SAS_LOGIN(SERVE_SAS());

	peer->phy->naks = DATA_FRAME;
	AWAIT_SENSE(peer_submit(peer, cmd_read(0, 1)), NAK_RECEIVED);
	peer->phy->naks = XFER_RDY_FRAME;
	AWAIT_SENSE(peer_submit(peer, one_write(0)), NAK_RECEIVED);
	assert_int_equal(peer->phy->last.bytes[FRAME_FLAGS_AT], 0);
	peer->phy->naks = RESPONSE_FRAME;
	EXPECT_GOOD(peer, cmd_test_unit_ready());
	assert_int_equal(peer->phy->last.bytes[FRAME_FLAGS_AT], FRAME_RETRANSMIT);
}

static void take_frame_without_ack(struct peer *peer)
{
	struct record record;

	do
		assert_true(ssp_get(peer, &record));
	while (record.kind != FRAME_RECORD);
}

TEST(break_fails_a_transfer_but_a_response_comes_again)
{
	struct peer *peer = SAS_LOGIN(SERVE_SAS());
	struct task *task = peer_submit(peer, cmd_read(0, 1));

	take_frame_without_ack(peer);
	ssp_break(peer);
	AWAIT_SENSE(task, ACK_NAK_TIMEOUT);
	task = peer_submit(peer, cmd_test_unit_ready());
	take_frame_without_ack(peer);
	ssp_break(peer);
	AWAIT(task, GOOD);
	assert_int_equal(peer->phy->last.bytes[FRAME_FLAGS_AT], FRAME_RETRANSMIT);
}

TEST(a_write_waits_for_the_initiator_response_timeout)
{
	struct peer *peer = SAS_LOGIN(SERVE_SAS());

	ssp_select(peer, 0, RESPONSE_TIMEOUT_AT, 10);
	AWAIT_SENSE(peer_submit(peer, withheld(one_write(0))), RESPONSE_TIMEOUT);
}

static uint32_t manage(struct peer *peer, uint8_t function, uint16_t lun, uint32_t managed_tag)
{
	struct task *task = ssp_task(peer, (struct request){ .lun = lun });

	ssp_deliver(peer, ssp_task_frame(task, function, managed_tag));
	return ssp_response_data(task);
}

TEST(functions_have_the_response_codes_of_sas)
{
	enum { COMPLETE = 0x00, SUCCEEDED = 0x08, INCORRECT_LUN = 0x09 };
	static const uint8_t with_lun[] = { 0x01, 0x02, 0x04, 0x08, 0x40, 0x80, 0x81, 0x82 };
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon), *other = SAS_LOGIN(daemon, .name = "other");
	struct task *write = peer_stall_write(peer, one_write(0));

	for (size_t i = 0; i < sizeof(with_lun); i++)
		assert_int_equal(manage(peer, with_lun[i], 7, write->tag), INCORRECT_LUN);
	assert_int_equal(manage(peer, 0x20, 0, 0), CODE_NOT_SUPPORTED);
	assert_int_equal(manage(peer, 0x80, 0, write->tag), SUCCEEDED);
	assert_int_equal(manage(peer, 0x81, 0, 0), SUCCEEDED);
	assert_int_equal(manage(peer, 0x81, 1, 0), COMPLETE);
	assert_int_equal(manage(other, 0x80, 0, write->tag), COMPLETE);
	assert_int_equal(manage(other, 0x81, 0, 0), COMPLETE);
	assert_int_equal(manage(other, 0x01, 0, write->tag), COMPLETE);
	assert_int_equal(manage(peer, 0x82, 0, 0), COMPLETE);
	assert_int_equal(manage(peer, 0x40, 0, 0), COMPLETE);
	assert_int_equal(manage(peer, 0x80, 0, write->tag), SUCCEEDED);
	assert_int_equal(manage(peer, 0x10, 7, 0), COMPLETE);
	task_retire(write);
	assert_int_equal(manage(peer, 0x80, 0, write->tag), COMPLETE);
	assert_int_equal(manage(peer, 0x82, 1, 0), 0x16290700 | SUCCEEDED);
	EXPECT(peer, on_lun(1, cmd_test_unit_ready()), UA_NEXUS_LOSS);

	/* All but the target resets. */
	assert_memory_equal(
		EXPECT_GOOD(other, cmd_report(OP_MAINTENANCE_IN, SA_REPORT_TMFS, 0, 4))->data,
		"\xfc\x07", 2);
}

TEST(an_overlapped_tag_aborts_the_tasks_of_its_nexus_alone)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon), *other = SAS_LOGIN(daemon, .name = "other");
	struct task *first = peer_stall_write(peer, one_write(0));
	struct request twin = one_write(1);

	twin.tag = first->tag;

	struct task *others = peer_stall_write(other, twin);

	task_retire(first);
	EXPECT(peer, twin, OVERLAPPED_COMMANDS);
	task_retire(peer_stall_write(peer, twin));
	task_retire(peer_stall_write(peer, on_lun(1, one_write(0))));

	struct task *function = ssp_task(peer, twin);

	ssp_deliver(peer, ssp_task_frame(function, 0x81, 0));
	assert_int_equal(ssp_response_data(function), CODE_OVERLAPPED_TAG);
	control_await_count(daemon, "tasks", 1);
	task_send_data(others);
	AWAIT(others, GOOD);
}

TEST(the_tag_of_a_waiting_function_is_in_use)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);

	control(daemon, "fault store/0 hold --write");

	struct task *write = peer_submit(peer, one_write(0));

	peer_sync(peer);
	control_await_state(daemon, write->tag, "at the store");

	struct task *abort = peer_start_tmf(peer, ABORT_TASK, 0, write);
	struct record again = ssp_task_frame(abort, 0x01, write->tag);

	again.bytes[FRAME_FLAGS_AT] = FRAME_RETRANSMIT;
	ssp_deliver(peer, again);
	peer_sync(peer);
	task_retire(abort);
	task_retire(write);

	struct task *command = peer_submit(peer, (struct request){ .tag = abort->tag });

	peer_sync(peer);
	assert_false(command->done);
	control(daemon, "fault store/0 clear");
	assert_int_equal(ssp_response_data(command), CODE_OVERLAPPED_TAG);
	peer_sync(peer);
}
