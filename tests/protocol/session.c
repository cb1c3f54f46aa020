/* A session's numbering, pings, Rejects and end: RFC 7143 §4.2.2, §6.3.5 and §11.14 to §11.19. */
#include <signal.h>

#include "support/control.h"
#include "support/login.h"

enum { REJECT_SNACK = 0x03, REJECT_PROTOCOL_ERROR = 0x04, REJECT_NOT_SUPPORTED = 0x05 };
enum { REJECT_INVALID_FIELD = 0x09 };
enum { LOGOUT_NO_SUCH_CID = 1, LOGOUT_NO_RECOVERY = 2 };

static uint32_t window(const struct peer *peer)
{
	return peer->max_cmd_sn - peer->exp_cmd_sn + 1;
}

static struct task *submit_as(struct peer *peer, uint32_t cmd_sn, struct request request)
{
	uint32_t next = peer->cmd_sn;

	peer->cmd_sn = cmd_sn;

	struct task *task = peer_submit(peer, request);

	peer->cmd_sn = next;
	return task;
}

TEST(the_whole_window_can_be_used)
{
	struct peer *peer = LOGIN(SERVE(.lun0 = "queue_depth = 1024"), 0);
	uint32_t size = window(peer), first = peer->cmd_sn;
	struct task **tasks = scratch(size * sizeof(struct task *));

	assert_true(size >= 128);
	for (uint32_t i = size; i-- > 0;)
		tasks[i] = submit_as(peer, first + i, cmd_read(i, 1));
	for (uint32_t i = 0; i < size; i++)
		AWAIT(tasks[i], GOOD);
	assert_int_equal(peer->exp_cmd_sn, first + size);
}

TEST(commands_run_in_the_order_of_their_numbers)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	const uint8_t *last = pattern(BLOCK, 2);
	uint32_t gap = peer->cmd_sn++;
	struct task *second = peer_submit(peer, cmd_write(0, 1, last));

	peer_sync(peer);
	assert_false(second->done);
	assert_int_equal(peer->exp_cmd_sn, gap);
	AWAIT(submit_as(peer, gap, cmd_write(0, 1, pattern(BLOCK, 1))), GOOD);
	AWAIT(second, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), last, BLOCK);
}

TEST(an_immediate_command_passes_a_gap)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct request request = cmd_test_unit_ready();
	uint32_t gap = peer->cmd_sn++;

	request.immediate = true;
	EXPECT_GOOD(peer, request);
	assert_int_equal(peer->exp_cmd_sn, gap);
}

TEST(commands_outside_the_window_and_duplicates_are_ignored)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct request write = cmd_write(0, 1, pattern(BLOCK, 1));

	task_retire(submit_as(peer, peer->cmd_sn - 1, write));
	task_retire(submit_as(peer, peer->max_cmd_sn + 1, write));

	uint32_t gap = peer->cmd_sn++;
	struct task *waiting = peer_submit(peer, cmd_test_unit_ready());

	task_retire(submit_as(peer, waiting->cmd_sn, write));
	AWAIT(submit_as(peer, gap, cmd_test_unit_ready()), GOOD);
	AWAIT(waiting, GOOD);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, scratch(BLOCK), BLOCK);
}

static const struct {
	const char *name;
	uint32_t cmd_sn;
} boundaries[] = { { "2^31", INT32_MAX - 8 }, { "2^32", UINT32_MAX - 8 } };

TEST_EACH(numbers_cross, boundaries)
{
	struct peer *peer = LOGIN(SERVE(0), .cmd_sn = row->cmd_sn);
	uint32_t gap = peer->cmd_sn++;
	struct task *last = NULL;

	for (unsigned i = 0; i < 16; i++)
		last = peer_submit(peer, with_attribute(ORDERED, cmd_read(i, 1)));
	submit_as(peer, gap, cmd_test_unit_ready());
	AWAIT(last, GOOD);
	assert_null(peer->tasks);
}

TEST(a_ping_is_echoed)
{
	enum { LENGTH = 1001 };
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct pdu ping = peer_pdu(peer, PDU_NOP_OUT, FLAG_FINAL);

	ping.data = pattern(LENGTH, 1);
	ping.length = LENGTH;

	const struct pdu *echo = &task_wait(peer_send(peer, &ping))->answer;

	assert_int_equal(pdu_get(echo, AT_TRANSFER_TAG), NO_TAG);
	assert_int_equal(echo->length, LENGTH);
	assert_memory_equal(echo->data, ping.data, LENGTH);
	assert_int_equal(peer->exp_cmd_sn, peer->cmd_sn);
}

