/*
 * Every cause of an abort, with each TAS and TST and its tasks in each state, as the actor, a
 * victim and an idle nexus see it on the LU at hand and on another.
 */
#include "unit/rig.h"

enum { ACTOR, VICTIM, IDLE, HOSTS };
enum { ACTOR_KEY = 0xa, VICTIM_KEY = 0xb, FILL = 0x5a, BLOCKER_LBA = 16 };
enum { REGISTER = 0, PREEMPT_AND_ABORT = 5 };

struct scene {
	struct rig *rig;
	struct rig_host *hosts[HOSTS];
	struct rig_command *subjects[2], *blockers[2], *elsewhere[2];
	/* What confirms the abort, if it is a command or a TMF. */
	const struct rig_command *command;
	const struct rig_tmf *tmf;
};

enum who_else { NOBODY, IN_A_SHARED_TASK_SET, EVERYONE };

struct cause {
	const char *name;
	void (*fire)(struct scene *scene, const struct cause *cause);
	int argument;
	enum who_else victims;
	bool spares_actor, only_subject, every_lu, takes_announced, has_no_actor;
	const char *for_actor, *for_others; /* unit attentions, whatever TAS says */
	const char *for_victim;		    /* the same, for the victim alone */
	const char *without_tas;	    /* for a victim that lost a task */
};

static void by_tmf(struct scene *scene, const struct cause *cause)
{
	scene->tmf = rig_manage(scene->hosts[ACTOR], (enum tmf_function)cause->argument, 0,
				scene->subjects[ACTOR]);
}

static void by_command(struct scene *scene, struct rig_order order)
{
	bool faulted = nexus_find_itl(scene->hosts[ACTOR]->nexus, 0)->aca;

	order.attribute = faulted ? ATTRIBUTE_ACA : ATTRIBUTE_HEAD_OF_QUEUE;
	scene->command = rig_send(scene->hosts[ACTOR], order);
}

/* Set only now, since staging an ACA condition takes a CHECK CONDITION too. */
static void by_qerr(struct scene *scene, const struct cause *cause)
{
	list_for_each(itl, &scene->rig->lus[0]->itls, struct itl, in_lu)
		itl->mode.field[MODE_QERR] = (uint8_t)cause->argument;
	by_command(scene, rig_bad_command(false));
}

static void by_preempting(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	by_command(scene, rig_reserve_out(PREEMPT_AND_ABORT, 0, ACTOR_KEY, VICTIM_KEY));
}

static void by_loss(struct scene *scene, const struct cause *cause)
{
	rig_lose(scene->hosts[ACTOR], (enum abort_cause)cause->argument);
}

static void by_power_loss(struct scene *scene, const struct cause *cause)
{
	(void)cause;
	target_expect_power_loss(scene->rig->target);
}

#define LOSS .every_lu = true, .takes_announced = true, .for_actor = "2907"
#define RESET(code) .victims = EVERYONE, .for_actor = (code), .for_others = (code)

// clang-format off
static const struct cause causes[] = {
	{ "ABORT TASK", by_tmf, TMF_ABORT_TASK, .only_subject = true, .takes_announced = true },
	{ "ABORT TASK SET", by_tmf, TMF_ABORT_TASK_SET, .victims = NOBODY },
	{ "CLEAR TASK SET", by_tmf, TMF_CLEAR_TASK_SET, IN_A_SHARED_TASK_SET, .without_tas = "2f00" },
	{ "QERR 01b", by_qerr, 1, IN_A_SHARED_TASK_SET, .without_tas = "2f00" },
	{ "QERR 11b", by_qerr, 3, .victims = NOBODY },
	{ "PREEMPT AND ABORT", by_preempting, 0, EVERYONE, .spares_actor = true, .for_victim = "2a05", .without_tas = "2f00" },
	{ "LOGICAL UNIT RESET", by_tmf, TMF_LOGICAL_UNIT_RESET, RESET("2903") },
	{ "TARGET WARM RESET", by_tmf, TMF_TARGET_WARM_RESET, RESET("2903"), .every_lu = true },
	{ "TARGET COLD RESET", by_tmf, TMF_TARGET_COLD_RESET, RESET("2901"), .every_lu = true },
	{ "I_T NEXUS RESET", by_tmf, TMF_I_T_NEXUS_RESET, LOSS },
	{ "nexus loss", by_loss, ABORT_BY_NEXUS_LOSS, LOSS },
	{ "logout", by_loss, ABORT_BY_LOGOUT, LOSS },
	{ "reinstatement", by_loss, ABORT_BY_REINSTATEMENT, LOSS },
	{ "power loss", by_power_loss, 0, EVERYONE, .every_lu = true, .takes_announced = true, .has_no_actor = true },
};

