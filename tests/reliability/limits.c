/* Each limit refuses what is beyond it, says so, and leaves the rest at work. */
#include <sys/resource.h>

#include "support/control.h"
#include "support/login.h"

static void check_works(struct peer *peer)
{
	const uint8_t *data = pattern(BLOCK, new_tag());

	EXPECT_GOOD(peer, with_flags(FLAG_FUA, cmd_write(0, 1, data)));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, data, BLOCK);
}

/* Once its first PDU is answered, the daemon surely counts it. */
static struct peer *begin_login(const struct daemon *daemon, const char *source)
{
	struct peer *peer = CONNECT(daemon, .route.source = source, .isid = (uint16_t)new_tag());

	assert_int_equal(login_step(peer, IN_OPERATIONAL, login_identity(peer)).status, LOGIN_OK);
	return peer;
}

static const struct {
	const char *name;
	size_t evicted;
} login_limits[] = { { "max_logins = 3", 0 }, { "max_logins_per_address = 2", 1 } };

TEST_EACH(the_oldest_login_gives_way_at, login_limits)
{
	struct daemon *daemon = SERVE(.daemon = row->name);
	struct peer *peers[4];

	for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
		peers[i] = begin_login(daemon, i ? "127.0.0.3" : "127.0.0.2");
	for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
		assert_int_equal(login_step(peers[i], OPERATIONAL_TO_FULL_FEATURE, "").status,
				 i == row->evicted ? LOGIN_CLOSED : LOGIN_OK);
	daemon_await_log(daemon, text("see %.*s", (int)strcspn(row->name, " "), row->name));
}

TEST(a_login_that_drips_is_closed_at_login_timeout)
{
	struct daemon *daemon = SERVE(.daemon = "login_timeout = 300ms");
	struct peer *peer = CONNECT(daemon, 0);
	struct pdu pdu = login_pdu(peer, IN_SECURITY, "");
	struct patience wait = { .what = "the login to time out" };

	put_be24(pdu.header + AT_DATA_LENGTH, 8192);
	wire_send_bytes(&peer->wire, pdu.header, HEADER_SIZE);
	for (; !strstr(file_text(daemon->log), "see login_timeout"); keep_waiting(&wait))
		wire_send_bytes(&peer->wire, "a", 1);
	peer_await_close(peer);
}

static const char *unknown_keys(size_t count)
{
	char *keys = scratch(3 * count);

	for (size_t i = 0; i < 3 * count; i++)
		keys[i] = "a=\n"[i % 3];
	return keys;
}

TEST(unknown_keys_cannot_inflate_an_answer)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct pdu request = peer_pdu(peer, PDU_TEXT, FLAG_FINAL);

	assert_int_equal(
		login_step(begin_login(daemon, NULL), IN_OPERATIONAL, unknown_keys(1024)).status,
		LOGIN_OK);
	assert_int_equal(
		login_step(begin_login(daemon, NULL), IN_OPERATIONAL, unknown_keys(1025)).status,
		LOGIN_INITIATOR_ERROR);
	peer->allow_rejects = true;
	pdu_put_keys(&request, unknown_keys(1025));
	wire_send(&peer->wire, &request);
	peer_sync(peer);
	assert_int_equal(peer->rejects, 1);
}

TEST(a_session_beyond_max_sessions_is_refused_and_a_returning_one_is_not)
{
	struct daemon *daemon = SERVE(.daemon = "max_sessions = 2");
	struct peer *first = LOGIN(daemon, .isid = 1);

	LOGIN(daemon, .isid = 2);
	assert_int_equal(peer_login(CONNECT(daemon, .isid = 3)), LOGIN_OUT_OF_RESOURCES);
	daemon_await_log(daemon, "see max_sessions");
	check_works(LOGIN(daemon, .isid = 2));
	check_works(first);
}

static void visit(void *daemon)
{
	static uint16_t isid;

	peer_logout(LOGIN(daemon, .isid = ++isid));
}

static enum outcome first_attention(const struct daemon *daemon, uint16_t isid)
{
	return peer_take_attentions(LOGIN(daemon, .isid = isid, .keep_attentions = true), 0)[0];
}

