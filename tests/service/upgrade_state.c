/* All that hosts and the admin have set up is the same after an upgrade. */
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "support/copy.h"
#include "support/ssp.h"
#include "support/upgrade.h"

enum { PAGE_FLAGS_AT = 2, WCE = 0x04, D_SENSE = 0x04 };

static void check_works(struct peer *peer)
{
	const uint8_t *data = pattern(64 * KIB, new_tag());

	EXPECT_GOOD(peer, cmd_write(0, 64 * KIB / BLOCK, data));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 64 * KIB / BLOCK))->data, data, 64 * KIB);
}

/* It leaves out what goes on with time, what names the process, and what the file system says. */
static void strip(json_t *value)
{
	const char *key;
	json_t *member;
	size_t index;
	void *next;

	json_array_foreach(value, index, member)
		strip(member);
	json_object_foreach_safe(value, next, key, member) {
		if (!strcmp(key, "pid") || !strcmp(key, "uptime_ms") || !strcmp(key, "age_ms") ||
		    !strcmp(key, "used_bytes") || !strcmp(key, "free_bytes"))
			json_object_del(value, key);
		else
			strip(member);
	}
}

static const char *report(const struct daemon *daemon, const char *command)
{
	json_t *result = control_json(daemon, command);

	/* A host may have its answer before the loop has let go of the buffer. */
	for (struct patience wait = { .what = "the buffers to be released" };
	     json_integer_value(json_object_get(result, "buffered_bytes"));
	     result = control_json(daemon, command))
		keep_waiting(&wait);
	strip(result);

	char *dumped = json_dumps(result, JSON_INDENT(1) | JSON_SORT_KEYS);
	const char *copy = text("%s", dumped);

	free(dumped);
	return copy;
}

static void upgrade_unseen(struct daemon *daemon)
{
	static const char *const commands[] = { "status", "sessions", "reservations", "records" };
	const char *before[ARRAY_SIZE(commands)];

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		before[i] = report(daemon, commands[i]);
	daemon_upgrade(daemon);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		assert_string_equal(report(daemon, commands[i]), before[i]);
}

static void flip_mode(struct peer *peer, uint8_t code, uint8_t bit)
{
	uint8_t *page = EXPECT_GOOD(peer, cmd_mode_sense(code))->data + MODE_HEADER;

	page[PAGE_FLAGS_AT] ^= bit;
	EXPECT_GOOD(peer, cmd_mode_select(page, false));
}

static uint8_t mode_flags(struct peer *peer, uint8_t code)
{
	return EXPECT_GOOD(peer, cmd_mode_sense(code))->data[MODE_HEADER + PAGE_FLAGS_AT];
}

TEST(sessions_and_counters_go_on_and_new_hosts_get_in)
{
	struct daemon *daemon = SERVE_SAS(0);
	struct peer *peers[] = {
		LOGIN(daemon, .cmd_sn = UINT32_MAX - 4),
		LOGIN(daemon, .portal = 1, .keys = "HeaderDigest=CRC32C\nDataDigest=CRC32C\n"),
		LOGIN(daemon, .isid = 2,
		      .keys = "ImmediateData=No\nMaxBurstLength=4096\nMaxRecvDataSegmentLength="
			      "512\n" LEVEL_2),
		SAS_LOGIN(daemon, 0),
	};

	assert_int_equal(peer_login(CONNECT(daemon, .target = TEST_IQN("none"))), LOGIN_NOT_FOUND);
	for (unsigned round = 0; round < 3; round++) {
		for (size_t i = 0; i < ARRAY_SIZE(peers); i++)
			check_works(peers[i]);
		peer_sync(peers[3]);
		for (struct patience wait = { .what = "the refused login to end" };
		     json_integer_value(json_object_get(control_json(daemon, "status"), "logins"));)
			keep_waiting(&wait);
		upgrade_unseen(daemon);
	}
	assert_int_equal(peer_tmf(peers[2], QUERY_TASK_SET, 0, NULL), FUNCTION_COMPLETE);
	check_works(LOGIN(daemon, .name = "new"));
	check_works(SAS_LOGIN(daemon, .name = "new"));
	assert_int_equal(
		json_array_size(json_object_get(control_json(daemon, "sessions"), "sessions")), 6);
	peer_logout(peers[0]);
}

