/* An intrusive hash table on 64-bit keys. All zeros is an empty table; keys may repeat. */
#pragma once

#include "util/base.h"

struct hash_node {
	struct hash_node *next;
	uint64_t key;
};

struct hash {
	struct hash_node **buckets;
	struct hash_node *only_bucket; /* serves until buckets can be allocated */
	size_t count;
	unsigned bits;
};

/* This cannot fail: without memory to grow, the chains get longer. */
void hash_insert(struct hash *table, struct hash_node *node, uint64_t key);
void hash_remove(struct hash *table, struct hash_node *node);
struct hash_node *hash_find(const struct hash *table, uint64_t key);
/* Returns the next node with the same key, or NULL. */
struct hash_node *hash_find_next(const struct hash_node *node);
/* Frees the buckets, not the nodes. */
void hash_destroy(struct hash *table);

/* Returns a key for a string. Different strings may share one. */
uint64_t hash_text(const char *text);
