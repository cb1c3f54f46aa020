/*
 * Claims on ranges of blocks: shared or exclusive, and granted in the order of their serials.
 * As every claim waits only for older ones, claims cannot deadlock or starve.
 */
#pragma once

#include "util/interval.h"
#include "util/list.h"

struct task;

struct claims {
	struct interval *root;
	unsigned exclusive;
};

struct claim {
	struct interval range;
	struct claims *set; /* NULL while not entered */
	struct task *task;
	bool exclusive;
	struct list waiters; /* tasks */
};

/* Gives the claim its range and its place in line. Nobody waits for it until it is entered. */
void claim_prepare(struct claim *claim, struct task *task, uint64_t start, uint64_t end,
		   bool exclusive);
void claim_enter(struct claim *claim, struct claims *set);
/* Whether the task now waits for an older claim in `set`. It is made runnable when that goes. */
bool claim_must_wait(const struct claim *claim, const struct claims *set);
void claim_make_exclusive(struct claim *claim);
/* To a part of its range. */
void claim_narrow(struct claim *claim, uint64_t start, uint64_t end);
/* Does nothing to a claim that is not entered. */
void claim_release(struct claim *claim);
