/* What real hosts send or expect, where that bends the standards. */
#include <signal.h>

#include "support/control.h"
#include "support/login.h"

#define CDB(...) .cdb = { __VA_ARGS__ }
#define REPORT(...)                                                                                \
	{                                                                                          \
		CDB(__VA_ARGS__), .in_length = 255                                                 \
	}

static const struct {
	const char *name;
	struct request request;
	enum outcome outcome;
} commands[] = {
	{ "Linux's INQUIRY in a scan of LUN 1",
	  { 1, CDB(0x12, 0x20, 0, 0, 36), .in_length = 36 },
	  GOOD },
	{ "the LUN in TEST UNIT READY", { CDB(0x00, 0xe0) }, GOOD },
	{ "the LUN in REQUEST SENSE", REPORT(0x03, 0x20, 0, 0, 18), GOOD },
	{ "the LUN in MODE SENSE", REPORT(0x1a, 0x20, 0x3f, 0, 255), GOOD },
	{ "the LUN in MODE SELECT", { CDB(0x15, 0x30) }, GOOD },
	{ "the LUN in READ CAPACITY", REPORT(0x25, 0x20), GOOD },
	{ "the LUN in REPORT LUNS", REPORT(0xa0, 0x20, [9] = 255), GOOD },
	{ "the LUN in READ(6)", { CDB(0x08, 0x20, 0, 0, 1), .in_length = BLOCK }, GOOD },
	{ "the LUN in SYNCHRONIZE CACHE", { CDB(0x35, 0x20) }, GOOD },
	{ "the LUN in RESERVE(6)", { CDB(0x16, 0x20) }, GOOD },
	{ "a reservation's obsolete number", { CDB(0x56, 0, 7) }, GOOD },
	{ "PMI in READ CAPACITY(10)", REPORT(0x25, [5] = 9, [8] = 1), GOOD },
	{ "PMI in READ CAPACITY(16)", REPORT(0x9e, 0x10, [13] = 32, [14] = 1), GOOD },
	{ "a reserved byte in TEST UNIT READY", { CDB(0x00, 0, 0, 0, 0xff) }, GOOD },
	{ "a reserved power condition", { CDB(0x1b, 0, 0, 0, 0x40) }, GOOD },
	{ "reserved and vendor bits of CONTROL", { CDB(0x00, [5] = 0xf8) }, GOOD },
	{ "the streaming bit of READ(12)",
	  { CDB(0xa8, [9] = 1, [10] = 0x80), .in_length = BLOCK },
	  GOOD },

	{ "a linked command", { CDB(0x00, [5] = 0x01) }, INVALID_FIELD_IN_CDB },
	{ "CMDDT in INQUIRY", REPORT(0x12, 0x02, 0, 0, 36), INVALID_FIELD_IN_CDB },
	{ "RDPROTECT", { CDB(0x28, 0x20) }, INVALID_FIELD_IN_CDB },
	{ "WRPROTECT", { CDB(0x8a, 0x20) }, INVALID_FIELD_IN_CDB },
	{ "WRPROTECT in COMPARE AND WRITE", { CDB(0x89, 0x20) }, INVALID_FIELD_IN_CDB },
	{ "VRPROTECT", { CDB(0xaf, 0x20) }, INVALID_FIELD_IN_CDB },
	{ "a relative address", { CDB(0x28, 0x01) }, INVALID_FIELD_IN_CDB },
	{ "a reserved bit of a write", { CDB(0x2a, [6] = 0x80) }, INVALID_FIELD_IN_CDB },
	{ "a format with protection", { CDB(0x04, 0x80) }, INVALID_FIELD_IN_CDB },
	{ "a third-party reservation", { CDB(0x56, 0x10, 0, 3) }, INVALID_FIELD_IN_CDB },
	{ "an extent reservation", { CDB(0x16, 0x01) }, INVALID_FIELD_IN_CDB },
	{ "a self-test in the background", { CDB(0x1d, 0x20) }, INVALID_FIELD_IN_CDB },
	{ "saving a log page", REPORT(0x4d, 0x01, 0x40, [8] = 255), INVALID_FIELD_IN_CDB },
};

TEST_EACH(bits_count_only_where_they_matter, commands)
{
	EXPECT(LOGIN(SERVE(0), 0), row->request, row->outcome);
}

