/* Task attributes, ACA, a full task set and unit attentions, over a socket. */
#include "support/control.h"
#include "support/login.h"

static struct request write_at(uint64_t lba)
{
	return cmd_write(lba, 1, pattern(BLOCK, 1));
}

static void establish_aca(struct peer *peer)
{
	EXPECT(peer, with_naca(cmd_read(DISK_BLOCKS, 1)), LBA_OUT_OF_RANGE);
}

TEST(attributes_decide_what_may_pass)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct task *first = peer_stall_write(peer, write_at(0));

	EXPECT_GOOD(peer, cmd_read(1, 1));

	struct task *ordered = peer_submit(peer, with_attribute(ORDERED, write_at(2)));

	peer_sync(peer);

	struct task *behind = peer_submit(other, cmd_read(2, 1));

	EXPECT_GOOD(other, with_attribute(HEAD_OF_QUEUE, cmd_read(3, 1)));
	control_await_state(daemon, ordered->tag, "dormant");
	control_await_state(daemon, behind->tag, "dormant");
	task_send_data(first);
	AWAIT(ordered, GOOD);
	assert_true(first->done);
	assert_memory_equal(AWAIT(behind, GOOD)->data, ordered->request.out, BLOCK);
}

TEST(overlapping_simple_commands_keep_their_order)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	const uint8_t *data = pattern(4 * BLOCK, 2);

	control(daemon, "fault store/0 hold --write --count 1");

	struct task *first = peer_submit(peer, cmd_write(0, 4, data));
	struct task *read = peer_submit(peer, cmd_read(3, 1));
	struct task *second = peer_submit(peer, write_at(3));

	EXPECT_GOOD(peer, cmd_read(4, 1));
	control(daemon, "fault store/0 clear");
	AWAIT(first, GOOD);
	assert_memory_equal(AWAIT(read, GOOD)->data, data + 3 * BLOCK, BLOCK);
	AWAIT(second, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 3 * BLOCK, BLOCK), second->request.out, BLOCK);
}

TEST(separate_task_sets_do_not_touch)
{
	struct daemon *daemon = SERVE(.lun0 = "tst = per_nexus\nqerr = 1");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct task *write = peer_stall_write(peer, write_at(0));

	EXPECT_GOOD(other, with_attribute(ORDERED, cmd_read(1, 1)));
	assert_int_equal(peer_tmf(other, CLEAR_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	establish_aca(other);
	task_send_data(write);
	AWAIT(write, GOOD);
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

TEST(aca_blocks_the_task_set_until_it_is_cleared)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct task *write = peer_stall_write(other, write_at(0));

	establish_aca(peer);
	task_send_data(write);
	EXPECT(peer, cmd_read(1, 1), ACA_ACTIVE);
	EXPECT(other, cmd_read(1, 1), BUSY);
	EXPECT(other, with_naca(cmd_read(1, 1)), ACA_ACTIVE);
	EXPECT(other, with_attribute(ACA, cmd_read(1, 1)), ACA_ACTIVE);
	EXPECT_GOOD(other, on_lun(1, cmd_read(1, 1)));
	assert_memory_equal(EXPECT_GOOD(peer, with_attribute(ACA, cmd_read(0, 1)))->data,
			    scratch(BLOCK), BLOCK);
	assert_int_equal(peer_tmf(other, CLEAR_ACA, 0, NULL), FUNCTION_REJECTED);
	assert_false(write->done);
	assert_int_equal(peer_tmf(peer, CLEAR_ACA, 0, NULL), FUNCTION_COMPLETE);
	AWAIT(write, GOOD);
	EXPECT_GOOD(peer, cmd_read(1, 1));
}

TEST(there_is_one_aca_task_at_a_time_and_clear_aca_aborts_it)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	establish_aca(peer);

	struct task *write = peer_stall_write(peer, with_attribute(ACA, write_at(0)));

	EXPECT(peer, with_attribute(ACA, cmd_read(1, 1)), ACA_ACTIVE);
	assert_int_equal(peer_tmf(peer, CLEAR_ACA, 0, NULL), FUNCTION_COMPLETE);
	task_retire(write);
	task_send_data(write);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, scratch(BLOCK), BLOCK);
}

