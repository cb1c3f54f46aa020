/* A treap whose nodes are counted, so that several indexes can share them. */
#include "config/index.h"

#include <stdlib.h>
#include <string.h>

#include "config/internal.h"

enum { LEFT, RIGHT };

struct index_node {
	struct index_node *child[2];
	const struct index_entry *entry;
	atomic_uint references;
	uint32_t count; /* of the entries from here down */
};

struct key {
	uint64_t hash;
	const char *space, *text;
	uint64_t order;
};

static struct key key_for(const char *space, const char *text, uint64_t order)
{
	return (struct key){ hash_text(text) ^ 3 * hash_text(space), space, text, order };
}

static struct key key_of(const struct index_entry *entry)
{
	return (struct key){ entry->hash, entry->space, entry->text, entry->section->order };
}

static int compare_names(const struct key *key, const struct index_entry *entry)
{
	if (key->hash != entry->hash)
		return key->hash < entry->hash ? -1 : 1;

	int order = strcmp(key->space, entry->space);

	return order ? order : strcmp(key->text, entry->text);
}

static int compare(const struct key *key, const struct index_entry *entry)
{
	int order = compare_names(key, entry);

	return order ? order
		     : (key->order > entry->section->order) - (key->order < entry->section->order);
}

/* It must bear no relation to the entries' order. The constants are those of SplitMix64. */
static uint64_t priority(const struct index_node *node)
{
	uint64_t bits = node->entry->hash + node->entry->section->order * 0x9e3779b97f4a7c15;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
	return bits ^ bits >> 31;
}

/* Sharing */

static struct index_node *share(struct index_node *node)
{
	if (node)
		node->references++;
	return node;
}

// NOLINTNEXTLINE(misc-no-recursion): the depth is logarithmic.
static void release(struct index_node *node)
{
	if (!node || --node->references)
		return;
	release(node->child[LEFT]);
	release(node->child[RIGHT]);
	part_unref(node->entry->section->part);
	free(node);
}

static uint32_t count_of(const struct index_node *node)
{
	return node ? node->count : 0;
}

static void recount(struct index_node *node)
{
	node->count = count_of(node->child[LEFT]) + 1 + count_of(node->child[RIGHT]);
}

static struct index_node *new_node(const struct index_entry *entry, struct index_node *left,
				   struct index_node *right)
{
	struct index_node *node = malloc(sizeof(*node));

	if (!node)
		return NULL;
	*node = (struct index_node){ { share(left), share(right) }, entry, 1, 0 };
	recount(node);
	part_ref(entry->section->part);
	return node;
}

/* Makes the node one that no other index has. Its parent must be such a one. */
static bool own(struct index_node **link)
{
	struct index_node *node = *link;

	if (node->references == 1)
		return true;

	struct index_node *copy = new_node(node->entry, node->child[LEFT], node->child[RIGHT]);

	if (!copy)
		return false;
	*link = copy;
	/* The index that is being changed is a copy of one that is still held. */
	node->references--;
	return true;
}

struct index index_copy(const struct index *index)
{
	return (struct index){ share(index->root) };
}

void index_destroy(struct index *index)
{
	release(index->root);
	index->root = NULL;
}

/* Changing */

static void lift_child(struct index_node **link, int side)
{
	struct index_node *node = *link, *child = node->child[side];

	node->child[side] = child->child[!side];
	child->child[!side] = node;
	*link = child;
	recount(node);
	recount(child);
}

// NOLINTNEXTLINE(misc-no-recursion): the depth is logarithmic.
static bool insert(struct index_node **link, const struct key *key, const struct index_entry *entry)
{
	if (!*link)
		return (*link = new_node(entry, NULL, NULL));
	if (!own(link))
		return false;

	struct index_node *node = *link;
	int order = compare(key, node->entry), side = order > 0;

	if (!order)
		return true;
	if (!insert(&node->child[side], key, entry))
		return false;
	recount(node);
	if (priority(node->child[side]) > priority(node))
		lift_child(link, side);
	return true;
}

bool index_insert(struct index *index, struct index_entry *entry)
{
	struct key key = key_for(entry->space, entry->text, entry->section->order);

	entry->hash = key.hash;
	return insert(&index->root, &key, entry);
}

/* The node sinks until it is a leaf. */
// NOLINTNEXTLINE(misc-no-recursion): the depth is logarithmic.
static bool erase(struct index_node **link, const struct key *key)
{
	if (!*link)
		return true;
	if (!own(link))
		return false;

	struct index_node *node = *link, *left = node->child[LEFT], *right = node->child[RIGHT];
	int order = compare(key, node->entry), side = order > 0;

	if (!order && !left && !right) {
		*link = NULL;
		release(node);
		return true;
	}
	if (!order) {
		int higher = !left || (right && priority(right) > priority(left));

		if (!own(&node->child[higher]))
			return false;
		lift_child(link, higher);
		side = !higher;
	}

	bool erased = erase(&(*link)->child[side], key);

	recount(*link);
	return erased;
}

bool index_erase(struct index *index, const struct index_entry *entry)
{
	struct key key = key_of(entry);

	return erase(&index->root, &key);
}

/* Finding */

static size_t count_before(const struct index *index, struct key key)
{
	size_t count = 0;

	for (const struct index_node *node = index->root; node;) {
		int side = compare(&key, node->entry) > 0;

		if (side == RIGHT)
			count += count_of(node->child[LEFT]) + 1;
		node = node->child[side];
	}
	return count;
}

static struct config_section *section_if_named(const struct index_node *node, const struct key *key)
{
	return node && !compare_names(key, node->entry) ? node->entry->section : NULL;
}

size_t index_count(const struct index *index, const char *space, const char *text)
{
	return count_before(index, key_for(space, text, UINT64_MAX)) -
	       count_before(index, key_for(space, text, 0));
}

struct config_section *index_at(const struct index *index, const char *space, const char *text,
				size_t position)
{
	struct key key = key_for(space, text, 0);
	const struct index_node *node = index->root;

	position += count_before(index, key);
	while (node && position != count_of(node->child[LEFT])) {
		int side = position > count_of(node->child[LEFT]);

		if (side == RIGHT)
			position -= count_of(node->child[LEFT]) + 1;
		node = node->child[side];
	}
	return section_if_named(node, &key);
}

struct config_section *index_next(const struct index *index, const char *space, const char *text,
				  const struct config_section *previous)
{
	struct key key = key_for(space, text, previous ? previous->order + 1 : 0);
	const struct index_node *next = NULL;

	for (const struct index_node *node = index->root; node;) {
		int side = compare(&key, node->entry) > 0;

		if (side == LEFT)
			next = node;
		node = node->child[side];
	}
	return section_if_named(next, &key);
}
