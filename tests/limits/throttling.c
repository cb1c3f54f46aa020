/*
 * Limits in a real daemon. A read that would take hours stands for any that has to wait, so no
 * case depends on a timing.
 */
#include <signal.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/ssp.h"

#define TRICKLE "max_bandwidth = 4K\n"
#define OWN_SECTION "[initiator web1]\niqn = " TEST_IQN("web1") "\n"

enum { HOURS = 16 << 20, WINDOW = 1024 };

static struct task *throttled(const struct daemon *daemon, struct peer *peer,
			      struct request request)
{
	struct task *task = peer_submit(peer, request);

	peer_sync(peer);
	control_await_state(daemon, task->tag, "throttled");
	return task;
}

static struct task *throttled_read(const struct daemon *daemon, struct peer *peer)
{
	return throttled(daemon, peer, cmd_read(0, HOURS / BLOCK));
}

static void reload(struct daemon *daemon, const struct layout *layout)
{
	daemon_configure(daemon, layout);
	control(daemon, "reload");
}

TEST(pings_checks_aborts_and_logins_do_not_wait)
{
	struct daemon *daemon = SERVE(.lun0 = TRICKLE);
	struct peer *peer = LOGIN(daemon, 0);
	struct task *read = throttled_read(daemon, peer);

	EXPECT_GOOD(peer, cmd_test_unit_ready());
	EXPECT_GOOD(peer, cmd_inquiry());
	EXPECT_GOOD(peer, cmd_register(1));
	EXPECT_GOOD(peer, on_lun(1, cmd_read(0, 2048)));
	EXPECT_GOOD(LOGIN(daemon, .name = "other"), cmd_read(0, 1));
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, read), FUNCTION_COMPLETE);
	task_retire(read);
	throttled_read(daemon, peer);
	peer_logout(peer);
}

TEST(a_reload_sets_and_lifts_the_limit_of_an_lu)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	reload(daemon, LAYOUT(.lun0 = TRICKLE));

	struct task *read = throttled_read(daemon, peer);

	reload(daemon, LAYOUT(0));
	AWAIT(read, GOOD);
}

static const struct {
	const char *name, *put;
} edits[] = {
	{ "an LU", NULL },
	{ "a host", "put initiator web1 iqn=" TEST_IQN("web1") },
};

TEST_EACH(a_put_sets_and_lifts_the_limit_of, edits)
{
	struct daemon *daemon = SERVE(0);
	const char *disk = text("put lun store/2 path=%s size=64M", daemon_path(daemon, "2.img"));
	const char *put = row->put ? row->put : disk;

	control(daemon, disk);

	struct peer *peer = LOGIN(daemon, .name = "web1");

	peer_take_attentions(peer, 2);
	control(daemon, text("%s max_bandwidth=4K", put));

	struct task *read = throttled(daemon, peer, on_lun(2, cmd_read(0, HOURS / BLOCK)));

	control(daemon, text("%s max_bandwidth=off", put));
	AWAIT(read, GOOD);
}

/* Each reads for HOURS. */
static const struct {
	const char *name, *type;
	uint8_t cdb[MAX_CDB];
} other_reads[] = {
	{ "READ DMA EXT", "sata", { 0x85, 0x0d, 0x0e, [5] = 0x80, [13] = 0x40, 0x25 } },
	{ "READ(10) of a disc", "cdrom", { OP_READ_10, [7] = 0x20 } },
	{ "READ CD", "cdrom", { 0xbe, [7] = 0x20, [9] = 0x10 } },
	{ "READ CD MSF", "cdrom", { 0xb9, [4] = 2, [6] = 1, 51, 17, 0x10 } },
};

TEST_EACH(no_way_round_a_limit_is, other_reads)
{
	struct daemon *daemon = daemon_new();
	const char *lun = text("type = %s\npath = image\n", row->type);
	struct request request = { .in_length = HOURS };

	file_put(daemon_path(daemon, "image"), "");
	assert_int_equal(truncate(daemon_path(daemon, "image"), DISK_SIZE), 0);
	daemon_configure(daemon, LAYOUT(.lun0 = text("%s" TRICKLE, lun)));
	daemon_start(daemon);
	memcpy(request.cdb, row->cdb, sizeof(request.cdb));

	struct task *read = throttled(daemon, LOGIN(daemon, 0), request);

	reload(daemon, LAYOUT(.lun0 = lun));
	assert_int_equal(AWAIT(read, GOOD)->length, HOURS);
}

