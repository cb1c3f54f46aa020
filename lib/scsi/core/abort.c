#include "scsi/core/abort.h"

#include "scsi/core/abort_history.h"
#include "scsi/core/forward.h"
#include "scsi/core/selves.h"
#include "scsi/core/task.h"
#include "util/text.h"

enum {
	/* The actor's other tasks go on while it waits. */
	SINGLE_TASK = 1 << 0,
	/* It also takes the actor's commands that wait for their turn in the transport. */
	TAKES_ANNOUNCED = 1 << 1,
	/* It also stops what an IMMED command left running. */
	TAKES_BACKGROUND = 1 << 2,
	/* The nexus no longer sees the LU, so no unit attention could reach it. */
	LU_GONE = 1 << 3,
	/* It is not worth a log line unless it hit a task. */
	ROUTINE = 1 << 4,
	/* SAT: the victims get the unit attention whatever TAS says. */
	IGNORES_TAS = 1 << 5,
	/* It also takes the tasks that share its task's tag, after an overlap. */
	BY_TAG = 1 << 6,
	/* It confirms nothing to a host, so the other selves of its LUN are not its concern. */
	ONE_SELF = 1 << 7,
	/* It does not wait for older orphans, or a new session's unit attention would. */
	PASSES_ORPHANS = 1 << 8,
	/* The session has ended, and its host has not asked for any abort. */
	SESSION_END = 1 << 9,
	/* Unless it is for one nexus, it takes in the tasks on the gateway that serves. */
	CROSSES_GATEWAYS = 1 << 10,
	/* It goes into the history of its LUs even if it hits no task. */
	MEMORABLE = 1 << 11,
};

static const struct cause {
	const char *name, *label;
	enum attention for_victims; /* With TAS = 0, each other nexus that lost a task gets this. */
	enum attention for_all;	    /* Each nexus in the scope gets this. */
	unsigned flags;
} causes[ABORT_CAUSE_COUNT] = {
	// clang-format off
	[ABORT_BY_ABORT_TASK] = { "ABORT TASK", "abort_task", UA_NONE, UA_NONE, SINGLE_TASK | TAKES_ANNOUNCED | BY_TAG },
	[ABORT_BY_ABORT_TASK_SET] = { "ABORT TASK SET", "abort_task_set", UA_NONE, UA_NONE, 0 },
	[ABORT_BY_CLEAR_TASK_SET] = { "CLEAR TASK SET", "clear_task_set", UA_CLEARED_BY_ANOTHER, UA_NONE, CROSSES_GATEWAYS | MEMORABLE },
	[ABORT_BY_CLEAR_ACA] = { "CLEAR ACA", "clear_aca", UA_NONE, UA_NONE, SINGLE_TASK },
	[ABORT_BY_QERR] = { "CHECK CONDITION with QERR", "qerr", UA_CLEARED_BY_ANOTHER, UA_NONE, PASSES_ORPHANS | ROUTINE },
	[ABORT_BY_OVERLAPPED_COMMAND] = { "overlapped command", "overlapped_command", UA_NONE, UA_NONE, 0 },
	[ABORT_BY_PREEMPT_AND_ABORT] = { "PREEMPT AND ABORT", "preempt_and_abort", UA_CLEARED_BY_ANOTHER, UA_NONE, MEMORABLE },
	[ABORT_BY_LU_RESET] = { "LOGICAL UNIT RESET", "lu_reset", UA_NONE, UA_LU_RESET, CROSSES_GATEWAYS | MEMORABLE },
	[ABORT_BY_WARM_RESET] = { "TARGET WARM RESET", "warm_reset", UA_NONE, UA_LU_RESET, CROSSES_GATEWAYS | MEMORABLE },
	[ABORT_BY_COLD_RESET] = { "TARGET COLD RESET", "cold_reset", UA_NONE, UA_POWER_ON, CROSSES_GATEWAYS | MEMORABLE },
	[ABORT_BY_HARD_RESET] = { "hard reset", "hard_reset", UA_NONE, UA_HARD_RESET, CROSSES_GATEWAYS | MEMORABLE },
	[ABORT_BY_NEXUS_RESET] = { "I_T NEXUS RESET", "nexus_reset", UA_NONE, UA_NEXUS_LOSS, TAKES_ANNOUNCED },
	[ABORT_BY_NEXUS_LOSS] = { "nexus loss", "nexus_loss", UA_NONE, UA_NEXUS_LOSS, TAKES_ANNOUNCED | ROUTINE | SESSION_END },
	[ABORT_BY_LOGOUT] = { "logout", "logout", UA_NONE, UA_NEXUS_LOSS, TAKES_ANNOUNCED | ROUTINE | SESSION_END },
	[ABORT_BY_REINSTATEMENT] = { "session reinstatement", "reinstatement", UA_NONE, UA_NEXUS_LOSS, TAKES_ANNOUNCED | ROUTINE | SESSION_END },
	[ABORT_BY_POWER_LOSS] = { "power loss expected", "power_loss", UA_NONE, UA_CLEARED_BY_POWER_LOSS, TAKES_BACKGROUND },
	[ABORT_BY_ATA_COLLATERAL] = { "ATA collateral abort", "ata_collateral", UA_CLEARED_BY_ANOTHER, UA_NONE, IGNORES_TAS | ONE_SELF | ROUTINE },
	[ABORT_BY_LU_REMOVAL] = { "removal of the LU", "lu_removal", UA_NONE, UA_NONE, TAKES_BACKGROUND | LU_GONE | ONE_SELF | ROUTINE },
	[ABORT_BY_ACCESS_LOSS] = { "loss of access", "access_loss", UA_NONE, UA_NONE, LU_GONE | ONE_SELF | ROUTINE },
	[ABORT_BY_STANDBY] = { "change to standby", "standby", UA_CLEARED_BY_ANOTHER, UA_NONE, TAKES_BACKGROUND | ONE_SELF | ROUTINE },
	[ABORT_BY_RESTORE] = { "restore", "restore", UA_CLEARED_BY_ANOTHER, UA_NONE, ONE_SELF | ROUTINE },
	// clang-format on
};

