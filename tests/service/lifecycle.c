/* Starting, what systemd is told, and stopping. */
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/threads.h"

enum { FIRST_PASSED_SOCKET = 3, TICK_MS = 10 };

static struct daemon *serve_as_systemd_would(void (*before_exec)(const struct daemon *))
{
	struct daemon *daemon = daemon_new();

	daemon->before_exec = before_exec;
	daemon->keep_notices = true;
	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);
	return daemon;
}

static int lunboxd(const char *words, char **output)
{
	return run_words(text("%s %s", built_program("daemon/lunboxd"), words), output);
}

TEST(check_reports_and_creates_nothing)
{
	struct daemon *daemon = daemon_new();
	char *output;

	daemon_configure(daemon, LAYOUT(0));
	assert_int_equal(lunboxd(text("--config %s --check", daemon->config), NULL), 0);
	assert_int_not_equal(access(daemon_path(daemon, "disk0.img"), F_OK), 0);
	daemon_configure(daemon, LAYOUT(.lun0 = "thinn = no"));
	assert_int_equal(lunboxd(text("--config %s --check", daemon->config), &output), 1);
	assert_contains(output, "did you mean \"thin\"");
	assert_false(daemon_try_start(daemon));
}

TEST(a_second_daemon_leaves_the_first_alone)
{
	struct daemon *daemon = SERVE(0);

	assert_int_equal(lunboxd(text("--config %s", daemon->config), NULL), 1);
	assert_contains(control(daemon, "status"), "store/0");
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 1));
}

TEST(systemd_hears_of_sessions_reloads_and_the_stop)
{
	struct daemon *daemon = serve_as_systemd_would(NULL);
	struct peer *peer = LOGIN(daemon, 0);

	daemon_await_notice(daemon, "sessions: 1");
	peer_logout(peer);
	file_put(daemon->config, "invalid");
	kill(daemon->pid, SIGHUP);
	daemon_await_notice(daemon, "RELOADING=1");
	daemon_await_notice(daemon, "READY=1");
	kill(daemon->pid, SIGTERM);
	daemon_await_notice(daemon, "STOPPING=1");
	daemon_await_exit(daemon);
}

static void ask_for_the_watchdog(const struct daemon *daemon)
{
	(void)daemon;
	setenv("WATCHDOG_USEC", text("%d", 4 * TICK_MS * 1000), 1);
}

/* Gives up after more notices than the socket can have queued. */
static bool falls_silent(const struct daemon *daemon)
{
	struct pollfd readable = { .fd = daemon->notices, .events = POLLIN };

	for (int i = 0; i < 1000; i++) {
		if (!poll(&readable, 1, 30 * TICK_MS))
			return true;
		daemon_await_notice(daemon, "=");
	}
	return false;
}

TEST(the_watchdog_is_fed_only_while_every_loop_runs)
{
	struct daemon *daemon = serve_as_systemd_would(ask_for_the_watchdog);

	daemon_await_notice(daemon, "WATCHDOG=1");

	struct halt *halt = halt_loop(daemon, 0);

	assert_true(falls_silent(daemon));
	daemon_await_log(daemon, "1 loop does not answer (targets: store)");
	halt_end(halt);
	daemon_await_notice(daemon, "WATCHDOG=1");
}

/* The daemon could not bind this port itself, since the socket listens. */
static void pass_a_socket(const struct daemon *daemon)
{
	struct sockaddr_in address = { .sin_family = AF_INET,
				       .sin_port = htons(daemon->port[1]),
				       .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)) ||
	    bind(fd, (struct sockaddr *)&address, sizeof(address)) || listen(fd, 1) ||
	    dup2(fd, FIRST_PASSED_SOCKET) < 0)
		_exit(EXIT_FAILURE);
	setenv("LISTEN_FDS", "1", 1);
	setenv("LISTEN_PID", text("%d", getpid()), 1);
}

TEST(a_passed_socket_serves_the_portal_of_its_address)
{
	struct daemon *daemon = serve_as_systemd_would(pass_a_socket);

	control(daemon, "reload");
	assert_string_equal(
		key_value(LOGIN(daemon, .portal = 1)->negotiated, "TargetPortalGroupTag"), "2");
	EXPECT_GOOD(LOGIN(daemon, .portal = 0), cmd_read(0, 1));
}

TEST(a_stop_asks_for_a_logout_and_lets_io_finish)
{
	struct daemon *daemon = SERVE(.daemon = "stop_timeout = 60s");
	struct peer *peer = LOGIN(daemon, 0);
	struct task *task = peer_stall_write(peer, cmd_write(0, 1, pattern(BLOCK, 1)));

	kill(daemon->pid, SIGTERM);
	while (!peer->async_messages)
		assert_true(peer_step(peer));
	assert_int_equal(peer->async_message.header[AT_ASYNC_EVENT], ASYNC_LOGOUT_REQUEST);
	task_send_data(task);
	AWAIT(task, GOOD);
	daemon_await_exit(daemon);
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), pattern(BLOCK, 1), BLOCK);
}

TEST(a_host_that_never_sends_its_data_does_not_hold_up_a_stop)
{
	struct daemon *daemon = SERVE(.daemon = "stop_timeout = 4s");

	peer_stall_write(LOGIN(daemon, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
	daemon_stop(daemon);
	assert_contains(file_text(daemon->log), "stopped");
}

TEST(a_stop_names_what_is_stuck_and_ends)
{
	struct daemon *daemon = SERVE(.daemon = "stop_timeout = 200ms");

	control(daemon, "fault store/0 hold --write");
	peer_submit(LOGIN(daemon, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
	control_await_count(daemon, "tasks", 1);
	kill(daemon->pid, SIGTERM);
	daemon_await_log(daemon, "is stuck");
	assert_int_equal(waitpid(daemon->pid, NULL, 0), daemon->pid);
	daemon->pid = 0;
	assert_contains(file_text(daemon->log), "store/0");
	assert_contains(file_text(daemon->log), "WRITE");
}
