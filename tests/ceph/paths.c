/* Reservations, mode pages and resets through a gateway in standby. */
#include "rig.h"

#define TYPE PR_WRITE_EXCLUSIVE_REGISTRANTS

struct pair {
	struct daemon *active, *standby;
};

static struct pair start_pair(const char *image, const char *keys)
{
	struct pair pair = { gateway(false, image, keys), gateway(true, image, keys) };

	await_peers(pair.active, pair.standby);
	return pair;
}

static size_t count_keys(struct peer *peer)
{
	return get_be32(EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_KEYS))->data + 4) / 8;
}

/* Gives the relative ports of the registrations, as "1 11 ". */
static const char *registered_ports(struct peer *peer)
{
	enum { HEADER = 8, DESCRIPTOR = 24 };
	const struct result *result = EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_FULL_STATUS));
	const char *ports = "";

	for (size_t at = HEADER; at < result->length;
	     at += DESCRIPTOR + get_be32(result->data + at + 20))
		ports = text("%s%u ", ports, get_be16(result->data + at + 18));
	return ports;
}

static struct task *hold_write(const struct daemon *daemon, struct peer *peer)
{
	control(daemon, "fault store/0 hold --write");

	struct task *write = peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	control_await_state(daemon, write->tag, "at the store");
	return write;
}

TEST(each_path_reports_the_port_groups_of_both_gateways)
{
	struct pair pair = start_pair("groups", SIZED);
	struct peer *paths[] = { LOGIN(pair.active, 0), LOGIN(pair.standby, 0) };

	for (unsigned moves = 0; moves < 2; moves++) {
		for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
			peer_take_attentions(paths[i], 0);
			for (unsigned tag = 1; tag <= 2; tag++) {
				assert_int_equal(port_group_state(paths[i], tag),
						 moves ? STANDBY : OPTIMIZED);
				assert_int_equal(port_group_state(paths[i], 10 + tag),
						 moves ? OPTIMIZED : STANDBY);
			}
		}
		control(pair.standby, "takeover --all");
		await_peers(pair.standby, pair.active);
	}
}

TEST(a_gateway_that_is_taking_over_is_in_transition)
{
	struct pair pair = start_pair("transition", SIZED);
	struct peer *peer = LOGIN(pair.standby, 0);

	freeze(pair.active);

	FILE *takeover = popen(text("%s --socket %s takeover --all", // NOLINT(cert-env33-c)
				    daemon_program(pair.standby, "lunboxctl"),
				    daemon_path(pair.standby, "control.sock")),
			       "r");

	for (struct patience wait = { .what = "04h/0Ah" };
	     task_wait(peer_submit(peer, cmd_read(0, 1)))->result.outcome != PORT_IN_TRANSITION;)
		keep_waiting(&wait);

	/* It is held, and then meets the unit attention of the takeover. */
	struct task *registration = peer_submit(peer, cmd_register(KEY));

	AWAIT(registration, UA_LU_RESET);
	assert_int_not_equal(fgetc(takeover), EOF);
	assert_int_equal(pclose(takeover), 0);
	peer_take_attentions(peer, 0);
	assert_int_equal(count_keys(peer), 0);
}

/* ESXi has one ISID on all its paths. */
TEST(each_path_has_a_registration_of_its_own)
{
	struct pair pair = start_pair("own", SIZED);
	struct peer *a = LOGIN(pair.active, 0), *b = LOGIN(pair.standby, 0);

	EXPECT_GOOD(a, cmd_register(KEY));
	EXPECT_GOOD(b, cmd_register(KEY));
	EXPECT(b, cmd_register(KEY), RESERVATION_CONFLICT);
	assert_string_equal(registered_ports(a), "1 11 ");
	assert_string_equal(registered_ports(b), "1 11 ");
	EXPECT_GOOD(b, cmd_reserve_out(PR_RESERVE, TYPE, KEY, 0));
	EXPECT(b, cmd_reserve_out(PR_RELEASE, PR_WRITE_EXCLUSIVE, KEY, 0), INVALID_RELEASE);
	check_reservation(a, KEY, TYPE);

	take_over(pair.standby);
	await_peers(pair.standby, pair.active);
	peer_take_attentions(a, 0);
	peer_take_attentions(b, 0);
	assert_string_equal(registered_ports(a), "1 11 ");
	EXPECT_GOOD(a, cmd_reserve_out(PR_REGISTER, PR_NO_TYPE, KEY, 0));
	assert_string_equal(registered_ports(b), "11 ");
	check_reservation(a, KEY, TYPE);
}

