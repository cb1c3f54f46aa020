/* A host that reconnects because one LU is stalled, as Linux does. */
#include "support/control.h"
#include "support/login.h"

enum { LBA = 9, ROUNDS = 20 };

static struct task *stall(const struct daemon *daemon, struct peer *peer, struct request request)
{
	struct task *task = peer_submit(peer, request);

	peer_sync(peer);
	control_await_state(daemon, task->tag, "at the store");
	return task;
}

static json_int_t tasks_of_only_session(const struct daemon *daemon)
{
	json_t *sessions = json_object_get(control_json(daemon, "sessions"), "sessions");

	assert_int_equal(json_array_size(sessions), 1);
	return json_integer_value(json_object_get(json_array_get(sessions, 0), "tasks"));
}

static const struct {
	const char *name, *keys;
} disks[] = { { "plain", "" }, { "SATA", "type = sata" }, { "QERR", "qerr = 1" } };

/* There is room for one session, so the old one must give up its place. */
TEST_EACH(the_other_lu_works_through_every_round_of_recovery, disks)
{
	struct daemon *daemon = SERVE(.daemon = "max_sessions = 1", .lun0 = row->keys);
	struct peer *peer = LOGIN(daemon, 0);
	struct request retry = cmd_write(LBA, 1, pattern(BLOCK, 2));

	control(daemon, "fault store/0 hold --write");

	struct task *write = stall(daemon, peer, cmd_write(LBA, 1, pattern(BLOCK, 1)));

	retry.tag = write->tag;
	peer_start_tmf(peer, ABORT_TASK, 0, write);
	for (unsigned i = 0; i < ROUNDS; i++) {
		peer = LOGIN(daemon, .keep_attentions = true);
		EXPECT(peer, cmd_test_unit_ready(), UA_NEXUS_LOSS);
		peer_take_attentions(peer, 0);
		peer_take_attentions(peer, 1);
		write = peer_submit(peer, retry);
		EXPECT_GOOD(peer, on_lun(1, cmd_write(i, 1, pattern(BLOCK, i))));
		assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, write), FUNCTION_COMPLETE);
		task_retire(write);
		write = peer_start_tmf(peer, ABORT_TASK_SET, 0, NULL);
		peer_sync(peer);
		assert_false(write->done);
	}
	assert_int_equal(tasks_of_only_session(daemon), 1);
	daemon_await_log(daemon, "still has 1 command at the store (1 writing): the new session's");
	write = peer_submit(peer, retry);
	peer_sync(peer);
	assert_false(write->done);
	control(daemon, "fault store/0 clear");
	AWAIT(write, GOOD);
	assert_memory_equal(disk_read(daemon, 0, (uint64_t)LBA * BLOCK, BLOCK), pattern(BLOCK, 2),
			    BLOCK);
	daemon_await_log(daemon, "the last command of an earlier session has left the store");
}

TEST(a_read_holds_up_only_a_logout)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, "fault store/0 hold --read");
	stall(daemon, LOGIN(daemon, 0), cmd_read(LBA, 1));

	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, cmd_write(LBA, 1, pattern(BLOCK, 1)));

	struct task *logout = peer_start_logout(peer, CLOSE_SESSION);
	struct patience wait = { .what = "the logout to begin" };

	while (!strstr(control(daemon, "sessions"), "waiting for the store"))
		keep_waiting(&wait);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(logout), 0);
	control_await_count(daemon, "sessions", 0);
}

TEST(a_login_takes_the_place_of_a_logout_that_waits)
{
	struct daemon *daemon = SERVE(0);
	struct peer *old = LOGIN(daemon, 0);

	control(daemon, "fault store/0 hold --write");

	struct task *write = stall(daemon, old, cmd_write(LBA, 1, pattern(BLOCK, 1)));
	struct task *logout = peer_start_logout(old, CLOSE_SESSION);

	control_await_aborted(daemon, write->tag);
	EXPECT_GOOD(LOGIN(daemon, 0), on_lun(1, cmd_read(LBA, 1)));
	peer_await_close(old);
	assert_false(logout->done);
	control(daemon, "fault store/0 clear");
	control_await_count(daemon, "tasks", 0);
}
