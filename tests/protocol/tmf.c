/* What iSCSI adds to task management: RFC 7143 §4.2.3, §11.5 and §11.6, and RFC 7144. */
#include "support/control.h"
#include "support/login.h"

#define FAST_ABORT "TaskReporting=FastAbort,ResponseFence,RFC3720\n"

static struct request write_at(uint64_t lba)
{
	return cmd_write(lba, 1, pattern(BLOCK, 1));
}

static void assert_untouched(const struct daemon *daemon, uint64_t lba)
{
	assert_memory_equal(disk_read(daemon, 0, lba * BLOCK, BLOCK), scratch(BLOCK), BLOCK);
}

static struct task *held_write(const struct daemon *daemon, struct peer *peer)
{
	control(daemon, "fault store/0 hold --write");

	struct task *task = peer_submit(peer, write_at(0));

	control_await_state(daemon, task->tag, "at the store");
	return task;
}

TEST(aborting_a_finished_task_finds_none)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct task *task = task_wait(peer_submit(peer, cmd_read(0, 1)));

	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, task), TASK_DOES_NOT_EXIST);
	task->cmd_sn = peer->max_cmd_sn + 100;
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, task), TASK_DOES_NOT_EXIST);
}

TEST(aborting_a_command_that_has_not_arrived_counts_it_as_received)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct task missing = { .tag = new_tag(), .cmd_sn = peer->cmd_sn++ };
	struct task *next = peer_submit(peer, cmd_test_unit_ready());
	struct request late = write_at(0);

	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, &missing), FUNCTION_COMPLETE);
	AWAIT(next, GOOD);
	late.tag = missing.tag;
	peer->cmd_sn = missing.cmd_sn;
	task_retire(peer_submit(peer, late));
	peer->cmd_sn = next->cmd_sn + 1;
	EXPECT_GOOD(peer, cmd_read(0, 1));
	assert_untouched(daemon, 0);
}

TEST(an_immediate_command_can_be_aborted)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	struct request write = write_at(0);

	write.immediate = true;

	struct task *task = peer_stall_write(peer, write);

	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, task), FUNCTION_COMPLETE);
	task_retire(task);
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

TEST(a_tmf_cannot_be_aborted_or_queried)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = LEVEL_2);
	struct task *first = peer_start_tmf(peer, ABORT_TASK, 0, held_write(daemon, peer));

	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, first), FUNCTION_REJECTED);
	assert_int_equal(peer_tmf(peer, QUERY_TASK, 0, first), FUNCTION_REJECTED);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(first), FUNCTION_COMPLETE);
}

TEST(abort_task_reaches_neither_another_nexus_nor_another_lu)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct task *task = peer_stall_write(peer, write_at(0));

	peer_tmf(other, ABORT_TASK, 0, task);
	peer_tmf(peer, ABORT_TASK, 1, task);
	task_send_data(task);
	AWAIT(task, GOOD);
}

TEST(a_multi_task_abort_covers_commands_that_it_overtook_and_no_later_ones)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	uint32_t gap = peer->cmd_sn++;
	struct task *tmf = peer_start_tmf(peer, ABORT_TASK_SET, 0, NULL);
	struct task *later = peer_submit(peer, write_at(1));

	peer->cmd_sn = gap;

	struct task *overtaken = peer_submit(peer, withheld(write_at(0)));

	peer->cmd_sn = later->cmd_sn + 1;
	assert_int_equal(task_response(tmf), FUNCTION_COMPLETE);
	task_retire(overtaken);
	task_send_data(overtaken);
	AWAIT(later, GOOD);
	control_await_count(daemon, "tasks", 0);
	assert_untouched(daemon, 0);
}

TEST(a_tmf_that_is_not_immediate_waits_its_turn)
{
	struct peer *peer = LOGIN(SERVE(0), 0);
	uint32_t gap = peer->cmd_sn++;
	struct pdu pdu = peer_tmf_pdu(peer, LU_RESET, 0, NULL);

	pdu.header[0] = PDU_TMF;

	struct task *tmf = peer_send(peer, &pdu);

	peer_sync(peer);
	assert_false(tmf->done);
	peer->cmd_sn = gap;
	EXPECT_GOOD(peer, on_lun(1, cmd_test_unit_ready()));
	assert_int_equal(task_response(tmf), FUNCTION_COMPLETE);
	assert_int_equal(peer->exp_cmd_sn, gap + 2);
}

