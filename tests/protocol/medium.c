/* What makes a medium unready: SANITIZE, removal, and ALUA states. */
#include "support/control.h"
#include "support/login.h"

enum { OVERWRITE = 0x01, BLOCK_ERASE = 0x02, EXIT_FAILURE_MODE = 0x1f, AUSE = 0x20, IMMED = 0x80 };
enum { EJECT = 0x02, LOAD = 0x03, ALLOW = 0, PREVENT = 1, REMOVABLE = 0x80 };
enum { OPTIMIZED, NON_OPTIMIZED, STANDBY, UNAVAILABLE };

static struct request block_erase(void)
{
	return with_flags(BLOCK_ERASE, cmd_plain(OP_SANITIZE));
}

static struct request overwrite(void)
{
	static const uint8_t list[] = { 1, 0, 0, 4, 'w', 'i', 'p', 'e' };

	return with_data(list, sizeof(list),
			 with_flags(OVERWRITE, cmd_blocks(OP_SANITIZE, 0, sizeof(list))));
}

TEST(sanitize_is_off_by_default)
{
	EXPECT(LOGIN(SERVE(0), 0), block_erase(), INVALID_OPCODE);
}

TEST(overwrite_fills_the_medium_and_block_erase_empties_it)
{
	struct daemon *daemon = SERVE(.lun0 = "sanitize = yes\nsize = 9M");
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, overwrite());

	const uint8_t *data = disk_read(daemon, 0, 0, 9 * MIB);

	assert_memory_equal(data, "wipe", 4);
	assert_memory_equal(data, data + 4, 9 * MIB - 4);
	EXPECT_GOOD(peer, block_erase());
	assert_memory_equal(disk_read(daemon, 0, 0, 9 * MIB), scratch(9 * MIB), 9 * MIB);
}

static uint16_t progress(struct peer *peer)
{
	enum { VALID = 0x80 };
	const uint8_t *sense = EXPECT_GOOD(peer, cmd_request_sense())->data;

	assert_int_equal(sense_outcome(sense), SANITIZE_IN_PROGRESS);
	assert_true(sense[15] & VALID);
	return get_be16(sense + 16);
}

TEST(sanitize_shows_progress_and_outlasts_a_reset)
{
	struct daemon *daemon = SERVE(.lun0 = "sanitize = yes");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	control(daemon, text("fault store/0 hold --write --lba %d", DISK_BLOCKS / 2));
	EXPECT_GOOD(peer, with_flags(IMMED, overwrite()));
	for (struct patience wait = { .what = "progress" }; progress(other) < UINT16_MAX / 4;)
		keep_waiting(&wait);
	assert_int_equal(peer_tmf(peer, LU_RESET, 0, NULL), FUNCTION_COMPLETE);
	peer_take_attentions(other, 0);
	EXPECT(other, cmd_read(0, 1), SANITIZE_IN_PROGRESS);
	EXPECT_GOOD(other, cmd_inquiry());
	control(daemon, "fault store/0 clear");
	for (struct patience wait = { .what = "the end" };
	     task_wait(peer_submit(other, cmd_test_unit_ready()))->result.outcome != GOOD;)
		keep_waiting(&wait);
	assert_memory_equal(EXPECT_GOOD(other, cmd_read(DISK_BLOCKS - 1, 1))->data, "wipe", 4);
}

static struct peer *after_a_crash(struct daemon *daemon)
{
	daemon_kill(daemon);
	daemon_start(daemon);
	return LOGIN(daemon, 0);
}

