/* What a host's new session may do while its old one still has I/O at a store. */
#include "unit/rig.h"

enum { LBA = 1, OTHER_LBA = 9, FILL = 7, REGISTER = 0, PREEMPT_AND_ABORT = 5, SHARE = 64 << 10 };

static void reconnect(struct rig_host *host)
{
	rig_lose(host, ABORT_BY_REINSTATEMENT);
	assert_ptr_equal(nexus_open(&host->rig->port, host->nexus->initiator,
				    (struct nexus_terms){ .session = host, .peer = host }),
			 host->nexus);
	for (unsigned i = 0; i < RIG_LUS; i++)
		assert_string_equal(rig_attentions(host, i), "2907");
}

struct scene {
	struct rig *rig;
	struct rig_host *host;
	struct rig_command *orphan;
};

/* The store keeps that one request, and serves all that come later. */
static struct scene leave_behind(struct rig_order order)
{
	struct scene scene = { .rig = rig_create(RIG_SETTINGS(.mode.field[MODE_TAS] = 1)) };
	struct rig_store *store = &scene.rig->stores[0];

	scene.host = rig_join(scene.rig, "host");
	store->holding = store->holds_record = true;
	scene.orphan = rig_send(scene.host, order);
	store->holding = store->holds_record = false;
	assert_int_equal(store->held_count, 1);
	reconnect(scene.host);
	return scene;
}

static const struct {
	const char *name;
	struct rig_order order;
	bool waits_for_write, waits_for_record;
} commands[] = {
	{ "TEST UNIT READY", { .cdb = { 0x00 } }, false, false },
	{ "INQUIRY", { .cdb = { 0x12, [4] = 36 }, .in_length = 36 }, false, false },
	{ "REPORT LUNS", { .cdb = { 0xa0, [9] = 64 }, .in_length = 64 }, false, false },
	{ "READ CAPACITY", { .cdb = { 0x25 }, .in_length = 8 }, false, true },
	{ "MODE SENSE", { .cdb = { 0x1a, 0, 0x3f, 0, 64 }, .in_length = 64 }, false, true },
	{ "READ KEYS", { .cdb = { 0x5e, [8] = 64 }, .in_length = 64 }, false, true },
	{ "READ", { .cdb = { 0x28, [5] = OTHER_LBA, [8] = 1 }, .in_length = 512 }, true, true },
	{ "SYNCHRONIZE CACHE", { .cdb = { 0x35 } }, true, true },
	{ "GET LBA STATUS", { .cdb = { 0x9e, 0x12, [13] = 24 }, .in_length = 24 }, true, true },
	{ "START STOP UNIT", { .cdb = { 0x1b, [4] = 1 } }, true, true },
	{ "RELEASE", { .cdb = { 0x17 } }, true, true },
};

static void check_wait(struct scene scene, struct rig_order order, bool waits)
{
	struct rig_command *command = rig_send(scene.host, order);

	assert_int_equal(rig_outcome(command), waits ? PENDING : STATUS_GOOD);
	order.lun = 1;
	assert_int_equal(rig_run(scene.host, order), STATUS_GOOD);
	rig_release(scene.rig, 0);
	assert_int_not_equal(rig_outcome(command), PENDING);
	assert_int_equal(rig_outcome(scene.orphan), SILENT);
	assert_false(scene.host->loss_confirmed);
}

TEST_EACH(behind_a_write, commands)
{
	check_wait(leave_behind(rig_write(0, LBA, FILL)), row->order, row->waits_for_write);
}

TEST_EACH(behind_a_change_to_the_record, commands)
{
	check_wait(leave_behind(rig_reserve_out(REGISTER, 0, 0, 1)), row->order,
		   row->waits_for_record);
}

TEST(a_read_holds_up_not_even_a_write_to_its_block)
{
	check_wait(leave_behind(rig_as(ATTRIBUTE_ORDERED, rig_read(0, LBA))),
		   rig_write(0, LBA, FILL), false);
}

TEST(another_host_waits_only_for_the_blocks)
{
	struct scene scene = leave_behind(rig_as(ATTRIBUTE_ORDERED, rig_write(0, LBA, FILL)));
	struct rig_host *other = rig_join(scene.rig, "other");
	struct rig_command *read = rig_send(other, rig_read(0, LBA));

	assert_int_equal(rig_run(other, rig_read(0, OTHER_LBA)), STATUS_GOOD);
	assert_int_equal(rig_outcome(read), PENDING);
	rig_release(scene.rig, 0);
	assert_int_equal(read->in[0], FILL);
}

