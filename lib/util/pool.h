/* Free lists by size, so that a busy loop does not call malloc. For one thread. */
#pragma once

#include "util/base.h"

enum { POOL_CLASSES = 27 }; /* powers of two, up to 64 MiB */

struct pool {
	void *objects[POOL_CLASSES], *data[POOL_CLASSES];
	size_t cached_bytes;
	bool used; /* since the last pool_trim() */
};

/* Returns what pool_get() really takes for `size`. */
size_t pool_capacity(size_t size);
/* Returns a block that is not zeroed, or NULL without memory. */
void *pool_get(struct pool *pool, size_t size);
void pool_put(struct pool *pool, void *block, size_t size);
/*
 * The same, aligned to its capacity or to a page, as direct I/O needs. Objects are not, since their
 * members would then compete for a few sets of the processor's cache.
 */
void *pool_get_data(struct pool *pool, size_t size);
void pool_put_data(struct pool *pool, void *block, size_t size);
/* Lets the caller use `size` bytes of a block, which must be within its capacity. */
void pool_extend(void *block, size_t size);
/* Frees the cached blocks if the pool has been idle since the last call. */
void pool_trim(struct pool *pool);
void pool_drain(struct pool *pool);