TEST(a_failed_aca_task_ends_the_aca_unless_it_asks_for_another)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct request failing = with_attribute(ACA, cmd_read(DISK_BLOCKS, 1));

	establish_aca(peer);
	EXPECT(peer, with_naca(failing), LBA_OUT_OF_RANGE);
	EXPECT(peer, cmd_read(0, 1), ACA_ACTIVE);
	EXPECT(peer, failing, LBA_OUT_OF_RANGE);
	EXPECT_GOOD(peer, cmd_read(0, 1));
	EXPECT(peer, failing, INVALID_MESSAGE);
}

TEST(tmf_only_keeps_out_even_aca_tasks)
{
	struct peer *peer = LOGIN(SERVE(.lun0 = "tmf_only = yes"), 0);

	establish_aca(peer);
	EXPECT(peer, with_attribute(ACA, cmd_read(0, 1)), ACA_ACTIVE);
}

TEST(a_tag_in_use_aborts_the_tasks_of_its_nexus)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct task *first = peer_stall_write(peer, write_at(0));
	struct task *second = peer_stall_write(peer, write_at(1));
	struct request overlapped = cmd_test_unit_ready();

	task_retire(first);
	task_retire(second);
	overlapped.tag = first->tag;
	EXPECT(peer, overlapped, OVERLAPPED_COMMANDS);
	task_send_data(first);
	task_send_data(second);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 2))->data, scratch(2 * BLOCK), 2 * BLOCK);
}

TEST(a_full_task_set_is_one_nexus_s_own)
{
	struct daemon *daemon = SERVE(.lun0 = "queue_depth = 2");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct task *first = peer_stall_write(peer, write_at(0));

	peer_stall_write(peer, write_at(1));
	EXPECT(peer, cmd_read(2, 1), TASK_SET_FULL);
	EXPECT_GOOD(other, cmd_read(2, 1));
	task_send_data(first);
	AWAIT(first, GOOD);
	EXPECT_GOOD(peer, cmd_read(2, 1));
}

TEST(first_contact_gives_one_attention_for_each_lu)
{
	struct peer *peer = LOGIN(SERVE(0), .keep_attentions = true);

	EXPECT_GOOD(peer, cmd_inquiry());
	EXPECT_GOOD(peer, cmd_report_luns());
	EXPECT(peer, write_at(0), UA_RESET);
	EXPECT_GOOD(peer, write_at(0));
	EXPECT(peer, on_lun(1, cmd_test_unit_ready()), UA_RESET);
}

TEST(a_reset_is_reported_before_older_attentions)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	EXPECT_GOOD(peer, cmd_register(1));
	EXPECT_GOOD(other, cmd_register(2));
	EXPECT_GOOD(other, cmd_reserve_out(PR_PREEMPT, PR_WRITE_EXCLUSIVE, 2, 1));
	assert_int_equal(peer_tmf(other, LU_RESET, 0, NULL), FUNCTION_COMPLETE);
	EXPECT(peer, cmd_test_unit_ready(), UA_LU_RESET);
	EXPECT(peer, cmd_test_unit_ready(), UA_REGISTRATIONS_PREEMPTED);
	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

