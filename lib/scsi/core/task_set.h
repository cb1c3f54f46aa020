/*
 * The task set of an LU. It is one list in order of arrival. With TST = 001b each nexus has a task
 * set of its own, and looks only at its own tasks in that list.
 */
#pragma once

#include "util/list.h"

/* This is what a scan has met so far among the older tasks of one task set. */
struct scan_mark {
	uint64_t ticket; /* The rest counts only during the scan that has this ticket. */
	bool any, barrier;
};

/* task_set.c looks after this. */
struct task_set {
	struct list tasks;
	struct list throttled; /* These are counted, but have no place in `tasks` yet. */
	struct list blocked;   /* An ACA condition has stopped these between two steps. */
	struct list in_scan_queue;
	unsigned count; /* This takes in the orphans, which are on no list here. */
	unsigned dormant;
	unsigned barriers; /* This many are ORDERED or HEAD OF QUEUE. */
	unsigned aca_count;
	struct scan_mark scan;
	uint64_t idle, idle_since; /* It has been empty for this long since its first task. */
};
