/*
 * The way from standby to serving, for the admin or because the store has won the disk by itself.
 */
#include "service/life_cycle.h"

/* Returns NULL, or why the LU cannot go on from where the other gateway stopped. */
static const char *serve_again(struct served_lu *served, struct attempt *attempt)
{
	struct log_scope scope = served_lu_scope(served);

	/* It may have lost the lock without knowing, and what it remembers is stale then. */
	if (life_accepts(served, EVENT_LOCK_LOST))
		life_handle(served, EVENT_LOCK_LOST);
	if (!attempt->opening.store || !attempt_load_record(attempt))
		return attempt->opening.problem;
	if (!hold_identity(served, &served->lu->settings, &attempt->state))
		return "another LU has the same serial or naa";
	lu_adopt_state(served->lu, &attempt->state);
	life_handle(served, EVENT_TAKEN_OVER);
	log_info(&scope, "took over %s", served->lun->path);
	return NULL;
}

static void end_takeover(struct served_lu *served, const char *failure, enum lu_outcome outcome)
{
	if (failure)
		health_set_problem(served, "the takeover failed: %s", failure);
	else
		health_clear_problem(served);
	health_follow_store(served);
	life_complete(served, AWAIT_TAKEOVER,
		      failure || served->life == LU_STANDING_BY ? LU_NOT_DONE : outcome);
}

static void on_taken_over(struct work *work)
{
	struct attempt *attempt = container_of(work, struct attempt, opening.job.done);
	const struct store_opening *opening = &attempt->opening;
	struct served_lu *served = attempt->served;
	bool wanted = life_end(served, ACTIVITY_TAKEOVER);

	if (wanted && opening->only_if_lost)
		end_takeover(served, opening->store ? NULL : opening->problem, LU_UNCHANGED);
	else if (wanted && opening->only_if_won && !opening->store && opening->may_pass)
		life_complete(served, AWAIT_TAKEOVER, LU_NOT_DONE);
	else if (wanted)
		end_takeover(served, serve_again(served, attempt), LU_DONE);
	attempt_free(attempt);
}

/* Even an LU that seems active asks its store, since it may have lost its lock and not know it. */
static void start_takeover(struct served_lu *served, bool only_if_won)
{
	struct attempt *attempt = attempt_create(served, on_taken_over);

	if (!attempt) {
		end_takeover(served, "out of memory", LU_NOT_DONE);
		return;
	}
	attempt->opening.only_if_lost = served->life != LU_STANDING_BY;
	attempt->opening.only_if_won = only_if_won;
	life_begin(served, ACTIVITY_TAKEOVER);
	store_take_over(served->store, &attempt->opening);
}

void served_lu_take_over(struct served_lu *served, struct lu_operation *operation)
{
	assert_on_loop(runtime_of(served));
	life_await(served, AWAIT_TAKEOVER, operation);
	if (!served_lu_is_in_service(served))
		life_complete(served, AWAIT_TAKEOVER, LU_NOT_DONE);
	else if (!served->store->info->shared)
		life_complete(served, AWAIT_TAKEOVER, LU_UNCHANGED);
	else if (!(served->activities & ACTIVITY_TAKEOVER))
		start_takeover(served, false);
}

void takeover_follow_store(struct served_lu *served)
{
	const struct store_sharing *sharing = served->store->info->sharing;

	if (sharing && sharing->is_won && !(served->activities & ACTIVITY_TAKEOVER))
		start_takeover(served, true);
}
