/* Two gateways to one image. */
#include <signal.h>
#include <unistd.h>

#include "rig.h"

TEST(the_second_gateway_stands_by_and_then_shows_the_same_disk)
{
	enum { WCE = 0x04 };
	struct daemon *first = gateway(false, "pair", SIZED),
		      *second = gateway(true, "pair", SIZED);

	await_peers(first, second);

	struct peer *a = LOGIN(first, 0), *b = LOGIN(second, .isid = 1);
	uint8_t *caching = EXPECT_GOOD(a, cmd_mode_sense(PAGE_CACHING))->data + MODE_HEADER;
	const uint8_t *data = pattern(BLOCK, 1);

	assert_string_equal(status_of(first, "naa"), status_of(second, "naa"));
	assert_string_equal(status_of(first, "serial"), status_of(second, "serial"));
	assert_contains(status_of(second, "holder"), "(portal tags 1 2)");
	assert_string_equal(status_of(second, "problem"), "");
	assert_int_equal(port_group_state(a, 1), OPTIMIZED);
	assert_int_equal(port_group_state(b, 11), STANDBY);
	assert_int_equal(capacity(b), DISK_SIZE);
	EXPECT(b, cmd_write(0, 1, data), PORT_IN_STANDBY);
	EXPECT(b, cmd_plain(OP_RESERVE_6), PORT_IN_STANDBY);
	EXPECT_GOOD(a, cmd_write(0, 1, data));
	assert_true(caching[2] & WCE);
	caching[2] &= (uint8_t)~WCE;
	EXPECT_GOOD(a, cmd_mode_select(caching, true));

	take_over(second);
	EXPECT(b, cmd_read(0, 1), UA_LU_RESET);
	EXPECT(b, cmd_read(0, 1), UA_ALUA_CHANGED);
	assert_int_equal(port_group_state(b, 11), OPTIMIZED);
	assert_memory_equal(EXPECT_GOOD(b, cmd_read(0, 1))->data, data, BLOCK);
	assert_false(EXPECT_GOOD(b, cmd_mode_sense(PAGE_CACHING))->data[MODE_HEADER + 2] & WCE);
	assert_contains(control(second, "takeover --all"), "Nothing was in standby");

	/* The first finds out although it is idle. */
	await_status(first, "holder", "(portal tags 11 12)");
	EXPECT(a, cmd_read(0, 1), UA_ALUA_CHANGED);
	EXPECT(a, cmd_read(0, 1), PORT_IN_STANDBY);
	assert_int_equal(port_group_state(a, 1), STANDBY);

	/* A lock that comes free moves nothing by itself. */
	peer_logout(b);
	daemon_stop(second);
	await_status(first, "problem", "no gateway serves it");
	assert_string_equal(status_of(first, "state"), "standby");
	assert_contains(control(first, "takeover --all"), "Took over store/0");
	peer_take_attentions(a, 0);
	EXPECT_GOOD(a, cmd_write(1, 1, data));
	assert_string_equal(status_of(first, "problem"), "");
}

/* Linux gives each of a host's sessions another ISID. */
TEST(registrations_follow_a_host_to_its_other_path)
{
	struct daemon *first = gateway(false, "fenced", SIZED),
		      *second = gateway(true, "fenced", "");
	struct peer *owner = LOGIN(first, .name = "owner"),
		    *victim = LOGIN(first, .name = "victim");
	struct peer *owner_b = LOGIN(second, .name = "owner", .isid = 1);
	struct peer *victim_b = LOGIN(second, .name = "victim", .isid = 1);
	struct request write = cmd_write(0, 1, pattern(BLOCK, 1));

	EXPECT_GOOD(victim, cmd_register(OTHER_KEY));
	reserve(owner, PR_WRITE_EXCLUSIVE_REGISTRANTS);
	EXPECT_GOOD(owner, cmd_reserve_out(PR_PREEMPT_AND_ABORT, PR_WRITE_EXCLUSIVE_REGISTRANTS,
					   KEY, OTHER_KEY));
	take_over(second);
	peer_take_attentions(owner_b, 0);
	peer_take_attentions(victim_b, 0);
	EXPECT_GOOD(owner_b, write);
	EXPECT(victim_b, write, RESERVATION_CONFLICT);
	EXPECT(LOGIN(second, .name = "owner", .isid = 2, .portal = 1), write, RESERVATION_CONFLICT);

	/* Registering again, as multipathd does, adds no registration and binds this one. */
	EXPECT_GOOD(owner_b, cmd_reserve_out(PR_REGISTER_AND_IGNORE, PR_NO_TYPE, 0, KEY + 1));
	assert_int_equal(get_be32(EXPECT_GOOD(owner_b, cmd_reserve_in(PR_READ_KEYS))->data + 4), 8);
	check_reservation(owner_b, KEY + 1, PR_WRITE_EXCLUSIVE_REGISTRANTS);
	EXPECT(LOGIN(second, .name = "owner", .isid = 3), write, RESERVATION_CONFLICT);

	/* The first gateway judges nobody by the reservation that it remembers. */
	await_status(first, "holder", "(portal tags 11 12)");
	victim = LOGIN(first, .name = "victim", .isid = 4);
	EXPECT(victim, write, PORT_IN_STANDBY);
	take_over(first);
	peer_take_attentions(owner, 0);
	check_reservation(owner, KEY + 1, PR_WRITE_EXCLUSIVE_REGISTRANTS);
	EXPECT_GOOD(owner, write);
}

