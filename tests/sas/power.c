/* NOTIFY (POWER LOSS EXPECTED) and NOTIFY (ENABLE SPINUP). */
#include "support/control.h"
#include "support/ssp.h"

#define SPINUP_REQUIRED ((enum outcome)SENSE(0x2, 0x04, 0x11))
#define SECOND_PORT "[sas-port sas1]\ntarget = store\nsocket = sas1.sock\n"

static enum primitive try_open(struct peer *peer)
{
	return ssp_try_open(peer, ssp_open_frame(peer));
}

static bool is_paused(const struct daemon *daemon)
{
	json_t *target =
		json_array_get(json_object_get(control_json(daemon, "status"), "targets"), 0);

	return json_is_true(json_object_get(target, "power_loss_expected"));
}

enum { WRITES = 48, BLOCKS = 64, BYTES = BLOCKS * BLOCK };

/* Returns how many were acknowledged. */
static unsigned check_blocks(const struct daemon *daemon, struct task *const *writes,
			     const uint8_t *old)
{
	const uint8_t *disk = disk_read(daemon, 0, 0, WRITES * BYTES);
	unsigned acknowledged = 0;

	for (size_t i = 0; i < WRITES; i++) {
		bool good = writes[i]->done && writes[i]->result.outcome == GOOD;

		acknowledged += good;
		for (size_t at = 0; at < BYTES; at += BLOCK)
			if (memcmp(disk + i * BYTES + at, writes[i]->request.out + at, BLOCK) !=
			    0) {
				assert_false(good);
				assert_memory_equal(disk + i * BYTES + at, old + i * BYTES + at,
						    BLOCK);
			}
	}
	return acknowledged;
}

static const struct {
	const char *name, *lun;
	bool tas;
} loads[] = {
	{ "TAS=1", "tas = yes", true },
	{ "TAS=0", "tas = no", false },
	{ "a SATA disk", "type = sata", true },
};

/* A third of the writes is done, a third is at the store, and a third has sent part of a block. */
TEST_EACH(a_notice_under_load_tears_and_loses_nothing, loads)
{
	struct daemon *daemon = SERVE_SAS(.lun0 = row->lun, .daemon = "power_loss_timeout = 300ms");
	struct peer *peer = SAS_LOGIN(daemon), *enclosure = ATTACH(daemon, .name = "enclosure");
	const uint8_t *old = pattern(WRITES * BYTES, 0);
	struct task *writes[WRITES];

	disk_write(daemon, 0, 0, old, WRITES * BYTES);
	for (uint32_t i = 0; i < WRITES; i++) {
		if (i == WRITES / 3)
			control(daemon, "fault store/0 hold --write");
		writes[i] = peer_stall_write(peer,
					     cmd_write(i * BLOCKS, BLOCKS, pattern(BYTES, i + 1)));
		if (i < 2 * WRITES / 3)
			task_send_data(writes[i]);
		else
			ssp_deliver(peer, ssp_data_frame(writes[i], 0, BLOCK + 100));
		if (i < WRITES / 3)
			AWAIT(writes[i], GOOD);
	}
	for (int i = 0; i < 3; i++)
		ssp_put_primitive(enclosure, NOTIFY_POWER_LOSS);
	ssp_await_break(peer);
	control(daemon, "fault store/0 clear");
	daemon_await_log(daemon, "lun store/0: flushed for the power loss");
	assert_int_equal(check_blocks(daemon, writes, old), WRITES / 3);

	ssp_open(peer);
	assert_false(is_paused(daemon));
	peer_sync(peer);
	for (size_t i = WRITES / 3; i < WRITES; i++) {
		if (row->tas)
			AWAIT(writes[i], TASK_ABORTED);
		else
			task_retire(writes[i]);
	}
	EXPECT(peer, cmd_test_unit_ready(), row->tas ? GOOD : UA_POWER_LOSS);
	daemon_kill(daemon);
	assert_int_equal(check_blocks(daemon, writes, old), WRITES / 3);
	assert_memory_equal(disk_read(daemon, 0, 2 * WRITES / 3 * BYTES, BYTES),
			    old + 2 * WRITES / 3 * BYTES, BYTES);
}