TEST(a_nop_without_a_tag_gets_no_answer)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct pdu nop = peer_pdu(peer, PDU_NOP_OUT | PDU_IMMEDIATE, FLAG_FINAL);
	uint32_t stat_sn = peer->exp_stat_sn;

	pdu_put(&nop, AT_TAG, NO_TAG);
	wire_send(&peer->wire, &nop);
	peer_sync(peer);
	assert_int_equal(peer->exp_stat_sn, stat_sn + 1);
}

TEST(a_peer_that_answers_pings_stays)
{
	struct peer *peer = LOGIN(SERVE(.daemon = "ping_interval = 100ms"), 0);

	while (peer->pings < 3)
		assert_true(peer_step(peer));
	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

TEST(a_dead_peer_is_dropped_with_its_reservation)
{
	struct daemon *daemon = SERVE(.daemon = "ping_interval = 200ms\nping_timeout = 1s");
	struct peer *dead = LOGIN(daemon, 0);

	EXPECT_GOOD(dead, cmd_plain(OP_RESERVE_6));
	dead->ignore_pings = true;
	peer_await_close(dead);
	assert_true(dead->pings > 0);
	control_await_count(daemon, "sessions", 0);
	EXPECT_GOOD(LOGIN(daemon, .name = "other"), cmd_read(0, 1));
}

static const struct {
	const char *name;
	enum logout_reason reason;
} logouts[] = { { "the session", CLOSE_SESSION }, { "the connection", CLOSE_CONNECTION } };

TEST_EACH(logout_closes, logouts)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	assert_int_equal(task_response(peer_start_logout(peer, row->reason)), 0);
	peer_await_close(peer);
	control_await_count(daemon, "sessions", 0);
}

TEST(logout_for_recovery_is_not_supported)
{
	struct peer *peer = LOGIN(SERVE(0), 0);

	assert_int_equal(task_response(peer_start_logout(peer, REMOVE_FOR_RECOVERY)),
			 LOGOUT_NO_RECOVERY);
}

TEST(logout_of_an_unknown_connection_changes_nothing)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct pdu pdu = peer_pdu(peer, PDU_LOGOUT, FLAG_FINAL | CLOSE_CONNECTION);

	put_be16(pdu.header + AT_CID, 9);
	assert_int_equal(task_response(peer_send(peer, &pdu)), LOGOUT_NO_SUCH_CID);
	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

static const struct {
	const char *name;
	uint8_t opcode, reason, other_reason;
} rejected[] = {
	{ "an unassigned opcode", 0x0b, REJECT_NOT_SUPPORTED, REJECT_PROTOCOL_ERROR },
	{ "a vendor's opcode", 0x1c, REJECT_NOT_SUPPORTED, REJECT_NOT_SUPPORTED },
	{ "a SNACK", PDU_SNACK, REJECT_SNACK, REJECT_PROTOCOL_ERROR },
};

TEST_EACH(rejects, rejected)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct pdu pdu = peer_pdu(peer, row->opcode | PDU_IMMEDIATE, FLAG_FINAL);

	peer->allow_rejects = true;
	wire_send(&peer->wire, &pdu);
	EXPECT_GOOD(peer, cmd_test_unit_ready());
	assert_int_equal(peer->rejects, 1);
	if (peer->reject.header[AT_RESPONSE] != row->other_reason)
		assert_int_equal(peer->reject.header[AT_RESPONSE], row->reason);
	assert_int_equal(pdu_get(&peer->reject, AT_TAG), NO_TAG);
	assert_int_equal(peer->reject.length, HEADER_SIZE);
	assert_memory_equal(peer->reject.data, pdu.header, HEADER_SIZE);
}

TEST(rejects_a_text_request_with_an_unknown_transfer_tag)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct pdu pdu = peer_pdu(peer, PDU_TEXT | PDU_IMMEDIATE, FLAG_FINAL);

	peer->allow_rejects = true;
	pdu_put(&pdu, AT_TRANSFER_TAG, 0x1234);
	wire_send(&peer->wire, &pdu);
	peer_sync(peer);
	assert_int_equal(peer->reject.header[AT_RESPONSE], REJECT_INVALID_FIELD);
}

