/* Counted data buffers, each charged to an account and to the budget of the whole process. */
#pragma once

#include <stdatomic.h>

#include "util/pool.h"

/* All threads share this. */
struct budget {
	atomic_size_t used, limit, account_limit;
};

struct account {
	struct pool *pool;
	struct budget *budget;
	size_t used;
	void (*refunded)(struct account *account); /* may be NULL */
};

struct buffer {
	uint8_t *data;
	size_t size;	 /* what may be used */
	size_t capacity; /* what is charged */
	unsigned references;
	struct account *account; /* outlives the buffer */
};

/*
 * Tells whether the account is within its share with `size` more. Once half the budget is gone the
 * share shrinks in steps, so that peers that hoard leave room for the others.
 */
bool account_may_take(const struct account *account, size_t size);

/* Tells whether it may have one buffer beyond its share. All such buffers leave a quarter of the
 * budget free. */
bool account_may_overdraw(const struct account *account, size_t size);

/* Returns NULL if the budget or the memory is exhausted. It does not ask account_may_take(). */
struct buffer *buffer_get(struct account *account, size_t size);
/* Makes its size at least `size`. Returns false if that is beyond its capacity. */
bool buffer_extend(struct buffer *buffer, size_t size);
/* Drops a reference. It does nothing to NULL. */
void buffer_put(struct buffer *buffer);

static inline struct buffer *buffer_hold(struct buffer *buffer)
{
	buffer->references++;
	return buffer;
}
