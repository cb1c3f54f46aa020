/* An intrusive interval tree: a treap in which each node knows the highest end below it. */
#pragma once

#include "util/base.h"

/* Covers [start, end). No two nodes of a tree have the same ticket. */
struct interval {
	uint64_t start, end, ticket;
	struct interval *left, *right;
	uint64_t highest_end;
};

void interval_insert(struct interval **root, struct interval *node);
void interval_remove(struct interval **root, struct interval *node);
void interval_visit_overlaps(struct interval *root, uint64_t start, uint64_t end,
			     void (*visit)(struct interval *node, void *context), void *context);
