/* The CD-ROM drive: MMC's commands as hosts send them, and changes of its medium. */
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"

enum { SECTOR = 2048, SECTORS = 300, DVD_SECTORS = 400000 };
enum { NO_CHANGE = 0, NEW_MEDIA = 2, MEDIA_REMOVAL = 3, DOOR_OPEN = 1, PRESENT = 2 };
enum { CD_ROM = 0x08, DVD_ROM = 0x10, EJECT = 2, LOAD = 3 };

#define ASK(...) ((struct request){ .cdb = { __VA_ARGS__ }, .in_length = 4096 })
#define BYTES(...) (const uint8_t[]){ __VA_ARGS__ }, sizeof((uint8_t[]){ __VA_ARGS__ })

/* Its first sectors follow from its size. */
static void make_image(const struct daemon *daemon, const char *name, uint32_t sectors)
{
	const char *path = daemon_path(daemon, "new");
	FILE *file = fopen(path, "w");

	assert_int_equal(fwrite(pattern(8 * SECTOR, sectors), SECTOR, 8, file), 8);
	assert_int_equal(fclose(file), 0);
	assert_int_equal(truncate(path, (off_t)sectors * SECTOR), 0);
	assert_int_equal(rename(path, daemon_path(daemon, name)), 0);
}

static void name_image(struct daemon *daemon, const char *name)
{
	daemon_configure(daemon, LAYOUT(.lun0 = text("type = cdrom\npath = %s", name)));
}

static struct daemon *serve(uint32_t sectors)
{
	struct daemon *daemon = daemon_new();

	make_image(daemon, "first.iso", sectors);
	name_image(daemon, "first.iso");
	daemon_start(daemon);
	return daemon;
}

static struct request read_sectors(enum opcode opcode, uint32_t lba, uint32_t count)
{
	struct request request = cmd_blocks(opcode, lba, count);

	request.in_length = count * SECTOR;
	return request;
}

static void assert_has_image(struct peer *peer, uint32_t sectors)
{
	assert_int_equal(get_be32(EXPECT_GOOD(peer, ASK(0x25))->data), sectors - 1);
	assert_memory_equal(EXPECT_GOOD(peer, read_sectors(OP_READ_10, 0, 8))->data,
			    pattern(8 * SECTOR, sectors), 8 * SECTOR);
}

/* The event in the high byte, and the medium's status in the low one. */
static unsigned poll_event(struct peer *peer)
{
	return get_be16(EXPECT_GOOD(peer, ASK(0x4a, 1, 0, 0, 0x10, [8] = 8))->data + 4);
}

static unsigned profile(struct peer *peer)
{
	return get_be16(EXPECT_GOOD(peer, ASK(0x46, [8] = 8))->data + 6);
}

static struct request tray(uint8_t action)
{
	return cmd_blocks(OP_START_STOP_UNIT, 0, action);
}