TEST(an_interlocked_attention_stays_until_request_sense)
{
	struct daemon *daemon = SERVE(.lun0 = "ua_intlck_ctrl = 3");
	struct peer *peer = LOGIN(daemon, 0), *holder = LOGIN(daemon, .name = "holder");

	EXPECT_GOOD(holder, cmd_plain(OP_RESERVE_6));
	EXPECT(peer, cmd_read(0, 1), RESERVATION_CONFLICT);
	EXPECT_GOOD(holder, cmd_plain(OP_RELEASE_6));
	EXPECT(peer, cmd_read(0, 1), UA_PREVIOUS_CONFLICT);
	EXPECT(peer, cmd_read(0, 1), UA_PREVIOUS_CONFLICT);
	assert_int_equal(sense_outcome(EXPECT_GOOD(peer, cmd_request_sense())->data),
			 UA_PREVIOUS_CONFLICT);
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

TEST(abort_task_waits_for_an_earlier_task_with_its_tag)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct request again = cmd_test_unit_ready();

	control(daemon, "fault store/0 hold --write");

	struct task *write = peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	control_await_state(daemon, write->tag, "at the store");
	again.tag = write->tag;

	struct task *function = peer_start_tmf(peer, ABORT_TASK, 0, peer_submit(peer, again));

	peer_sync(peer);
	assert_false(function->done);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(function), FUNCTION_COMPLETE);
}

TEST(a_stalled_lu_that_has_all_the_buffers_does_not_stop_the_sessions_others)
{
	enum { READS = 40, OTHERS = 4, BLOCKS = MIB / BLOCK };
	struct daemon *daemon = SERVE(.daemon = "session_buffer_limit = 32M");
	struct peer *peer = LOGIN(daemon, 0);
	struct task *held[READS], *others[OTHERS];

	control(daemon, "fault store/0 hold --read");
	for (size_t i = 0; i < READS; i++)
		held[i] = peer_submit(peer, cmd_read(i * BLOCKS, BLOCKS));
	control_await_state(daemon, held[READS - 1]->tag, "waiting for a buffer");
	for (size_t i = 0; i < OTHERS; i++)
		others[i] = peer_submit(peer, on_lun(1, cmd_blocks(OP_VERIFY_16, 0, BLOCKS)));
	for (size_t i = 0; i < OTHERS; i++)
		AWAIT(others[i], GOOD);
	control(daemon, "fault store/0 clear");
	for (size_t i = 0; i < READS; i++)
		AWAIT(held[i], GOOD);
}

TEST(a_long_verify_lets_the_loop_answer_others)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct task *verify = NULL;

	EXPECT_GOOD(peer, cmd_flush());
	for (int i = 0; i < 64; i++)
		verify = peer_submit(peer, cmd_blocks(OP_VERIFY_16, 0, 32 * MIB / BLOCK));
	peer_sync(peer);
	assert_false(verify->done);
	AWAIT(verify, GOOD);
}

TEST(a_read_only_initiators_error_stays_its_own)
{
	struct daemon *daemon =
		SERVE(.lun0 = "qerr = 1\nremovable = yes",
		      .target = "allow = writer\nallow_read_only = reader",
		      .sections = "[initiator writer]\niqn = " TEST_IQN(
			      "writer") "\n"
					"[initiator reader]\niqn = " TEST_IQN("reader"));
	struct peer *writer = LOGIN(daemon, .name = "writer"),
		    *reader = LOGIN(daemon, .name = "reader");
	struct task *write = peer_stall_write(writer, cmd_write(0, 1, pattern(BLOCK, 1)));

	EXPECT(reader, cmd_blocks(OP_PREVENT_ALLOW, 0, 1), WRITE_PROTECTED);
	peer_submit(reader, with_attribute(ORDERED, cmd_read(1, 1)));
	EXPECT(reader, with_attribute(HEAD_OF_QUEUE, with_naca(cmd_read(DISK_BLOCKS, 1))),
	       LBA_OUT_OF_RANGE);
	EXPECT(reader, cmd_read(0, 1), ACA_ACTIVE);
	task_send_data(write);
	AWAIT(write, GOOD);
	EXPECT_GOOD(writer, cmd_register(1));
	EXPECT_GOOD(LOGIN(daemon, .name = "writer", .isid = 1), cmd_register(2));
	EXPECT_GOOD(writer, cmd_reserve_out(PR_PREEMPT_AND_ABORT, PR_WRITE_EXCLUSIVE, 1, 2));
}
