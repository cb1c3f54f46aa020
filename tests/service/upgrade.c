/* An upgrade waits for no host, and happens whole or not at all. */
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/ssp.h"
#include "support/upgrade.h"

enum { EXIT_BUSY = 5 };

#define HOLDING "holding new commands"
#define DIGESTS "HeaderDigest=CRC32C\nDataDigest=CRC32C\n"

static void check_works(struct peer *peer)
{
	const uint8_t *data = pattern(BLOCK, new_tag());

	EXPECT_GOOD(peer, cmd_write(0, 1, data));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, data, BLOCK);
}

static struct daemon *serve_replaceable(const struct layout *layout)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, layout);
	daemon_make_replaceable(daemon);
	daemon_start(daemon);
	return daemon;
}

/* Hosts */

static const struct {
	const char *name;
	struct peer *(*log_in)(const struct daemon *, const struct peer_options *);
} transports[] = { { "iSCSI", peer_open }, { "SAS", ssp_login } };

TEST_EACH(a_write_whose_data_does_not_come_is_busy_and_never_lands, transports)
{
	struct daemon *daemon = SERVE_SAS(0);
	struct peer *peer = row->log_in(daemon, PEER_OPTIONS(0));
	struct task *write = peer_stall_write(peer, cmd_write(8, 8, pattern(8 * BLOCK, 1)));
	FILE *upgrade = upgrade_begin(daemon);

	AWAIT(write, BUSY);
	peer_sync(peer);
	assert_null(upgrade_finish(daemon, upgrade));
	if (!peer->carrier)
		task_send_data(write);
	check_works(peer);
	assert_memory_equal(disk_read(daemon, 0, 8 * BLOCK, BLOCK), scratch(BLOCK), BLOCK);
}

/* The write keeps the old daemon reading, so it has to put the others aside. */
TEST_EACH(commands_that_come_meanwhile_run_afterwards_in_their_order, transports)
{
	struct daemon *daemon = SERVE_SAS(.daemon = "log_level = debug");
	struct peer *peer =
		row->log_in(daemon, PEER_OPTIONS(.keys = DIGESTS
						 "InitialR2T=No\nMaxRecvDataSegmentLength=8192\n"));
	struct task *slow = peer_stall_write(peer, cmd_write(4096, 1, pattern(BLOCK, 1)));
	FILE *upgrade = upgrade_begin(daemon);
	struct task *writes[4];

	daemon_await_log(daemon, HOLDING);
	for (uint32_t i = 0; i < ARRAY_SIZE(writes); i++)
		writes[i] = peer_submit(peer, cmd_write(0, 1024, pattern(512 * KIB, i)));

	struct task *read = peer_submit(peer, cmd_read(0, 1024));

	if (!slow->done)
		task_send_data(slow);
	assert_memory_equal(AWAIT(read, GOOD)->data, pattern(512 * KIB, 3), 512 * KIB);
	assert_null(upgrade_finish(daemon, upgrade));
	assert_true(task_wait(slow)->result.outcome == GOOD || slow->result.outcome == BUSY);
	for (uint32_t i = 0; i < ARRAY_SIZE(writes); i++)
		AWAIT(writes[i], GOOD);
}

/* Gives the bytes that `send` would put on the wire. */
static const uint8_t *capture(struct peer *peer, struct task *(*send)(struct peer *),
			      struct task **task, size_t *length)
{
	enum { ROOM = 8192 };
	uint8_t *bytes = scratch(ROOM);
	int pair[2], own = peer->wire.fd;

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair), 0);
	peer->wire.fd = pair[0];
	*task = send(peer);
	peer->wire.fd = own;
	*length = (size_t)read(pair[1], bytes, ROOM);
	close(pair[0]);
	close(pair[1]);
	return bytes;
}

static struct task *send_ping(struct peer *peer)
{
	struct pdu ping = peer_pdu(peer, PDU_NOP_OUT, FLAG_FINAL);

	ping.data = pattern(BLOCK - 2, 1);
	ping.length = BLOCK - 2;
	return peer_send(peer, &ping);
}