enum notice { BY_SILENCE, BY_TASK_ABORTED, BY_ATTENTION, BY_CHECK_CONDITION, NOTICE_COUNT };

/* This sums up what the action did, for its log line. */
struct tally {
	unsigned total, at_store;
	char text[900];
	struct abort_notes notes; /* The history of each LU gets its part from these. */
};

const char *abort_cause_name(enum abort_cause cause)
{
	return causes[cause].name;
}

const char *abort_cause_label(enum abort_cause cause)
{
	return causes[cause].label;
}

static bool has_lu(const struct abort *abort, const struct lu *lu)
{
	return causes[abort->cause].flags & ONE_SELF ? lu == abort->lu : lun_of(lu) == abort->lun;
}

/* The actor may still have tasks on an LU that it has lost, and takes them to be gone as well. */
static bool is_reachable(const struct abort *abort, const struct itl *itl)
{
	return (itl->nexus == abort->actor && itl->draining) ||
	       (itl->orphans.sent && nexus_is_forebear(itl->nexus, abort->actor)) ||
	       nexus_may_reach_self(abort->actor, itl->lu);
}

static bool in_scope(const struct abort *abort, const struct itl *itl, bool use_marks)
{
	return itl && !abort->named_only && (!abort->lu || has_lu(abort, itl->lu)) &&
	       (!abort->nexus || nexus_is_forebear(itl->nexus, abort->nexus)) &&
	       (!abort->reachable_only || is_reachable(abort, itl)) && (!use_marks || itl->marked);
}

/* An LU that has left the actor's LUN has had the actor's tasks aborted. */
static bool was_sent_to_named_lun(const struct abort *abort, const struct task *task)
{
	return abort->has_named_lun && (task->lu->absent || task->aborted) &&
	       lun_decode(task->lun) == abort->named_lun &&
	       nexus_is_forebear(task->nexus, abort->actor);
}