TEST(a_nexus_that_is_forgotten_is_told_of_a_reset)
{
	enum { REMEMBERED = 1024 };
	struct daemon *daemon = SERVE(0);

	for (unsigned i = 0; i <= REMEMBERED; i++)
		run_round(visit, daemon);
	control_await_count(daemon, "sessions", 0);
	assert_int_equal(first_attention(daemon, 1), UA_RESET);
	assert_int_equal(first_attention(daemon, 2), UA_NEXUS_LOSS);
}

/* REGISTER with SPEC_I_PT, for the sender and `count` others. */
static struct request register_others(uint32_t count)
{
	enum { HEADER = 28, ID_SIZE = 24, ISCSI_NAME = 0x05, SPEC_I_PT = 0x08 };
	uint32_t length = HEADER + count * ID_SIZE;
	uint8_t *list = scratch(length);
	struct request request = with_data(list, length, cmd_register(1));

	list = request.out;
	list[15] = 1;
	list[20] = SPEC_I_PT;
	put_be32(list + 24, count * ID_SIZE);
	for (uint8_t *id = list + HEADER; count--; id += ID_SIZE) {
		id[0] = ISCSI_NAME;
		id[3] = ID_SIZE - 4;
		snprintf((char *)id + 4, ID_SIZE - 4, "iqn.2026-12.a:%u", count % 10000);
	}
	put_be32(request.cdb + 5, length);
	return request;
}

TEST(a_registration_beyond_the_limit_is_refused_whole)
{
	enum { MOST = 1024 };
	const enum outcome no_room = SENSE(0x5, 0x55, 0x04);
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT(peer, register_others(MOST), no_room);
	assert_int_equal(get_be32(EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_KEYS))->data + 4), 0);
	EXPECT_GOOD(peer, register_others(MOST - 1));
	daemon_kill(daemon);
	daemon_start(daemon);
	peer = LOGIN(daemon, .name = "late");
	EXPECT(peer, cmd_register(2), no_room);
	assert_int_equal(get_be32(EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_KEYS))->data + 4),
			 8 * MOST);
}

TEST(a_transfer_beyond_32_mib_is_refused)
{
	struct peer *peer = LOGIN(SERVE(0), 0);

	EXPECT_GOOD(peer, cmd_read(0, 32 * MIB / BLOCK));
	EXPECT(peer, cmd_read(0, 32 * MIB / BLOCK + 1), INVALID_FIELD_IN_CDB);
}

static void be_refused(void *daemon)
{
	assert_int_equal(peer_login(CONNECT(daemon, .target = TEST_IQN("none"))), LOGIN_NOT_FOUND);
}

TEST(a_flood_of_warnings_is_thinned_and_hides_no_error)
{
	struct daemon *daemon = SERVE(.daemon = "log_rate = 5");
	struct peer *peer = LOGIN(daemon, 0);
	struct patience wait = { .what = "lines to be dropped" };

	control(daemon, "fault store/0 error --read");
	for (; !strstr(file_text(daemon->log), "see log_rate"); keep_waiting(&wait))
		run_round(be_refused, daemon);
	for (unsigned i = 0; i < 10; i++)
		run_round(be_refused, daemon);
	EXPECT(peer, cmd_read(0, 1), READ_ERROR);
	daemon_await_log(daemon, "READ(16) at block 0 failed");
}

static void set_limit(const struct daemon *daemon, __rlimit_resource_t resource, rlim_t value)
{
	struct rlimit limit;

	assert_int_equal(prlimit(daemon->pid, resource, NULL, &limit), 0);
	limit.rlim_cur = min_u64(value, limit.rlim_max);
	assert_int_equal(prlimit(daemon->pid, resource, &limit, NULL), 0);
}

