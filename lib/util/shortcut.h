/*
 * A shortcut takes jobs that are over sooner than they could be handed to a worker. The loop's own
 * thread runs them, in batches, while a spare thread stands by (relief.h). If they turn out slow,
 * the shortcut closes for a while. Its jobs keep no order.
 */
#pragma once

#include "util/workers.h"

/* A shortcut may be freed as soon as its last job is done. */
struct shortcut {
	struct lane *detour; /* This gets the jobs that were taken, and cannot be run after all. */
	/* A batch may sleep for so long. What came meanwhile is then seen before its jobs end. */
	uint64_t may_sleep;
	bool has_company; /* Its owner sets this while others need the loop too. */
	struct loop_errand errand;
	struct list jobs;
	size_t cost;

	bool is_stuck; /* A batch is under way on a thread that has lost the loop. */
	uint64_t left; /* It began then. */
	struct work returned;
	uint64_t forgiven; /* By then its slow batches are made up for. */
	bool is_resting;
};

void shortcut_init(struct shortcut *shortcut, struct lane *detour, uint64_t may_sleep);
bool shortcut_is_open(struct shortcut *shortcut);
void shortcut_submit(struct shortcut *shortcut, struct job *job);
/* Puts a job that has run, and has more to do, at the front. */
void shortcut_resume(struct shortcut *shortcut, struct job *job);
