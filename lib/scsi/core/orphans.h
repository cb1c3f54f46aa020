/*
 * An orphan is a task that was at a store when its session was lost. Its initiator port may log in
 * again at once, so an orphan has no tag and no place in the task set. It keeps its locks on the
 * medium, and holds back those of the new session's commands that could pass it.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct itl;
struct nexus;
struct task;

/* An I_T_L nexus counts its orphans in this. A copy may be at the store of another LU. */
struct orphans {
	unsigned sent;	   /* This many were sent to the LU. */
	unsigned at_store; /* This many are at its store, and the next two are among them. */
	unsigned writes, saves;
	bool logged; /* The log has told of them, and is to tell of their end. */
};

struct task_orphan {
	uint64_t since; /* This ticket tells when it became one. It is 0 for any other task. */
	struct itl *at; /* The store of this one's LU has its request. */
};

/* Makes orphans of the tasks of a nexus that has just been lost. They must all be at a store. */
void orphans_make(struct nexus *nexus);
/* Takes an orphan that has left the store out of the counts. */
void orphan_end(struct task *task);
/* Tells whether a task must stay dormant because of orphans. */
bool orphans_hold(const struct task *task);
/* Sums up what earlier sessions of the initiator port have left at every self of a LUN. */
struct orphans orphans_at(const struct nexus *nexus, int lun);
/* Logs what a session that has just opened the nexus has to wait for. */
void orphans_log(const struct nexus *nexus);