TEST(every_port_breaks_discards_and_rejects_until_the_selected_timeout_ends)
{
	struct daemon *daemon =
		SERVE(.sections = SAS_PORT SECOND_PORT, .daemon = "power_loss_timeout = 10ms");
	struct peer *peer = SAS_LOGIN(daemon);

	ssp_select(peer, 2, POWER_TIMEOUT_AT, 60000);

	struct peer *other = SAS_LOGIN(daemon, .sas_socket = "sas1.sock");
	struct record reserve = ssp_command_frame(ssp_task(peer, cmd_plain(OP_RESERVE_6)));

	ssp_put_primitive(peer, NOTIFY_POWER_LOSS);
	ssp_put(peer, &reserve);
	ssp_await_break(peer);
	ssp_await_break(other);
	daemon_await_log(daemon, "taking no work for 60000 ms");
	for (int i = 0; i < 10; i++) {
		assert_int_equal(try_open(peer), REJECT_RETRY);
		assert_int_equal(try_open(other), REJECT_RETRY);
		assert_true(is_paused(daemon));
	}
	control_await_count(daemon, "tasks", 0);
	assert_contains(control(daemon, "reservations"), "No reservations");
}

TEST(each_notice_starts_the_timeout_afresh)
{
	struct daemon *daemon = SERVE_SAS(.daemon = "power_loss_timeout = 60s");
	struct peer *peer = ATTACH(daemon);

	ssp_put_primitive(peer, NOTIFY_POWER_LOSS);
	assert_int_equal(try_open(peer), REJECT_RETRY);
	daemon_configure(daemon,
			 LAYOUT(.sections = SAS_PORT, .daemon = "power_loss_timeout = 10ms"));
	control(daemon, "reload");
	assert_int_equal(try_open(peer), REJECT_RETRY);
	ssp_put_primitive(peer, NOTIFY_POWER_LOSS);
	ssp_open(peer);
}

TEST(only_an_initiator_that_may_write_can_give_notice)
{
	struct daemon *daemon =
		SERVE(.target = "allow_read_only = reader",
		      .sections = SAS_PORT "[initiator reader]\nsas_address = 5000000000000001");
	struct peer *reader = ATTACH(daemon, .sas_address = 0x5000000000000001);
	struct peer *stranger = ATTACH(daemon);

	ssp_put_primitive(stranger, NOTIFY_POWER_LOSS);
	assert_int_equal(try_open(stranger), REJECT_ZONE_VIOLATION);
	ssp_put_primitive(reader, NOTIFY_POWER_LOSS);
	assert_int_equal(try_open(reader), OPEN_ACCEPT);
	daemon_await_log(daemon, "NOTIFY (POWER LOSS EXPECTED) is ignored");
	peer_take_attentions(reader, 0);
	ssp_put_primitive(stranger, HARD_RESET);
	peer_await_close(stranger);
	EXPECT_GOOD(reader, cmd_test_unit_ready());
}

TEST(only_the_notice_spins_an_lu_up)
{
	struct daemon *daemon =
		SERVE(.sections = SAS_PORT SECOND_PORT, .lun0 = "wait_for_spinup = yes");
	struct peer *peer = SAS_LOGIN(daemon), *iscsi = LOGIN(daemon);
	struct peer *other = ATTACH(daemon, .sas_socket = "sas1.sock");
	struct request start = cmd_plain(OP_START_STOP_UNIT);

	start.cdb[4] = 1;
	EXPECT(peer, cmd_read(0, 1), SPINUP_REQUIRED);
	EXPECT(iscsi, cmd_test_unit_ready(), SPINUP_REQUIRED);
	EXPECT_GOOD(peer, on_lun(1, cmd_read(0, 1)));
	EXPECT_GOOD(peer, cmd_inquiry());
	EXPECT(peer, start, SPINUP_REQUIRED);
	assert_int_equal(peer_tmf(peer, LU_RESET, 0, NULL), FUNCTION_COMPLETE);
	assert_int_equal(peer_tmf(peer, I_T_NEXUS_RESET, 0, NULL), FUNCTION_COMPLETE);
	task_wait(ssp_start_hard_reset(peer));
	peer_take_attentions(peer, 0);
	EXPECT(peer, cmd_test_unit_ready(), SPINUP_REQUIRED);

	ssp_put_primitive(other, NOTIFY_ENABLE_SPINUP);
	ssp_open(other);
	EXPECT_GOOD(peer, cmd_read(0, 1));
	task_wait(ssp_start_hard_reset(peer));
	peer_take_attentions(peer, 0);
	EXPECT_GOOD(peer, cmd_read(0, 1));
}
