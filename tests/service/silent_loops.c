/* What the admin is told and can do while a loop does not answer. */
#include <signal.h>
#include <unistd.h>

#include "support/control.h"
#include "support/ssp.h"
#include "support/stall.h"
#include "support/threads.h"
#include "util/unix_socket.h"

#define OTHER "[target other]\niqn = " TEST_IQN("other") "\nallow = any\n" LUN("other/0", "o0")
#define LUN(name, file) "[lun " name "]\npath = " file ".img\nsize = 1M\n"
#define SOCKET "[sas-port sas0]\ntarget = store\nsocket = sas0.sock\n"
#define SILENCE "1 loop does not answer (targets: store)"
#define BACK "a loop answers again"

/* The target "store" has the first loop, and "other" the second. */
static void configure(struct daemon *daemon, const char *sections)
{
	daemon_configure(daemon, LAYOUT(.daemon = "threads = 2\nstop_timeout = 3s",
					.sections = text(OTHER SOCKET "%s", sections)));
}

static struct daemon *serve(void)
{
	struct daemon *daemon = daemon_new();

	configure(daemon, "");
	daemon_start(daemon);
	return daemon;
}

static void assert_fails(const struct daemon *daemon, const char *words, const char *part)
{
	char *output;

	assert_int_equal(control_try(daemon, words, &output), 1);
	assert_contains(output, part);
}

static size_t count_in_log(const struct daemon *daemon, const char *part)
{
	size_t count = 0;

	for (const char *at = file_text(daemon->log); (at = strstr(at, part)); at++)
		count++;
	return count;
}

static void assert_reports_leave_out_store(const struct daemon *daemon)
{
	static const char *const reports[] = { "status", "sessions", "tasks", "reservations",
					       "top --count 1 --interval 1ms" };

	for (size_t i = 0; i < ARRAY_SIZE(reports); i++) {
		json_t *result = control_json(daemon, reports[i]);
		const char *name;

		assert_int_equal(
			json_unpack(result, "{s[{s[s!]}!]}", "silent_loops", "targets", &name), 0);
		assert_string_equal(name, "store");
		assert_contains(control(daemon, reports[i]), "its targets are left out: store\n");
	}
	assert_contains(control(daemon, "status"), "other/0");
	assert_null(strstr(control(daemon, "status"), "store/0"));
	assert_int_equal(control_try(daemon, "status --check", NULL), 2);
	assert_contains(control(daemon, "metrics"), "\nlunbox_silent_loops 1\n");
	assert_contains(control(daemon, "metrics"), "\nlunbox_target_silent{target=\"store\"} 1\n");
}

TEST(reports_name_it_and_the_rest_goes_on)
{
	struct daemon *daemon = serve();
	struct halt *halt = halt_loop(daemon, 0);

	/* The main loop hands this to the silent one. */
	assert_int_equal(close(unix_connect(daemon_path(daemon, "sas0.sock"))), 0);
	assert_reports_leave_out_store(daemon);
	EXPECT_GOOD(LOGIN(daemon, .target = TEST_IQN("other")), cmd_read(0, 1));
	assert_contains(control(daemon, "sessions"), TEST_IQN("peer"));
	control(daemon, "fault other/0 clear");
	/* Each wait in vain is logged. */
	daemon_await_log(daemon, SILENCE);
	assert_int_equal(count_in_log(daemon, SILENCE), 1);

	halt_end(halt);
	daemon_await_log(daemon, BACK);
	assert_contains(control(daemon, "status"), "store/0");
	assert_contains(control(daemon, "metrics"), "\nlunbox_silent_loops 0\n");
	control(daemon, "status --check");
	EXPECT_GOOD(SAS_LOGIN(daemon), cmd_read(0, 1));
}

/* The first is the one that is posted and given up. */
TEST(a_command_that_fails_for_it_never_takes_effect)
{
	static const char *const commands[] = {
		"fault store/0 error",	"drop 1",	  "trace 1", "reopen store/0", "records",
		"forget /srv/none.img", "takeover --all", "reload",
	};
	struct daemon *daemon = serve();
	struct peer *peer = LOGIN(daemon, 0);
	struct halt *halt = halt_loop(daemon, 0);

	configure(daemon, LUN("other/1", "o1"));
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		assert_fails(daemon, commands[i], SILENCE);
	assert_contains(control(daemon, "reload --dry-run"), "add lun other/1");

	halt_end(halt);
	daemon_await_log(daemon, BACK);
	EXPECT_GOOD(peer, cmd_read(0, 1));
	assert_null(strstr(control(daemon, "status"), "other/1"));
	assert_contains(control(daemon, "reload"), "add lun other/1");
}

TEST(it_follows_a_path_state_and_a_power_loss_when_it_is_back)
{
	struct daemon *daemon = serve();
	struct peer *peer = LOGIN(daemon, 0);
	struct halt *halt = halt_loop(daemon, 0);

	assert_contains(control(daemon, "alua a standby"), "left out: store");
	assert_contains(control(daemon, "power-loss"), "left out: store");
	halt_end(halt);
	daemon_await_log(daemon, BACK);
	assert_contains(control(daemon, "--json status"),
			STORE_IQN "\",\"sessions\":1,\"power_loss_expected\":true");
	peer_take_attentions(peer, 0);
	EXPECT(peer, cmd_read(0, 1), PORT_IN_STANDBY);
}

/* The reload waits in its first step, for an LU of the other loop whose write is stuck. */
TEST(a_reload_that_has_begun_goes_on_when_it_is_back)
{
	struct daemon *daemon = daemon_new();

	configure(daemon, "");

	struct stall *stall = daemon_start_stalling(daemon);

	peer_submit(LOGIN(daemon, 0), cmd_write(STALLED_LBA, 1, pattern(BLOCK, 1)));
	stall_await(stall);
	daemon_configure(daemon,
			 LAYOUT(.daemon = "threads = 2", .lun0 = "physical_block_size = 512",
				.sections = OTHER LUN("other/1", "o1")));

	FILE *reload = control_begin(daemon, "reload");

	daemon_await_log(daemon, "add lun other/1");
	control(daemon, "status");

	struct halt *halt = halt_loop(daemon, 1);

	stall_release(stall);
	assert_contains(control_finish(reload),
			"(targets: other); the reload goes on when it does");
	assert_fails(daemon, "reload", "an earlier reload waits for it");
	halt_end(halt);
	daemon_await_log(daemon, BACK);
	assert_contains(control(daemon, "reload"), "No changes");
	EXPECT_GOOD(LOGIN(daemon, .target = TEST_IQN("other")), on_lun(1, cmd_read(0, 1)));
}

TEST(a_stop_is_clean_if_it_is_back_in_time)
{
	struct daemon *daemon = serve();
	struct halt *halt = halt_loop(daemon, 0);

	control(daemon, "status");
	kill(daemon->pid, SIGTERM);
	daemon_await_log(daemon, "stopping");
	control(daemon, "status");
	halt_end(halt);
	daemon_await_exit(daemon);
}

TEST(a_stop_names_it_and_ends)
{
	struct daemon *daemon = serve();
	struct halt *halts[] = { halt_loop(daemon, 0), halt_loop(daemon, 1) };

	daemon->fails_at_stop = true;
	kill(daemon->pid, SIGTERM);
	daemon_await_log(daemon,
			 "2 loops do not answer (targets: store, other), so not every disk");
	halt_end(halts[0]);
	halt_end(halts[1]);
	daemon_await_exit(daemon);
}
