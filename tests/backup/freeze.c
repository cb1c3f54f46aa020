/* lunboxctl freeze. */
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "rig.h"

#define SMALL "size = 8M"

/* The command lasts until its input ends. */
static struct job *freeze(const struct daemon *daemon, const char *options)
{
	const char *mark = daemon_path(daemon, "running");
	struct job *job = job_start(daemon, text("%s -- tee %s", options, mark));

	for (struct patience wait = { .what = "the command to run" }; access(mark, F_OK);)
		keep_waiting(&wait);
	return job;
}

static struct task *held_write(const struct daemon *daemon, struct peer *peer, uint16_t lun)
{
	struct task *write = peer_submit(peer, on_lun(lun, cmd_write(0, 1, pattern(BLOCK, 1))));

	control_await_state(daemon, write->tag, "dormant");
	return write;
}

TEST(writes_wait_for_the_command_and_aborts_do_not)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct job *job = freeze(daemon, "--json freeze store/0 store/1 --timeout 1min");
	struct task *aborted = held_write(daemon, peer, 0), *write = held_write(daemon, peer, 1);

	assert_contains(control(daemon, "status"), "store/1: a freeze is under way");
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, aborted), FUNCTION_COMPLETE);
	assert_int_equal(disk_allocated_bytes(daemon, 1), 0);
	job_end_input(job);
	job_expect(job, 0, "{\"held\":true,\"command_status\":0,");
	AWAIT(write, GOOD);
}

TEST(what_the_command_copies_under_ordered_writes_is_of_one_moment)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL, .lun1 = SMALL);
	struct peer *peer = LOGIN(daemon, 0);
	const char *folder = temporary_folder();
	struct chain chain = { 0 };
	struct job *job = job_start(daemon, text("freeze store/0 store/1 -- cp %s %s %s",
						 daemon_path(daemon, "disk0.img"),
						 daemon_path(daemon, "disk1.img"), folder));

	while (!job_is_over(job))
		assert_true(chain_extend(&chain, peer));
	job_expect(job, 0, "");
	chain_check(text("%s/disk0.img", folder), text("%s/disk1.img", folder));
}

TEST(the_command_does_not_run_unless_all_is_on_the_storage)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	const char *mark = daemon_path(daemon, "ran");
	const char *words = text("freeze store/0 --timeout 100ms -- touch %s", mark);

	/* The newest rule applies first, so it is the flush within the pause that fails. */
	control(daemon, "fault store/0 error --flush --count 1");
	control(daemon, "fault store/0 delay 1ms --flush --count 1");
	expect_refusal(daemon, text("freeze store/0 -- touch %s", mark), 1, "cannot flush");
	control(daemon, "fault store/0 hold --write");

	struct task *write = peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	control_await_state(daemon, write->tag, "at the store");
	expect_refusal(daemon, words, IS_BUSY, "its storage was still writing");
	assert_int_not_equal(access(mark, F_OK), 0);
	EXPECT_GOOD(peer, cmd_read(8, 1));
	control(daemon, "fault store/0 clear");
	AWAIT(write, GOOD);
}

TEST(the_time_limit_resumes_and_the_exit_status_says_so)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct job *job = freeze(daemon, "--json freeze store/0 --timeout=1s");

	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
	job_end_input(job);
	job_expect(job, IS_BUSY, "time limit of 1000 ms");
	assert_contains(file_text(job->log), "{\"held\":false,\"command_status\":0,");
}

TEST(it_ends_when_lunboxctl_dies_although_the_command_lives)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct job *job = freeze(daemon, "freeze store/0 --timeout 60min");
	struct task *write = held_write(daemon, peer, 0);

	kill(job->pid, SIGKILL);
	AWAIT(write, GOOD);
}

TEST(a_reopening_ends_it)
{
	struct daemon *daemon = SERVE(0);
	struct job *job = freeze(daemon, "freeze store/0 --timeout 60min");

	control(daemon, "reopen store/0");
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
	job_end_input(job);
	job_expect(job, NOT_FOUND, "do not trust");
}

TEST(a_stop_lets_the_hosts_finish)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct job *job = freeze(daemon, "freeze store/0 --timeout 60min");
	struct task *write = held_write(daemon, peer, 0);

	kill(daemon->pid, SIGTERM);
	AWAIT(write, GOOD);
	peer_logout(peer);
	daemon_await_exit(daemon);
	job_end_input(job);
	job_expect(job, 1, "lunboxd is stopping");
}

TEST(the_status_is_the_commands_or_a_fixed_code)
{
	struct daemon *daemon = SERVE(0);

	expect_refusal(daemon, "freeze store/0 -- ls --json", 2, "ls");
	expect_refusal(daemon, "freeze store/0 -- false", 1, "");
	expect_refusal(daemon, "freeze store/0 -- /no/such/program", 127, "cannot run");
	expect_refusal(daemon, "freeze store/0 store/9 -- true", NOT_FOUND, "no LU store/9");
	expect_refusal(daemon, "freeze store/0 --timeout 0 -- true", INVALID, "--timeout takes");
	expect_refusal(daemon, "freeze store/0 --", 2, "usage");
	expect_refusal(daemon, "freeze -- true", 2, "usage");
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
}
