#include "util/interval_set.h"

#include <stdlib.h>

enum {
	/* To look at this many nodes costs less than to sort them. */
	FEW = 8,
	/* The table has the nodes that lie within one aligned cell of this many bits. */
	CELL_BITS = 5,
	/* A search of more cells empties the table into the tree. */
	MOST_CELLS = 64,
};

struct search {
	const struct interval *query;
	interval_visitor *visit;
	void *context;
};

/* The second round keeps cells at any regular distance from crowding into a few buckets. */
static struct interval **bucket_of(const struct interval_set *set, uint64_t cell)
{
	const uint64_t golden = UINT64_C(0x9e3779b97f4a7c15);
	uint64_t mixed = cell * golden;

	return &set->buckets[(mixed ^ mixed >> 32) * golden >> (64 - INTERVAL_BUCKET_BITS)];
}

static uint64_t first_cell(const struct interval *node)
{
	return node->start >> CELL_BITS;
}

static uint64_t last_cell(const struct interval *node)
{
	return (node->end - (node->end > node->start)) >> CELL_BITS;
}

/* Without memory for the table, the tree takes all. */
static void sort(struct interval_set *set)
{
	if (!set->buckets)
		set->buckets = calloc(INTERVAL_BUCKETS, sizeof(struct interval *));
	for (struct interval *node = set->unsorted, *next; node; node = next) {
		next = node->next;
		if (set->buckets && first_cell(node) == last_cell(node))
			interval_link(bucket_of(set, first_cell(node)), node);
		else
			interval_insert(&set->tree, node);
	}
	set->unsorted = NULL;
}

void interval_set_free_buckets(struct interval_set *set)
{
	free((void *)set->buckets);
	set->buckets = NULL;
}

static void move_to_tree(struct interval_set *set, struct interval *chain)
{
	if (chain)
		*chain->back = NULL;
	for (struct interval *next; chain; chain = next) {
		next = chain->next;
		interval_insert(&set->tree, chain);
	}
}

static void visit_other(struct interval *node, void *context)
{
	const struct search *search = context;

	if (node != search->query)
		search->visit(node, search->context);
}

static bool overlap(const struct interval *a, const struct interval *b)
{
	return a != b && a->start < b->end && a->end > b->start;
}

/* Two cells of one search may share a bucket, so each takes only its own nodes. */
static void search_cell(struct interval_set *set, uint64_t cell, const struct search *search)
{
	struct interval *node = *bucket_of(set, cell);

	for (unsigned i = 0; node && i < INTERVAL_LONGEST_CHAIN; i++, node = node->next)
		if (overlap(node, search->query) && first_cell(node) == cell)
			search->visit(node, search->context);
	move_to_tree(set, node);
}

static void search_table(struct interval_set *set, const struct search *search)
{
	uint64_t first = first_cell(search->query), last = last_cell(search->query);

	if (last - first < MOST_CELLS)
		for (uint64_t cell = first; cell <= last; cell++)
			search_cell(set, cell, search);
	else
		for (size_t i = 0; i < INTERVAL_BUCKETS; i++)
			move_to_tree(set, set->buckets[i]);
}

void interval_set_visit_overlaps(struct interval_set *set, const struct interval *query,
				 interval_visitor *visit, void *context)
{
	struct search search = { query, visit, context };

	if (set->count > FEW)
		sort(set);
	for (struct interval *node = set->unsorted; node; node = node->next)
		if (overlap(node, query))
			visit(node, context);
	if (set->buckets)
		search_table(set, &search);
	/* The tree comes last, since the search of the table may have added to it. */
	if (set->tree)
		interval_visit_overlaps(set->tree, query->start, query->end, visit_other, &search);
}
