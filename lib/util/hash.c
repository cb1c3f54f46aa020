#include "util/hash.h"

#include <stdlib.h>

#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)
#define FNV_OFFSET_BASIS UINT64_C(0xcbf29ce484222325)
#define FNV_PRIME UINT64_C(0x100000001b3)

enum { FIRST_BITS = 4 };

static size_t bucket_count(const struct hash *table)
{
	return (size_t)1 << table->bits;
}

static size_t bucket_index(const struct hash *table, uint64_t key)
{
	return (size_t)(key * GOLDEN_RATIO >> (64 - table->bits));
}

static struct hash_node **bucket(struct hash *table, uint64_t key)
{
	return table->buckets ? &table->buckets[bucket_index(table, key)] : &table->only_bucket;
}

static void link_node(struct hash *table, struct hash_node *node)
{
	struct hash_node **head = bucket(table, node->key);

	node->next = *head;
	*head = node;
}

static void grow(struct hash *table)
{
	struct hash old = *table;
	unsigned bits = old.buckets ? old.bits + 2 : FIRST_BITS;
	struct hash_node **buckets = calloc((size_t)1 << bits, sizeof(struct hash_node *));

	if (!buckets)
		return;
	*table = (struct hash){ .buckets = buckets, .count = old.count, .bits = bits };
	for (size_t i = 0; i < bucket_count(&old); i++) {
		struct hash_node *node = old.buckets ? old.buckets[i] : old.only_bucket;

		for (struct hash_node *next; node; node = next) {
			next = node->next;
			link_node(table, node);
		}
	}
	free(old.buckets);
}

void hash_insert(struct hash *table, struct hash_node *node, uint64_t key)
{
	if (table->count >= bucket_count(table))
		grow(table);
	node->key = key;
	link_node(table, node);
	table->count++;
}

void hash_remove(struct hash *table, struct hash_node *node)
{
	struct hash_node **link = bucket(table, node->key);

	while (*link && *link != node)
		link = &(*link)->next;
	if (*link) {
		*link = node->next;
		table->count--;
	}
}

static struct hash_node *first_with_key(struct hash_node *node, uint64_t key)
{
	while (node && node->key != key)
		node = node->next;
	return node;
}

struct hash_node *hash_find(const struct hash *table, uint64_t key)
{
	return first_with_key(table->buckets ? table->buckets[bucket_index(table, key)]
					     : table->only_bucket,
			      key);
}

struct hash_node *hash_find_next(const struct hash_node *node)
{
	return first_with_key(node->next, node->key);
}

void hash_destroy(struct hash *table)
{
	free(table->buckets);
	*table = (struct hash){ 0 };
}

uint64_t hash_text(const char *text)
{
	uint64_t key = FNV_OFFSET_BASIS;

	for (; *text; text++)
		key = (key ^ (uint8_t)*text) * FNV_PRIME;
	return key;
}