static struct task *send_write(struct peer *peer)
{
	return peer_submit(peer, cmd_write(8, 1, pattern(BLOCK, 1)));
}

static const struct {
	const char *name;
	size_t at;
	bool may_be_busy;
} cuts[] = {
	{ "in its header", 20, false },
	{ "in its header's digest", HEADER_SIZE + 2, false },
	{ "after its header", HEADER_SIZE + 4, true },
	{ "in its data", HEADER_SIZE + 4 + 100, true },
	{ "in its data's digest", HEADER_SIZE + 4 + BLOCK + 1, true },
};

static struct task *send_around_upgrades(struct daemon *daemon, struct peer *peer,
					 struct task *(*send)(struct peer *), size_t at)
{
	struct task *task;
	size_t length;
	const uint8_t *bytes = capture(peer, send, &task, &length);

	wire_send_bytes(&peer->wire, bytes, at);
	daemon_upgrade(daemon);
	wire_send_bytes(&peer->wire, bytes + at, 1);
	daemon_upgrade(daemon);
	wire_send_bytes(&peer->wire, bytes + at + 1, length - at - 1);
	return task_wait(task);
}

TEST_EACH(a_pdu_may_be_cut, cuts)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .keys = DIGESTS);
	const struct task *ping = send_around_upgrades(daemon, peer, send_ping, row->at);

	assert_int_equal(ping->answer.length, BLOCK - 2);
	assert_memory_equal(ping->answer.data, pattern(BLOCK - 2, 1), BLOCK - 2);

	enum outcome outcome =
		send_around_upgrades(daemon, peer, send_write, row->at)->result.outcome;

	assert_true(outcome == GOOD || (outcome == BUSY && row->may_be_busy));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(8, 1))->data,
			    outcome == GOOD ? pattern(BLOCK, 1) : scratch(BLOCK), BLOCK);
}

TEST(a_host_that_does_not_read_gets_its_data_from_the_new_daemon)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .route.receive_buffer = 65536, .keys = DIGESTS);
	const uint8_t *data = pattern(4 * MIB, 1);

	disk_write(daemon, 0, 0, data, 4 * MIB);

	struct task *read = peer_submit(peer, cmd_read(0, 4 * MIB / BLOCK));

	control_await_state(daemon, read->tag, "sending data");
	daemon_upgrade(daemon);
	daemon_upgrade(daemon);
	assert_memory_equal(AWAIT(read, GOOD)->data, data, 4 * MIB);
	check_works(peer);
}

TEST(reads_that_wait_for_the_buffers_of_a_host_that_does_not_read_are_busy)
{
	enum { READS = 24, SIZE = 4 * MIB };
	struct daemon *daemon = SERVE(.daemon = "session_buffer_limit = 32M");
	struct peer *peer = LOGIN(daemon, .route.receive_buffer = 65536);
	const uint8_t *data = pattern(SIZE, 1);
	struct task *reads[READS];

	disk_write(daemon, 0, 0, data, SIZE);
	for (size_t i = 0; i < READS; i++)
		reads[i] = peer_submit(peer, cmd_read(0, SIZE / BLOCK));
	control_await_state(daemon, reads[READS - 1]->tag, "waiting for a buffer");
	daemon_upgrade(daemon);
	AWAIT(reads[0], GOOD);
	AWAIT(reads[READS - 1], BUSY);
	for (size_t i = 0; i < READS; i++)
		if (task_wait(reads[i])->result.outcome != BUSY)
			assert_memory_equal(AWAIT(reads[i], GOOD)->data, data, SIZE);
	check_works(peer);
}

TEST(commands_that_wait_for_a_limit_pass_and_the_limit_holds_again)
{
	struct daemon *daemon = SERVE(.lun0 = "max_iops = 1");
	struct peer *peer = LOGIN(daemon, 0);
	struct task *reads[16];

	for (unsigned round = 0; round < 2; round++) {
		for (size_t i = 0; i < ARRAY_SIZE(reads); i++)
			reads[i] = peer_submit(peer, cmd_read(i, 1));
		control_await_state(daemon, reads[ARRAY_SIZE(reads) - 1]->tag, "throttled");
		daemon_upgrade(daemon);
		for (size_t i = 0; i < ARRAY_SIZE(reads); i++)
			AWAIT(reads[i], GOOD);
	}
}