static const struct {
	const char *name, *keys;
	enum tmf_function function;
	uint16_t lun;
	enum tmf_response response;
} answers[] = {
	{ "an absent LU", "", LU_RESET, 9, LUN_DOES_NOT_EXIST },
	{ "a query of an absent LU", LEVEL_2, QUERY_TASK_SET, 9, LUN_DOES_NOT_EXIST },
	{ "a target reset with any LUN", "", TARGET_WARM_RESET, 9, FUNCTION_COMPLETE },
	{ "CLEAR ACA without an ACA", "", CLEAR_ACA, 0, FUNCTION_COMPLETE },
	{ "TASK REASSIGN", "", TASK_REASSIGN, 0, REASSIGNMENT_NOT_SUPPORTED },
	{ "an unknown function", LEVEL_2, 99, 0, FUNCTION_NOT_SUPPORTED },
	{ "a query below level 2", "", QUERY_TASK_SET, 0, FUNCTION_NOT_SUPPORTED },
	{ "I_T NEXUS RESET below level 2", "", I_T_NEXUS_RESET, 0, FUNCTION_NOT_SUPPORTED },
};

TEST_EACH(answers_to, answers)
{
	struct peer *peer = LOGIN(SERVE(0), .keys = row->keys);

	assert_int_equal(peer_tmf(peer, row->function, row->lun, NULL), row->response);
	peer_sync(peer);
}

TEST(queries_see_only_the_tasks_of_the_asking_nexus)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = LEVEL_2);
	struct peer *other = LOGIN(daemon, .name = "other", .keys = LEVEL_2);
	struct task *task = peer_stall_write(peer, write_at(0));

	assert_int_equal(peer_tmf(peer, QUERY_TASK, 0, task), FUNCTION_SUCCEEDED);
	assert_int_equal(peer_tmf(peer, QUERY_TASK_SET, 0, NULL), FUNCTION_SUCCEEDED);
	assert_int_equal(peer_tmf(peer, QUERY_TASK_SET, 1, NULL), FUNCTION_COMPLETE);
	assert_int_equal(peer_tmf(other, QUERY_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	task_send_data(task);
	AWAIT(task, GOOD);
	assert_int_equal(peer_tmf(peer, QUERY_TASK, 0, task), FUNCTION_COMPLETE);
	assert_int_equal(peer_tmf(peer, QUERY_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
}

static uint32_t query_event(struct peer *peer, enum tmf_response expected)
{
	struct task *task = peer_start_tmf(peer, QUERY_ASYNC_EVENT, 0, NULL);

	assert_int_equal(task_response(task), expected);
	return get_be24(task->answer.header + AT_RESPONSE_INFORMATION);
}

TEST(query_asynchronous_event_reports_without_clearing)
{
	enum { DEPTH_ONE = 0x100000, DEPTH_MORE = 0x200000, CODES = 0xffffff };
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = LEVEL_2);

	assert_int_equal(query_event(peer, FUNCTION_COMPLETE), 0);
	peer_tmf(peer, LU_RESET, 0, NULL);
	assert_int_equal(query_event(peer, FUNCTION_SUCCEEDED), DEPTH_ONE | (UA_LU_RESET & CODES));
	control(daemon, "alua a non-optimized");
	assert_int_equal(query_event(peer, FUNCTION_SUCCEEDED), DEPTH_MORE | (UA_LU_RESET & CODES));
	EXPECT(peer, cmd_test_unit_ready(), UA_LU_RESET);
	EXPECT(peer, cmd_test_unit_ready(), UA_ALUA_CHANGED);
	assert_int_equal(query_event(peer, FUNCTION_COMPLETE), 0);
}

TEST(the_supported_functions_follow_the_protocol_level)
{
	enum { SAM_3_FUNCTIONS = 0xf8, QUERY_TASK_BIT = 0x04, SAM_4_FUNCTIONS = 0x07 };
	struct daemon *daemon = SERVE(0);
	struct request report = cmd_report(OP_MAINTENANCE_IN, SA_REPORT_TMFS, 0, 4);
	const uint8_t *one = EXPECT_GOOD(LOGIN(daemon, 0), report)->data;
	const uint8_t *two = EXPECT_GOOD(LOGIN(daemon, .keys = LEVEL_2), report)->data;

	assert_int_equal(one[0] & (SAM_3_FUNCTIONS | QUERY_TASK_BIT), SAM_3_FUNCTIONS);
	assert_int_equal(one[1], 0);
	assert_int_equal(two[0] & (SAM_3_FUNCTIONS | QUERY_TASK_BIT),
			 SAM_3_FUNCTIONS | QUERY_TASK_BIT);
	assert_int_equal(two[1], SAM_4_FUNCTIONS);
}

TEST(late_data_does_not_reach_a_new_task_with_the_same_tag)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct task *old = peer_stall_write(peer, write_at(0));
	struct request reuse = cmd_write(1, 1, pattern(BLOCK, 2));

	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, old), FUNCTION_COMPLETE);
	task_retire(old);
	reuse.tag = old->tag;

	struct task *fresh = peer_stall_write(peer, reuse);

	task_send_data(old);
	task_send_data(fresh);
	AWAIT(fresh, GOOD);
	assert_untouched(daemon, 0);
	assert_memory_equal(disk_read(daemon, 0, BLOCK, BLOCK), reuse.out, BLOCK);
}