TEST(all_target_ports_are_those_of_both_gateways)
{
	enum { FLAGS_BYTE = 20, ALL_TG_PT = 0x04 };
	struct pair pair = start_pair("all", SIZED);
	struct peer *peer = LOGIN(pair.standby, 0);
	struct request request = cmd_register(KEY);

	request.out[FLAGS_BYTE] = ALL_TG_PT;
	EXPECT_GOOD(peer, request);
	assert_string_equal(registered_ports(peer), "1 2 11 12 ");
}

TEST(a_holder_that_has_registered_both_paths_keeps_an_exclusive_reservation)
{
	struct pair pair = start_pair("twin", SIZED);
	struct peer *a = LOGIN(pair.active, 0), *b = LOGIN(pair.standby, .isid = 1);
	struct peer *other = LOGIN(pair.standby, .name = "other");
	struct request write = cmd_write(0, 1, pattern(BLOCK, 1));

	reserve(a, PR_WRITE_EXCLUSIVE);
	EXPECT_GOOD(b, cmd_register(KEY));
	EXPECT_GOOD(other, cmd_register(KEY));
	take_over(pair.standby);
	peer_take_attentions(b, 0);
	peer_take_attentions(other, 0);
	EXPECT_GOOD(b, write);
	EXPECT(other, write, RESERVATION_CONFLICT);
	EXPECT_GOOD(b, cmd_reserve_out(PR_RELEASE, PR_WRITE_EXCLUSIVE, KEY, 0));
	EXPECT_GOOD(other, write);
}

TEST(preempt_and_abort_through_the_standby_waits_for_the_victims_write)
{
	struct pair pair = start_pair("preempt", SIZED);
	struct peer *victim = LOGIN(pair.active, .name = "victim"),
		    *fencer = LOGIN(pair.standby, 0);

	EXPECT_GOOD(victim, cmd_register(OTHER_KEY));
	reserve(fencer, TYPE);

	struct task *write = hold_write(pair.active, victim);
	struct task *fence =
		peer_submit(fencer, cmd_reserve_out(PR_PREEMPT_AND_ABORT, TYPE, KEY, OTHER_KEY));

	control_await_aborted(pair.active, write->tag);
	assert_int_equal(count_keys(LOGIN(pair.standby, .name = "witness")), 1);
	peer_sync(fencer);
	assert_false(fence->done);
	control(pair.active, "fault store/0 clear");
	AWAIT(fence, GOOD);
	AWAIT(write, TASK_ABORTED);
	EXPECT(victim, cmd_test_unit_ready(), UA_REGISTRATIONS_PREEMPTED);
	EXPECT(victim, cmd_write(0, 1, pattern(BLOCK, 1)), RESERVATION_CONFLICT);
}

static const struct {
	const char *name;
	enum tmf_function function;
	enum outcome for_others; /* after the holder of RESERVE has had its write aborted */
} functions[] = {
	{ "lu-reset", LU_RESET, GOOD },
	{ "warm-reset", TARGET_WARM_RESET, GOOD },
	{ "clear", CLEAR_TASK_SET, RESERVATION_CONFLICT },
};

