/* The task manager. */
#include "scsi/core/selves.h"
#include "scsi/device_type.h"

enum { DEPTH_ONE = 0x10, DEPTH_MORE = 0x20 };

#define NAMED_LUN(tmf) .has_named_lun = true, .named_lun = (uint16_t)lun_decode((tmf)->lun)

struct tmf_core {
	struct list in_nexus;
	struct abort action;
};

static_assert(sizeof(struct tmf_core) <= TMF_CORE_WORDS * sizeof(uint64_t),
	      "TMF_CORE_WORDS must grow with struct tmf_core");

static struct tmf_core *core_of(const struct tmf *tmf)
{
	return (struct tmf_core *)(void *)tmf->core;
}

static struct tmf *tmf_of(const struct tmf_core *core)
{
	return container_of(core, struct tmf, core);
}

struct tmf *nexus_next_tmf(const struct nexus *nexus, const struct tmf *previous)
{
	const struct list *next = previous ? core_of(previous)->in_nexus.next : nexus->tmfs.next;

	assert_on_loop(nexus->target->runtime);
	return next == &nexus->tmfs ? NULL : tmf_of(container_of(next, struct tmf_core, in_nexus));
}

void nexus_end_tmfs(struct nexus *nexus)
{
	for (struct tmf_core *core; (core = list_take(&nexus->tmfs, struct tmf_core, in_nexus));) {
		abort_cancel(&core->action);
		tmf_of(core)->silent = true;
		nexus->ops->function_executed(tmf_of(core));
	}
}

static void attach(struct nexus *nexus, struct tmf *tmf)
{
	assert_on_loop(nexus->target->runtime);
	assert((nexus->terms.session || nexus->visited) && !tmf->nexus &&
	       tmf->function < TMF_FUNCTION_COUNT);
	tmf->nexus = nexus;
	list_append(&nexus->tmfs, &core_of(tmf)->in_nexus);
}

static void respond(struct tmf *tmf, enum tmf_response response)
{
	static const char *const names[] = {
		[TMF_COMPLETE] = "complete",	     [TMF_SUCCEEDED] = "succeeded",
		[TMF_REJECTED] = "rejected",	     [TMF_INCORRECT_LUN] = "incorrect LUN",
		[TMF_NO_SUCH_TASK] = "no such task",
	};

	tmf->response = response;
	list_remove(&core_of(tmf)->in_nexus);
	nexus_trace(tmf->nexus, "tmf     %s: %s", tmf_function_name(tmf->function),
		    names[response]);
	tmf->nexus->ops->function_executed(tmf);
}

static void on_confirmed(struct abort *abort)
{
	respond(tmf_of(container_of(abort, struct tmf_core, action)),
		abort->is_in_doubt ? TMF_REJECTED : TMF_COMPLETE);
}

static void abort_scope(struct tmf *tmf, struct abort scope)
{
	core_of(tmf)->action = scope;
	core_of(tmf)->action.actor = tmf->nexus;
	if (!scope.confirmed)
		core_of(tmf)->action.confirmed = on_confirmed;
	abort_tasks(tmf->nexus->target, &core_of(tmf)->action);
}

static struct task *managed_task(const struct tmf *tmf)
{
	struct task *task = task_find(tmf->nexus, tmf->managed_tag);

	while (task && lun_decode(task->lun) != lun_decode(tmf->lun))
		task = task_find_next(task);
	return task;
}

static void abort_one_task(struct tmf *tmf, enum abort_cause cause, struct task *task)
{
	abort_scope(tmf,
		    (struct abort){
			    .cause = cause, .lu = task->lu, .nexus = tmf->nexus, .task = task });
}

/* The task may be on an LU that has just gone, so the LUN matters only if there is no task. */
static void abort_task(struct tmf *tmf, struct itl *itl)
{
	struct task *task = managed_task(tmf);

	if (task)
		abort_one_task(tmf, ABORT_BY_ABORT_TASK, task);
	else
		respond(tmf, itl->lu->absent ? TMF_INCORRECT_LUN : TMF_NO_SUCH_TASK);
}

