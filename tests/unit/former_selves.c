/* What hosts are told about a LUN while an LU that has left it still has a write at its store. */
#include "scsi/sbc/sbc.h"
#include "unit/rig.h"

enum { REGISTER = 0, PREEMPT_AND_ABORT = 5, LBA = 1, FILL = 7 };

struct scene {
	struct rig *rig;
	struct rig_host *writer, *other;
	struct rig_command *write;
	struct lu *successor;
	struct work gone, quiet;
	bool is_quiet;
};

static void do_nothing(struct work *work)
{
	(void)work;
}

static bool remove_successor(void *object)
{
	struct scene *scene = object;

	rig_release(scene->rig, 0);
	lu_remove(scene->successor, &scene->gone);
	rig_pass_time(scene->rig, 0);
	lu_destroy(scene->successor);
	return true;
}

/* It is on the store of LU 1, which holds nothing back. */
static void add_successor(struct scene *scene)
{
	struct lu_state state;

	scene->successor = lu_create(scene->rig->target, 0, "successor", RIG_SETTINGS(), &sbc_disk);
	assert_non_null(scene->successor);
	assert_true(state_generate(&state, &scene->rig->runtime));
	lu_adopt_state(scene->successor, &state);
	lu_serve(scene->successor, &scene->rig->stores[1].store);
	lu_publish(scene->successor);
	defer(remove_successor, scene);
}

enum fate { REOPENED, REMOVED, HIDDEN };

static struct scene *leave_a_write_behind(enum fate fate)
{
	static struct work gone;
	struct scene *scene = scratch(sizeof(*scene));

	scene->rig = rig_create(RIG_SETTINGS(.mode.field[MODE_TAS] = 1));
	scene->writer = rig_join(scene->rig, "writer");
	scene->other = rig_join(scene->rig, "other");
	scene->rig->stores[0].holding = true;
	scene->write = rig_send(scene->writer, rig_write(0, LBA, FILL));
	work_init(&gone, do_nothing);
	work_init(&scene->gone, do_nothing);
	if (fate == HIDDEN)
		scene->writer->access[0] = LU_ACCESS_NONE;
	else
		lu_remove(scene->rig->lus[0], &gone);
	if (fate == REOPENED)
		add_successor(scene);
	target_review_access(scene->rig->target);
	return scene;
}

struct combination {
	enum tmf_function function;
	enum fate fate;
};

static void the_writer_aborts(void **state)
{
	const struct combination *row = *state;
	struct scene *scene = leave_a_write_behind(row->fate);
	struct rig_tmf *tmf = rig_manage(scene->writer, row->function, 0, scene->write);

	assert_int_equal(rig_manage(scene->writer, TMF_QUERY_TASK, 0, scene->write)->tmf.response,
			 TMF_SUCCEEDED);
	assert_int_equal(rig_manage(scene->writer, TMF_QUERY_TASK_SET, 0, NULL)->tmf.response,
			 TMF_SUCCEEDED);
	assert_false(tmf->ended);
	rig_release(scene->rig, 0);
	assert_true(tmf->ended);
	assert_int_equal(tmf->tmf.response, TMF_COMPLETE);
	assert_int_equal(rig_outcome(scene->write), SILENT);
	assert_int_equal(rig_manage(scene->writer, TMF_ABORT_TASK_SET, 0, NULL)->tmf.response,
			 row->fate == REOPENED ? TMF_COMPLETE : TMF_INCORRECT_LUN);
}

__attribute__((constructor)) static void add_combinations(void)
{
	static const char *const fates[] = { "reopened", "removed", "hidden" };
	static const enum tmf_function functions[] = {
		TMF_ABORT_TASK,		TMF_ABORT_TASK_SET,    TMF_CLEAR_TASK_SET,
		TMF_LOGICAL_UNIT_RESET, TMF_TARGET_WARM_RESET, TMF_TARGET_COLD_RESET,
		TMF_I_T_NEXUS_RESET,
	};
	static struct combination rows[ARRAY_SIZE(fates) * ARRAY_SIZE(functions)];

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		rows[i] = (struct combination){ functions[i / ARRAY_SIZE(fates)],
						(enum fate)(i % ARRAY_SIZE(fates)) };
		harness_add(the_writer_aborts, &rows[i], "%s by the writer, LU %s",
			    tmf_function_name(rows[i].function), fates[rows[i].fate]);
	}
}

static const struct {
	const char *name;
	enum fate fate;
	enum tmf_function function;
} resets[] = {
	{ "LU reset, reopened", REOPENED, TMF_LOGICAL_UNIT_RESET },
	{ "LU reset, removed", REMOVED, TMF_LOGICAL_UNIT_RESET },
	{ "warm reset, reopened", REOPENED, TMF_TARGET_WARM_RESET },
	{ "warm reset, removed", REMOVED, TMF_TARGET_WARM_RESET },
};