static const struct {
	const char *name;
	uint8_t cdb[MAX_CDB];
	const uint8_t *answer;
	size_t length;
} answers[] = {
	{ "INQUIRY", { 0x12, [4] = 2 }, BYTES(0x05, 0x80) },
	{ "READ CAPACITY", { 0x25 }, BYTES(0, 0, 1, 43, 0, 0, 8, 0) },
	{ "the TOC",
	  { 0x43, [8] = 255 },
	  BYTES(0, 18, 1, 1, 0, 0x14, 1, 0, 0, 0, 0, 0, 0, 0x14, 0xaa, 0, 0, 0, 1, 44) },
	{ "the lead-out as a time",
	  { 0x43, 2, [6] = 0xaa, [8] = 255 },
	  BYTES(0, 10, 1, 1, 0, 0x14, 0xaa, 0, 0, 0, 6, 0) },
	{ "the sessions",
	  { 0x43, 0, 1, [8] = 255 },
	  BYTES(0, 10, 1, 1, 0, 0x14, 1, 0, 0, 0, 0, 0) },
	{ "the sessions as Linux asks",
	  { 0x43, [8] = 255, 0x40 },
	  BYTES(0, 10, 1, 1, 0, 0x14, 1, 0, 0, 0, 0, 0) },
	{ "the raw TOC",
	  { 0x43, 2, 2, [8] = 15 },
	  BYTES(0, 46, 1, 1, 1, 0x14, 0, 0xa0, 0, 0, 0, 0, 1, 0, 0) },
	{ "the profiles",
	  { 0x46, 2, [8] = 255 },
	  BYTES(0, 0, 0, 16, 0, 0, 0, 8, 0, 0, 3, 8, 0, 0x10, 0, 0, 0, 8, 1, 0) },
	{ "a feature that is not current",
	  { 0x46, 2, 0, 0x1f, [8] = 255 },
	  BYTES(0, 0, 0, 12, 0, 0, 0, 8, 0, 0x1f, 4, 4, 0, 0, 0, 0) },
	{ "a feature that it lacks",
	  { 0x46, 2, 0, 0x2d, [8] = 255 },
	  BYTES(0, 0, 0, 4, 0, 0, 0, 8) },
	{ "the classes of events, as Windows asks", { 0x4a, 1, [8] = 8 }, BYTES(0, 2, 0x80, 0x10) },
	{ "the first event",
	  { 0x4a, 1, 0, 0, 0x56, [8] = 8 },
	  BYTES(0, 6, 4, 0x10, NEW_MEDIA, PRESENT, 0, 0) },
	{ "the disc", { 0x51, [8] = 7 }, BYTES(0, 32, 0x0e, 1, 1, 1, 1) },
	{ "the track", { 0x52, 1, [5] = 1, [8] = 28 }, BYTES(0, 34, 1, 1, 0, 4, 1, [26] = 1, 44) },
	{ "the capabilities",
	  { 0x5a, 8, 0x2a, [8] = 15 },
	  BYTES(0, 38, [8] = 0x2a, 30, 0x08, 0, 0, 0, 0x29) },
	{ "what can be changed in the Control page",
	  { 0x1a, 0, 0x4a, 0, 255 },
	  BYTES(15, [4] = 0x0a, 10, [15] = 0) },
	{ "the mechanism", { 0xbd, [9] = 8 }, BYTES([7] = 0) },
};

TEST_EACH(answers_for, answers)
{
	struct request request = { .in_length = 4096 };

	memcpy(request.cdb, row->cdb, MAX_CDB);

	const struct result *result = EXPECT_GOOD(LOGIN(serve(SECTORS), 0), request);

	assert_int_equal(result->length, row->length);
	assert_memory_equal(result->data, row->answer, row->length);
}

static const struct {
	const char *name;
	uint8_t cdb[MAX_CDB];
	enum outcome outcome;
} refusals[] = {
	{ "WRITE", { 0x2a }, INVALID_OPCODE },
	{ "a reservation", { 0x5f }, INVALID_OPCODE },
	{ "saving a page", { 0x55, 0x11 }, INVALID_FIELD_IN_CDB },
	{ "a read beyond the end", { 0x28, 0, 0, 0, 1, 43, [8] = 2 }, LBA_OUT_OF_RANGE },
	{ "READ CD beyond the end", { 0xbe, 0, 0, 0, 1, 43, [8] = 2, 0x10 }, LBA_OUT_OF_RANGE },
	{ "raw sectors", { 0xbe, [8] = 1, 0xf8 }, INVALID_FIELD_IN_CDB },
	{ "audio", { 0xbe, 0x04, [8] = 1, 0x10 }, SENSE(0x5, 0x64, 0) },
	{ "a second track", { 0x43, [6] = 2, [8] = 12 }, INVALID_FIELD_IN_CDB },
	{ "a DVD's structure", { 0xad, [9] = 8 }, SENSE(0x5, 0x30, 2) },
	{ "waiting for an event", { 0x4a, 0, 0, 0, 0x10, [8] = 8 }, INVALID_FIELD_IN_CDB },
};

TEST_EACH(refuses, refusals)
{
	struct request request = { .in_length = 4096 };

	memcpy(request.cdb, row->cdb, MAX_CDB);
	EXPECT(LOGIN(serve(SECTORS), 0), request, row->outcome);
}

TEST(every_kind_of_read_gives_the_same_sectors)
{
	struct peer *peer = LOGIN(serve(SECTORS), 0);
	const struct request reads[] = {
		read_sectors(OP_READ_10, 3, 2),	      read_sectors(OP_READ_12, 3, 2),
		read_sectors(OP_READ_16, 3, 2),	      ASK(0xbe, 0x08, [5] = 3, [8] = 2, 0x10),
		ASK(0xb9, [4] = 2, 3, 0, 2, 5, 0x10),
	};

	for (size_t i = 0; i < ARRAY_SIZE(reads); i++)
		assert_memory_equal(EXPECT_GOOD(peer, reads[i])->data,
				    pattern(8 * SECTOR, SECTORS) + 3 * SECTOR, 2 * SECTOR);
}