TEST(a_segment_above_the_declared_limit_ends_the_connection)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct pdu pdu = peer_pdu(peer, PDU_NOP_OUT, FLAG_FINAL);

	peer->allow_rejects = true;
	put_be24(pdu.header + AT_DATA_LENGTH, peer->send_segment + 4);
	wire_send_bytes(&peer->wire, pdu.header, HEADER_SIZE);
	peer_await_close(peer);
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_test_unit_ready());
}

TEST(the_segment_length_can_be_declared_anew)
{
	struct peer *peer = LOGIN(SERVE(0), 0);

	peer_text(peer, "MaxRecvDataSegmentLength=1024\n", NULL);
	peer->receive_segment = 1024;
	assert_int_equal(EXPECT_GOOD(peer, cmd_read(0, 64))->length, 64 * BLOCK);
}

TEST(a_text_request_that_is_rejected_changes_nothing)
{
	struct peer *peer = LOGIN(SERVE(0), .keys = "MaxRecvDataSegmentLength=1024\n");
	struct pdu request = peer_pdu(peer, PDU_TEXT, FLAG_FINAL);

	peer->allow_rejects = true;
	pdu_put_keys(&request, "MaxRecvDataSegmentLength=65536\nno pair\n");
	wire_send(&peer->wire, &request);
	EXPECT_GOOD(peer, cmd_read(0, 64));
	assert_int_equal(peer->rejects, 1);
}

TEST(a_discovery_session_rejects_a_ping)
{
	struct peer *peer = LOGIN(SERVE(0), .discovery = true);
	struct pdu ping = peer_pdu(peer, PDU_NOP_OUT | PDU_IMMEDIATE, FLAG_FINAL);

	peer->allow_rejects = true;
	wire_send(&peer->wire, &ping);
	assert_true(peer_step(peer));
	assert_int_equal(peer->rejects, 1);
	peer_logout(peer);
}

TEST(a_discovery_session_gets_no_large_buffer)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .discovery = true);
	struct pdu request = peer_pdu(peer, PDU_TEXT, FLAG_FINAL);

	request.length = 8196;
	request.data = scratch(request.length);
	wire_send(&peer->wire, &request);
	peer_await_close(peer);
	daemon_await_log(daemon, "longer than was agreed");
}

TEST(a_new_login_replaces_the_old_session)
{
	struct daemon *daemon = SERVE(0);
	struct peer *old = LOGIN(daemon, 0), *fresh = LOGIN(daemon, .keep_attentions = true);

	peer_await_close(old);
	EXPECT(fresh, cmd_test_unit_ready(), UA_NEXUS_LOSS);
	control_await_count(daemon, "sessions", 1);
}

static const struct {
	const char *name;
	struct peer_options options;
} other_sessions[] = {
	{ "ISID", { .isid = 1 } },
	{ "name", { .name = "other" } },
	{ "portal", { .portal = 1 } },
	{ "type", { .discovery = true } },
};

TEST_EACH(a_login_replaces_nothing_if_it_differs_in, other_sessions)
{
	struct daemon *daemon = SERVE(0);
	struct peer *first = LOGIN(daemon, 0);

	peer_text(peer_open(daemon, &row->options), "InitiatorAlias=second\n", NULL);
	EXPECT_GOOD(first, cmd_test_unit_ready());
}

TEST(a_stop_asks_for_a_logout)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	kill(daemon->pid, SIGTERM);
	while (!peer->async_messages)
		assert_true(peer_step(peer));
	assert_int_equal(peer->async_message.header[AT_ASYNC_EVENT], ASYNC_LOGOUT_REQUEST);
	peer_logout(peer);
	daemon_await_exit(daemon);
}

TEST(a_stop_does_not_wait_for_ever)
{
	struct daemon *daemon = SERVE(.daemon = "stop_timeout = 1s");
	struct peer *peer = LOGIN(daemon, 0);

	task_await_r2ts(peer_submit(peer, withheld(cmd_write(0, 1, scratch(BLOCK)))), 1);
	daemon_stop(daemon);
	peer_await_close(peer);
}