TEST(the_removal_of_an_lu_does_not_wait)
{
	struct daemon *daemon = SERVE(.lun0 = TRICKLE "tas = yes");
	struct task *read = throttled_read(daemon, LOGIN(daemon, 0));

	reload(daemon, LAYOUT(.lun0 = TRICKLE "tas = yes\nblock_size = 4096"));
	AWAIT(read, TASK_ABORTED);
}

TEST(a_stop_does_not_wait)
{
	struct daemon *daemon = SERVE(.daemon = "stop_timeout = 600s", .lun0 = TRICKLE);
	struct peer *peer = LOGIN(daemon, 0);
	struct task *read = throttled_read(daemon, peer);

	assert_int_equal(kill(daemon->pid, SIGTERM), 0);
	AWAIT(read, GOOD);
	peer_logout(peer);
	daemon_await_exit(daemon);
}

static const struct {
	const char *name, *section;
	bool applies;
} sections[] = {
	{ "its own", "iqn = " TEST_IQN("web1"), true },
	{ "a wildcard", "iqn = " TEST_IQN("web*"), true },
	{ "a network", "address = 127.0.0.0/8", true },
	{ "a group whose secret it was not asked for",
	  "iqn = " TEST_IQN("web*") "\nchap_user = web\nchap_secret = twelve-bytes-or-more", true },
	{ "another host's", "iqn = " TEST_IQN("web2"), false },
	{ "its name elsewhere", "iqn = " TEST_IQN("web1") "\naddress = 192.0.2.1", false },
};

TEST_EACH(a_host_that_any_admits_is_limited_by_a_section, sections)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .name = "web1");

	reload(daemon,
	       LAYOUT(.sections = text("[initiator limited]\n" TRICKLE "%s", row->section)));
	if (!row->applies) {
		EXPECT_GOOD(peer, cmd_read(0, HOURS / BLOCK));
		return;
	}

	struct task *read = throttled_read(daemon, peer);
	struct task *later = throttled_read(daemon, LOGIN(daemon, .name = "web1", .isid = 1));

	reload(daemon, LAYOUT(0));
	AWAIT(read, GOOD);
	AWAIT(later, GOOD);
}

TEST(groups_that_differ_in_their_secrets_have_their_own_limits)
{
	struct daemon *daemon =
		SERVE(.target = "allow = slow, fast",
		      .sections = "[initiator slow]\naddress = 127.0.0.0/8\n" TRICKLE
				  "chap_user = slow\nchap_secret = the-slow-secret\n"
				  "[initiator fast]\naddress = 127.0.0.0/8\n"
				  "chap_user = fast\nchap_secret = the-fast-secret\n");
	struct peer *slow =
		LOGIN(daemon, .name = "a", .chap = { .user = "slow", .secret = "the-slow-secret" });

	throttled_read(daemon, slow);
	EXPECT_GOOD(
		LOGIN(daemon, .name = "b", .chap = { .user = "fast", .secret = "the-fast-secret" }),
		cmd_read(0, HOURS / BLOCK));
}

static json_int_t integer_at(const json_t *object, const char *member)
{
	assert_true(json_is_integer(json_object_get(object, member)));
	return json_integer_value(json_object_get(object, member));
}

#define TWO_LOOPS_AND_SAS(limit)                                                                   \
	LAYOUT(.daemon = "threads = 2",                                                            \
	       .sections = SAS_PORT OWN_SECTION                                                    \
	       "sas_address = 5000000000000001\n" limit "[target other]\niqn = " TEST_IQN(         \
		       "other") "\nallow = any\n"                                                  \
				"[lun other/0]\npath = other.img\nsize = 64M\n")

