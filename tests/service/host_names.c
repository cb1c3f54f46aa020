/* Names on the wire, in the configuration and in lunboxctl's tables. */
#include <poll.h>
#include <pty.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"

#define OWN_SECTION "[initiator web1]\niqn = " TEST_IQN("peer") "\n"

static const struct {
	const char *name, *keys, *discovered, *warning;
} target_names[] = {
	{ "iqn.2015-1.workgroup:data1", "", "iqn.2015-1.workgroup:data1",
	  "not a valid iSCSI name" },
	{ "iqn.lab.example:lun1", "", "iqn.lab.example:lun1", "not a valid iSCSI name" },
	{ "store/\"one\"", "", "store/\"one\"", "not a valid iSCSI name" },
	{ TEST_IQN("SSD01"), "", TEST_IQN("ssd01"), "add keep_case = yes" },
	{ TEST_IQN("SSD02"), "keep_case = yes", TEST_IQN("SSD02"), NULL },
	{ TEST_IQN("SSD03"), "keep_case = no", TEST_IQN("ssd03"), NULL },
};

TEST_EACH(a_target_is_served_as, target_names)
{
	struct daemon *daemon = SERVE(.sections = text("[target old]\niqn = %s\nallow = any\n%s\n"
						       "[lun old/0]\npath = old.img\nsize = 1M",
						       row->name, row->keys));

	assert_contains(peer_text(LOGIN(daemon, .discovery = true), "SendTargets=All\n", NULL),
			text("TargetName=%s\n", row->discovered));
	assert_contains(control(daemon, "status"), row->discovered);
	EXPECT_GOOD(LOGIN(daemon, .target = row->name), cmd_read(0, 1));
	if (row->warning)
		daemon_await_log(daemon, row->warning);
	else
		assert_null(strstr(file_text(daemon->log), "lunbox.conf:"));
}

static struct daemon *serve_long_names(void)
{
	struct daemon *daemon = daemon_new();
	const char *name = text("%0128d", 7);

	daemon_configure(
		daemon,
		LAYOUT(.sections = text(
			       "[portal %s]\nlisten = 127.0.0.1:%u\n[initiator %s]\niqn "
			       "= " TEST_IQN(
				       "peer") "\n"
					       "[target %s]\niqn = " TEST_IQN(
						       "long") "\nallow = %s\n"
							       "[lun %s/16383]\npath = "
							       "long.img\nsize = 1M\nallow = %s:0",
			       name, daemon->port[2], name, name, name, name, name)));
	daemon_start(daemon);
	return daemon;
}

#define LONG_WAY .target = TEST_IQN("long"), .portal = 2

TEST(sections_may_have_names_of_128_characters)
{
	struct daemon *daemon = serve_long_names();
	const char *name = text("%0128d", 7), *lu = text("%s/16383", name);
	struct peer *peer = LOGIN(daemon, LONG_WAY);

	EXPECT_GOOD(peer, cmd_register(1));
	EXPECT_GOOD(peer, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, 1, 0));
	daemon_kill(daemon);
	daemon_start(daemon);
	EXPECT_GOOD(LOGIN(daemon, LONG_WAY), cmd_write(0, 1, scratch(BLOCK)));
	assert_contains(control(daemon, "reservations"), text("%s  %s  yes", name, name));
	assert_contains(control(daemon, "metrics"), text("lu=\"%s\"", lu));
	assert_contains(control(daemon, text("reopen %s", lu)), lu);
	control(daemon, text("alua %s standby", name));
	daemon_await_log(daemon, text("lun %s: serving", lu));
}

TEST(tables_show_a_host_by_its_own_section)
{
	static const char *const verbs[] = { "sessions", "tasks", "reservations",
					     "top --interval 10ms --count 1" };
	struct daemon *daemon =
		SERVE(.sections = OWN_SECTION "[initiator all]\niqn = *\n"
					      "[initiator db]\naddress = 127.0.0.9");
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, cmd_register(1));
	peer_stall_write(peer, cmd_write(0, 1, scratch(BLOCK)));
	for (size_t i = 0; i < ARRAY_SIZE(verbs); i++) {
		assert_contains(control(daemon, verbs[i]), " web1 ");
		assert_null(strstr(control(daemon, verbs[i]), ":peer"));
	}
	LOGIN(daemon, .name = "stranger");
	LOGIN(daemon, .name = "by-address", .route.source = "127.0.0.9");
	assert_contains(control(daemon, "sessions"), TEST_IQN("stranger"));
	assert_contains(control(daemon, "sessions"), " db ");
}

TEST(top_fits_80_columns_whatever_the_names)
{
	struct daemon *daemon = serve_long_names();

	LOGIN(daemon, LONG_WAY);
	LOGIN(daemon, .name = text("%0100d-last", 1));

	char *output = control(daemon, "top --interval 10ms --count 1");

	assert_contains(output, "0007/16383");
	assert_contains(output, "01-last");
	for (char *line; (line = strsep(&output, "\n"));)
		assert_in_range(strlen(line), 0, 80);
}

static void await_output(int terminal, const char *part)
{
	char *seen = "", piece[4096];

	while (!strstr(seen, part)) {
		assert_int_equal(
			poll(&(struct pollfd){ terminal, POLLIN, 0 }, 1, PATIENCE_SECONDS * 1000),
			1);

		ssize_t count = read(terminal, piece, sizeof(piece));

		assert_true(count > 0);
		seen = text("%s%.*s", seen, (int)count, piece);
	}
}

static const struct {
	const char *name, *key;
	int status;
} endings[] = { { "q", "q", 0 }, { "Ctrl-C", "\003", SIGINT } };

TEST_EACH(top_leaves_the_terminal_as_it_was_after, endings)
{
	struct daemon *daemon = SERVE(0);
	const char *program = daemon_program(daemon, "lunboxctl");
	const char *socket = daemon_path(daemon, "control.sock");
	struct termios modes;
	int terminal, status;
	pid_t child = forkpty(&terminal, NULL, NULL, NULL);

	if (!child) {
		(void)signal(SIGINT, SIG_DFL);
		alarm(PATIENCE_SECONDS);
		execl(program, program, "--socket", socket, "top", "--interval", "100ms", NULL);
		_exit(EXIT_FAILURE);
	}
	await_output(terminal, "store/0");
	assert_int_equal(write(terminal, row->key, 1), 1);
	assert_int_equal(waitpid(child, &status, 0), child);
	assert_int_equal(status, row->status);
	assert_int_equal(tcgetattr(terminal, &modes), 0);
	assert_int_equal(modes.c_lflag & (ICANON | ECHO), ICANON | ECHO);
	close(terminal);
}
