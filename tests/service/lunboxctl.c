/* What lunboxctl and the metrics show. */
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"

#define GUARDED                                                                                    \
	.target = "allow = one",                                                                   \
	.sections = "[initiator one]\niqn = " TEST_IQN(                                            \
		"one") "\nchap_user = one\nchap_secret = 1/2@3%4:5?6789\n"                         \
		       "mutual_user = store\nmutual_secret = prove-it-then"
#define AS_ONE " --initiator " TEST_IQN("one")

static json_t *item(json_t *result, const char *list, size_t index)
{
	json_t *found = json_array_get(json_object_get(result, list), index);

	assert_non_null(found);
	return found;
}

static json_int_t number(json_t *object, const char *member)
{
	assert_true(json_is_integer(json_object_get(object, member)));
	return json_integer_value(json_object_get(object, member));
}

static const char *string(json_t *object, const char *member)
{
	assert_true(json_is_string(json_object_get(object, member)));
	return json_string_value(json_object_get(object, member));
}

static const char *failure(const struct daemon *daemon, const char *words)
{
	char *output;

	assert_int_not_equal(control_try(daemon, words, &output), 0);
	return output;
}

static size_t column_of(const char *table, const char *word)
{
	const char *at = strstr(table, word), *start = at;

	assert_non_null(at);
	while (start > table && start[-1] != '\n')
		start--;
	return (size_t)(at - start);
}

TEST(status_and_sessions_for_scripts_and_people)
{
	struct daemon *daemon = SERVE(0);

	EXPECT_GOOD(LOGIN(daemon, .portal = 1), cmd_write(0, 8, pattern(8 * BLOCK, 1)));

	json_t *lun = item(control_json(daemon, "status"), "luns", 0);
	json_t *session = item(control_json(daemon, "sessions"), "sessions", 0);
	const char *table = control(daemon, "sessions");

	assert_string_equal(string(lun, "state"), "ready");
	assert_int_equal(number(lun, "size_bytes"), DISK_SIZE);
	assert_int_equal(number(json_object_get(lun, "write"), "bytes"), 8 * BLOCK);
	assert_string_equal(string(session, "initiator"), TEST_IQN("peer"));
	assert_string_equal(string(session, "portal"), "b");
	assert_int_equal(column_of(table, "ADDRESS"), column_of(table, "127.0.0.1"));
	assert_contains(control(daemon, "status"), "64 MiB");
}

TEST(top_shows_the_queue_of_each_lu_and_host)
{
	struct daemon *daemon = SERVE(0);

	peer_stall_write(LOGIN(daemon, 0), on_lun(1, cmd_write(0, 1, pattern(BLOCK, 1))));

	json_t *top = control_json(daemon, "top --interval 10ms --count 1");

	assert_string_equal(string(item(top, "luns", 0), "name"), "store/1");
	assert_int_equal(number(item(top, "luns", 0), "tasks"), 1);
	assert_int_equal(number(item(top, "sessions", 0), "tasks"), 1);
	assert_contains(control(daemon, "top --interval 10ms --count 1"), "example:peer");
}

static bool close_pipe(void *stream)
{
	return pclose(stream) == 0;
}

static void await_line(FILE *stream, const char *part)
{
	char line[512];

	do
		assert_non_null(fgets(line, sizeof(line), stream));
	while (!strcasestr(line, part));
}

TEST(a_session_is_traced_until_it_is_dropped)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	json_int_t id = number(item(control_json(daemon, "sessions"), "sessions", 0), "id");
	// NOLINTNEXTLINE(cert-env33-c): the shell only joins the two streams.
	FILE *trace = popen(text("timeout %d '%s' --socket '%s' trace %lld 2>&1", PATIENCE_SECONDS,
				 built_program("daemon/lunboxctl"),
				 daemon_path(daemon, "control.sock"), id),
			    "re");

	assert_non_null(trace);
	defer(close_pipe, trace);
	await_line(trace, "Tracing");
	EXPECT_GOOD(peer, cmd_read(0, 1));
	await_line(trace, "READ");
	assert_int_equal(peer_tmf(peer, ABORT_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	await_line(trace, "ABORT TASK SET");
	control(daemon, text("drop %lld", id));
	peer_await_close(peer);
	EXPECT_GOOD(other, cmd_read(0, 1));
	assert_contains(failure(daemon, text("drop %lld", id)), "there is no session");
}

TEST(mistakes_are_explained)
{
	struct daemon *daemon = SERVE(0);

	assert_contains(failure(daemon, "statsu"), "no command 'statsu'");
	assert_contains(failure(daemon, "reload --force"), "usage");
	assert_contains(failure(daemon, "drop"), "usage");
	assert_contains(failure(daemon, "fault store/9 hold"), "store/9");
	daemon_stop(daemon);
	assert_contains(failure(daemon, "status"), "is it running?");
}

static void clear_the_umask(const struct daemon *daemon)
{
	(void)daemon;
	umask(0);
}

TEST(the_socket_is_closed_to_others_whatever_the_umask)
{
	struct daemon *daemon = daemon_new();
	struct stat status;

	daemon->before_exec = clear_the_umask;
	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);
	assert_int_equal(stat(daemon_path(daemon, "control.sock"), &status), 0);
	assert_int_equal(status.st_mode & ALLPERMS, 0660);
}