static bool holds_task(const struct abort *abort, const struct task *task, bool use_marks)
{
	return in_scope(abort, task->itl, use_marks) ||
	       (!use_marks && was_sent_to_named_lun(abort, task));
}

/* A copy is also in the scope of the LUs that it is reading and writing. */
static bool covers(const struct abort *abort, const struct task *task, bool use_marks)
{
	return (!abort->task || (task->tag == abort->tag && !task_is_orphan(task))) &&
	       (holds_task(abort, task, use_marks) ||
		in_scope(abort, core_of(task)->locks.through[0], use_marks) ||
		in_scope(abort, core_of(task)->locks.through[1], use_marks));
}

static bool passes_orphan(const struct abort *abort, const struct task *task)
{
	return causes[abort->cause].flags & PASSES_ORPHANS && task_is_orphan(task) &&
	       core_of(task)->orphan.since < abort->ticket;
}

static bool takes(const struct abort *abort, const struct task *task)
{
	unsigned flags = causes[abort->cause].flags;

	if (task == abort->spared || !covers(abort, task, abort->marked_only) ||
	    passes_orphan(abort, task))
		return false;
	/* Of the target's own tasks, only those in the background have a command. */
	if (task->nexus == task->target->self)
		return task->command && flags & TAKES_BACKGROUND;
	/* The transport knows which of the actor's commands came before its request. */
	return task->state != TASK_ANNOUNCED || task->nexus != abort->actor ||
	       flags & TAKES_ANNOUNCED;
}

static enum notice choose_notice(const struct abort *abort, struct task *task)
{
	const struct cause *cause = &causes[abort->cause];

	/* Its initiator does not count a copy on another LU among the aborted tasks. */
	if (!holds_task(abort, task, abort->marked_only)) {
		task->sense = (struct sense){ .code = SENSE_COPY_TARGET_NOT_REACHABLE };
		return BY_CHECK_CONDITION;
	}
	if (task->nexus == abort->actor)
		return BY_SILENCE;
	if (task->itl->mode.field[MODE_TAS] && !(cause->flags & IGNORES_TAS))
		return BY_TASK_ABORTED;
	if (cause->flags & LU_GONE) {
		task->sense = (struct sense){ .code = SENSE_LU_NOT_SUPPORTED };
		return BY_CHECK_CONDITION;
	}
	attention_establish(task->itl, cause->for_victims);
	return BY_ATTENTION;
}

/* Holds back the nexus's new tasks, whose answers would tell it that this one is over. */
static void hold_nexus(struct task *task)
{
	task->itl->draining += !core_of(task)->abort.holds_nexus;
	core_of(task)->abort.holds_nexus = true;
}

/* Once its own initiator has aborted a task, nothing may be sent for it after the answer. */
static void abort_again(const struct abort *abort, struct task *task)
{
	if (!(causes[abort->cause].flags & SINGLE_TASK) && !task_is_orphan(task))
		hold_nexus(task);
	if (task->nexus != abort->actor || !holds_task(abort, task, abort->marked_only))
		return;
	task->silent = true;
	if (task->state != TASK_AT_STORE)
		task_end_aborted(task);
}

static enum notice abort_one(const struct abort *abort, struct task *task)
{
	enum notice notice = choose_notice(abort, task);

	task->aborted = true;
	core_of(task)->abort.ticket = abort->ticket;
	task->silent = notice == BY_SILENCE || notice == BY_ATTENTION;
	task->status = notice == BY_CHECK_CONDITION ? STATUS_CHECK_CONDITION : STATUS_TASK_ABORTED;
	task->lu->counters.aborts[abort->cause]++;
	/* The initiator will never see the unit attention that this task was to report. */
	attention_establish(task->itl, core_of(task)->abort.reported_attention);
	if (!(causes[abort->cause].flags & SINGLE_TASK))
		hold_nexus(task);
	if (task->state != TASK_AT_STORE) {
		task_end_aborted(task);
		return notice;
	}
	/* Nobody may read or write these blocks before a write that can still land. */
	if (store_op_modifies(core_of(task)->io.request.op))
		range_lock_make_exclusive(&core_of(task)->locks.held[0]);
	list_append(&task->target->dying, &core_of(task)->abort.in_dying);
	store_withdraw(core_of(task)->io.lu->store, task_request(task));
	if (task->lu->type->submitted_task_aborted)
		task->lu->type->submitted_task_aborted(task, abort->actor);
	return notice;
}