TEST(unit_attentions_stay_pending_also_for_a_host_that_is_away)
{
	struct daemon *daemon = SERVE(0);
	struct peer *actor = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct peer *away = LOGIN(daemon, .name = "away");
	struct peer *fresh = LOGIN(daemon, .name = "fresh", .keep_attentions = true);

	EXPECT_GOOD(actor, cmd_register(1));
	EXPECT_GOOD(away, cmd_register(2));
	peer_logout(away);
	control_await_count(daemon, "sessions", 3);
	EXPECT_GOOD(actor, cmd_reserve_out(PR_PREEMPT, PR_WRITE_EXCLUSIVE, 1, 2));
	flip_mode(actor, PAGE_CACHING, WCE);
	upgrade_unseen(daemon);
	EXPECT_GOOD(actor, cmd_test_unit_ready());
	EXPECT(other, cmd_test_unit_ready(), UA_MODE_CHANGED);
	EXPECT_GOOD(other, cmd_test_unit_ready());
	EXPECT_GOOD(other, on_lun(1, cmd_test_unit_ready()));
	EXPECT(fresh, cmd_test_unit_ready(), UA_RESET);

	const enum outcome *told =
		peer_take_attentions(LOGIN(daemon, .name = "away", .keep_attentions = true), 0);

	while (*told != GOOD && *told != UA_REGISTRATIONS_PREEMPTED)
		told++;
	assert_int_equal(*told, UA_REGISTRATIONS_PREEMPTED);
}

TEST(both_kinds_of_reservation_hold_and_can_be_changed)
{
	struct daemon *daemon = SERVE(0);
	struct peer *holder = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");
	struct request write = cmd_write(0, 1, scratch(BLOCK));

	EXPECT_GOOD(holder, cmd_register(1));
	EXPECT_GOOD(holder, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, 1, 0));
	EXPECT_GOOD(holder, on_lun(1, cmd_plain(OP_RESERVE_6)));
	upgrade_unseen(daemon);
	for (uint16_t lun = 0; lun < 2; lun++) {
		EXPECT_GOOD(holder, on_lun(lun, write));
		EXPECT(other, on_lun(lun, write), RESERVATION_CONFLICT);
	}
	EXPECT_GOOD(holder, on_lun(1, cmd_plain(OP_RELEASE_6)));
	EXPECT_GOOD(other, on_lun(1, write));
	EXPECT_GOOD(other, cmd_register(2));

	const char *reservations = control(daemon, "reservations"),
		   *records = report(daemon, "records");

	daemon_kill(daemon);
	daemon_start(daemon);
	assert_string_equal(control(daemon, "reservations"), reservations);
	assert_string_equal(report(daemon, "records"), records);
}

TEST(an_aca_condition_lasts_until_it_is_cleared)
{
	struct daemon *daemon = SERVE(0);
	struct peer *faulted = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	EXPECT(faulted, with_naca(cmd_read(DISK_BLOCKS, 1)), LBA_OUT_OF_RANGE);
	upgrade_unseen(daemon);
	EXPECT(faulted, cmd_read(0, 1), ACA_ACTIVE);
	EXPECT(other, cmd_read(0, 1), BUSY);
	assert_int_equal(peer_tmf(faulted, CLEAR_ACA, 0, NULL), FUNCTION_COMPLETE);
	check_works(other);
}

TEST(unsaved_modes_and_what_a_host_has_imposed_stay)
{
	struct daemon *daemon =
		SERVE(.lun0 = "control_page = per_nexus", .lun1 = "stoppable = yes");
	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	flip_mode(peer, PAGE_CACHING, WCE);
	flip_mode(peer, PAGE_CONTROL, D_SENSE);
	EXPECT_GOOD(peer, on_lun(1, cmd_plain(OP_START_STOP_UNIT)));
	peer_take_attentions(other, 0);
	upgrade_unseen(daemon);
	assert_int_equal(mode_flags(other, PAGE_CACHING) & WCE, 0);
	assert_int_equal(mode_flags(peer, PAGE_CONTROL) & D_SENSE, D_SENSE);
	assert_int_equal(mode_flags(other, PAGE_CONTROL) & D_SENSE, 0);
	EXPECT(other, on_lun(1, cmd_read(0, 1)), START_REQUIRED);
}

