/* The link layer: its bytes, its connections, and what it refuses. */
#include <errno.h>
#include <sys/socket.h>

#include "support/control.h"
#include "support/ssp.h"
#include "util/text.h"
#include "util/unix_socket.h"

#define HIGHER UINT64_C(0x50010b92b3cbf639)
#define LOWER UINT64_C(0x5000000000000001)

static uint8_t *from_hex(const char *words, size_t *length)
{
	uint8_t *bytes = scratch(strlen(words));

	for (*length = 0; *words; words += words[8] ? 9 : 8, *length += 4)
		assert_true(text_parse_hex(text("%.8s", words), bytes + *length, 4));
	return bytes;
}

static void say(struct wire *wire, const char *words)
{
	size_t length;
	const uint8_t *bytes = from_hex(words, &length);

	wire_send_bytes(wire, bytes, length);
}

static void hear(struct wire *wire, const char *words)
{
	size_t length;
	const uint8_t *expected = from_hex(words, &length);
	uint8_t *got = scratch(length);

	assert_int_equal(recv(wire->fd, got, length, MSG_WAITALL), length);
	assert_memory_equal(got, expected, length);
}

static bool close_wire(void *wire)
{
	wire_close(wire);
	return true;
}

static struct wire *bare_socket(const struct daemon *daemon)
{
	struct wire *wire = scratch(sizeof(*wire));
	struct timeval patience = { .tv_sec = PATIENCE_SECONDS };

