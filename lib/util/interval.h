/* An intrusive interval tree: a treap in which each node knows the highest end below it. */
#pragma once

#include "util/base.h"

/* Covers [start, end). No two nodes of a tree have the same ticket. */
struct interval {
	uint64_t start, end, ticket;
	union {
		struct {
			struct interval *left, *right;
			uint64_t highest_end;
		};
		/* interval_set.h keeps most nodes on chains. No node of a tree is its own child. */
		struct {
			struct interval *next, *self, **back;
		};
	};
};

typedef void interval_visitor(struct interval *node, void *context);

void interval_insert(struct interval **root, struct interval *node);
void interval_remove(struct interval **root, struct interval *node);
void interval_visit_overlaps(struct interval *root, uint64_t start, uint64_t end,
			     interval_visitor *visit, void *context);
