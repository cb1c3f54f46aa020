#include "reliability/stamps.h"

#include <unistd.h>

static void stamp(uint8_t *block, const struct range *range, uint32_t index, uint32_t version)
{
	memset(block, (uint8_t)version, BLOCK);
	put_be32(block, version);
	put_be32(block + BLOCK - 4, version ? (range->lba + index) << 1 | range->lun : 0);
}

void range_write(struct range *range, struct peer *peer, enum attribute attribute)
{
	uint8_t *data = scratch((size_t)range->blocks * BLOCK);

	range->newest = ++range->last_sent;
	for (uint32_t i = 0; i < range->blocks; i++)
		stamp(data + i * BLOCK, range, i, range->newest);
	range->task = peer_submit(
		peer,
		on_lun(range->lun,
		       with_attribute(attribute, cmd_write(range->lba, range->blocks, data))));
}

void range_read(struct range *range, struct peer *peer, enum attribute attribute)
{
	range->task = peer_submit(
		peer,
		on_lun(range->lun, with_attribute(attribute, cmd_read(range->lba, range->blocks))));
}

static void check_read(struct range *range, const struct result *result)
{
	uint32_t oldest = UINT32_MAX, newest = 0;
	uint8_t expected[BLOCK];

	assert_int_equal(result->length, range->blocks * BLOCK);
	for (uint32_t i = 0; i < range->blocks; i++) {
		uint32_t version = get_be32(result->data + i * BLOCK);

		stamp(expected, range, i, version);
		if (version < range->oldest || version > range->newest ||
		    memcmp(expected, result->data + i * BLOCK, BLOCK) != 0)
			give_up("block %u of LU %u has version %u or is damaged; legal are %u to "
				"%u",
				range->lba + i, range->lun, version, range->oldest, range->newest);
		oldest = min_u32(oldest, version);
		newest = (uint32_t)max_u64(newest, version);
	}
	range->oldest = oldest;
	range->newest = newest;
}

void range_settle(struct range *range)
{
	const struct task *task = range->task;

	range->task = NULL;
	if (!task || !task->done || task->result.outcome != GOOD)
		return;
	if (task->request.out_length)
		range->oldest = range->newest;
	else
		check_read(range, &task->result);
}

unsigned long number_from_environment(const char *name, unsigned long fallback)
{
	const char *value = getenv(name);

	return value ? strtoul(value, NULL, 10) : fallback;
}

uint32_t random_below(uint32_t limit)
{
	static uint64_t state;

	if (!state) {
		state = number_from_environment("LUNBOX_TEST_SEED", (unsigned long)getpid());
		printf("# LUNBOX_TEST_SEED=%lu\n", (unsigned long)state);
	}
	state = state * UINT64_C(2862933555777941757) + 3037000493U;
	return (uint32_t)((state >> 32) * limit >> 32);
}