static const struct state {
	const char *name;
	enum task_state state;
} states[] = {
	{ "waiting for its CmdSN", TASK_ANNOUNCED },
	{ "dormant", TASK_DORMANT },
	{ "blocked", TASK_BLOCKED },
	{ "behind an overlapping task", TASK_OVERLAPPING },
	{ "waiting for a buffer", TASK_STARVED },
	{ "waiting for data", TASK_DATA_OUT },
	{ "at the store", TASK_AT_STORE },
	{ "sending data", TASK_DATA_IN },
};
// clang-format on

struct row {
	const struct cause *cause;
	enum task_state state;
	uint8_t tas, tst;
};

static void stage_task(struct scene *scene, enum task_state state, uint32_t who)
{
	struct rig_host *host = scene->hosts[who];
	struct rig_order order = state == TASK_DATA_IN ? rig_read(0, who) : rig_write(0, who, FILL);

	scene->elsewhere[who] = rig_send(host, rig_slowly(rig_write(1, who, FILL)));
	if (state == TASK_DORMANT)
		scene->blockers[who] =
			rig_send(host, rig_as(ATTRIBUTE_ORDERED,
					      rig_slowly(rig_write(0, BLOCKER_LBA + who, 0))));
	if (state == TASK_OVERLAPPING)
		scene->blockers[who] = rig_send(host, rig_slowly(rig_write(0, who, 0)));
	order.announce_only = state == TASK_ANNOUNCED;
	order.slow = state == TASK_DATA_IN || state == TASK_DATA_OUT || state == TASK_BLOCKED;
	host->nexus->congested = state == TASK_STARVED;
	scene->subjects[who] = rig_send(host, order);
}

static void stage(struct scene *scene, const struct row *row)
{
	static const char *const names[HOSTS] = { "actor", "victim", "idle" };

	scene->rig = rig_create(
		RIG_SETTINGS(.mode.field = { [MODE_TAS] = row->tas, [MODE_TST] = row->tst }));
	for (size_t i = 0; i < HOSTS; i++)
		scene->hosts[i] = rig_join(scene->rig, names[i]);
	assert_int_equal(rig_run(scene->hosts[ACTOR], rig_reserve_out(REGISTER, 0, 0, ACTOR_KEY)),
			 0);
	assert_int_equal(rig_run(scene->hosts[VICTIM], rig_reserve_out(REGISTER, 0, 0, VICTIM_KEY)),
			 0);
	scene->rig->stores[0].holding = row->state == TASK_AT_STORE;
	stage_task(scene, row->state, ACTOR);
	stage_task(scene, row->state, VICTIM);
	for (size_t who = ACTOR; who <= VICTIM; who++) {
		if (row->state == TASK_BLOCKED) {
			if (who == ACTOR || row->tst)
				rig_send(scene->hosts[who], rig_bad_command(true));
			rig_move_data(scene->subjects[who]);
		}
		assert_int_equal(scene->subjects[who]->task.state, row->state);
	}
}

static bool loses_tasks(const struct row *row, size_t who)
{
	const struct cause *cause = row->cause;

	if (who == ACTOR)
		return !cause->spares_actor;
	return who == VICTIM && (cause->victims == EVERYONE ||
				 (cause->victims == IN_A_SHARED_TASK_SET && !row->tst));
}

static bool loses_subject(const struct row *row, size_t who)
{
	return loses_tasks(row, who) &&
	       (who != ACTOR || row->state != TASK_ANNOUNCED || row->cause->takes_announced);
}

static uint32_t ending(const struct row *row, size_t who, bool lost)
{
	if (!lost)
		return ENDS_WITH(STATUS_GOOD);
	return row->tas && (who != ACTOR || row->cause->has_no_actor)
		       ? ENDS_WITH(STATUS_TASK_ABORTED)
		       : SILENT;
}

static bool is_confirmed(const struct scene *scene, const struct row *row)
{
	if (row->cause->has_no_actor)
		return scene->subjects[ACTOR]->ended && scene->subjects[VICTIM]->ended;
	return scene->tmf	? scene->tmf->ended
	       : scene->command ? scene->command->ended
				: scene->hosts[ACTOR]->loss_confirmed;
}

static const char *expected_attentions(const struct row *row, size_t who, unsigned lun)
{
	const struct cause *cause = row->cause;
	const char *always = who == ACTOR			  ? cause->for_actor
			     : who == VICTIM && cause->for_victim ? cause->for_victim
								  : cause->for_others;

	if (lun && !cause->every_lu)
		return "";
	if (cause->has_no_actor)
		return row->tas ? "" : "2f01";
	if (who != VICTIM || row->tas || !cause->without_tas || !loses_tasks(row, who))
		return always ? always : "";
	return text("%s%s%s", cause->without_tas, always ? " " : "", always ? always : "");
}