TEST(metrics_count_what_happened)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	static const char *const lines[] = {
		"lunbox_commands_total{target=\"store\",lu=\"store/0\",operation=\"write\"} 1\n",
		"lunbox_bytes_total{target=\"store\",lu=\"store/0\",operation=\"write\"} 4096\n",
		"lunbox_errors_total{target=\"store\",lu=\"store/0\",operation=\"read\"} 1\n",
		"lu=\"store/0\",operation=\"write\",le=\"+Inf\"} 1\n",
		"lu=\"store/1\",cause=\"abort_task_set\"} 1\n",
		"lunbox_sessions{target=\"store\"} 1\n",
		"lunbox_refused_logins_total{reason=\"no_such_target\"} 1\n",
	};

	EXPECT_GOOD(peer, cmd_write(0, 8, pattern(8 * BLOCK, 1)));
	EXPECT(peer, cmd_read(DISK_BLOCKS, 1), LBA_OUT_OF_RANGE);
	peer_stall_write(peer, on_lun(1, cmd_write(0, 1, pattern(BLOCK, 1))));
	assert_int_equal(peer_tmf(peer, ABORT_TASK_SET, 1, NULL), FUNCTION_COMPLETE);
	assert_int_equal(peer_login(CONNECT(daemon, .target = TEST_IQN("none"))), LOGIN_NOT_FOUND);

	const char *metrics = control(daemon, "metrics");

	for (size_t i = 0; i < ARRAY_SIZE(lines); i++)
		assert_contains(metrics, lines[i]);
}

static const char *http_get(uint16_t port, const char *path)
{
	struct wire *wire = scratch(sizeof(*wire));
	const char *request = text("GET %s HTTP/1.0\r\n\r\n", path);
	char *answer = scratch(MIB);
	size_t used = 0;

	wire_connect(wire, &(struct wire_route){ 0 }, port);
	wire_send_bytes(wire, request, strlen(request));
	for (ssize_t got; (got = read(wire->fd, answer + used, MIB - 1 - used)) > 0;)
		used += (size_t)got;
	answer[used] = '\0';
	return answer;
}

TEST(a_reload_turns_the_http_listener_on_and_off)
{
	struct daemon *daemon = SERVE(0);
	const char *probe = text("probe 127.0.0.1:%u", daemon->port[2]);

	daemon_configure(daemon,
			 LAYOUT(.daemon = text("metrics_listen = 127.0.0.1:%u", daemon->port[2])));
	control(daemon, "reload");
	for (int i = 0; i < 40; i++)
		assert_contains(http_get(daemon->port[2], "/metrics"), "\nlunbox_lu_ready{");
	assert_contains(http_get(daemon->port[2], "/"), " 404 ");
	daemon_configure(daemon,
			 LAYOUT(.daemon = text("metrics_listen = 0.0.0.0:%u", daemon->port[2])));
	for (int dry = 1; dry >= 0; dry--) {
		control(daemon, dry ? "reload --dry-run" : "reload");
		assert_contains(http_get(daemon->port[2], "/metrics"), "\nlunbox_lu_ready{");
	}
	daemon_configure(daemon, LAYOUT(0));
	control(daemon, "reload");
	assert_contains(failure(daemon, probe), "nothing listens");
}