/*
 * The nexus sees no LU at the LUN, but one that was there still has tasks at its store. They are
 * all aborted, so this only waits for them and silences the actor's. A refusal would make Linux go
 * on to reset the whole target, and could make another host take the tasks for gone.
 */
static void abort_without_lu(struct tmf *tmf, enum abort_cause cause, struct nexus *only)
{
	struct target *target = tmf->nexus->target;
	struct abort scope = { .cause = cause,
			       .actor = tmf->nexus,
			       .lu = lun_former_lu(tmf->nexus, lun_decode(tmf->lun)),
			       .nexus = only,
			       NAMED_LUN(tmf),
			       .reachable_only = true };

	scope.named_only = !scope.lu;
	if (abort_would_wait(target, scope))
		abort_scope(tmf, scope);
	else
		respond(tmf, TMF_INCORRECT_LUN);
}

static void abort_lun(struct tmf *tmf, struct itl *itl, enum abort_cause cause, struct nexus *only)
{
	if (itl->lu->absent)
		abort_without_lu(tmf, cause, only);
	else
		abort_scope(tmf,
			    (struct abort){
				    .cause = cause, .lu = itl->lu, .nexus = only, NAMED_LUN(tmf) });
}

static void abort_task_set(struct tmf *tmf, struct itl *itl)
{
	abort_lun(tmf, itl, ABORT_BY_ABORT_TASK_SET, itl->nexus);
}

static void clear_task_set(struct tmf *tmf, struct itl *itl)
{
	abort_lun(tmf, itl, ABORT_BY_CLEAR_TASK_SET,
		  itl->lu->mode.field[MODE_TST] ? itl->nexus : NULL);
}

static struct task *find_aca_task(const struct itl *itl)
{
	for_each_itl_at(own, itl->nexus, lun_of(itl->lu))
		if (own->aca_task)
			return own->aca_task;
	return NULL;
}

static void clear_aca(struct tmf *tmf, struct itl *itl)
{
	bool anothers = !itl->aca && itl->lu->task_set.aca_count && !itl->lu->mode.field[MODE_TST];
	struct task *task = find_aca_task(itl);

	aca_clear(itl);
	if (task)
		abort_one_task(tmf, ABORT_BY_CLEAR_ACA, task);
	else
		respond(tmf, anothers ? TMF_REJECTED : TMF_COMPLETE);
}

/* In each reset the abort comes first: victims are told by the TAS that they had. */
static void logical_unit_reset(struct tmf *tmf, struct itl *itl)
{
	abort_lun(tmf, itl, ABORT_BY_LU_RESET, NULL);
	if (!itl->lu->absent)
		lu_reset_state(itl->lu);
}

static void warm_reset(struct tmf *tmf, struct itl *itl)
{
	abort_scope(tmf, (struct abort){ .cause = ABORT_BY_WARM_RESET, .reachable_only = true });
	target_reset_reachable(itl->nexus);
}

/* Closing a session touches all its LUs, so one that uses an LU beyond the actor's is left open. */
static bool is_within_reach(const struct nexus *nexus, const struct nexus *actor)
{
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		if (itl->access != LU_ACCESS_NONE && !itl->lu->removed &&
		    !nexus_may_reach(actor, itl->lu))
			return false;
	return true;
}

static void on_cold_reset_confirmed(struct abort *abort)
{
	struct nexus *actor = abort->actor;

	on_confirmed(abort);
	list_for_each(nexus, &actor->target->nexuses, struct nexus, in_target)
		if (nexus->terms.session && nexus->ops->disconnect && is_within_reach(nexus, actor))
			nexus->ops->disconnect(nexus);
}

static void cold_reset(struct tmf *tmf, struct itl *itl)
{
	abort_scope(tmf, (struct abort){ .cause = ABORT_BY_COLD_RESET,
					 .reachable_only = true,
					 .confirmed = on_cold_reset_confirmed });
	target_reset_reachable(itl->nexus);
}