TEST(a_login_that_drags_on_is_left_behind)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0), *slow = CONNECT(daemon, .name = "slow");

	assert_int_equal(
		login_step(slow, IN_SECURITY, text("%sAuthMethod=None\n", login_identity(slow)))
			.status,
		LOGIN_OK);
	daemon_upgrade(daemon);
	peer_await_close(slow);
	check_works(peer);
}

/* All or nothing */

static void check_refusal(struct daemon *daemon, struct peer *peer, const char *reason)
{
	assert_contains(upgrade_refusal(daemon), reason);
	check_works(peer);
	check_works(LOGIN(daemon, .name = "new"));
}

static const struct {
	const char *name, *script, *reason;
} programs[] = {
	{ "is too old", "exit 2", "has ended with status 2 as it started; it may be too old" },
	{ "crashes", "kill -KILL $$", "has died as it started (Killed)" },
	{ "ends without a word", "exit 0", "has ended unexpectedly" },
	{ "talks nonsense", "printf '%064d' 0 >&3; read -r _ <&3",
	  "cannot talk to the new lunboxd" },
	{ "rejects the configuration",
	  "echo '[daemon]\ncolour = red' >\"$3.2\"; exec \"$REAL\" \"$1\" \"$2\" \"$3.2\"",
	  "colour" },
	{ "rejects the state",
	  "sed /^.lun.store.1/s/1/5/ \"$3\" >\"$3.2\"; exec \"$REAL\" \"$1\" \"$2\" \"$3.2\"",
	  "has refused: it finds other LUs in target store" },
	{ "would shut a host out",
	  "sed 's/allow = any/allow =/' \"$3\" >\"$3.2\"; exec \"$REAL\" \"$1\" \"$2\" \"$3.2\"",
	  "it would shut " TEST_IQN("peer") " out" },
	{ "would change a serial number",
	  "sed '/^.lun.store.0/a serial = 1' \"$3\" >\"$3.2\"; exec \"$REAL\" \"$1\" \"$2\" "
	  "\"$3.2\"",
	  "it would give LU store/0 another serial" },
};

TEST_EACH(the_old_daemon_serves_on_if_the_new_program, programs)
{
	struct daemon *daemon = serve_replaceable(LAYOUT(.sections = SAS_PORT));
	struct peer *peer = LOGIN(daemon, 0);

	daemon_install(daemon, row->script);
	check_refusal(daemon, peer, row->reason);
	check_works(SAS_LOGIN(daemon, 0));
	daemon_install(daemon, NULL);
	daemon_upgrade(daemon);
	check_works(peer);
}

TEST(the_old_daemon_serves_on_if_the_program_is_missing)
{
	struct daemon *daemon = serve_replaceable(LAYOUT(0));

	assert_int_equal(unlink(daemon->program), 0);
	check_refusal(daemon, LOGIN(daemon, 0),
		      text("cannot start %s: No such file", daemon->program));
}

TEST(files_that_differ_from_what_runs_must_be_reloaded_first)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	daemon_configure(daemon, LAYOUT(.lun1 = "queue_depth = 7"));
	check_refusal(daemon, peer,
		      "(change lun store/1: queue_depth); run 'lunboxctl reload' first");
	control(daemon, "reload");
	daemon_configure(daemon, LAYOUT(.lun1 = "queue_depth = 7\n; a comment"));
	daemon_upgrade(daemon);
}

TEST(what_was_put_is_not_lost_with_its_file)
{
	struct daemon *daemon = SERVE(0);
	const char *put = "put initiator guarded iqn=" TEST_IQN("guarded");

	control(daemon, put);
	assert_int_equal(unlink(daemon_path(daemon, "state/sections.state")), 0);
	check_refusal(daemon, LOGIN(daemon, 0), "sections.state is missing");
	control(daemon, put);
	daemon_upgrade(daemon);
	assert_contains(control(daemon, "get initiator guarded"), TEST_IQN("guarded"));
}

