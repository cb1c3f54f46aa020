/* Pausing one LU of the core. The simulation of the life cycle has the rest. */
#include "unit/rig.h"

static bool is_quiet;

static void note_quiet(struct work *work)
{
	(void)work;
	is_quiet = true;
}

static void pause_lu(struct rig *rig)
{
	static struct work quiet;

	is_quiet = false;
	work_init(&quiet, note_quiet);
	lu_pause(rig->lus[0], &quiet);
	rig_pass_time(rig, 0);
}

TEST(a_pause_waits_for_the_store_and_spares_other_lus)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "a");

	rig->stores[0].holding = true;

	struct rig_command *write = rig_send(host, rig_write(0, 1, 7));

	pause_lu(rig);
	assert_false(is_quiet);

	struct rig_command *later = rig_send(host, rig_read(0, 2));

	assert_int_equal(rig_run(host, rig_write(1, 1, 7)), STATUS_GOOD);
	rig_release(rig, 0);
	rig_pass_time(rig, 0);
	assert_true(is_quiet);
	assert_int_equal(rig_outcome(write), STATUS_GOOD);
	assert_int_equal(rig_outcome(later), PENDING);
	lu_resume(rig->lus[0]);
	assert_int_equal(rig_outcome(later), STATUS_GOOD);
}

TEST(a_write_whose_data_comes_late_waits_and_can_be_aborted)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *host = rig_join(rig, "a");
	struct rig_command *kept = rig_send(host, rig_slowly(rig_write(0, 1, 7)));
	struct rig_command *aborted = rig_send(host, rig_slowly(rig_write(0, 2, 8)));

	pause_lu(rig);
	assert_true(is_quiet);
	rig_move_data(kept);
	rig_move_data(aborted);
	assert_int_equal(rig_block(rig, 0, 1), 0);
	assert_true(rig_manage(host, TMF_ABORT_TASK, 0, aborted)->ended);
	lu_resume(rig->lus[0]);
	assert_int_equal(rig_outcome(kept), STATUS_GOOD);
	assert_int_equal(rig_block(rig, 0, 1), 7);
	assert_int_equal(rig_block(rig, 0, 2), 0);
}