TEST(a_failed_sanitize_outlasts_a_crash_and_only_ause_allows_an_exit)
{
	struct daemon *daemon = SERVE(.lun0 = "sanitize = yes");
	struct peer *peer = LOGIN(daemon, 0);
	struct request exit = with_flags(EXIT_FAILURE_MODE, cmd_plain(OP_SANITIZE));

	control(daemon, "fault store/0 error --write");
	EXPECT(peer, with_flags(AUSE, overwrite()), SANITIZE_FAILED);
	peer = after_a_crash(daemon);
	EXPECT(peer, cmd_read(0, 1), SANITIZE_FAILED);
	EXPECT_GOOD(peer, exit);
	EXPECT_GOOD(peer, cmd_read(0, 1));

	control(daemon, "fault store/0 error --write");
	EXPECT(peer, overwrite(), SANITIZE_FAILED);
	peer = after_a_crash(daemon);
	EXPECT(peer, exit, INVALID_FIELD_IN_CDB);
	EXPECT(peer, cmd_plain(OP_FORMAT_UNIT), SANITIZE_FAILED);
	EXPECT_GOOD(peer, block_erase());
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

TEST(a_format_that_is_cut_short_does_not_pass_for_success)
{
	enum { FMTDATA = 0x10 };
	static const uint8_t immediately[] = { 0, 0x02, 0, 0 };
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	control(daemon, "fault store/0 hold --write");
	EXPECT_GOOD(peer, with_data(immediately, sizeof(immediately),
				    with_flags(FMTDATA, cmd_plain(OP_FORMAT_UNIT))));
	EXPECT(peer, cmd_test_unit_ready(), FORMAT_IN_PROGRESS);
	peer = after_a_crash(daemon);
	EXPECT(peer, cmd_read(0, 1), FORMAT_CORRUPTED);
	EXPECT_GOOD(peer, cmd_plain(OP_FORMAT_UNIT));
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

TEST(a_power_loss_notice_stops_a_sanitize_and_not_its_own_flush)
{
	struct daemon *daemon =
		SERVE(.daemon = "power_loss_timeout = 10ms", .lun0 = "sanitize = yes");
	struct peer *peer = LOGIN(daemon, 0);

	control(daemon, "fault store/0 hold");
	EXPECT_GOOD(peer, with_flags(IMMED, overwrite()));
	control(daemon, "power-loss");
	control(daemon, "power-loss");
	control(daemon, "fault store/0 clear");
	daemon_await_log(daemon, "store/0: flushed for the power loss");
	EXPECT(peer, cmd_read(0, 1), SANITIZE_FAILED);
}

TEST(a_write_stuck_since_one_power_loss_notice_does_not_hold_up_the_flush_for_the_next)
{
	struct daemon *daemon = SERVE(.daemon = "power_loss_timeout = 10ms");
	struct peer *peer = LOGIN(daemon, 0);

	control(daemon, "fault store/0 hold --write");
	control_await_state(daemon, peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1)))->tag,
			    "at the store");
	control(daemon, "power-loss");
	daemon_await_log(daemon, "power stayed on");
	control(daemon, "fault store/0 error --flush --count 1");
	control(daemon, "power-loss");
	daemon_await_log(daemon, "(housekeeping) at block 0 failed");
	control(daemon, "fault store/0 clear");
}

TEST(an_older_write_does_not_wait_to_undo_a_sanitize)
{
	struct daemon *daemon = SERVE(.lun0 = "sanitize = yes");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct task *write = peer_stall_write(other, cmd_write(0, 1, pattern(BLOCK, 1)));

	control(daemon, "fault store/0 hold --write");
	EXPECT_GOOD(peer, with_flags(IMMED, block_erase()));
	task_send_data(write);
	AWAIT(write, SANITIZE_IN_PROGRESS);
	control(daemon, "fault store/0 clear");
}

static struct request start_stop(uint8_t action)
{
	return cmd_blocks(OP_START_STOP_UNIT, 0, action);
}

static struct request removal(uint8_t rule)
{
	return cmd_blocks(OP_PREVENT_ALLOW, 0, rule);
}

TEST(a_medium_is_ejected_and_loaded)
{
	struct daemon *daemon = SERVE(.lun0 = "removable = yes");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	const uint8_t *data = pattern(BLOCK, 1);

	assert_int_equal(EXPECT_GOOD(peer, cmd_inquiry())->data[1], REMOVABLE);
	EXPECT_GOOD(peer, cmd_write(0, 1, data));
	EXPECT_GOOD(peer, start_stop(EJECT));
	EXPECT(other, cmd_read(0, 1), MEDIUM_NOT_PRESENT);
	EXPECT(peer, cmd_read_capacity(), MEDIUM_NOT_PRESENT);
	EXPECT_GOOD(peer, start_stop(LOAD));
	EXPECT(other, cmd_read(0, 1), UA_MEDIUM_CHANGED);
	assert_memory_equal(EXPECT_GOOD(other, cmd_read(0, 1))->data, data, BLOCK);
}