	wire->fd = unix_connect(daemon_path(daemon, "sas0.sock"));
	assert_true(wire->fd >= 0);
	defer(close_wire, wire);
	setsockopt(wire->fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	return wire;
}

static void await_end(struct wire *wire)
{
	ssize_t length;
	char bytes[256];

	while ((length = recv(wire->fd, bytes, sizeof(bytes), 0)) > 0) {
	}
	assert_true(!length || errno == ECONNRESET);
}

/* No encoder of this project made these bytes; the CRCs are zlib's. */
TEST(a_conversation_has_these_bytes)
{
	struct daemon *daemon = SERVE_SAS();
	struct wire *wire = bare_socket(daemon);

	/* IDENTIFY both ways, OPEN, OPEN_ACCEPT and credit */
	hear(wire, "01000020 10010008 3fc6ae55 03ac084c 50010753 4f0cfc88 00000000 00000000 "
		   "6a4cb775");
	say(wire, "01000020 10000800 00000000 00000000 50010b92 b3cbf639 00000000 00000000 "
		  "153f959a");
	say(wire, "01000020 910bffff 50010753 4f0cfc88 50010b92 b3cbf639 00000000 00000000 "
		  "eae738aa");
	hear(wire, "bcf0f0f0");
	for (int i = 0; i < 128; i++)
		hear(wire, "bc8118f0");
	say(wire, "bc8118f0");
	/* READ(6) meets the unit attention */
	say(wire, "02000038 06d0b992 00b5df59 00000000 00000000 1234ffff 00000000 00000000 "
		  "00000000 00000000 08000012 01000000 00000000 00000000 3f4f1c26");
	hear(wire, "bc818181 bc8118f0");
	hear(wire, "02000048 07b5df59 00d0b992 00000000 00000000 1234ffff 00000000 00000000 "
		   "00000000 00000202 00000000 00000012 00000000 70000600 0000000a 00000000 "
		   "29000000 00000000 2de574e5");
	say(wire, "bc818181 bc8118f0");
	/* INQUIRY for five bytes: DATA with three fill bytes */
	say(wire, "02000038 06d0b992 00b5df59 00000000 00000000 0002ffff 00000000 00000000 "
		  "00000000 00000000 12000000 05000000 00000000 00000000 fa98ddef");
	hear(wire, "bc818181 bc8118f0");
	hear(wire, "02000024 01b5df59 00d0b992 00000003 00000000 0002ffff 00000000 00000632 "
		   "5b000000 40dab4c1");
	say(wire, "bc818181 bc8118f0");
	hear(wire, "02000034 07b5df59 00d0b992 00000000 00000000 0002ffff 00000000 00000000 "
		   "00000000 00000000 00000000 00000000 00000000 6e343cee");
	say(wire, "bc818181 bc8118f0");
	/* MODE SELECT(6) with a bare header: XFER_RDY and DATA */
	say(wire, "02000038 06d0b992 00b5df59 00000000 00000000 0003ffff 00000000 00000000 "
		  "00000000 00000000 15100000 04000000 00000000 00000000 67a47d02");
	hear(wire, "bc818181 bc8118f0");
	hear(wire, "02000028 05b5df59 00d0b992 00000000 00000000 00030001 00000000 00000000 "
		   "00000004 00000000 2e3aae72");
	say(wire, "bc818181 bc8118f0");
	/* QUERY TASK finds it meanwhile */
	say(wire, "02000038 16d0b992 00b5df59 00000000 00000000 0004ffff 00000000 00000000 "
		  "00000000 00008000 00030000 00000000 00000000 00000000 09dd424f");
	hear(wire, "bc818181 bc8118f0");
	hear(wire, "02000038 07b5df59 00d0b992 00000000 00000000 0004ffff 00000000 00000000 "
		   "00000000 00000100 00000000 00000000 00000004 00000008 80464035");
	say(wire, "bc818181 bc8118f0");
	say(wire, "02000020 01d0b992 00b5df59 00000000 00000000 00030001 00000000 00000000 "
		  "f7265fab");
	hear(wire, "bc818181 bc8118f0");
	hear(wire, "02000034 07b5df59 00d0b992 00000000 00000000 0003ffff 00000000 00000000 "
		   "00000000 00000000 00000000 00000000 00000000 bfdcdbe0");
	/* ACK, DONE and CLOSE */
	say(wire, "bc818181 bc1e1e1e");
	hear(wire, "bc1e1e1e bc021e9b");
	say(wire, "bc021e9b");
}

TEST(the_cases_hash_addresses_as_linux_does)
{
	assert_int_equal(hashed_address(1), 0xdb2777);
	assert_int_equal(hashed_address(UINT64_MAX), 0xdb2777);
	assert_int_equal(hashed_address(PORT_ADDRESS), 0xd0b992);
	assert_int_equal(hashed_address(HIGHER), 0xb5df59);
}

static const struct {
	const char *name;
	size_t at;
	uint8_t value;
	enum primitive answer;
} opens[] = {
	{ "another destination", 11, 0x89, REJECT_WRONG_DESTINATION },
	{ "another source", 12, 0x60, REJECT_ZONE_VIOLATION },
	{ "SMP", 0, 0x81, REJECT_PROTOCOL },
	{ "STP", 0, 0xa1, REJECT_PROTOCOL },
	{ "from a target port", 0, 0x11, REJECT_PROTOCOL },
	{ "unknown features", 1, 0x1b, REJECT_PROTOCOL },
	{ "too fast", 1, 0x0c, REJECT_RATE },
	{ "no rate", 1, 0x00, REJECT_RATE },
	{ "1.5 Gbit/s", 1, 0x08, OPEN_ACCEPT },
};

TEST_EACH(open_is_judged, opens)
{
	struct peer *peer = ATTACH(SERVE_SAS());
	struct record open = ssp_open_frame(peer);

	open.bytes[row->at] = row->value;
	assert_int_equal(ssp_try_open(peer, open), row->answer);
	EXPECT_GOOD(peer, cmd_inquiry());
}

TEST(a_damaged_open_gets_no_answer)
{
	struct peer *peer = ATTACH(SERVE_SAS());
	struct record open = ssp_open_frame(peer);

	open.spoil_crc = true;
	ssp_put(peer, &open);
	open.spoil_crc = false;
	open.bytes[1] = 0;
	assert_int_equal(ssp_try_open(peer, open), REJECT_RATE);
}

static const struct {
	const char *name;
	size_t length;
	bool spoil_crc;
} damages[] = {
	{ "a wrong CRC", FRAME_HEADER + 28, true },
	{ "shorter than a header", FRAME_HEADER - 4, false },
	{ "nothing but a CRC", 0, false },
	{ "not whole dwords", FRAME_HEADER + 29, false },
	{ "too long", FRAME_HEADER + MAX_IU + 4, false },
};

TEST_EACH(a_damaged_frame_gets_nak_and_harms_nobody, damages)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon), *other = SAS_LOGIN(daemon, .name = "other");
	struct task *write = peer_stall_write(other, cmd_write(0, 1, pattern(BLOCK, 1)));
	struct task *task = ssp_task(peer, cmd_test_unit_ready());
	struct record frame = ssp_command_frame(task);

	frame.length = row->length;
	frame.spoil_crc = row->spoil_crc;
	assert_int_equal(ssp_deliver(peer, frame), NAK);
	peer_sync(peer);
	assert_false(task->done);
	assert_int_equal(ssp_deliver(peer, ssp_command_frame(task)), ACK);
	AWAIT(task, GOOD);
	task_send_data(write);
	AWAIT(write, GOOD);
}