TEST(the_lun_bits_are_no_part_of_a_six_byte_address)
{
	struct daemon *daemon = SERVE(0);

	EXPECT_GOOD(LOGIN(daemon, 0), with_data(pattern(BLOCK, 1), BLOCK,
						(struct request){ 1, CDB(0x0a, 0x20, 0, 5, 1) }));
	assert_memory_equal(disk_read(daemon, 1, 5 * BLOCK, BLOCK), pattern(BLOCK, 1), BLOCK);
}

static void change_everything(struct daemon *daemon)
{
	daemon_configure(daemon, LAYOUT(.lun0 = "size = 128M\nwrite_cache = no\nproduct = NEW",
					.sections = "[lun store/2]\npath = two.img\nsize = 1M"));
	control(daemon, "reload");
	control(daemon, "alua b standby");
}

static void while_it_is_off(struct daemon *daemon, struct peer *firmware)
{
	peer_logout(firmware);
	control_await_count(daemon, "sessions", 0);
	change_everything(daemon);
}

static void before_it_is_reset(struct daemon *daemon, struct peer *firmware)
{
	(void)firmware;
	change_everything(daemon);
}

static const struct {
	const char *name;
	void (*change)(struct daemon *daemon, struct peer *firmware);
} absences[] = {
	{ "while it is off", while_it_is_off },
	{ "while its old session lingers", before_it_is_reset },
};

/* It keeps its ISID, and gives a disk up at any unit attention but 29h. */
TEST_EACH(uefi_finds_its_disk_after_changes, absences)
{
	struct daemon *daemon = SERVE(0);

	row->change(daemon, LOGIN(daemon, 0));

	struct peer *firmware = LOGIN(daemon, .keep_attentions = true);

	EXPECT(firmware, cmd_test_unit_ready(), UA_NEXUS_LOSS);
	assert_int_equal(get_be64(EXPECT_GOOD(firmware, cmd_read_capacity())->data),
			 2 * DISK_BLOCKS - 1);
}

TEST(a_returning_host_still_learns_that_it_was_fenced)
{
	struct daemon *daemon = SERVE(0);
	struct peer *victim = LOGIN(daemon, 0), *fencer = LOGIN(daemon, .name = "fencer");

	EXPECT_GOOD(victim, cmd_register(1));
	EXPECT_GOOD(fencer, cmd_register(2));
	peer_logout(victim);
	EXPECT_GOOD(fencer, cmd_reserve_out(PR_PREEMPT, PR_WRITE_EXCLUSIVE, 2, 1));
	victim = LOGIN(daemon, .keep_attentions = true);
	EXPECT(victim, cmd_test_unit_ready(), UA_NEXUS_LOSS);
	EXPECT(victim, cmd_test_unit_ready(), UA_REGISTRATIONS_PREEMPTED);
}

#define QUICK_PINGS "ping_interval = 50ms\nping_timeout = 50ms"

/* A silent discovery session is closed by the timer that sends pings, so this outlasts several. */
static void await_silent_ones_dropped(const struct daemon *daemon)
{
	for (int i = 0; i < 3; i++)
		peer_await_close(LOGIN(daemon, .discovery = true));
}

TEST(pings_can_be_off_for_one_group)
{
	struct daemon *daemon =
		SERVE(.daemon = QUICK_PINGS,
		      .sections = "[initiator pcs]\niqn = " TEST_IQN("pc*") "\nping = no");
	struct peer *firmware = LOGIN(daemon, .name = "pc1");

	await_silent_ones_dropped(daemon);
	EXPECT_GOOD(firmware, cmd_read(0, 1));
	assert_int_equal(firmware->pings, 0);
}

TEST(pings_can_be_off_for_all_and_come_back_with_a_reload)
{
	struct daemon *daemon = SERVE(.daemon = "ping_interval = off\nping_timeout = 50ms");
	struct peer *firmware = LOGIN(daemon, 0);

	await_silent_ones_dropped(daemon);
	EXPECT_GOOD(firmware, cmd_read(0, 1));
	assert_int_equal(firmware->pings, 0);
	daemon_configure(daemon, LAYOUT(.daemon = "ping_interval = 50ms"));
	control(daemon, "reload");
	while (!firmware->pings)
		assert_true(peer_step(firmware));
}

/* FreeBSD would destroy its disks for good. */
TEST(a_stop_does_not_ask_freebsd_to_log_out)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = CONNECT(daemon, 0);

	peer->iqn = "iqn.1994-09.org.freebsd:host";
	assert_int_equal(peer_login(peer), LOGIN_OK);
	kill(daemon->pid, SIGTERM);
	peer_await_close(peer);
	assert_int_equal(peer->async_messages, 0);
	daemon_await_exit(daemon);
}