TEST(a_token_stays_good_until_its_blocks_are_written)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);
	struct segment segment = {
		.destination = 1, .from = 3, .to = 100, .blocks = 8, .list_id = 7
	};
	const uint8_t *data = pattern(8 * BLOCK, 1);

	EXPECT_GOOD(peer, cmd_write(3, 8, data));
	EXPECT_GOOD(peer, cmd_populate_token(segment, 0));
	daemon_upgrade(daemon);

	const uint8_t *token = peer_fetch_token(peer, segment);

	EXPECT_GOOD(peer, cmd_write_using_token(segment, token));
	assert_memory_equal(disk_read(daemon, 1, 100 * BLOCK, 8 * BLOCK), data, 8 * BLOCK);
	daemon_upgrade(daemon);
	EXPECT_GOOD(peer, cmd_write(4, 1, data));
	EXPECT(peer, cmd_write_using_token(segment, token), SENSE(KEY_ILLEGAL_REQUEST, 0x23, 0x06));
}

TEST(a_drive_keeps_its_disc_and_each_hosts_tray)
{
	enum { LOEJ = 0x02, DISC_BLOCK = 2048 };
	struct daemon *daemon = daemon_new();
	struct request eject = on_lun(1, cmd_plain(OP_START_STOP_UNIT));

	file_put(daemon_path(daemon, "disc.iso"), "");
	assert_int_equal(truncate(daemon_path(daemon, "disc.iso"), 64 * DISC_BLOCK), 0);
	daemon_configure(daemon,
			 LAYOUT(.lun0 = "type = sata", .lun1 = "type = cdrom\npath = disc.iso"));
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	eject.cdb[4] = LOEJ;
	EXPECT_GOOD(peer, eject);
	check_works(peer);
	upgrade_unseen(daemon);
	EXPECT(peer, on_lun(1, cmd_test_unit_ready()), MEDIUM_NOT_PRESENT);
	EXPECT_GOOD(other, on_lun(1, cmd_test_unit_ready()));
	check_works(peer);
}

TEST(what_lunboxctl_has_set_stays)
{
	struct daemon *daemon = SERVE(0);

	control(daemon, "put target more iqn=" TEST_IQN("more") " allow=any");
	control(daemon, text("put lun more/0 path=%s size=1M --until-reboot",
			     daemon_path(daemon, "more.img")));
	control(daemon, "alua b standby");
	control(daemon, "fault store/1 error --read");

	struct peer *peer = LOGIN(daemon, 0), *standby = LOGIN(daemon, .portal = 1);
	struct peer *more = LOGIN(daemon, .target = TEST_IQN("more"));

	upgrade_unseen(daemon);
	check_works(more);
	EXPECT(standby, cmd_read(0, 1), PORT_IN_STANDBY);
	EXPECT(peer, on_lun(1, cmd_read(0, 1)), READ_ERROR);
	control(daemon, "delete lun more/0");
	control(daemon, text("put lun more/1 path=%s", daemon_path(daemon, "more.img")));
}

/* A new start would give the portal that is left the lowest free tag. */
TEST(a_tag_that_the_daemon_has_picked_stays)
{
	struct daemon *daemon = daemon_new();
	const char *last = text("[portal d]\nlisten = 127.0.0.3:%u\n", daemon->port[2]);

	daemon_configure(daemon, LAYOUT(.sections = text("[portal c]\nlisten = 127.0.0.2:%u\n%s",
							 daemon->port[2], last)));
	daemon_start(daemon);
	daemon_configure(daemon, LAYOUT(.sections = last));
	control(daemon, "reload");

	struct peer *peer = LOGIN(daemon, .portal = 2, .route.address = "127.0.0.3");

	assert_string_equal(key_value(peer->negotiated, "TargetPortalGroupTag"), "4");
	upgrade_unseen(daemon);
	control(daemon, "reload");
	check_works(peer);
}

static void configure_chap(struct daemon *daemon, const char *secret)
{
	daemon_configure(
		daemon,
		LAYOUT(.target = "allow = host", .lun1 = "allow = host:7",
		       .sections = text("[initiator host]\niqn = " TEST_IQN(
						"peer") "\nchap_user = me\nchap_secret = %s\n",
					secret)));
}

TEST(a_host_keeps_its_own_luns_and_still_goes_with_its_secret)
{
	struct daemon *daemon = daemon_new();

	configure_chap(daemon, "the-first-secret");
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, .chap = { .user = "me", .secret = "the-first-secret" });

	peer_take_attentions(peer, 7);
	upgrade_unseen(daemon);
	control(daemon, "reload");
	EXPECT_GOOD(peer, on_lun(7, cmd_read(0, 1)));
	EXPECT(peer, on_lun(1, cmd_read(0, 1)), LU_NOT_SUPPORTED);
	configure_chap(daemon, "the-second-secret");
	control(daemon, "reload");
	peer_await_close(peer);
	assert_null(strstr(file_text(daemon->log), "-secret"));
}