/* Half of the writes wait inside librbd for the OSD to return, and half in the gateway's socket. */
TEST(no_write_of_a_frozen_gateway_lands_after_a_takeover)
{
	enum { WRITES = 16, BLOCKS = 8 };
	struct daemon *first = gateway(false, "frozen", SIZED),
		      *second = gateway(true, "frozen", "");
	struct peer *a = LOGIN(first, .name = "owner");
	const uint8_t *late = pattern((size_t)BLOCKS * BLOCK, 1);
	uint8_t *model = scratch(DISK_SIZE);
	struct task *writes[WRITES];
	const char *address = lock_holder("frozen");

	/* The object exists, so that the writes need not wait for the object map. */
	memcpy(model, pattern(MIB, 2), MIB);
	EXPECT_GOOD(a, cmd_write(0, MIB / BLOCK, model));
	reserve(a, PR_WRITE_EXCLUSIVE);
	cluster("stop osd");
	for (size_t i = 0; i < WRITES; i++) {
		writes[i] = peer_submit(a, cmd_write(i * BLOCKS, BLOCKS, late));
		if (i < WRITES / 2)
			control_await_state(first, writes[i]->tag, "at the store");
		if (i == WRITES / 2 - 1)
			freeze(first);
	}
	cluster("start osd");
	take_over(second);

	struct peer *b = LOGIN(second, .name = "owner", .isid = 1);

	memcpy(model, pattern(BLOCK, 3), BLOCK);
	EXPECT_GOOD(b, cmd_write(0, 1, model));
	assert_true(thaw(first));
	for (size_t i = 0; i < WRITES; i++)
		assert_int_not_equal(task_wait(writes[i])->result.outcome, GOOD);
	await_status(first, "state", "standby");
	assert_true(!memcmp(exported("frozen"), model, DISK_SIZE));
	assert_true(is_blocklisted_for_good(address));
	check_reservation(b, KEY, PR_WRITE_EXCLUSIVE);
	EXPECT(LOGIN(second, .name = "other"), cmd_write(0, 1, late), RESERVATION_CONFLICT);
}

TEST(a_reopening_moves_neither_the_lock_nor_the_fence)
{
	struct daemon *first = gateway(false, "reopened", SIZED),
		      *second = gateway(true, "reopened", "");
	struct peer *owner = LOGIN(first, .name = "owner");

	reserve(owner, PR_WRITE_EXCLUSIVE);
	assert_contains(control(second, "reopen store/0"), "is in standby again");
	assert_contains(control(first, "reopen store/0"), "is in service again");
	peer_take_attentions(owner, 0);
	check_reservation(owner, KEY, PR_WRITE_EXCLUSIVE);
	assert_string_equal(control(first, "records"), "No record is unused.\n");
}

TEST(a_gateway_that_crashed_resumes_unless_it_was_replaced)
{
	struct daemon *first = gateway(false, "crash", SIZED), *second = gateway(true, "crash", "");

	reserve(LOGIN(first, 0), PR_EXCLUSIVE_ACCESS);
	daemon_kill(first);
	daemon_start(first);
	await_status(first, "state", "ready");
	check_reservation(LOGIN(first, 0), KEY, PR_EXCLUSIVE_ACCESS);
	daemon_kill(first);
	take_over(second);
	daemon_start(first);
	await_status(first, "state", "standby");
	check_reservation(LOGIN(second, 0), KEY, PR_EXCLUSIVE_ACCESS);
}

TEST(a_gateway_that_the_admin_shuts_out_stops_until_it_takes_over)
{
	struct daemon *daemon = gateway(false, "banned", SIZED);
	struct peer *peer = LOGIN(daemon, 0);

	ceph(text("osd blocklist add %s", lock_holder("banned")));
	await_status(daemon, "problem", "no gateway serves it");
	peer_take_attentions(peer, 0);
	EXPECT(peer, cmd_read(0, 1), PORT_IN_STANDBY);
	take_over(daemon);
	peer_take_attentions(peer, 0);
	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
}