/* A frame under way when the connection ends must go in one that the port opens. */
static struct task *leave_work_behind(const struct daemon *daemon, struct peer *peer)
{
	control(daemon, "fault store/0 hold --read");

	struct task *read = peer_submit(peer, cmd_read(0, 8));

	control_await_state(daemon, read->tag, "at the store");
	ssp_close(peer);
	control(daemon, "fault store/0 clear");
	control_await_state(daemon, read->tag, "sending data");
	return read;
}

static const struct {
	const char *name;
	uint64_t address;
} rivals[] = { { "the initiator wins", HIGHER }, { "the port wins", LOWER } };

TEST_EACH(crossing_opens_are_arbitrated, rivals)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon, .sas_address = row->address);
	struct task *read = leave_work_behind(daemon, peer);

	assert_int_equal(ssp_try_open(peer, ssp_open_frame(peer)),
			 row->address == HIGHER ? OPEN_ACCEPT : 0);
	assert_int_equal(peer->phy->opens, 1);
	assert_int_equal(AWAIT(read, GOOD)->length, 8 * BLOCK);
}

TEST(the_port_asks_again_after_retry_and_loses_nothing)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);

	ssp_select(peer, 0, NEXUS_LOSS_TIME_AT, 1);

	struct task *read = leave_work_behind(daemon, peer);

	for (peer->phy->rejects_with = REJECT_RETRY; peer->phy->opens < 5;)
		assert_true(peer_step(peer));
	peer->phy->rejects_with = 0;
	AWAIT(read, GOOD);
	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

static const struct {
	const char *name;
	enum primitive reject;
	uint16_t loss_time;
} losses[] = {
	{ "NO DESTINATION, after the I_T NEXUS LOSS TIME", REJECT_NO_DESTINATION, 1 },
	{ "WRONG DESTINATION, at once", REJECT_WRONG_DESTINATION, UINT16_MAX },
};

TEST_EACH(a_rejected_open_loses_the_nexus, losses)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);

	ssp_select(peer, 0, NEXUS_LOSS_TIME_AT, row->loss_time);
	task_retire(leave_work_behind(daemon, peer));
	peer->phy->rejects_with = row->reject;
	assert_true(peer_step(peer));
	control_await_count(daemon, "sessions", 0);
	peer->phy->rejects_with = 0;
	EXPECT(peer, cmd_test_unit_ready(), UA_NEXUS_LOSS);
}

TEST(a_nexus_outlives_its_link)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);

	ssp_select(peer, 0, NEXUS_LOSS_TIME_AT, UINT16_MAX);

	struct task *read = leave_work_behind(daemon, peer);

	wire_close(&peer->wire);
	for (struct patience wait = { .what = "the link to go down" };
	     !strstr(control(daemon, "sessions"), "link down");)
		keep_waiting(&wait);
	read->peer = peer = ATTACH(daemon);
	peer->tasks = read;
	assert_int_equal(AWAIT(read, GOOD)->length, 8 * BLOCK);
	EXPECT_GOOD(peer, cmd_test_unit_ready());
}

TEST(the_phys_of_one_address_share_a_nexus)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *one = SAS_LOGIN(daemon), *two = SAS_LOGIN(daemon, .keep_attentions = true);
	struct task *write = peer_stall_write(one, cmd_write(0, 1, pattern(BLOCK, 1)));

	assert_int_equal(two->phy->identify.bytes[20], 1);
	EXPECT_GOOD(two, cmd_test_unit_ready());
	assert_int_equal(peer_tmf(two, QUERY_TASK, 0, write), FUNCTION_SUCCEEDED);
	assert_int_equal(ssp_deliver(two, ssp_data_frame(write, 0, BLOCK)), ACK);
	AWAIT(write, GOOD);
	control_await_count(daemon, "sessions", 1);
}

