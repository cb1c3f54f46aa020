#include "util/buffer.h"

/*
 * An account's share once the budget is fuller than so many eighths, the fullest first. A few hosts
 * fill half of it at a disk that hangs, so the others' large commands must still get one buffer.
 */
static const struct {
	size_t eighths, share, first_buffer;
} pressures[] = {
	{ 7, 64 * KIB, 64 * KIB },
	{ 6, 64 * KIB, MIB },
	{ 5, MIB, 4 * MIB },
	{ 4, MIB, SIZE_MAX },
};

static size_t load(const atomic_size_t *value)
{
	return atomic_load_explicit(value, memory_order_relaxed);
}

bool account_may_take(const struct account *account, size_t size)
{
	const struct budget *budget = account->budget;
	size_t capacity = pool_capacity(size);
	size_t used = load(&budget->used) + capacity, eighth = load(&budget->limit) / 8;

	for (size_t i = 0; i < ARRAY_SIZE(pressures); i++)
		if (used > pressures[i].eighths * eighth)
			return account->used + capacity <=
			       (account->used ? pressures[i].share : pressures[i].first_buffer);
	return !account->used || account->used + capacity <= load(&budget->account_limit);
}

bool account_may_overdraw(const struct account *account, size_t size)
{
	const struct budget *budget = account->budget;
	size_t capacity = pool_capacity(size);

	return account->used + capacity <= 2 * load(&budget->account_limit) &&
	       load(&budget->used) + capacity <= load(&budget->limit) / 4 * 3 &&
	       account_may_take(&(struct account){ .budget = account->budget }, size);
}

struct buffer *buffer_get(struct account *account, size_t size)
{
	struct budget *budget = account->budget;
	size_t capacity = pool_capacity(size);

	if (load(&budget->used) + capacity > load(&budget->limit))
		return NULL;

	struct buffer *buffer = pool_get(account->pool, sizeof(*buffer));

	if (!buffer)
		return NULL;
	*buffer = (struct buffer){ pool_get_data(account->pool, size), size, capacity, 1, account };
	if (!buffer->data) {
		pool_put(account->pool, buffer, sizeof(*buffer));
		return NULL;
	}
	account->used += capacity;
	atomic_fetch_add_explicit(&budget->used, capacity, memory_order_relaxed);
	return buffer;
}

bool buffer_extend(struct buffer *buffer, size_t size)
{
	if (size > buffer->size && size <= buffer->capacity) {
		pool_extend(buffer->data, size);
		buffer->size = size;
	}
	return size <= buffer->size;
}

void buffer_put(struct buffer *buffer)
{
	if (!buffer || --buffer->references)
		return;

	struct account *account = buffer->account;

	account->used -= buffer->capacity;
	atomic_fetch_sub_explicit(&account->budget->used, buffer->capacity, memory_order_relaxed);
	pool_put_data(account->pool, buffer->data, buffer->capacity);
	pool_put(account->pool, buffer, sizeof(*buffer));
	if (account->refunded)
		account->refunded(account);
}
