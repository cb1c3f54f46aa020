/* What one host can do to the others, and how the admin learns of it. */
#include "support/control.h"
#include "support/login.h"

#define HOST_SECTION "[initiator culprit]\niqn = " TEST_IQN("peer") "\n"

enum { IMMED = 0x01, STOP = 0, START = 1, EJECT = 2, LOAD = 3 };

static struct request start_stop(uint8_t action)
{
	return with_flags(IMMED, cmd_blocks(OP_START_STOP_UNIT, 0, action));
}

static json_t *imposed(const struct daemon *daemon)
{
	json_t *luns = json_object_get(control_json(daemon, "status"), "luns");

	return json_object_get(json_array_get(luns, 0), "imposed");
}

static const struct {
	const char *name;
} fixed[] = { { "type = disk" }, { "type = sata" }, { "removable = yes" } };

TEST_EACH(stop_unit_flushes_and_spares_the_others, fixed)
{
	struct daemon *daemon = SERVE(.lun0 = row->name);
	struct peer *leaving = LOGIN(daemon, 0), *staying = LOGIN(daemon, .name = "staying");

	control(daemon, "fault store/0 hold --flush");

	struct task *stop = peer_submit(leaving, start_stop(STOP));

	control_await_state(daemon, stop->tag, "at the store");
	control(daemon, "fault store/0 clear");
	AWAIT(stop, GOOD);
	EXPECT_GOOD(leaving, cmd_test_unit_ready());
	peer_logout(leaving);
	EXPECT_GOOD(staying, cmd_write(0, 1, pattern(BLOCK, 1)));
	assert_int_equal(json_array_size(imposed(daemon)), 0);
}

static void select_bit(struct peer *peer, uint8_t code, size_t byte, uint8_t bit, bool on,
		       bool save)
{
	uint8_t *page = EXPECT_GOOD(peer, cmd_mode_sense(code))->data + MODE_HEADER;

	page[byte] = (uint8_t)(on ? page[byte] | bit : page[byte] & ~bit);
	EXPECT_GOOD(peer, cmd_mode_select(page, save));
}

static void stop(struct peer *peer, bool on)
{
	EXPECT_GOOD(peer, start_stop(on ? STOP : START));
}

static void eject(struct peer *peer, bool on)
{
	EXPECT_GOOD(peer, start_stop(on ? EJECT : LOAD));
}

static void prevent(struct peer *peer, bool on)
{
	EXPECT_GOOD(peer, cmd_blocks(OP_PREVENT_ALLOW, 0, on));
}

static void protect(struct peer *peer, bool on)
{
	select_bit(peer, PAGE_CONTROL, 4, 0x08, on, true);
}

static void turn_cache_off(struct peer *peer, bool on)
{
	select_bit(peer, PAGE_CACHING, 2, 0x04, !on, false);
}

static const struct {
	const char *name, *lun0, *text;
	void (*set)(struct peer *peer, bool on);
	int severity;
} kinds[] = {
	{ "stop", "stoppable = yes", "has stopped the disk for all hosts", stop, 1 },
	{ "eject", "removable = yes", "has ejected the medium for all hosts", eject, 1 },
	{ "prevent", "removable = yes", "keeps all hosts from ejecting", prevent, 0 },
	{ "swp", "", "has write-protected the disk for all hosts", protect, 1 },
	{ "wce", "", "has set write_cache to 0 for all hosts", turn_cache_off, 0 },
};

TEST_EACH(is_logged_and_shown_until_it_is_undone, kinds)
{
	struct daemon *daemon = SERVE(.lun0 = row->lun0, .sections = HOST_SECTION);
	struct peer *peer = LOGIN(daemon, 0);

	row->set(peer, true);
	daemon_await_log(daemon, row->text);
	assert_contains(control(daemon, "status"), text("store/0: culprit %s", row->text));
	assert_int_equal(control_try(daemon, "status --check", NULL), row->severity);

	json_t *list = imposed(daemon), *entry = json_array_get(list, 0);

	assert_int_equal(json_array_size(list), 1);
	assert_string_equal(json_string_value(json_object_get(entry, "kind")), row->name);
	assert_contains(json_string_value(json_object_get(entry, "initiator")), TEST_IQN("peer"));
	row->set(peer, false);
	assert_int_equal(json_array_size(imposed(daemon)), 0);
}

TEST(saved_protection_is_shown_after_a_restart)
{
	struct daemon *daemon = SERVE(0);

	protect(LOGIN(daemon, 0), true);
	daemon_kill(daemon);
	daemon_start(daemon);
	assert_contains(control(daemon, "status"),
			"! store/0: a host has write-protected the disk");
}

TEST(a_page_of_one_nexus_imposes_nothing)
{
	struct daemon *daemon = SERVE(.lun0 = "control_page = per_nexus");

	protect(LOGIN(daemon, 0), true);
	assert_int_equal(json_array_size(imposed(daemon)), 0);
}

TEST(taking_stoppable_away_starts_the_disk)
{
	struct daemon *daemon = SERVE(.lun0 = "stoppable = yes");
	struct peer *peer = LOGIN(daemon, 0);

	stop(peer, true);
	daemon_configure(daemon, LAYOUT(0));
	control(daemon, "reload");
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

static struct task *begin_format(struct daemon *daemon, struct peer *peer)
{
	control(daemon, "fault store/0 hold --write");

	struct task *format = peer_submit(peer, cmd_plain(OP_FORMAT_UNIT));

	daemon_await_log(daemon, "has begun to format the disk");
	control_await_state(daemon, format->tag, "at the store");
	return format;
}

TEST(a_format_is_finished_when_its_host_goes)
{
	struct daemon *daemon = SERVE(.lun0 = "size = 200M");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	disk_write(daemon, 0, 199 * MIB, pattern(BLOCK, 1), BLOCK);

	struct task *format = begin_format(daemon, peer);

	peer_start_logout(peer, CLOSE_SESSION);
	control_await_aborted(daemon, format->tag);
	control(daemon, "fault store/0 clear");
	daemon_await_log(daemon, "the format has finished");
	for (struct patience wait = { .what = "the disk" };
	     task_wait(peer_submit(other, cmd_test_unit_ready()))->result.outcome != GOOD;)
		keep_waiting(&wait);
	assert_memory_equal(disk_read(daemon, 0, 199 * MIB, BLOCK), scratch(BLOCK), BLOCK);
}

/* A confirmed abort means that nothing more is written. */
TEST(a_format_that_is_aborted_stops_and_is_shown)
{
	struct daemon *daemon = SERVE(.lun0 = "size = 200M", .sections = HOST_SECTION);
	struct peer *peer = LOGIN(daemon, 0);
	char *output;

	disk_write(daemon, 0, 199 * MIB, pattern(BLOCK, 1), BLOCK);

	struct task *format = begin_format(daemon, peer);
	struct task *abort = peer_start_tmf(peer, ABORT_TASK, 0, format);

	control_await_aborted(daemon, format->tag);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(abort), FUNCTION_COMPLETE);
	EXPECT(peer, cmd_read(0, 1), FORMAT_CORRUPTED);
	daemon_await_log(daemon, "the format did not finish");
	assert_int_equal(control_try(daemon, "status --check", &output), 2);
	assert_contains(output, "culprit has begun to format the disk");
	assert_memory_equal(disk_read(daemon, 0, 199 * MIB, BLOCK), pattern(BLOCK, 1), BLOCK);
}
