#include "util/pool.h"

#include <malloc.h>
#include <stdlib.h>

enum { SMALLEST_CLASS = 6, PAGE = 4096 };

#if defined(__SANITIZE_ADDRESS__)
#define UNDER_ASAN
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define UNDER_ASAN
#endif
#endif

#ifdef UNDER_ASAN
#include <sanitizer/asan_interface.h>
/* A recycled block would hide a use after free, and the slack of a block an overrun. */
#define MAX_CACHED 0
#else
#define MAX_CACHED (48 * MIB)
#define ASAN_POISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#define ASAN_UNPOISON_MEMORY_REGION(start, size) ((void)(start), (void)(size))
#endif

static unsigned size_class(size_t size)
{
	return size <= 1U << SMALLEST_CLASS ? SMALLEST_CLASS
					    : 64 - (unsigned)__builtin_clzll(size - 1);
}

size_t pool_capacity(size_t size)
{
	return (size_t)1 << size_class(size);
}

void pool_extend(void *block, size_t size)
{
	ASAN_UNPOISON_MEMORY_REGION(block, size);
}

static void *allocate(size_t size, size_t capacity, bool aligned)
{
	uint8_t *block =
		aligned ? aligned_alloc(min_size(capacity, PAGE), capacity) : malloc(capacity);

	if (block)
		ASAN_POISON_MEMORY_REGION(block + size, capacity - size);
	return block;
}

static void *get(struct pool *pool, void **lists, size_t size)
{
	unsigned class = size_class(size);
	size_t capacity = (size_t)1 << class;

	if (class >= POOL_CLASSES)
		return NULL;

	void **block = lists[class];

	pool->used = true;
	if (!block)
		return allocate(size, capacity, lists == pool->data);
	lists[class] = *block;
	pool->cached_bytes -= capacity;
	return block;
}

static void put(struct pool *pool, void **lists, void *block, size_t size)
{
	unsigned class = size_class(size);
	size_t capacity = (size_t)1 << class;

	if (pool->cached_bytes + capacity > MAX_CACHED) {
		free(block);
		return;
	}
	*(void **)block = lists[class];
	lists[class] = block;
	pool->cached_bytes += capacity;
}

void *pool_get(struct pool *pool, size_t size)
{
	return get(pool, pool->objects, size);
}

void pool_put(struct pool *pool, void *block, size_t size)
{
	put(pool, pool->objects, block, size);
}

void *pool_get_data(struct pool *pool, size_t size)
{
	return get(pool, pool->data, size);
}

void pool_put_data(struct pool *pool, void *block, size_t size)
{
	put(pool, pool->data, block, size);
}

static void drain(void **list)
{
	for (void **block; (block = *list); free((void *)block))
		*list = *block;
}

void pool_drain(struct pool *pool)
{
	for (size_t i = 0; i < POOL_CLASSES; i++) {
		drain(&pool->objects[i]);
		drain(&pool->data[i]);
	}
	pool->cached_bytes = 0;
}

void pool_trim(struct pool *pool)
{
	if (!pool->used) {
		pool_drain(pool);
		malloc_trim(0);
	}
	pool->used = false;
}