static bool can_lock(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	bool locked = !flock(fd, LOCK_EX | LOCK_NB);

	assert_int_equal(close(fd), 0);
	return locked;
}

TEST(a_disk_is_locked_throughout_and_free_once_it_is_removed)
{
	struct daemon *daemon = daemon_new();
	const char *path = daemon_path(daemon, "more.img");

	/* The old daemon stays for a while, since nobody reads its last notice. */
	daemon->keep_notices = true;
	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);
	control(daemon, text("put lun store/2 path=%s size=1M", path));

	FILE *upgrade = upgrade_begin(daemon);

	while (!upgrade_has_answer(upgrade))
		assert_false(can_lock(path));
	assert_false(can_lock(path));
	control(daemon, "delete lun store/2");
	assert_true(can_lock(path));
	assert_null(upgrade_finish(daemon, upgrade));
}

static void await_problem(const struct daemon *daemon, const char *problem)
{
	for (struct patience wait = { .what = problem };
	     !strstr(control(daemon, "status"), problem);)
		keep_waiting(&wait);
}

TEST(a_deleted_disk_stays_out_of_service_and_can_still_be_copied)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer,
		    cmd_write(0, 1, memcpy(scratch(BLOCK), "last copy", sizeof("last copy"))));
	assert_int_equal(unlink(daemon_path(daemon, "disk0.img")), 0);
	await_problem(daemon, "has been deleted");
	daemon->fails_at_stop = true;
	daemon_upgrade(daemon);
	EXPECT(peer, cmd_read(0, 1), NEEDS_THE_ADMIN);

	const char *way = strstr(control(daemon, "status"), text("/proc/%d/fd/", daemon->pid));
	char found[sizeof("last copy")];

	assert_non_null(way);

	int fd = open(text("%.*s", (int)strcspn(way, " "), way), O_RDONLY | O_CLOEXEC);

	assert_int_equal(read(fd, found, sizeof(found)), sizeof(found));
	assert_string_equal(found, "last copy");
	close(fd);
}

TEST(a_disk_that_has_moved_is_served_on)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	assert_int_equal(rename(daemon_path(daemon, "disk0.img"), daemon_path(daemon, "moved.img")),
			 0);
	await_problem(daemon, "has been moved");
	upgrade_unseen(daemon);
	check_works(peer);
	assert_int_not_equal(access(daemon_path(daemon, "disk0.img"), F_OK), 0);
}

TEST(disks_that_could_not_be_opened_wait_on)
{
	struct daemon *daemon = SERVE(0);

	daemon_stop(daemon);
	assert_int_equal(rename(daemon_path(daemon, "disk0.img"), daemon_path(daemon, "away.img")),
			 0);
	assert_int_equal(truncate(daemon_path(daemon, "disk1.img"), MIB), 0);
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, 0);

	upgrade_unseen(daemon);
	EXPECT(peer, cmd_read(0, 1), BECOMING_READY);
	EXPECT(peer, on_lun(1, cmd_read(0, 1)), NEEDS_THE_ADMIN);
	assert_int_equal(rename(daemon_path(daemon, "away.img"), daemon_path(daemon, "disk0.img")),
			 0);
	for (struct patience wait = { .what = "the disk" };
	     *peer_take_attentions(peer, 0) != UA_MEDIUM_CHANGED;)
		keep_waiting(&wait);
	check_works(peer);
	control(daemon, "reopen store/1");
}

TEST(the_metrics_port_stays_open)
{
	struct daemon *daemon = daemon_new();
	struct wire *wire = scratch(sizeof(*wire));
	const char *request = "GET /metrics HTTP/1.0\r\n\r\n";
	char answer[sizeof("HTTP/1.0 200")] = "";

	daemon_configure(daemon,
			 LAYOUT(.daemon = text("metrics_listen = 127.0.0.1:%u", daemon->port[2])));
	daemon_start(daemon);
	daemon_upgrade(daemon);
	wire_connect(wire, &(struct wire_route){ 0 }, daemon->port[2]);
	wire_send_bytes(wire, request, strlen(request));
	assert_int_equal(read(wire->fd, answer, sizeof(answer) - 1), sizeof(answer) - 1);
	assert_string_equal(answer, "HTTP/1.0 200");
}