TEST(its_tag_is_free_again)
{
	struct scene scene = leave_behind(rig_write(0, LBA, FILL));
	struct rig_order order = rig_write(0, LBA, FILL + 1);

	order.tag = scene.orphan->task.tag;
	assert_int_equal(rig_manage(scene.host, TMF_ABORT_TASK, 0, scene.orphan)->tmf.response,
			 TMF_NO_SUCH_TASK);

	struct rig_command *aborted = rig_send(scene.host, order);

	assert_true(rig_manage(scene.host, TMF_ABORT_TASK, 0, aborted)->ended);

	struct rig_command *write = rig_send(scene.host, order);

	rig_release(scene.rig, 0);
	assert_int_equal(rig_outcome(write), STATUS_GOOD);
	assert_int_equal(rig_block(scene.rig, 0, LBA), FILL + 1);
}

static const struct {
	const char *name;
	enum tmf_function function;
} functions[] = {
	{ "ABORT TASK SET", TMF_ABORT_TASK_SET },   { "CLEAR TASK SET", TMF_CLEAR_TASK_SET },
	{ "LU reset", TMF_LOGICAL_UNIT_RESET },	    { "warm reset", TMF_TARGET_WARM_RESET },
	{ "I_T NEXUS RESET", TMF_I_T_NEXUS_RESET },
};

TEST_EACH(a_wider_abort_still_waits, functions)
{
	struct scene scene = leave_behind(rig_write(0, LBA, FILL));
	struct rig_tmf *tmf = rig_manage(scene.host, row->function, 0, NULL);

	assert_false(tmf->ended);
	assert_int_equal(rig_manage(scene.host, TMF_QUERY_TASK_SET, 0, NULL)->tmf.response,
			 TMF_SUCCEEDED);
	assert_int_not_equal(rig_run(scene.host, commands[0].order), PENDING);
	rig_release(scene.rig, 0);
	assert_true(tmf->ended > scene.orphan->ended);
}

TEST(a_logout_and_a_fence_still_wait)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host"), *other = rig_join(rig, "other");

	assert_int_equal(rig_run(host, rig_reserve_out(REGISTER, 0, 0, 1)), STATUS_GOOD);
	assert_int_equal(rig_run(other, rig_reserve_out(REGISTER, 0, 0, 2)), STATUS_GOOD);
	rig->stores[0].holding = true;
	rig_send(host, rig_write(0, LBA, FILL));
	reconnect(host);

	struct rig_command *fence = rig_send(other, rig_reserve_out(PREEMPT_AND_ABORT, 1, 2, 1));

	rig_lose(host, ABORT_BY_LOGOUT);
	assert_int_equal(rig_outcome(fence), PENDING);
	assert_false(host->loss_confirmed);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(fence), STATUS_GOOD);
	assert_true(host->loss_confirmed);
}

TEST(qerr_does_not_keep_back_the_unit_attention)
{
	struct rig *rig = rig_create(RIG_SETTINGS(.mode.field[MODE_QERR] = 1));
	struct rig_host *host = rig_join(rig, "host");

	rig->stores[0].holding = true;
	rig_send(host, rig_write(0, LBA, FILL));
	reconnect(host);
	attention_establish(nexus_find_itl(host->nexus, 0), UA_NEXUS_LOSS);
	assert_int_equal(rig_run(host, commands[0].order), CHECK(attention_sense(UA_NEXUS_LOSS)));
}

static struct rig_order read_of(unsigned lun, uint8_t blocks)
{
	return (struct rig_order){ .lun = lun,
				   .cdb = { 0x28, [8] = blocks },
				   .in_length = (uint32_t)blocks * RIG_BLOCK };
}

TEST(reconnecting_for_ever_leaves_only_so_many_reads)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");

	rig->lus[0]->settings.queue_depth = 8;
	rig->stores[0].holding = true;
	for (unsigned i = 0; i < 20; i++) {
		rig_send(host, read_of(0, 1));
		reconnect(host);
	}
	assert_int_equal(rig->stores[0].held_count, 8);
}

TEST(reconnecting_for_ever_leaves_only_so_much_memory)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");

	rig->budget.account_limit = SHARE;
	rig->stores[0].holding = true;
	for (unsigned i = 0; i < 20; i++) {
		for (unsigned j = 0; j < 8; j++)
			rig_send(host, read_of(0, SHARE / 4 / RIG_BLOCK));
		reconnect(host);
	}
	assert_int_equal(rig->budget.used, SHARE);

	/* The healthy LU has the whole share. */
	rig->stores[1].holding = true;
	for (unsigned i = 0; i < 4; i++)
		rig_send(host, read_of(1, SHARE / 4 / RIG_BLOCK));
	assert_int_equal(rig->stores[1].held_count, 4);
}

TEST(memory_that_one_lu_gives_back_lets_another_go_on)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "host");

	rig->budget.account_limit = SHARE;
	rig->stores[0].holding = rig->stores[1].holding = true;
	rig_send(host, read_of(0, SHARE / 2 / RIG_BLOCK));
	rig_send(host, read_of(1, 1));
	reconnect(host);
	rig->stores[1].holding = false;

	struct rig_command *read = rig_send(host, read_of(1, 1));

	assert_int_equal(rig_outcome(read), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(read), STATUS_GOOD);
}