static void add_to_tally(struct tally *tally, const struct nexus *nexus,
			 const unsigned counts[NOTICE_COUNT])
{
	static const char *const how[NOTICE_COUNT] = {
		[BY_SILENCE] = "in silence",
		[BY_TASK_ABORTED] = "with TASK ABORTED",
		[BY_ATTENTION] = "with a unit attention",
		[BY_CHECK_CONDITION] = "with CHECK CONDITION",
	};

	for (size_t notice = 0; notice < NOTICE_COUNT; notice++) {
		if (counts[notice])
			text_append(tally->text, sizeof(tally->text), "%s %u of %s %s",
				    tally->total ? "," : ":", counts[notice], nexus->initiator,
				    how[notice]);
		tally->total += counts[notice];
	}
}

static void warn_port(const struct abort *abort, struct task *task)
{
	if (task->nexus == abort->actor || !task->nexus->ops->tasks_cleared ||
	    task->itl->last_cleared == abort->ticket ||
	    !in_scope(abort, task->itl, abort->marked_only))
		return;
	task->itl->last_cleared = abort->ticket;
	task->nexus->ops->tasks_cleared(task);
}

static void visit(const struct abort *abort, struct task *task, unsigned counts[NOTICE_COUNT],
		  struct tally *tally)
{
	if (!takes(abort, task))
		return;
	tally->at_store += task->state == TASK_AT_STORE;
	core_of(task)->abort.stops_background |=
		(causes[abort->cause].flags & TAKES_BACKGROUND) != 0;
	core_of(task)->abort.is_unwanted |= !(causes[abort->cause].flags & SESSION_END);
	if (task->aborted) {
		abort_again(abort, task);
		return;
	}
	warn_port(abort, task);
	abort_notes_add(&tally->notes, task);
	counts[abort_one(abort, task)]++;
}

static void establish_for_all(const struct abort *abort, struct itl *itl)
{
	enum attention attention = causes[abort->cause].for_all;

	/* TAS = 1 rules out every unit attention with ASC 2Fh. */
	if (in_scope(abort, itl, abort->marked_only) &&
	    !(attention == UA_CLEARED_BY_POWER_LOSS && itl->mode.field[MODE_TAS]))
		attention_establish(itl, attention);
}

static void abort_in_nexus(const struct abort *abort, struct nexus *nexus, struct tally *tally)
{
	unsigned counts[NOTICE_COUNT] = { 0 };

	if (causes[abort->cause].flags & BY_TAG) {
		for (struct task *task = task_find(nexus, abort->tag), *next; task; task = next) {
			next = task_find_next(task);
			visit(abort, task, counts, tally);
		}
	} else if (abort->task) {
		visit(abort, abort->task, counts, tally);
	} else {
		list_for_each(core, &nexus->tasks, struct task_core, in_nexus)
			visit(abort, task_of(core), counts, tally);
	}
	add_to_tally(tally, nexus, counts);
	if (causes[abort->cause].for_all != UA_NONE)
		list_for_each(itl, &nexus->itls, struct itl, in_nexus)
			establish_for_all(abort, itl);
}

static void log_action(const struct target *target, const struct abort *abort, struct tally *tally)
{
	struct log_scope scope = { target->name, abort->lu ? abort->lu->name : NULL,
				   abort->actor ? abort->actor->initiator : NULL };

	if (!tally->total && causes[abort->cause].flags & ROUTINE)
		return;
	if (tally->at_store)
		text_append(tally->text, sizeof(tally->text), "; waiting for %u at the store",
			    tally->at_store);
	log_info(&scope, "%s aborted %u task%s%s", causes[abort->cause].name, tally->total,
		 tally->total == 1 ? "" : "s", tally->text);
}

