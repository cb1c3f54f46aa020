/*
 * What a configuration finds its sections by. A copy shares all its memory with the original, and
 * a change then replaces only the nodes above the entry. So a change costs the same however many
 * sections there are, and other threads go on reading the original.
 */
#pragma once

#include "config/config.h"

/* It lives as long as its section does. Several sections may have one `space` and `text`. */
struct index_entry {
	const char *space, *text;
	uint64_t hash;
	struct config_section *section;
	struct index_entry *next_of_section;
};

/* All zeros is an empty index. */
struct index {
	struct index_node *root;
};

struct index index_copy(const struct index *index);
void index_destroy(struct index *index);
/* These two return false without memory. The index holds on to the entry's section. */
bool index_insert(struct index *index, struct index_entry *entry);
bool index_erase(struct index *index, const struct index_entry *entry);

size_t index_count(const struct index *index, const char *space, const char *text);
/* Counts in the sections' order, and returns NULL past the last. */
struct config_section *index_at(const struct index *index, const char *space, const char *text,
				size_t position);
/* Returns the one that follows `previous`, or the first if that is NULL. */
struct config_section *index_next(const struct index *index, const char *space, const char *text,
				  const struct config_section *previous);