static void confirm(struct scene *scene, const struct row *row)
{
	/* A starved nexus serves in turn, so the command that is the cause needs a buffer too. */
	if (scene->command && row->state == TASK_STARVED) {
		scene->subjects[ACTOR]->order.slow = true;
		nexus_resume(scene->hosts[ACTOR]->nexus);
	}
	assert_int_equal(is_confirmed(scene, row), row->state != TASK_AT_STORE);
	rig_release(scene->rig, 0);
	assert_true(is_confirmed(scene, row));
	if (scene->tmf)
		assert_int_equal(scene->tmf->tmf.response, TMF_COMPLETE);
	if (scene->command)
		assert_int_equal(rig_outcome(scene->command),
				 row->cause->fire == by_qerr ? CHECK(SENSE_INVALID_OPCODE) : 0);
	for (size_t who = ACTOR; who <= VICTIM; who++)
		if (loses_subject(row, who))
			assert_true(scene->subjects[who]->ended);
}

/* Takes away whatever holds the tasks, so that all that can still happen does. */
static void play_out(struct scene *scene, const struct row *row)
{
	rig_pass_time(scene->rig, 2 * SECOND);
	for (size_t who = ACTOR; who <= VICTIM; who++) {
		rig_manage(scene->hosts[who], TMF_CLEAR_ACA, 0, NULL);
		nexus_resume(scene->hosts[who]->nexus);
	}
	for (size_t who = 0; who < HOSTS; who++)
		for (unsigned lun = 0; lun < RIG_LUS; lun++)
			assert_string_equal(rig_attentions(scene->hosts[who], lun),
					    expected_attentions(row, who, lun));
	for (size_t who = ACTOR; who <= VICTIM; who++) {
		if (row->state == TASK_ANNOUNCED && !scene->subjects[who]->ended)
			task_start(&scene->subjects[who]->task);
		if (scene->blockers[who])
			rig_move_data(scene->blockers[who]);
		rig_move_data(scene->subjects[who]);
		rig_move_data(scene->elsewhere[who]);
	}
}

static void check_tasks(const struct scene *scene, const struct row *row, uint32_t who,
			uint8_t block_when_confirmed)
{
	bool lost = loses_subject(row, who);
	bool lost_others = loses_tasks(row, who) && !row->cause->only_subject;
	bool lost_elsewhere = lost_others && row->cause->every_lu;
	bool lands = row->state != TASK_DATA_IN && (!lost || row->state == TASK_AT_STORE);

	assert_int_equal(rig_outcome(scene->subjects[who]), ending(row, who, lost));
	assert_int_equal(rig_outcome(scene->elsewhere[who]), ending(row, who, lost_elsewhere));
	if (scene->blockers[who])
		assert_int_equal(rig_outcome(scene->blockers[who]), ending(row, who, lost_others));
	assert_int_equal(rig_block(scene->rig, 0, who), lands ? FILL : 0);
	assert_int_equal(rig_block(scene->rig, 1, who), lost_elsewhere ? 0 : FILL);
	if (lost)
		assert_int_equal(rig_block(scene->rig, 0, who), block_when_confirmed);
}

static void run_row(void **state)
{
	const struct row *row = *state;
	struct scene scene = { 0 };

	stage(&scene, row);
	row->cause->fire(&scene, row->cause);
	confirm(&scene, row);

	uint8_t blocks[] = { rig_block(scene.rig, 0, ACTOR), rig_block(scene.rig, 0, VICTIM) };

	for (size_t who = 0; who < HOSTS; who++)
		assert_int_equal(scene.hosts[who]->disconnected,
				 scene.tmf && scene.tmf->tmf.function == TMF_TARGET_COLD_RESET);
	play_out(&scene, row);
	check_tasks(&scene, row, ACTOR, blocks[ACTOR]);
	check_tasks(&scene, row, VICTIM, blocks[VICTIM]);
}

__attribute__((constructor)) static void add_rows(void)
{
	static struct row rows[ARRAY_SIZE(causes) * ARRAY_SIZE(states) * 4];

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		const struct state *state = &states[i / 4 % ARRAY_SIZE(states)];

		rows[i] = (struct row){ &causes[i / 4 / ARRAY_SIZE(states)], state->state, i & 1,
					i >> 1 & 1 };
		harness_add(run_row, &rows[i], "%s, %s, TAS %u, TST %u", rows[i].cause->name,
			    state->name, rows[i].tas, rows[i].tst);
	}
}