TEST(a_probe_shows_its_size_and_that_it_is_read_only)
{
	struct daemon *daemon = serve(SECTORS);
	const char *table =
		control(daemon, text("probe 127.0.0.1:%u/" STORE_IQN "/0", daemon->port[0]));

	assert_contains(table, "600 KiB");
	assert_contains(table, " 2048   ro ");
}

TEST(a_large_image_is_a_dvd)
{
	struct peer *peer = LOGIN(serve(DVD_SECTORS), 0);
	const struct result *layer = EXPECT_GOOD(peer, ASK(0xad, [8] = 0x10));

	assert_int_equal(profile(peer), DVD_ROM);
	assert_int_equal(layer->length, 4 + 2048);
	assert_int_equal(get_be32(layer->data + 12) - get_be32(layer->data + 8), DVD_SECTORS - 1);
}

static void by_path(struct daemon *daemon, uint32_t sectors)
{
	make_image(daemon, "second.iso", sectors);
	name_image(daemon, "second.iso");
	control(daemon, "reload");
}

static void by_reopening(struct daemon *daemon, uint32_t sectors)
{
	make_image(daemon, "first.iso", sectors);
	control(daemon, "reopen store/0");
}

static void by_overwriting(struct daemon *daemon, uint32_t sectors)
{
	const char *path = daemon_path(daemon, "first.iso");
	FILE *file = fopen(path, "r+");

	assert_int_equal(fwrite(pattern(8 * SECTOR, sectors), SECTOR, 8, file), 8);
	assert_int_equal(fclose(file), 0);
	daemon_await_log(daemon, "has been written to. The drive is empty now");
	assert_int_equal(truncate(path, (off_t)sectors * SECTOR), 0);
	assert_contains(control(daemon, "reload"), "store/0 has come into service");
}

static const struct {
	const char *name;
	void (*change)(struct daemon *daemon, uint32_t sectors);
} changes[] = {
	{ "a new path", by_path },
	{ "a new file and a reopen", by_reopening },
	{ "writing to the file and a reload", by_overwriting },
};

TEST_EACH(hosts_are_told_of_the_medium_and_of_nothing_else_after, changes)
{
	struct daemon *daemon = serve(DVD_SECTORS);
	struct peer *peers[] = { LOGIN(daemon, 0), LOGIN(daemon, .name = "other") };
	const struct result *identity = EXPECT_GOOD(peers[0], cmd_vpd(0x83));

	EXPECT_GOOD(peers[0], cmd_blocks(OP_PREVENT_ALLOW, 0, 1));
	poll_event(peers[0]);
	row->change(daemon, SECTORS);
	for (size_t i = 0; i < ARRAY_SIZE(peers); i++) {
		assert_int_equal(poll_event(peers[i]), NEW_MEDIA << 8 | PRESENT);
		assert_int_equal(poll_event(peers[i]), NO_CHANGE << 8 | PRESENT);
		assert_int_equal(profile(peers[i]), CD_ROM);
		EXPECT(peers[i], read_sectors(OP_READ_10, 0, 1), UA_MEDIUM_CHANGED);
		assert_has_image(peers[i], SECTORS);
		EXPECT_GOOD(peers[i], on_lun(1, cmd_test_unit_ready()));
		assert_int_equal(peers[i]->async_messages, 0);
	}
	assert_memory_equal(EXPECT_GOOD(peers[0], cmd_vpd(0x83))->data, identity->data,
			    identity->length);
	EXPECT(peers[0], tray(EJECT), REMOVAL_PREVENTED);
	assert_contains(control(daemon, "records"), "No record is unused");
}

TEST(an_image_that_is_replaced_is_read_on_until_the_admin_changes_it)
{
	struct daemon *daemon = serve(SECTORS);
	struct peer *peer = LOGIN(daemon, 0);

	make_image(daemon, "first.iso", DVD_SECTORS);
	daemon_await_log(daemon, "hosts still read the old one");
	EXPECT_GOOD(peer, cmd_test_unit_ready());
	assert_has_image(peer, SECTORS);
}

