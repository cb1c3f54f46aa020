/*
 * Every abort goes through here. A caller describes the cause, the scope and the actor; only this
 * module decides how each task's initiator is told: by silence, TASK ABORTED or a unit attention.
 */
#pragma once

#include "util/list.h"

struct lu;
struct nexus;
struct target;
struct task;

enum abort_cause {
	ABORT_BY_ABORT_TASK,
	ABORT_BY_ABORT_TASK_SET,
	ABORT_BY_CLEAR_TASK_SET,
	ABORT_BY_CLEAR_ACA,
	ABORT_BY_QERR,
	ABORT_BY_OVERLAPPED_COMMAND,
	ABORT_BY_PREEMPT_AND_ABORT,
	ABORT_BY_LU_RESET,
	ABORT_BY_WARM_RESET,
	ABORT_BY_COLD_RESET,
	ABORT_BY_HARD_RESET,
	ABORT_BY_NEXUS_RESET,
	ABORT_BY_NEXUS_LOSS,
	ABORT_BY_LOGOUT,
	ABORT_BY_REINSTATEMENT,
	ABORT_BY_POWER_LOSS,
	ABORT_BY_ATA_COLLATERAL,
	ABORT_BY_LU_REMOVAL,
	ABORT_BY_ACCESS_LOSS,
	ABORT_BY_STANDBY,
	ABORT_CAUSE_COUNT
};

struct abort {
	enum abort_cause cause;
	struct nexus *actor; /* NULL if no initiator caused it */

	/* The scope is the tasks that meet all of these. NULL and false mean any. */
	struct lu *lu;
	struct nexus *nexus;
	struct task *task;
	bool reachable_only; /* on LUs that the actor may reach */
	bool marked_only;    /* of I_T_L nexuses with `marked` set */
	struct task *spared; /* the command that is the cause */

	/*
	 * Runs once no task in the scope is at the store, be it aborted by this action or an
	 * earlier one. If NULL nobody waits, and the structure may go when abort_tasks() returns.
	 */
	void (*confirmed)(struct abort *abort);

	struct list link;
	uint64_t serial;
	uint32_t tag;
};

/* `confirmed` runs from target_run(), never from this call. */
void abort_tasks(struct target *target, struct abort *abort);
/* Starts to wait for an action that was carried out without `confirmed`, and has one now. */
void abort_await(struct target *target, struct abort *abort);
/* Stops waiting. The tasks stay aborted. Takes an action that is all zeros, or confirmed. */
void abort_cancel(struct abort *abort);

/* An aborted task has come back from the store. */
void abort_task_returned(struct task *task);
/* Confirms one action that has nothing left to wait for. Returns whether there was one. */
bool abort_confirm_one(struct target *target);

const char *abort_cause_name(enum abort_cause cause);
/* For a metric's label. */
const char *abort_cause_label(enum abort_cause cause);