static void by_allowing(struct peer *preventer, struct peer *other)
{
	(void)other;
	EXPECT_GOOD(preventer, removal(ALLOW));
}

static void by_logout(struct peer *preventer, struct peer *other)
{
	(void)other;
	peer_logout(preventer);
}

static void by_reset(struct peer *preventer, struct peer *other)
{
	(void)preventer;
	assert_int_equal(peer_tmf(other, LU_RESET, 0, NULL), FUNCTION_COMPLETE);
}

static void by_fencing(struct peer *preventer, struct peer *other)
{
	EXPECT_GOOD(preventer, cmd_register(1));
	EXPECT_GOOD(other, cmd_register(2));
	EXPECT_GOOD(other, cmd_reserve_out(PR_PREEMPT_AND_ABORT, PR_WRITE_EXCLUSIVE, 2, 1));
}

static const struct {
	const char *name;
	void (*end)(struct peer *preventer, struct peer *other);
} endings[] = {
	{ "ALLOW", by_allowing },
	{ "a logout", by_logout },
	{ "an LU reset", by_reset },
	{ "PREEMPT AND ABORT", by_fencing },
};

TEST_EACH(prevention_lasts_until, endings)
{
	struct daemon *daemon = SERVE(.lun0 = "removable = yes");
	struct peer *preventer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	EXPECT_GOOD(preventer, removal(PREVENT));
	EXPECT_GOOD(other, removal(ALLOW));
	assert_int_equal(peer_tmf(other, CLEAR_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	EXPECT(other, start_stop(EJECT), REMOVAL_PREVENTED);
	row->end(preventer, other);
	peer_take_attentions(other, 0);
	EXPECT_GOOD(other, start_stop(EJECT));
}

/* The state of the group that the peer's own port is in, as VPD page 83h names it. */
static unsigned group_state(struct peer *peer)
{
	enum { GROUP_OF_PORT = 0x15 };
	const struct result *page = EXPECT_GOOD(peer, cmd_vpd(0x83));
	const struct result *groups =
		EXPECT_GOOD(peer, cmd_report(OP_MAINTENANCE_IN, SA_REPORT_PORT_GROUPS, 0, KIB));
	const uint8_t *own = page->data + 4;

	for (; (own[1] & 0x3f) != GROUP_OF_PORT; own += 4 + own[3])
		assert_true(own < page->data + page->length);
	for (const uint8_t *at = groups->data + 4; at < groups->data + groups->length;
	     at += 8 + 4 * at[7])
		if (get_be16(at + 2) == get_be16(own + 6))
			return at[0] & 0x0f;
	give_up("the port's group is not reported");
}

static const struct {
	const char *name;
	unsigned state;
	enum outcome read;
} alua_states[] = {
	{ "non-optimized", NON_OPTIMIZED, GOOD },
	{ "standby", STANDBY, PORT_IN_STANDBY },
	{ "unavailable", UNAVAILABLE, PORT_UNAVAILABLE },
};

TEST_EACH(a_portal_goes_to_optimized_from_and_back_to, alua_states)
{
	enum { IMPLICIT_ALUA = 0x10 };
	struct daemon *daemon = SERVE(.portal_b = text("alua = %s", row->name));
	struct peer *a = LOGIN(daemon, 0), *b = LOGIN(daemon, .portal = 1);

	assert_int_equal(EXPECT_GOOD(a, cmd_inquiry())->data[5] & 0x30, IMPLICIT_ALUA);
	assert_int_equal(group_state(a), OPTIMIZED);
	assert_int_equal(group_state(b), row->state);
	EXPECT(b, cmd_read(0, 1), row->read);

	control(daemon, "alua b optimized");
	EXPECT(a, cmd_read(0, 1), UA_ALUA_CHANGED);
	EXPECT(b, cmd_read(0, 1), UA_ALUA_CHANGED);
	EXPECT_GOOD(b, cmd_read(0, 1));

	control(daemon, text("alua b %s", row->name));
	peer_take_attentions(b, 0);
	assert_int_equal(group_state(b), row->state);
	EXPECT(b, cmd_write(0, 1, scratch(BLOCK)), row->read);
}