TEST(a_host_that_was_away_is_told_too)
{
	struct daemon *daemon = serve(DVD_SECTORS);
	struct peer *peer = LOGIN(daemon, 0);

	poll_event(peer);
	peer_logout(peer);
	by_path(daemon, SECTORS);
	peer = LOGIN(daemon, .keep_attentions = true);
	assert_int_equal(poll_event(peer), NEW_MEDIA << 8 | PRESENT);
	assert_int_equal(outcome_key(*peer_take_attentions(peer, 0)), KEY_UNIT_ATTENTION);
	assert_has_image(peer, SECTORS);
}

TEST(the_drive_is_empty_until_its_image_comes)
{
	struct daemon *daemon = serve(DVD_SECTORS);
	struct peer *peer = LOGIN(daemon, 0);

	poll_event(peer);
	name_image(daemon, "late.iso");
	assert_contains(control(daemon, "reload"), "late.iso");
	assert_int_equal(poll_event(peer), MEDIA_REMOVAL << 8);
	assert_int_equal(profile(peer), 0);
	EXPECT(peer, cmd_test_unit_ready(), MEDIUM_NOT_PRESENT);
	EXPECT_GOOD(peer, cmd_vpd(0x80));
	EXPECT_GOOD(peer, cmd_mode_sense(0x2a));
	make_image(daemon, "late.iso", SECTORS);
	for (struct patience wait = { .what = "the disc" }; poll_event(peer) >> 8 != NEW_MEDIA;)
		keep_waiting(&wait);
	EXPECT(peer, cmd_test_unit_ready(), UA_MEDIUM_CHANGED);
	assert_has_image(peer, SECTORS);
}

TEST(a_host_ejects_only_for_itself_and_only_for_its_session)
{
	struct daemon *daemon = serve(SECTORS);
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	poll_event(peer);
	EXPECT_GOOD(other, cmd_blocks(OP_PREVENT_ALLOW, 0, 1));
	EXPECT_GOOD(peer, tray(EJECT));
	assert_int_equal(poll_event(peer), MEDIA_REMOVAL << 8 | DOOR_OPEN);
	EXPECT(peer, read_sectors(OP_READ_10, 0, 1), MEDIUM_NOT_PRESENT);
	assert_has_image(other, SECTORS);
	EXPECT_GOOD(peer, tray(LOAD));
	assert_int_equal(poll_event(peer), NEW_MEDIA << 8 | PRESENT);
	EXPECT(peer, cmd_test_unit_ready(), UA_MEDIUM_CHANGED);
	EXPECT_GOOD(peer, tray(EJECT));
	assert_has_image(LOGIN(daemon, 0), SECTORS);
}

/* Linux would take any of them for a new disc, and fail its reads. */
TEST(a_new_lun_a_change_of_paths_and_a_reconnect_are_no_unit_attentions)
{
	struct daemon *daemon = serve(SECTORS);
	struct peer *peer = LOGIN(daemon, 0);

	daemon_configure(daemon,
			 LAYOUT(.lun0 = "type = cdrom\npath = first.iso",
				.sections = "[lun store/2]\ntype = cdrom\npath = first.iso"));
	control(daemon, "reload");
	control(daemon, "alua b standby");
	assert_has_image(peer, SECTORS);
	assert_int_equal(peer->async_messages, 1);
	assert_has_image(LOGIN(daemon, .keep_attentions = true), SECTORS);
}

TEST(a_reset_waits_for_a_read_and_tells_its_host)
{
	struct daemon *daemon = serve(SECTORS);
	struct peer *victim = LOGIN(daemon, 0), *actor = LOGIN(daemon, .name = "actor");

	control(daemon, "fault store/0 hold --read");

	struct task *read = peer_submit(victim, read_sectors(OP_READ_10, 0, 1));

	control_await_state(daemon, read->tag, "at the store");

	struct task *reset = peer_start_tmf(actor, LU_RESET, 0, NULL);

	peer_sync(actor);
	assert_false(reset->done);
	control(daemon, "fault store/0 clear");
	assert_int_equal(task_response(reset), FUNCTION_COMPLETE);
	AWAIT(read, TASK_ABORTED);
	EXPECT(victim, cmd_test_unit_ready(), UA_LU_RESET);
}
