/* The state machine of an LU's life. docs/architecture.md draws it. */
#include "service/life_cycle.h"

#include <errno.h>

#include "store/filters/fault.h"
#include "util/text.h"

static void enter_damaged(struct served_lu *served)
{
	backups_fail(served, EIO, "the LU is damaged; see 'lunboxctl status'");
	life_settle(served, LU_NOT_DONE);
}

/* A write that a fault holds must fail now, or it would land if the LU came back. */
static void enter_standby(struct served_lu *served)
{
	fault_filter_release(served->faults);
	backups_fail(served, EEXIST, TAKEN_OVER);
}

static void enter_serving(struct served_lu *served)
{
	if (!list_empty(&served->pauses))
		life_handle(served, EVENT_PAUSE);
}

enum phase { OUT_OF_SERVICE, IN_SERVICE, LEAVING };

enum {
	IN_SERVICE_ACTIVITIES = ACTIVITY_RESIZE | ACTIVITY_TAKEOVER,
	ANY_ACTIVITY = (ACTIVITY_CLOSE << 1) - 1
};

/* No event leads back to LU_ABSENT, so a row's zeros mean that it does not accept the event. */
static const struct state {
	const char *name;
	enum phase phase;
	uint32_t not_ready;  /* what commands get from now on; 0 leaves that as it is */
	unsigned activities; /* that may be under way */
	void (*enter)(struct served_lu *served);
	enum lu_life next[EVENT_COUNT];
} states[LU_LIFE_COUNT] = {
	// clang-format off
	[LU_ABSENT] = { "absent", OUT_OF_SERVICE, 0, 0, NULL,
		{ [EVENT_OPEN] = LU_OPENING, [EVENT_REMOVE] = LU_DRAINING } },
	[LU_OPENING] = { "opening", OUT_OF_SERVICE, 0, ACTIVITY_OPEN, opening_start,
		{ [EVENT_OPENED] = LU_SERVING, [EVENT_OPENED_IN_STANDBY] = LU_STANDING_BY,
		  [EVENT_POSTPONED] = LU_WAITING, [EVENT_FAILED] = LU_FAILING,
		  [EVENT_DAMAGED] = LU_DAMAGED, [EVENT_REMOVE] = LU_DRAINING } },
	[LU_WAITING] = { "waiting", OUT_OF_SERVICE, SENSE_BECOMING_READY, 0, opening_end_try,
		{ [EVENT_OPEN] = LU_OPENING, [EVENT_REMOVE] = LU_DRAINING } },
	[LU_FAILING] = { "failing", OUT_OF_SERVICE, SENSE_MANUAL_INTERVENTION_REQUIRED, ACTIVITY_CLOSE, closing_close,
		{ [EVENT_CLOSED] = LU_FAILED, [EVENT_REMOVE] = LU_DRAINING } },
	[LU_FAILED] = { "failed", OUT_OF_SERVICE, 0, 0, opening_end_try,
		{ [EVENT_OPEN] = LU_OPENING, [EVENT_REMOVE] = LU_DRAINING } },
	[LU_DAMAGED] = { "damaged", OUT_OF_SERVICE, SENSE_MANUAL_INTERVENTION_REQUIRED, IN_SERVICE_ACTIVITIES, enter_damaged,
		{ [EVENT_REMOVE] = LU_DRAINING } },

	[LU_SERVING] = { "serving", IN_SERVICE, 0, IN_SERVICE_ACTIVITIES, enter_serving,
		{ [EVENT_PAUSE] = LU_PAUSED, [EVENT_LOCK_LOST] = LU_STANDING_BY,
		  [EVENT_DAMAGED] = LU_DAMAGED, [EVENT_REMOVE] = LU_DRAINING } },
	[LU_PAUSED] = { "paused", IN_SERVICE, 0, IN_SERVICE_ACTIVITIES, NULL,
		{ [EVENT_RESUME] = LU_SERVING, [EVENT_LOCK_LOST] = LU_STANDING_BY,
		  [EVENT_DAMAGED] = LU_DAMAGED, [EVENT_REMOVE] = LU_DRAINING } },
	[LU_STANDING_BY] = { "standing by", IN_SERVICE, 0, IN_SERVICE_ACTIVITIES, enter_standby,
		{ [EVENT_TAKEN_OVER] = LU_SERVING, [EVENT_REMOVE] = LU_DRAINING } },

	[LU_DRAINING] = { "draining", LEAVING, 0, ANY_ACTIVITY, closing_drain,
		{ [EVENT_IDLE] = LU_FLUSHING } },
	[LU_FLUSHING] = { "flushing", LEAVING, 0, ACTIVITY_FLUSH, closing_flush,
		{ [EVENT_FLUSHED] = LU_CLOSING } },
	[LU_CLOSING] = { "closing", LEAVING, 0, ACTIVITY_CLOSE, closing_close,
		{ [EVENT_CLOSED] = LU_GONE } },
	[LU_GONE] = { "gone", LEAVING, 0, 0, closing_free, { 0 } },
	// clang-format on
};