static void nexus_reset(struct tmf *tmf, struct itl *itl)
{
	abort_scope(tmf, (struct abort){ .cause = ABORT_BY_NEXUS_RESET, .nexus = itl->nexus });
	nexus_reset_state(itl->nexus);
}

static void answer_query(struct tmf *tmf, const struct itl *itl, bool found)
{
	enum tmf_response if_not = itl->lu->absent ? TMF_INCORRECT_LUN : TMF_COMPLETE;

	respond(tmf, found ? TMF_SUCCEEDED : if_not);
}

/* An aborted task counts until it has left the store: "not there" would confirm its abort. */
static void query_task(struct tmf *tmf, struct itl *itl)
{
	answer_query(tmf, itl, managed_task(tmf));
}

static void query_task_set(struct tmf *tmf, struct itl *itl)
{
	struct abort sent_there = { .actor = tmf->nexus, NAMED_LUN(tmf), .named_only = true };

	answer_query(tmf, itl,
		     (itl->tasks && !itl->lu->absent) ||
			     abort_would_wait(itl->lu->target, sent_there));
}

static void query_asynchronous_event(struct tmf *tmf, struct itl *itl)
{
	unsigned count = attention_count(itl);

	if (count) {
		put_be24(tmf->additional_information, attention_sense(attention_first(itl)));
		tmf->additional_information[0] |= count == 1 ? DEPTH_ONE : DEPTH_MORE;
	}
	respond(tmf, count ? TMF_SUCCEEDED : TMF_COMPLETE);
}

static const struct {
	const char *name;
	void (*run)(struct tmf *tmf, struct itl *itl);
	bool needs_lu; /* The others may concern what a removed LU has left at its store. */
} functions[TMF_FUNCTION_COUNT] = {
	[TMF_ABORT_TASK] = { "ABORT TASK", abort_task, false },
	[TMF_ABORT_TASK_SET] = { "ABORT TASK SET", abort_task_set, false },
	[TMF_CLEAR_ACA] = { "CLEAR ACA", clear_aca, true },
	[TMF_CLEAR_TASK_SET] = { "CLEAR TASK SET", clear_task_set, false },
	[TMF_LOGICAL_UNIT_RESET] = { "LOGICAL UNIT RESET", logical_unit_reset, false },
	[TMF_TARGET_WARM_RESET] = { "TARGET WARM RESET", warm_reset, false },
	[TMF_TARGET_COLD_RESET] = { "TARGET COLD RESET", cold_reset, false },
	[TMF_QUERY_TASK] = { "QUERY TASK", query_task, false },
	[TMF_QUERY_TASK_SET] = { "QUERY TASK SET", query_task_set, false },
	[TMF_I_T_NEXUS_RESET] = { "I_T NEXUS RESET", nexus_reset, false },
	[TMF_QUERY_ASYNCHRONOUS_EVENT] = { "QUERY ASYNCHRONOUS EVENT", query_asynchronous_event,
					   true },
};

const char *tmf_function_name(enum tmf_function function)
{
	return functions[function].name;
}

void tmf_start(struct nexus *nexus, struct tmf *tmf)
{
	struct itl *itl = nexus_find_itl(nexus, lun_decode(tmf->lun));

	attach(nexus, tmf);
	nexus_trace(nexus, "tmf     %s lun %d tag %08x", tmf_function_name(tmf->function),
		    lun_decode(tmf->lun), tmf->managed_tag);
	if (!itl)
		respond(tmf, TMF_REJECTED);
	else if (itl->lu->absent && functions[tmf->function].needs_lu)
		respond(tmf, TMF_INCORRECT_LUN);
	else
		functions[tmf->function].run(tmf, itl);
	target_run(nexus->target);
}

void tmf_overlapped(struct nexus *nexus, struct tmf *tmf)
{
	nexus_end_tmfs(nexus);
	tmf->function = TMF_ABORT_TASK_SET;
	attach(nexus, tmf);
	abort_scope(tmf, (struct abort){ .cause = ABORT_BY_OVERLAPPED_COMMAND, .nexus = nexus });
	target_run(nexus->target);
}