static void start_elsewhere(const struct daemon *daemon)
{
	if (!chdir(daemon_path(daemon, "here")))
		execl(daemon->program, "lunboxd", "-c", "../lunbox.conf", NULL);
	_exit(EXIT_FAILURE);
}

TEST(the_configuration_is_found_although_the_working_directory_has_moved)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(0));
	daemon_make_replaceable(daemon);
	assert_int_equal(mkdir(daemon_path(daemon, "here"), 0700), 0);
	daemon->before_exec = start_elsewhere;
	daemon_start(daemon);
	assert_int_equal(rename(daemon_path(daemon, "here"), daemon_path(daemon, "state/here")), 0);
	assert_int_equal(mkdir(daemon_path(daemon, "here"), 0700), 0);
	daemon_upgrade(daemon);
	check_works(LOGIN(daemon, 0));
}

static void as_a_simple_unit(const struct daemon *daemon)
{
	(void)daemon;
	unsetenv("NOTIFY_SOCKET");
	setenv("SYSTEMD_EXEC_PID", text("%d", getpid()), 1);
}

TEST(a_unit_that_would_stop_the_new_daemon_needs_a_restart)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(0));
	daemon->before_exec = as_a_simple_unit;
	daemon_spawn(daemon);
	daemon_await_log(daemon, "is ready");
	check_refusal(daemon, LOGIN(daemon, 0), "its unit is not of Type=notify");
}

TEST(a_stalled_disk_stops_the_upgrade_and_what_was_held_runs)
{
	struct daemon *daemon = SERVE_SAS(0);
	struct peer *peer = LOGIN(daemon, .keys = DIGESTS), *sas = SAS_LOGIN(daemon, 0);
	char *output;

	control(daemon, "fault store/1 hold --write");

	struct task *stuck = peer_submit(peer, on_lun(1, cmd_write(0, 1, scratch(BLOCK))));

	control_await_state(daemon, stuck->tag, "at the store");

	FILE *upgrade = upgrade_begin(daemon);

	while (!upgrade_has_answer(upgrade)) {
		check_works(peer);
		check_works(sas);
	}
	assert_contains(upgrade_finish(daemon, upgrade), "LU store/1 is stalled");
	assert_int_equal(control_try(daemon, "upgrade", &output), EXIT_BUSY);
	assert_contains(output, "not upgraded: LU store/1 is stalled");
	control(daemon, "fault store/1 clear");
	AWAIT(stuck, GOOD);
	daemon_upgrade(daemon);
}

TEST(a_format_stops_the_upgrade)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	control(daemon, "fault store/1 hold --write");

	struct task *format = peer_submit(peer, on_lun(1, cmd_plain(OP_FORMAT_UNIT)));

	daemon_await_log(daemon, "has begun to format");
	check_refusal(daemon, peer, "LU store/1 is being formatted");
	control(daemon, "fault store/1 clear");
	AWAIT(format, GOOD);
}

TEST(a_freeze_stops_the_upgrade)
{
	struct daemon *daemon = SERVE(0);
	char *output;

	assert_int_equal(control_try(daemon,
				     text("freeze store/1 -- %s --socket %s upgrade",
					  daemon_program(daemon, "lunboxctl"),
					  daemon_path(daemon, "control.sock")),
				     &output),
			 EXIT_BUSY);
	assert_contains(output, "LU store/1 has a snapshot, restore or freeze under way");
}

TEST(only_one_runs_at_a_time_and_a_stop_ends_it)
{
	struct daemon *daemon = serve_replaceable(LAYOUT(0));

	daemon_install(daemon, "echo waiting; read -r _ <&3");

	FILE *first = upgrade_begin(daemon);

	daemon_await_log(daemon, "waiting\n");
	check_refusal(daemon, LOGIN(daemon, 0), "another upgrade is under way");
	kill(daemon->pid, SIGTERM);
	assert_contains(upgrade_finish(daemon, first), "lunboxd is stopping");
	daemon_await_exit(daemon);
}
