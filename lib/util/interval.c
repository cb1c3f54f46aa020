#include "util/interval.h"

/* The recursion here is as deep as the tree, which is logarithmic in its size. */
// NOLINTBEGIN(misc-no-recursion)

/* Tickets rise one by one; mixing them (as SplitMix64 does) makes them look random. */
static uint64_t priority(const struct interval *node)
{
	uint64_t mixed = node->ticket * UINT64_C(0x9e3779b97f4a7c15);

	return (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
}

static bool precedes(const struct interval *a, const struct interval *b)
{
	return a->start != b->start ? a->start < b->start : a->ticket < b->ticket;
}

static struct interval *refresh(struct interval *node)
{
	node->highest_end = node->end;
	if (node->left)
		node->highest_end = max_u64(node->highest_end, node->left->highest_end);
	if (node->right)
		node->highest_end = max_u64(node->highest_end, node->right->highest_end);
	return node;
}

static void split(struct interval *tree, const struct interval *at, struct interval **before,
		  struct interval **after)
{
	if (!tree) {
		*before = *after = NULL;
	} else if (precedes(tree, at)) {
		split(tree->right, at, &tree->right, after);
		*before = refresh(tree);
	} else {
		split(tree->left, at, before, &tree->left);
		*after = refresh(tree);
	}
}

static struct interval *join(struct interval *before, struct interval *after)
{
	if (!before || !after)
		return before ? before : after;
	if (priority(before) > priority(after)) {
		before->right = join(before->right, after);
		return refresh(before);
	}
	after->left = join(before, after->left);
	return refresh(after);
}

void interval_insert(struct interval **root, struct interval *node)
{
	uint64_t rank = priority(node);

	while (*root && priority(*root) > rank) {
		(*root)->highest_end = max_u64((*root)->highest_end, node->end);
		root = precedes(node, *root) ? &(*root)->left : &(*root)->right;
	}
	split(*root, node, &node->left, &node->right);
	*root = refresh(node);
}

void interval_remove(struct interval **root, struct interval *node)
{
	struct interval *tree = *root;

	if (tree == node) {
		*root = join(node->left, node->right);
		return;
	}
	interval_remove(precedes(node, tree) ? &tree->left : &tree->right, node);
	if (tree->highest_end == node->end)
		refresh(tree);
}

void interval_visit_overlaps(struct interval *root, uint64_t start, uint64_t end,
			     interval_visitor *visit, void *context)
{
	for (; root && root->highest_end > start; root = root->right) {
		interval_visit_overlaps(root->left, start, end, visit, context);
		if (root->start >= end)
			return;
		if (root->end > start)
			visit(root, context);
	}
}

// NOLINTEND(misc-no-recursion)
