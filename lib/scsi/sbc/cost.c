/* For how many bytes a command counts when it arrives. Long ones pay for the rest as they go. */
#include "scsi/sbc/handlers.h"

uint64_t cost_of_command(const struct task *task)
{
	(void)task;
	return 0;
}

/* A transfer that is too long is going to be refused, and need not wait for that. */
uint64_t cost_of_transfer(const struct lu *lu, uint64_t blocks)
{
	return blocks <= lu_blocks_in(lu, MAX_TRANSFER) ? lu_bytes(lu, blocks) : 0;
}

uint64_t cost_of_range(const struct task *task)
{
	return cost_of_transfer(task->lu, task->blocks);
}

uint64_t cost_of_pre_fetch(const struct task *task)
{
	return min_u64(lu_bytes(task->lu, task->blocks), MAX_PRE_FETCH);
}

/* Whether its block is all zeros is not known yet. */
uint64_t cost_of_write_same(const struct task *task)
{
	uint64_t bytes = lu_bytes(task->lu, task->blocks);

	return bytes <= MAX_WRITE_SAME ? cost_of_erasing(bytes) : 0;
}
