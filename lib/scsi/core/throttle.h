/*
 * Where tasks wait for the limits of their LU and their host.
 *
 * Each I_T_L nexus under a limit has a queue in front of the task set. A task in it has no lock, no
 * granted buffer and no place among the tasks of other nexuses, as if it were still on the wire. So
 * it holds up no other host, and an abort ends it at once.
 */
#pragma once

#include "scsi/core/limit.h"

struct itl;
struct lu;
struct nexus;
struct task;
struct throttle;

/* nexus_limits.c looks after this part of a nexus. */
struct nexus_limits {
	struct host_limit **held; /* Its commands draw on each of these. */
	size_t count;
	struct rate_limits lowest; /* This takes in the limits of the LUs that it may reach. */
	struct list queues;	   /* These have tasks. */
	bool are_lifted;
};

/* A task has this while it is throttled. */
struct task_throttle {
	struct throttle *queue;
	uint64_t since;
	uint64_t bytes;
	bool is_counted;   /* It costs nothing otherwise, and only keeps its place. */
	bool is_under_way; /* It is in the task set, and waits to pay for its next piece. */
};

/* throttle.c */
/* Takes a task that arrives under a limit, and has task_set_join() called for it in its turn. */
void throttle_enter(struct task *task);
/* Takes an aborted task out of its queue. */
void throttle_leave(struct task *task);
/* Follows a change of rates. The caller runs the target afterwards. */
void throttle_review(struct itl *itl);
/* Gives up the I_T_L nexus's shares, before its nexus takes other limits. */
void throttle_drop_shares(struct itl *itl);
void throttle_destroy(struct itl *itl);
/* Takes the limits in the LU's settings. The caller runs the target afterwards. */
void lu_apply_limits(struct lu *lu);

/* nexus_limits.c */
/* Asks the owner for the limits of a nexus. The caller runs the target afterwards. */
void nexus_apply_limits(struct nexus *nexus);
void nexus_drop_limits(struct nexus *nexus);