TEST_EACH(through_the_standby_it_reaches_the_active_gateways_tasks, functions)
{
	struct pair pair = start_pair(row->name, SIZED);
	struct peer *victim = LOGIN(pair.active, .name = "victim"), *actor = LOGIN(pair.standby, 0);

	EXPECT_GOOD(victim, cmd_plain(OP_RESERVE_6));

	struct task *write = hold_write(pair.active, victim);
	struct task *function = peer_start_tmf(actor, row->function, 0, NULL);

	control_await_aborted(pair.active, write->tag);
	peer_sync(actor);
	assert_false(function->done);
	control(pair.active, "fault store/0 clear");
	assert_int_equal(task_response(function), FUNCTION_COMPLETE);
	AWAIT(write, TASK_ABORTED);
	EXPECT(LOGIN(pair.active, .name = "third"), cmd_read(0, 1), row->for_others);
}

TEST(a_mode_page_is_the_same_through_both)
{
	enum { WCE = 0x04 };
	struct pair pair = start_pair("modes", SIZED);
	struct peer *a = LOGIN(pair.active, 0), *b = LOGIN(pair.standby, 0);
	uint8_t *caching = EXPECT_GOOD(b, cmd_mode_sense(PAGE_CACHING))->data + MODE_HEADER;

	caching[2] &= (uint8_t)~WCE;
	EXPECT_GOOD(b, cmd_mode_select(caching, true));
	EXPECT(a, cmd_test_unit_ready(), UA_MODE_CHANGED);
	assert_false(EXPECT_GOOD(a, cmd_mode_sense(PAGE_CACHING))->data[MODE_HEADER + 2] & WCE);
	assert_false(EXPECT_GOOD(b, cmd_mode_sense(PAGE_CACHING))->data[MODE_HEADER + 2] & WCE);
}

TEST(without_a_gateway_that_answers_nothing_is_confirmed_and_nothing_is_done_later)
{
	struct pair pair = start_pair("nobody", SIZED);
	struct peer *peer = LOGIN(pair.standby, 0),
		    *resetter = LOGIN(pair.standby, .name = "other");

	freeze(pair.active);

	struct task *reset = peer_start_tmf(resetter, LU_RESET, 0, NULL);

	peer_sync(resetter);
	peer_take_attentions(peer, 0);

	struct task *aborted = peer_submit(peer, cmd_register(KEY));

	control_await_state(pair.standby, aborted->tag, "at the store");
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, aborted), FUNCTION_COMPLETE);
	task_retire(aborted);

	struct task *registration = peer_submit(peer, cmd_register(KEY));

	EXPECT_GOOD(peer, cmd_mode_sense(PAGE_CACHING));
	assert_int_equal(task_response(reset), FUNCTION_REJECTED);
	AWAIT(registration, BUSY);
	assert_true(thaw(pair.active));
	assert_int_equal(count_keys(peer), 0);

	/* A gateway that has stopped has left no task behind. */
	daemon_stop(pair.active);
	assert_int_equal(peer_tmf(peer, LU_RESET, 0, NULL), FUNCTION_COMPLETE);
}

TEST(a_question_is_put_again_if_the_active_gateway_dies_with_it_and_a_change_is_not)
{
	struct pair pair = start_pair("again", SIZED);
	struct peer *blocker = LOGIN(pair.active, .name = "blocker"),
		    *peer = LOGIN(pair.standby, 0);

	control(pair.active, "fault store/0 hold --write");
	peer_submit(blocker, with_attribute(ORDERED, cmd_write(0, 1, pattern(BLOCK, 1))));
	control_await_count(pair.active, "tasks", 1);

	struct task *question = peer_submit(peer, cmd_reserve_in(PR_READ_KEYS));
	struct task *change = peer_submit(peer, cmd_register(KEY));

	control_await_count(pair.active, "tasks", 3);
	daemon_kill(pair.active);
	daemon_start(pair.active);
	AWAIT(question, GOOD);
	AWAIT(change, ABORTED_COMMAND);
	assert_int_equal(count_keys(peer), 0);
}