TEST(a_section_is_one_limit_over_loops_and_transports)
{
	struct daemon *daemon = daemon_serve(TWO_LOOPS_AND_SAS(TRICKLE));
	struct peer *peers[] = {
		LOGIN(daemon, .name = "web1"),
		LOGIN(daemon, .name = "web1", .target = TEST_IQN("other"), .keep_attentions = true),
		ssp_login(daemon, PEER_OPTIONS(.sas_address = 0x5000000000000001)),
	};
	struct task *reads[ARRAY_SIZE(peers)];

	peer_take_attentions(peers[1], 0);
	for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
		reads[i] = throttled(daemon, peers[i], cmd_read(0, MIB / BLOCK));
	reload(daemon, TWO_LOOPS_AND_SAS("max_bandwidth = 1G\n"));
	for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
		AWAIT(reads[i], GOOD);

	json_t *status = control_json(daemon, "status"), *lu;
	json_t *limits = json_object_get(status, "limited_initiators");
	json_int_t waited = 0;
	size_t index;

	json_array_foreach(json_object_get(status, "luns"), index, lu)
		waited += integer_at(lu, "throttled_ns");
	assert_int_equal(json_array_size(limits), 1);
	assert_true(waited > 0);
	assert_int_equal(integer_at(json_array_get(limits, 0), "throttled_ns"), waited);
}

TEST(metrics_show_the_limits_and_the_waiting)
{
	struct daemon *daemon = SERVE(.lun0 = TRICKLE, .sections = OWN_SECTION "max_iops = 70\n");
	struct peer *peer = LOGIN(daemon, .name = "web1");

	peer_tmf(peer, ABORT_TASK, 0, throttled_read(daemon, peer));
	throttled_read(daemon, peer);

	const char *metrics = control(daemon, "metrics");

	assert_contains(metrics, "lu_max_bandwidth_bytes{target=\"store\",lu=\"store/0\"} 4096\n");
	assert_contains(metrics, "lu_throttled_tasks{target=\"store\",lu=\"store/0\"} 1\n");
	assert_contains(metrics, "lu_throttled_seconds_total{target=\"store\",lu=\"store/1\"} 0\n");
	assert_contains(metrics, "initiator_max_iops{initiator=\"web1\"} 70\n");
	assert_contains(metrics, "initiator_throttled_seconds_total{initiator=\"web1\"} ");
	assert_null(strstr(metrics, "lunbox_lu_max_iops{"));
	assert_null(strstr(metrics, "seconds_total{target=\"store\",lu=\"store/0\"} 0\n"));
	assert_null(strstr(metrics, "seconds_total{initiator=\"web1\"} 0\n"));
}

static uint32_t window_of(struct peer *peer)
{
	peer_sync(peer);
	return peer->max_cmd_sn + 1 - peer->cmd_sn;
}

static struct peer *log_in_as_linux(const struct daemon *daemon)
{
	struct peer *peer = CONNECT(daemon, 0);
	struct pdu login = login_pdu(peer, OPERATIONAL_TO_FULL_FEATURE, login_identity(peer));

	put_be24(login.header + AT_ISID, 0x00023d);
	wire_send(&peer->wire, &login);
	assert_int_equal(login_receive(peer).status, LOGIN_OK);
	peer_take_attentions(peer, 0);
	return peer;
}

TEST(linux_is_left_to_queue_what_would_time_out)
{
	struct daemon *daemon = SERVE(.lun0 = TRICKLE);
	struct peer *peer = log_in_as_linux(daemon), *other = LOGIN(daemon, .name = "other");

	assert_int_equal(window_of(peer), 1);

	struct task *read = throttled_read(daemon, peer);

	assert_int_equal(window_of(peer), 0);
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, read), FUNCTION_COMPLETE);
	assert_int_equal(window_of(peer), 1);
	read = throttled_read(daemon, peer);

	/* The pings of other initiators may need a slot. */
	throttled_read(daemon, other);
	assert_true(window_of(other) > 100);

	reload(daemon, LAYOUT(0));
	AWAIT(read, GOOD);
	assert_int_equal(window_of(peer), WINDOW);
}

TEST(writes_that_wait_get_no_task_set_full)
{
	enum { SIZE = 256 << 10 };
	struct daemon *daemon = SERVE(.daemon = "session_buffer_limit = 32M", .lun0 = TRICKLE);
	struct peer *peer = LOGIN(daemon, .keys = "FirstBurstLength=262144\nImmediateData=Yes\n");
	struct request request = cmd_write(0, SIZE / BLOCK, pattern(SIZE, 1));
	struct task *writes[WINDOW];
	size_t count = 0;

	throttled_read(daemon, peer);
	while (window_of(peer))
		writes[count++] = peer_submit(peer, request);
	assert_in_range(count, 32, 128);
	reload(daemon, LAYOUT(.daemon = "session_buffer_limit = 32M"));
	for (size_t i = 0; i < count; i++)
		AWAIT(writes[i], GOOD);
}