TEST(task_aborted_comes_before_any_new_task_even_if_the_data_never_does)
{
	struct daemon *daemon = SERVE(0);
	struct peer *victim = LOGIN(daemon, 0), *actor = LOGIN(daemon, .name = "actor");
	struct task *write = peer_stall_write(victim, write_at(0));

	assert_int_equal(peer_tmf(actor, CLEAR_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	EXPECT_GOOD(victim, cmd_test_unit_ready());
	assert_true(write->done);
	AWAIT(write, TASK_ABORTED);
}

TEST(fast_abort_tells_third_parties_that_agreed_to_it)
{
	struct daemon *daemon = SERVE(0);
	struct peer *fast = LOGIN(daemon, .name = "fast", .keys = FAST_ABORT);
	struct peer *idle = LOGIN(daemon, .name = "idle", .keys = FAST_ABORT);
	struct peer *plain = LOGIN(daemon, .name = "plain");
	struct peer *actor = LOGIN(daemon, .name = "actor", .keys = FAST_ABORT);
	struct task *write = peer_stall_write(fast, on_lun(1, write_at(0)));

	peer_stall_write(plain, on_lun(1, write_at(1)));
	peer_stall_write(actor, on_lun(1, write_at(2)));
	assert_int_equal(peer_tmf(actor, LU_RESET, 1, NULL), FUNCTION_COMPLETE);
	peer_sync(fast);
	assert_int_equal(fast->async_messages, 1);
	assert_int_equal(fast->async_message.header[AT_ASYNC_EVENT], ASYNC_TASKS_TERMINATED);
	assert_int_equal(get_be16(fast->async_message.header + AT_LUN), 1);

	struct pdu acknowledgement = peer_pdu(fast, PDU_NOP_OUT | PDU_IMMEDIATE, FLAG_FINAL);

	pdu_put(&acknowledgement, AT_TAG, NO_TAG);
	pdu_put_lun(&acknowledgement, 1);
	wire_send(&fast->wire, &acknowledgement);
	AWAIT(write, TASK_ABORTED);
	peer_sync(idle);
	peer_sync(plain);
	assert_int_equal(idle->async_messages + plain->async_messages + actor->async_messages, 0);
}

static void abort_silently(struct peer *victim, struct peer *actor, unsigned rounds)
{
	enum { AT_ONCE = 50 };
	const uint8_t *data = scratch(8 * BLOCK);
	struct task *tasks[AT_ONCE];

	for (unsigned round = 0; round < rounds; round++) {
		for (unsigned i = 0; i < AT_ONCE; i++)
			tasks[i] = peer_stall_write(victim, cmd_write(8 * i, 8, data));
		assert_int_equal(peer_tmf(actor, CLEAR_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
		for (unsigned i = 0; i < AT_ONCE; i++)
			task_retire(tasks[i]);
		peer_take_attentions(victim, 0);
	}
}

TEST(ten_thousand_silent_aborts_cost_no_slots_and_no_memory)
{
	struct daemon *daemon = SERVE(.lun0 = "tas = no");
	struct peer *victim = LOGIN(daemon, 0), *actor = LOGIN(daemon, .name = "actor");
	uint32_t window = victim->max_cmd_sn - victim->cmd_sn;

	abort_silently(victim, actor, 20);

	size_t before = daemon_resident_bytes(daemon);

	abort_silently(victim, actor, 100);
	abort_silently(victim, victim, 100);
	assert_int_equal(victim->max_cmd_sn - victim->cmd_sn, window);
	control_await_count(daemon, "tasks", 0);
	print_message("# resident before and after: %zu, %zu\n", before,
		      daemon_resident_bytes(daemon));
#ifndef __SANITIZE_ADDRESS__ /* It keeps freed memory, and finds leaks by itself. */
	assert_true(daemon_resident_bytes(daemon) <= before + 256 * KIB);
#endif
}

TEST(a_window_that_silent_aborts_reopen_is_announced)
{
	struct daemon *daemon =
		SERVE(.daemon = "ping_interval = 600s", .lun0 = "tas = no\nqueue_depth = 1024");
	struct peer *victim = LOGIN(daemon, 0), *actor = LOGIN(daemon, .name = "actor");

	peer_stall_write(victim, write_at(0));
	while (victim->cmd_sn != victim->max_cmd_sn + 1)
		peer_submit(victim, with_attribute(ORDERED, cmd_test_unit_ready()));
	peer_sync(victim);
	assert_int_equal(peer_tmf(actor, CLEAR_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	while (victim->cmd_sn == victim->max_cmd_sn + 1)
		assert_true(peer_step(victim));
	EXPECT(victim, cmd_test_unit_ready(), UA_COMMANDS_CLEARED);
}

TEST(all_else_goes_on_while_an_abort_waits_and_its_actor_may_vanish)
{
	struct daemon *daemon = SERVE(0);
	struct peer *victim = LOGIN(daemon, 0), *actor = LOGIN(daemon, .name = "actor");
	struct task *write = held_write(daemon, victim);
	struct task *reset = peer_start_tmf(actor, LU_RESET, 0, NULL);
	struct peer *newcomer = LOGIN(daemon, .name = "newcomer", .keep_attentions = true);

	control_await_aborted(daemon, write->tag);
	peer_take_attentions(newcomer, 1);
	EXPECT_GOOD(newcomer, on_lun(1, write_at(0)));
	EXPECT_GOOD(actor, on_lun(1, cmd_read(0, 1)));
	peer_sync(actor);
	assert_false(reset->done);
	wire_close(&actor->wire);
	wire_close(&victim->wire);
	control_await_count(daemon, "sessions", 2); /* the victim's lasts as long as its write */
	control(daemon, "fault store/0 clear");
	control_await_count(daemon, "tasks", 0);
	peer_take_attentions(newcomer, 0);
	EXPECT_GOOD(newcomer, write_at(0));
}

TEST(every_abort_of_a_held_write_waits_for_it)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct task *write = held_write(daemon, peer);
	struct task *steps[] = { peer_start_tmf(peer, ABORT_TASK, 0, write),
				 peer_start_tmf(peer, LU_RESET, 0, NULL),
				 peer_start_tmf(peer, TARGET_WARM_RESET, 0, NULL) };

	peer_sync(peer);
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
		assert_false(steps[i]->done);
	task_retire(write);
	control(daemon, "fault store/0 clear");
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
		assert_int_equal(task_response(steps[i]), FUNCTION_COMPLETE);
}

TEST(a_stall_and_an_abort_are_logged)
{
	struct daemon *daemon = SERVE(0);
	struct peer *victim = LOGIN(daemon, 0), *actor = LOGIN(daemon, .name = "actor");

	held_write(daemon, victim);
	daemon_await_log(daemon, "stall");
	peer_start_tmf(actor, CLEAR_TASK_SET, 0, NULL);
	peer_sync(actor);
	control(daemon, "fault store/0 clear");
	daemon_await_log(daemon, "CLEAR TASK SET");

	const char *line = strstr(file_text(daemon->log), "CLEAR TASK SET");

	line = text("%.*s", (int)strcspn(line, "\n"), line);
	assert_contains(line, victim->iqn);
	assert_contains(line, "TASK ABORTED");
}

TEST(after_a_power_loss_notice_commands_wait_and_pings_do_not)
{
	struct daemon *daemon = SERVE(.daemon = "power_loss_timeout = 60s\nstop_timeout = 1s");
	struct peer *peer = LOGIN(daemon, 0);

	control(daemon, "power-loss");

	struct task *write = peer_submit(peer, write_at(0));

	peer_sync(peer);
	control(daemon, "status");
	peer_sync(peer);
	assert_false(write->done);
	assert_untouched(daemon, 0);
}

TEST(a_power_loss_notice_flushes)
{
	struct daemon *daemon = SERVE(.daemon = "power_loss_timeout = 100ms");
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, write_at(0));
	control(daemon, "fault store/0 error --flush --count 1");
	control_try(daemon, "power-loss", NULL);
	daemon_await_log(daemon, "Input/output error");
	EXPECT_GOOD(peer, write_at(1));
}
