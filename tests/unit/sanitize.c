/* A SANITIZE without IMMED whose command is aborted. */
#include "unit/rig.h"

static const struct rig_order block_erase = { .cdb = { 0x48, 0x02 } }, test_unit_ready = { 0 };

static struct rig_host *host_with_data(void)
{
	struct rig_host *host = rig_join(
		rig_create(RIG_SETTINGS(.sanitize = true, .mode.field[MODE_TAS] = 1)), "a");

	assert_int_equal(rig_run(host, rig_write(0, RIG_BLOCKS - 1, 7)), STATUS_GOOD);
	return host;
}

static const struct {
	const char *name;
	bool at_the_record;
} moments[] = { { "while it erases", false }, { "while its start is recorded", true } };

TEST_EACH(the_abort_waits_for_the_store_and_the_erasing_goes_on, moments)
{
	struct rig_host *host = host_with_data();
	struct rig *rig = host->rig;

	rig->stores[0].holds_record = row->at_the_record;
	rig->stores[0].holding = !row->at_the_record;

	struct rig_command *command = rig_send(host, block_erase);
	struct rig_tmf *abort = rig_manage(host, TMF_ABORT_TASK, 0, command);

	assert_false(abort->ended);
	assert_int_equal(rig_run(host, test_unit_ready), CHECK(SENSE_SANITIZE_IN_PROGRESS));
	rig_release(rig, 0);
	assert_true(abort->ended);
	assert_int_equal(rig_outcome(command), SILENT);
	assert_int_equal(rig_run(host, test_unit_ready), STATUS_GOOD);
	assert_int_equal(rig_block(rig, 0, RIG_BLOCKS - 1), 0);
}

TEST(a_power_loss_notice_ends_it_once_its_write_has_landed)
{
	struct rig_host *host = host_with_data();
	struct rig *rig = host->rig;

	rig->stores[0].holding = true;

	struct rig_command *command = rig_send(host, block_erase);

	target_expect_power_loss(rig->target);
	rig_pass_time(rig, 2 * rig->target->power_loss_timeout);
	assert_int_equal(rig_outcome(command), PENDING);
	rig_release(rig, 0);
	assert_int_equal(rig_outcome(command), ENDS_WITH(STATUS_TASK_ABORTED));
	assert_int_equal(rig_run(host, test_unit_ready), CHECK(SENSE_SANITIZE_FAILED));
}

/* The other gateway may have finished it, and served new data, by the time the store returns. */
TEST(it_does_not_go_on_after_a_spell_in_standby)
{
	struct rig_host *host = host_with_data();
	struct rig *rig = host->rig;

	rig->stores[0].holds_record = true;
	rig_manage(host, TMF_ABORT_TASK, 0, rig_send(host, block_erase));
	lu_set_standby(rig->lus[0], true);
	lu_set_standby(rig->lus[0], false);
	rig_release(rig, 0);
	assert_int_equal(rig_block(rig, 0, RIG_BLOCKS - 1), 7);
}
