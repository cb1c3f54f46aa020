/*
 * Every abort goes through here. A caller describes the cause, the scope and the actor; only this
 * module decides how each task's initiator is told: by silence, TASK ABORTED or a unit attention.
 */
#pragma once

#include "scsi/core/abort_cause.h"
#include "util/list.h"

struct lu;
struct nexus;
struct target;
struct task;

struct abort {
	/* The caller sets these. The actor is NULL if no initiator is the cause. */
	struct nexus *actor;
	/*
	 * This runs once no task in the scope is at a store, be it aborted by this action or an
	 * earlier one. If it is NULL nobody waits, and the action may go after abort_tasks().
	 */
	void (*confirmed)(struct abort *abort);
	/* The scope is the tasks that meet all of these. NULL and false stand for any. */
	struct lu *lu;	     /* This takes in the other selves of its LUN; see selves.h. */
	struct nexus *nexus; /* This takes in the orphans of its forebears; see nexus.h. */
	struct task *task;
	struct task *spared;	 /* It is not this one, which is the command that is the cause. */
	bool reachable_only : 1; /* It is the actor's own, or on an LU that the actor may reach. */
	bool marked_only : 1;	 /* Its I_T_L nexus has `marked` set. */
	/* What the actor sent to `named_lun` when another LU or none was there is in it too. */
	bool has_named_lun : 1;
	bool named_only : 1; /* Nothing else is. */
	/* The core sets this if the gateway that serves an LU in the scope has not confirmed it. */
	bool is_in_doubt : 1;
	enum abort_cause cause;

	/*
	 * Only abort.c uses these, but for `named_lun`, which a scope with a `task` does not have.
	 */
	uint16_t lun; /* The LU may go while the action waits. */
	union {
		uint32_t tag;
		uint16_t named_lun;
	};
	uint64_t ticket;
	struct list link;
};

/* Aborts the tasks in the scope. `confirmed` runs from target_run(), never from this call. */
void abort_tasks(struct target *target, struct abort *abort);
/* Tells whether a task in the scope is aborted already, and still at a store. */
bool abort_would_wait(struct target *target, struct abort scope);
/* Starts to wait for an action that was carried out without `confirmed`, and has one now. */
void abort_await(struct target *target, struct abort *abort);
/* Stops waiting, while the tasks stay aborted. The action may be all zeros, or confirmed. */
void abort_cancel(struct abort *abort);

/* Ends an aborted task that has come back from the store. */
void abort_task_returned(struct task *task);
/* Confirms one action that has nothing left to wait for, and returns whether there was one. */
bool abort_confirm_one(struct target *target);

/* These name a cause for the log, and for the label of a metric. */
const char *abort_cause_name(enum abort_cause cause);
const char *abort_cause_label(enum abort_cause cause);