static void note_scope(struct target *target, struct abort *abort)
{
	abort->ticket = ++target->last_ticket;
	assert(!abort->task || !abort->has_named_lun);
	if (abort->task)
		abort->tag = abort->task->tag;
	abort->lun = abort->lu ? lun_of(abort->lu) : NO_LUN;
}

static void note_forwarded(struct task *task)
{
	bool is_confirmed = forward_function_ended(task);

	list_for_each(abort, &task->target->aborts, struct abort, link)
		abort->is_in_doubt |= abort->ticket == core_of(task)->abort.ticket && !is_confirmed;
}

/* The request to the other gateway counts as one more victim at a store, so the action waits. */
static void forward(struct abort *abort, struct lu *lu)
{
	enum tmf_function function = abort->cause == ABORT_BY_CLEAR_TASK_SET
					     ? TMF_CLEAR_TASK_SET
					     : TMF_LOGICAL_UNIT_RESET;
	struct task *task = forward_function(abort->actor, lu, function);

	abort->is_in_doubt |= !task;
	if (!task)
		return;
	task->aborted = task->silent = true;
	core_of(task)->abort.ticket = abort->ticket;
	task_set_cleanup(task, note_forwarded);
	list_append(&lu->target->dying, &core_of(task)->abort.in_dying);
}

static void cross_gateways(struct target *target, struct abort *abort)
{
	if (!(causes[abort->cause].flags & CROSSES_GATEWAYS) || abort->nexus ||
	    abort->actor->visited)
		return;
	if (abort->lu && lu_may_forward(abort->lu))
		forward(abort, abort->lu);
	if (!abort->reachable_only || abort->lu || abort->named_only)
		return;
	list_for_each(lu, &target->lus, struct lu, in_target)
		if (lu_may_forward(lu) && nexus_may_reach(abort->actor, lu))
			forward(abort, lu);
}

void abort_tasks(struct target *target, struct abort *abort)
{
	struct tally tally = { .notes.abort = abort };

	note_scope(target, abort);
	if (abort->nexus)
		abort_in_nexus(abort, abort->nexus, &tally);
	else
		list_for_each(nexus, &target->nexuses, struct nexus, in_target)
			abort_in_nexus(abort, nexus, &tally);
	log_action(target, abort, &tally);
	abort_notes_file(&tally.notes, target, causes[abort->cause].flags & MEMORABLE);
	cross_gateways(target, abort);
	if (abort->confirmed)
		abort_await(target, abort);
}

void abort_await(struct target *target, struct abort *abort)
{
	list_append(&target->aborts, &abort->link);
	target->aborts_changed = true;
}

void abort_cancel(struct abort *abort)
{
	if (abort->link.next)
		list_remove(&abort->link);
}

bool task_was_only_abandoned(const struct task *task)
{
	return task->aborted && !core_of(task)->abort.is_unwanted;
}

void abort_task_returned(struct task *task)
{
	list_remove(&core_of(task)->abort.in_dying);
	task->target->aborts_changed = true;
	task_end_aborted(task);
}

/*
 * The marks are gone by now, so PREEMPT AND ABORT waits for every aborted task of its LU. The
 * ticket keeps out later victims, and with them any task that has a dead one's tag.
 */
static bool must_wait(struct target *target, const struct abort *abort)
{
	list_for_each(core, &target->dying, struct task_core, abort.in_dying)
		if (core->abort.ticket <= abort->ticket && covers(abort, task_of(core), false) &&
		    !passes_orphan(abort, task_of(core)))
			return true;
	return false;
}

bool abort_would_wait(struct target *target, struct abort scope)
{
	note_scope(target, &scope);
	return must_wait(target, &scope);
}

bool abort_confirm_one(struct target *target)
{
	list_for_each(abort, &target->aborts, struct abort, link) {
		if (!must_wait(target, abort)) {
			list_remove(&abort->link);
			abort->confirmed(abort);
			return true;
		}
	}
	return false;
}