TEST(a_takeover_does_not_trust_a_lock_that_was_just_lost)
{
	struct daemon *first = gateway(false, "back", SIZED), *second = gateway(true, "back", "");

	for (int round = 0; round < 2; round++) {
		take_over(second);
		take_over(first);
		assert_contains(status_of(first, "state"), "ready");
		EXPECT_GOOD(LOGIN(first, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
	}
}

TEST(a_live_gateways_lock_does_not_pass_for_one_left_by_a_crash)
{
	struct daemon *first = gateway(false, "twice", SIZED),
		      *second = gateway_new(true, "twice", "");

	assert_int_equal(symlink(daemon_path(first, "state"), daemon_path(second, "state")), 0);
	daemon_start(second);
	await_status(second, "problem", "another lunboxd");
	EXPECT_GOOD(LOGIN(first, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
}

static const char *record_key(const char *image)
{
	char *key = strstr(rbd(text("image-meta list disks/%s", image)), "lunbox.record.");

	assert_non_null(key);
	return strsep(&key, " ");
}

TEST(a_damaged_record_is_not_taken_for_an_empty_one)
{
	struct daemon *first = gateway(false, "damaged", SIZED);
	struct daemon *second = gateway(true, "damaged", "");
	char *output;

	reserve(LOGIN(first, 0), PR_EXCLUSIVE_ACCESS);

	const char *key = record_key("damaged");

	rbd(text("image-meta set disks/damaged %s {", key));
	assert_int_equal(control_try(second, "takeover store/0", &output), 1);
	assert_contains(output,
			text("%s in the metadata of rbd:disks/damaged: it is damaged", key));
	EXPECT(LOGIN(second, 0), cmd_read(0, 1), PORT_IN_STANDBY);
	rbd(text("image-meta remove disks/damaged %s", key));
	take_over(second);
	assert_string_equal(status_of(second, "naa"), status_of(first, "naa"));
	assert_string_equal(status_of(second, "problem"), "");
}

/* Far more than fits the first buffer that the record is read into. */
TEST(many_registrations_survive_a_takeover)
{
	enum { HOSTS = 40 };
	struct daemon *first = gateway(false, "crowd", SIZED), *second = gateway(true, "crowd", "");

	for (unsigned i = 1; i <= HOSTS; i++)
		EXPECT_GOOD(LOGIN(first, .name = text("host%u", i)), cmd_register(i));
	take_over(second);
	assert_int_equal(
		get_be32(EXPECT_GOOD(LOGIN(second, 0), cmd_reserve_in(PR_READ_KEYS))->data + 4),
		HOSTS * sizeof(uint64_t));
}

/* A reload starts both within a moment. They also have the same tags. */
TEST(gateways_that_start_at_once_agree_on_a_new_image)
{
	struct daemon *pair[] = { gateway_new(false, "race", SIZED),
				  gateway_new(false, "race", SIZED) };

	for (size_t i = 0; i < ARRAY_SIZE(pair); i++) {
		daemon_configure(pair[i], LAYOUT(.lun0 = "size = 1M"));
		daemon_start(pair[i]);
		daemon_configure(pair[i], LAYOUT(.lun0 = image_keys("race", SIZED)));
	}
	for (size_t i = 0; i < ARRAY_SIZE(pair); i++)
		assert_int_equal(kill(pair[i]->pid, SIGHUP), 0);
	for (size_t i = 0; i < ARRAY_SIZE(pair); i++)
		daemon_await_log(pair[i], "rbd:disks/race (64 MiB)");

	size_t loser = !strcmp(status_of(pair[0], "state"), "ready");

	assert_string_equal(status_of(pair[!loser], "state"), "ready");
	assert_string_equal(status_of(pair[loser], "state"), "standby");
	assert_string_equal(status_of(pair[0], "naa"), status_of(pair[1], "naa"));
	await_status(pair[loser], "problem", "also has a portal with tag 1");
}

TEST(an_eject_does_not_come_back_with_the_image)
{
	enum { LOEJ = 0x02 };
	struct daemon *first = gateway(false, "ejected", SIZED "\nremovable = yes"),
		      *second = gateway(true, "ejected", "removable = yes");
	struct peer *peer = LOGIN(first, 0);
	struct request eject = cmd_plain(OP_START_STOP_UNIT);

	eject.cdb[4] = LOEJ;
	EXPECT_GOOD(peer, eject);
	take_over(second);
	take_over(first);
	peer_take_attentions(peer, 0);
	EXPECT_GOOD(peer, cmd_read(0, 1));
}

/* The gateway that has the lock makes the snapshot for the job. */
TEST(a_handover_outlasts_a_snapshot_job)
{
	enum { ROUNDS = 4 };
	struct daemon *pair[] = { gateway(false, "job", SIZED), gateway(true, "job", "") };

	for (unsigned round = 0; round < ROUNDS; round++) {
		const char *command =
			text("rbd --conf %s --debug-rbd 20 --log-to-stderr snap create "
			     "disks/job@%u 2>&1",
			     ceph_config(), round);
		FILE *job = popen(command, "r"); // NOLINT(cert-env33-c)
		char line[4096];

		while (fgets(line, sizeof(line), job) && !strstr(line, "quiesce"))
			;
		assert_false(feof(job));
		take_over(pair[!(round % 2)]);
		while (fgets(line, sizeof(line), job))
			;
		pclose(job);
		await_status(pair[round % 2], "holder", "(portal tags");
	}
}
