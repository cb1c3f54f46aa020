/* Arrays of bits. A range is from `start` up to `end`. */
#pragma once

#include <stdlib.h>

#include "util/base.h"

/* All bits are clear. The caller frees it, and NULL means no memory. */
static inline uint64_t *bitmap_create(uint64_t bits)
{
	return calloc((size_t)(bits / 64 + 1), sizeof(uint64_t));
}

static inline void bitmap_set(uint64_t *words, uint64_t start, uint64_t end)
{
	for (; start < end; start = (start | 63) + 1) {
		uint64_t count = min_u64(end - start, 64);

		words[start / 64] |= UINT64_MAX >> (64 - count) << start % 64;
	}
}

/* Returns the first bit of the range that has the value, or else `end`. */
static inline uint64_t bitmap_find(const uint64_t *words, bool value, uint64_t start, uint64_t end)
{
	for (; start < end; start = (start | 63) + 1) {
		uint64_t found = (value ? words[start / 64] : ~words[start / 64]) >> start % 64;

		if (found)
			return min_u64(start + (uint64_t)__builtin_ctzll(found), end);
	}
	return end;
}
