/*
 * A set of intervals that sorts them only as far as its searches need. A node starts on an unsorted
 * chain. A search moves short nodes to a hash table, and the others to a tree. What makes a search
 * of the table long goes to the tree as well, so the amortised cost is logarithmic at worst.
 */
#pragma once

#include "util/interval.h"

enum { INTERVAL_BUCKET_BITS = 8, INTERVAL_BUCKETS = 1 << INTERVAL_BUCKET_BITS };
enum { INTERVAL_LONGEST_CHAIN = 16 };

/* All zeros is an empty set, and an empty set holds no memory. */
struct interval_set {
	struct interval *unsorted, **buckets, *tree;
	size_t count;
};

static inline void interval_link(struct interval **chain, struct interval *node)
{
	node->next = *chain;
	node->self = node;
	node->back = chain;
	if (*chain)
		(*chain)->back = &node->next;
	*chain = node;
}

static inline void interval_unlink(struct interval *node)
{
	*node->back = node->next;
	if (node->next)
		node->next->back = node->back;
}

static inline void interval_set_add(struct interval_set *set, struct interval *node)
{
	set->count++;
	interval_link(&set->unsorted, node);
}

void interval_set_free_buckets(struct interval_set *set);

static inline void interval_set_remove(struct interval_set *set, struct interval *node)
{
	set->count--;
	if (node->self == node)
		interval_unlink(node);
	else
		interval_remove(&set->tree, node);
	if (!set->count && set->buckets)
		interval_set_free_buckets(set);
}

/* `query` need not be in the set, and is not visited if it is. `visit` may not change the set. */
void interval_set_visit_overlaps(struct interval_set *set, const struct interval *query,
				 interval_visitor *visit, void *context);
