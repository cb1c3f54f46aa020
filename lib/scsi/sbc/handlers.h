/* The first step of each command in this folder, and what the files share. */
#pragma once

#include "scsi/sbc/block.h"

enum { MAX_PRE_FETCH = 16 << 20 };

static inline uint32_t max_compare_and_write(const struct lu *lu)
{
	return (uint32_t)min_u64(lu_blocks_in(lu, MAX_COMPARE_AND_WRITE), UINT8_MAX);
}

/* Returns the request that leaves zeros, and frees their space as well where that is possible. */
static inline enum store_op erasing_op(const struct lu *lu)
{
	return lu_unmaps_to_zeros(lu) ? STORE_DISCARD : STORE_ZERO;
}

/* capacity.c */
task_step read_defect_data_10, read_defect_data_12;

/* commands.c */
/* A disk has these commands beyond the basic ones. */
extern const struct command *const sbc_further_commands[OPCODE_COUNT];

/* compare.c */
task_step verify, write_and_verify, compare_and_write, orwrite;

/* copy_results.c, copy_token.c and extended_copy.c */
task_step receive_copy_status, receive_copy_parameters, receive_rod_token_information;
task_step populate_token, write_using_token, extended_copy;

/* cost.c */
task_cost cost_of_command, cost_of_pre_fetch, cost_of_write_same;

/* format.c */
task_step format_unit, sanitize;

/* lba_status.c */
task_step get_lba_status;

/* provisioning.c */
task_step unmap, write_same;
/* Returns how many blocks one request may discard or fill. */
uint64_t piece_blocks(const struct lu *lu, enum store_op op);

/* read_write.c */
task_step write_blocks, synchronize_cache, pre_fetch;
/* Fails the task, and returns false, if its range is longer than one transfer may be. */
bool check_transfer_length(struct task *task);
/* Cuts the range to the whole blocks that the initiator sends, or fails and returns false. */
bool fit_data_out(struct task *task);
/* Sets `task->fua` if the write cache is off, since every write is then as if it had FUA. */
void honour_write_through(struct task *task);

/* start_stop.c */
task_step start_stop_unit, prevent_allow_medium_removal;