TEST(probe_shows_targets_and_lus)
{
	struct daemon *daemon = SERVE(.lun1 = "block_size = 4096\nserial = S1\nnaa = "
					      "5000000000000001\nallow_read_only = any",
				      .sections = "[lun store/300]\npath = far.img\nsize = 1M");
	const char *probe = text("probe iscsi://127.0.0.1:%u", daemon->port[0]);
	json_t *result = control_json(daemon, text("%s/" STORE_IQN, probe)),
	       *lun = item(result, "luns", 1);

	assert_string_equal(string(item(control_json(daemon, probe), "targets", 0), "iqn"),
			    STORE_IQN);
	assert_contains(control(daemon, probe), text("127.0.0.1:%u,2", daemon->port[1]));
	assert_int_equal(number(lun, "size"), DISK_SIZE);
	assert_int_equal(number(lun, "block_size"), 4096);
	assert_string_equal(string(lun, "serial"), "S1");
	assert_string_equal(string(lun, "naa"), "5000000000000001");
	assert_true(json_is_true(json_object_get(lun, "read_only")));
	assert_true(json_is_false(json_object_get(item(result, "luns", 0), "read_only")));
	assert_int_equal(number(item(result, "luns", 2), "size"), MIB);
	assert_contains(control(daemon, text("%s/" STORE_IQN "/300", probe)), "1 MiB");
}

static const struct {
	const char *name, *account, *rest, *answer;
	bool succeeds;
} probes[] = {
	{ "mutual CHAP", "one%1/2@3%4:5?6789@",
	  "/" STORE_IQN "?target_user=store&target_password=prove-it-then" AS_ONE, "ready", true },
	{ "a stranger's discovery", "", "", "sees no target", true },
	{ "a stranger", "", "/" STORE_IQN, "does not let this initiator in", false },
	{ "no secret", "", "/" STORE_IQN AS_ONE, "wants CHAP", false },
	{ "wrong secret", "one%56789@", "/" STORE_IQN AS_ONE, "wants CHAP", false },
	{ "wrong mutual secret", "one%1/2@3%4:5?6789@",
	  "/" STORE_IQN "?target_user=store&target_password=prove-it-not" AS_ONE, "did not prove",
	  false },
	{ "no such target", "", "/" TEST_IQN("none"), "no such target", false },
	{ "no such LU", "one%1/2@3%4:5?6789@", "/" STORE_IQN "/7" AS_ONE, "sees no LUN 7", false },
	{ "bad URL", "one%56789@", "/" STORE_IQN "/x", "not an iSCSI URL", false },
};

TEST_EACH(probe_explains, probes)
{
	struct daemon *daemon = SERVE(GUARDED);
	char *output;
	int status = control_try(
		daemon, text("probe %s127.0.0.1:%u%s", row->account, daemon->port[0], row->rest),
		&output);

	assert_contains(output, row->answer);
	assert_int_equal(status == 0, row->succeeds);
	assert_null(strstr(text("%s%s", output, file_text(daemon->log)), "?6789"));
	assert_null(strstr(output, "%56789"));
	assert_null(strstr(text("%s%s", output, file_text(daemon->log)), "prove-it"));
}

/* The hook names no socket, so a lunboxctl in front of the real one does. */
static void run_nut_hook(const struct daemon *daemon, const char *event)
{
	const char *wrapper = daemon_path(daemon, "lunboxctl"), *source = getenv("LUNBOX_SOURCE");

	file_put(wrapper,
		 text("#!/bin/sh\nexec '%s' --socket '%s' \"$@\"\n",
		      built_program("daemon/lunboxctl"), daemon_path(daemon, "control.sock")));
	assert_int_equal(chmod(wrapper, 0700), 0);
	assert_int_equal(
		run_program((char *[]){ "env", text("PATH=%s", daemon->folder),
					text("NOTIFYTYPE=%s", event),
					text("%s/conf/examples/nut-notify", source ? source : "."),
					NULL },
			    NULL),
		0);
}

TEST(the_nut_example_warns_only_when_the_battery_is_low)
{
	struct daemon *daemon = SERVE(.daemon = "power_loss_timeout = 10ms", .lun0 = "tas = no");
	struct peer *peer = LOGIN(daemon, 0);

	run_nut_hook(daemon, "ONBATT");
	EXPECT_GOOD(peer, cmd_test_unit_ready());
	run_nut_hook(daemon, "LOWBATT");
	EXPECT(peer, cmd_test_unit_ready(), UA_POWER_LOSS);
}