/* Any LU that is configured can be asked for a backup, if only to refuse it. */
static unsigned allowed_in(const struct state *state)
{
	return state->activities | (state->phase == LEAVING ? 0 : ACTIVITY_BACKUP);
}

const char *lu_life_name(enum lu_life state)
{
	return states[state].name;
}

bool served_lu_is_in_service(const struct served_lu *served)
{
	return states[served->life].phase == IN_SERVICE;
}

bool served_lu_is_leaving(const struct served_lu *served)
{
	return states[served->life].phase == LEAVING;
}

bool life_accepts(const struct served_lu *served, enum lu_event event)
{
	return states[served->life].next[event] != LU_ABSENT;
}

/* The core is told here, and nowhere else, whether the LU is ready and whether it stands by. */
void life_handle(struct served_lu *served, enum lu_event event)
{
	const struct state *from = &states[served->life], *to = &states[from->next[event]];
	struct log_scope scope = served_lu_scope(served);

	assert_on_loop(runtime_of(served));
	assert(life_accepts(served, event) && !(served->activities & ~allowed_in(to)));
	log_debug(&scope, "was %s, and is %s now", from->name, to->name);
	served->life = from->next[event];
	if (from->phase == OUT_OF_SERVICE && to->phase != OUT_OF_SERVICE)
		service_of(served)->unserved_lus--;
	if (from->phase != OUT_OF_SERVICE && to->phase == OUT_OF_SERVICE)
		service_of(served)->unserved_lus++;
	if (to->not_ready)
		lu_set_not_ready(served->lu, to->not_ready);
	if (from->phase == OUT_OF_SERVICE && to->phase == IN_SERVICE)
		lu_serve(served->lu, served->store);
	if (to->phase == IN_SERVICE)
		lu_set_standby(served->lu, served->life == LU_STANDING_BY);
	if (to->enter)
		to->enter(served);
}

void life_begin(struct served_lu *served, enum lu_activity activity)
{
	assert(allowed_in(&states[served->life]) & activity && !(served->activities & activity));
	served->activities |= activity;
}

bool life_end(struct served_lu *served, enum lu_activity activity)
{
	assert(served->activities & activity);
	served->activities &= ~(unsigned)activity;
	if (served->life != LU_DRAINING)
		return true;
	if (!served->activities)
		life_handle(served, EVENT_IDLE);
	return false;
}

void life_await(struct served_lu *served, enum lu_await what, struct lu_operation *operation)
{
	if (operation)
		list_append(&served->waiting[what], &operation->done.link);
}

static const char *reason_for_not_done(const struct served_lu *served)
{
	const char *problem = served_lu_problem(served);

	if (served_lu_is_leaving(served))
		return "it has been removed or reopened meanwhile";
	return problem ? problem : "it is not ready; try again";
}

void life_complete(struct served_lu *served, enum lu_await what, enum lu_outcome outcome)
{
	list_for_each(operation, &served->waiting[what], struct lu_operation, done.link) {
		operation->outcome = outcome;
		if (outcome == LU_NOT_DONE && operation->problem)
			text_copy(operation->problem, LU_PROBLEM_SIZE, reason_for_not_done(served));
	}
	list_splice(&runtime_of(served)->deferred, &served->waiting[what]);
}

void life_settle(struct served_lu *served, enum lu_outcome outcome)
{
	if (!list_linked(&served->refresh.done.link))
		life_complete(served, AWAIT_STORE, outcome);
}