TEST(the_port_waits_for_credit_and_heeds_credit_blocked)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);
	struct phy *phy = peer->phy;

	phy->withholds_credit = true;

	unsigned last = phy->frames + phy->granted;
	struct task *read = peer_submit(peer, cmd_read(0, 1024));

	while (phy->frames < last)
		assert_true(peer_step(peer));
	ssp_put_primitive(peer, CREDIT_BLOCKED);
	assert_true(peer_step(peer));
	assert_int_equal(phy->last.primitive, DONE_CREDIT_TIMEOUT);
	phy->withholds_credit = false;
	assert_int_equal(AWAIT(read, GOOD)->length, 1024 * BLOCK);
}

TEST(a_frame_after_done_breaks_the_connection)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon);
	struct task *late = ssp_task(peer, cmd_test_unit_ready());
	struct record frame = ssp_command_frame(late);

	/* Without credit the port cannot finish, so the connection stays. */
	peer->phy->withholds_credit = true;

	struct task *read = peer_submit(peer, cmd_read(0, 1024));

	while (peer->phy->granted)
		assert_true(peer_step(peer));
	ssp_put_primitive(peer, DONE);
	ssp_put(peer, &frame);
	ssp_await_break(peer);
	peer->phy->withholds_credit = false;
	task_retire(late);
	AWAIT(read, GOOD);
	peer_sync(peer);
}

TEST(a_break_is_not_echoed_for_ever)
{
	struct peer *peer = SAS_LOGIN(SERVE_SAS());

	ssp_break(peer);

	unsigned breaks = peer->phy->breaks;

	ssp_put_primitive(peer, BREAK);
	peer_sync(peer);
	assert_int_equal(peer->phy->breaks, breaks);
}

TEST(bytes_that_are_no_record_end_only_their_link)
{
	struct daemon *daemon = SERVE_SAS();
	struct peer *peer = SAS_LOGIN(daemon), *other = SAS_LOGIN(daemon, .name = "other");

	wire_send_bytes(&peer->wire, "GET /\r\n", 7);
	peer_await_close(peer);
	daemon_await_log(daemon, "no record");
	EXPECT_GOOD(other, cmd_test_unit_ready());
}

TEST(a_silent_peer_loses_its_link)
{
	struct daemon *daemon = SERVE_SAS(.daemon = "login_timeout = 1s\nping_timeout = 50ms");
	struct peer *peer = ATTACH(daemon);
	struct wire *mute = bare_socket(daemon);

	peer_submit(peer, cmd_inquiry());
	daemon_await_log(daemon, "see ping_timeout");
	await_end(&peer->wire);
	await_end(mute);
	daemon_await_log(daemon, "see login_timeout");
}

TEST(idle_sockets_give_way_but_initiators_do_not)
{
	enum { PHYS = 16 };
	struct daemon *daemon = SERVE_SAS();
	struct peer *peers[PHYS];

	for (int i = 0; i < PHYS; i++)
		bare_socket(daemon);
	for (int i = 0; i < PHYS; i++)
		peers[i] = SAS_LOGIN(daemon, .name = text("host %d", i));
	await_end(bare_socket(daemon));
	daemon_await_log(daemon, "every phy is in use");
	for (int i = 0; i < PHYS; i++)
		assert_int_equal(
			EXPECT_GOOD(peers[i], cmd_mode_sense_10(0x19, 1))->data[MODE_HEADER_10 + 7],
			PHYS);
}

TEST(a_peer_that_takes_no_answers_runs_out_of_credit)
{
	struct daemon *daemon = SERVE_SAS(.daemon = "ping_timeout = 500ms");
	struct peer *peer = SAS_LOGIN(daemon), *other = SAS_LOGIN(daemon, .name = "other");
	struct record frame = ssp_command_frame(ssp_task(peer, cmd_test_unit_ready())), record;
	unsigned sent = 0;

	peer_sync(peer);
	for (unsigned credit = peer->phy->credit; sent < 20000;) {
		for (; credit; credit--, sent++)
			ssp_put(peer, &frame);
		if (!ssp_get(peer, &record))
			break;
		credit += record.primitive == RRDY;
	}
	assert_in_range(sent, 1, 9000);
	EXPECT_GOOD(other, cmd_test_unit_ready());
}