TEST_EACH(another_host_waits_too, resets)
{
	struct scene *scene = leave_a_write_behind(row->fate);

	/* As if it had never addressed the LU. */
	itl_destroy(nexus_itl_of(scene->other->nexus, scene->rig->lus[0]));

	struct rig_tmf *tmf = rig_manage(scene->other, row->function, 0, NULL);

	assert_false(tmf->ended);
	rig_release(scene->rig, 0);
	assert_int_equal(rig_outcome(scene->write), ENDS_WITH(STATUS_TASK_ABORTED));
	assert_true(tmf->ended > scene->write->ended);
}

TEST(a_host_that_could_never_reach_the_lu_does_not_wait)
{
	struct scene *scene = leave_a_write_behind(REMOVED);

	scene->other->access[0] = LU_ACCESS_NONE;
	assert_true(rig_manage(scene->other, TMF_TARGET_WARM_RESET, 0, NULL)->ended);
	assert_int_equal(rig_manage(scene->other, TMF_LOGICAL_UNIT_RESET, 0, NULL)->tmf.response,
			 TMF_INCORRECT_LUN);
}

TEST(a_reset_of_a_hidden_lu_spares_those_who_see_it)
{
	struct scene *scene = leave_a_write_behind(HIDDEN);
	struct rig_command *write = rig_send(scene->other, rig_write(0, LBA + 1, FILL));

	rig_manage(scene->writer, TMF_LOGICAL_UNIT_RESET, 0, NULL);
	rig_release(scene->rig, 0);
	assert_int_equal(rig_outcome(write), STATUS_GOOD);
	assert_string_equal(rig_attentions(scene->other, 0), "");
}

static void note_hard_reset(struct nexus *nexus)
{
	((struct rig_host *)nexus_session(nexus))->loss_confirmed = true;
}

TEST(a_hard_reset_waits)
{
	struct scene *scene = leave_a_write_behind(REOPENED);

	nexus_hard_reset(scene->other->nexus, note_hard_reset);
	assert_false(scene->other->loss_confirmed);
	rig_release(scene->rig, 0);
	assert_true(scene->other->loss_confirmed);
}

TEST(preempt_and_abort_waits)
{
	struct scene *scene = leave_a_write_behind(REOPENED);
	struct rig_host *victim = rig_join(scene->rig, "victim");

	rig_attentions(scene->other, 0);
	assert_int_equal(rig_run(victim, rig_reserve_out(REGISTER, 0, 0, 1)), STATUS_GOOD);
	assert_int_equal(rig_run(scene->other, rig_reserve_out(REGISTER, 0, 0, 2)), STATUS_GOOD);

	struct rig_command *fence =
		rig_send(scene->other, rig_reserve_out(PREEMPT_AND_ABORT, 1, 2, 1));

	assert_int_equal(rig_outcome(fence), PENDING);
	rig_release(scene->rig, 0);
	assert_int_equal(rig_outcome(fence), STATUS_GOOD);
}

TEST(preempt_and_abort_spares_what_the_actor_has_sent_to_no_lu)
{
	struct rig *rig = rig_create(RIG_SETTINGS());
	struct rig_host *actor = rig_join(rig, "actor"), *victim = rig_join(rig, "victim");
	struct rig_command *inquiry = rig_send(
		actor,
		(struct rig_order){ RIG_LUS, { 0x12, [4] = 36 }, .in_length = 36, .slow = true });

	assert_int_equal(rig_run(victim, rig_reserve_out(REGISTER, 0, 0, 1)), STATUS_GOOD);
	assert_int_equal(rig_run(actor, rig_reserve_out(REGISTER, 0, 0, 2)), STATUS_GOOD);
	assert_int_equal(rig_run(actor, rig_reserve_out(PREEMPT_AND_ABORT, 1, 2, 1)), STATUS_GOOD);
	assert_int_equal(rig_outcome(inquiry), PENDING);
	rig_move_data(inquiry);
	assert_int_equal(rig_outcome(inquiry), STATUS_GOOD);
}

TEST(only_the_writer_is_held_back_from_the_successor)
{
	struct scene *scene = leave_a_write_behind(REOPENED);
	struct rig_command *read = rig_send(scene->writer, rig_read(0, LBA));

	rig_attentions(scene->other, 0);
	assert_int_equal(rig_run(scene->other, rig_read(0, LBA)), STATUS_GOOD);
	assert_int_equal(rig_outcome(read), PENDING);
	rig_release(scene->rig, 0);
	assert_true(read->ended > scene->write->ended);
}

static void note_quiet(struct work *work)
{
	container_of(work, struct scene, quiet)->is_quiet = true;
}

TEST(a_pause_waits)
{
	struct scene *scene = leave_a_write_behind(REOPENED);

	work_init(&scene->quiet, note_quiet);
	lu_pause(scene->successor, &scene->quiet);
	rig_pass_time(scene->rig, 0);
	assert_false(scene->is_quiet);
	rig_release(scene->rig, 0);
	assert_true(scene->is_quiet);
}