TEST(without_descriptors_new_sessions_are_refused_and_old_ones_go_on)
{
	enum { DESCRIPTORS = 64 };
	struct daemon *daemon = SERVE(0);
	struct peer *old = LOGIN(daemon, 0), *last = old;
	enum login_status status = LOGIN_OK;

	set_limit(daemon, RLIMIT_NOFILE, DESCRIPTORS);
	for (unsigned i = 0; i < DESCRIPTORS; i++)
		CONNECT(daemon, 0);
	/* Idle connections give way. */
	check_works(LOGIN(daemon, .name = "new"));
	for (uint16_t isid = 1; status == LOGIN_OK; isid++) {
		struct peer *peer = CONNECT(daemon, .isid = isid, .name = "many");

		assert_true(isid < DESCRIPTORS);
		status = peer_login(peer);
		if (status == LOGIN_OK)
			last = peer;
	}
	/* It is an answer, since a connection that is just closed can wedge open-iscsi. */
	assert_int_equal(status, LOGIN_OUT_OF_RESOURCES);
	assert_int_equal(peer_login(CONNECT(daemon, .name = "again")), LOGIN_OUT_OF_RESOURCES);
	daemon_await_log(daemon, "raise LimitNOFILE");
	check_works(old);
	EXPECT_GOOD(old, cmd_register(1));
	control(daemon, "status");
	peer_logout(last);
	for (struct patience wait = { .what = "a login" }; peer_login(CONNECT(daemon, .isid = 99));)
		keep_waiting(&wait);
}

TEST(without_memory_a_large_command_is_busy_and_small_ones_go_on)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	set_limit(daemon, RLIMIT_DATA, daemon_memory(daemon, "VmData:") + 8 * MIB);
	EXPECT(peer, cmd_read(0, 16 * MIB / BLOCK), BUSY);
	check_works(peer);
	set_limit(daemon, RLIMIT_DATA, RLIM_INFINITY);
	EXPECT_GOOD(peer, cmd_read(0, 16 * MIB / BLOCK));
}

TEST(a_session_that_never_reads_is_dropped)
{
	struct daemon *daemon = SERVE(.daemon = "ping_interval = 1s\nping_timeout = 100ms");
	struct peer *peer = LOGIN(daemon, .route.receive_buffer = 4096);

	peer_submit(peer, cmd_read(0, 16 * MIB / BLOCK));
	daemon_await_log(daemon, "it does not read what is sent to it");
	control_await_count(daemon, "sessions", 0);
}

/* A thousand reads from the cache in one go would stall every other host of the loop. */
TEST(the_reads_that_wait_for_a_lost_connection_are_not_carried_out)
{
	enum { READS = 200, SPAN = MIB / BLOCK };
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, .route.receive_buffer = 4096);

	EXPECT_GOOD(LOGIN(daemon, .name = "other"), cmd_read(0, SPAN));
	control(daemon, text("fault store/0 error --read --lba %d", SPAN));
	for (unsigned i = 0; i < READS; i++)
		peer_submit(peer, cmd_read(0, SPAN));
	control_await_state(daemon, peer_submit(peer, cmd_read(SPAN, 1))->tag,
			    "waiting for a buffer");
	wire_close(&peer->wire);
	daemon_await_log(daemon, "nexus loss aborted");
	assert_null(strstr(file_text(daemon->log), "READ(16) at block"));
}

TEST(a_write_that_drips_holds_up_no_other_host)
{
	struct daemon *daemon = SERVE(0);
	struct peer *slow = LOGIN(daemon, .name = "slow"), *other = LOGIN(daemon, 0);
	struct task *write = peer_stall_write(slow, cmd_write(0, 1, pattern(BLOCK, 1)));
	struct pdu pdu = task_data_out(write, write->r2ts, 0, BLOCK, 0);

	pdu.header[AT_FLAGS] = FLAG_FINAL;
	put_be24(pdu.header + AT_DATA_LENGTH, BLOCK);
	for (size_t i = 0; i < HEADER_SIZE + BLOCK; i++) {
		if (i % 47 == 1)
			check_works(other);
		wire_send_bytes(&slow->wire,
				i < HEADER_SIZE ? pdu.header + i : pdu.data + i - HEADER_SIZE, 1);
	}
	AWAIT(write, GOOD);
	assert_memory_equal(disk_read(daemon, 0, 0, BLOCK), pdu.data, BLOCK);
}
