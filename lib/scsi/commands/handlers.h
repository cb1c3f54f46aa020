/* The first step of each command, and what the families share. */
#pragma once

#include "scsi/commands/reply.h"
#include "scsi/commands/table.h"
#include "scsi/core/target.h"
#include "util/bytes.h"

/* The limits that VPD page B0h reports, and the pieces that long commands work in. */
enum {
	OPTIMAL_TRANSFER = 1 << 20,
	MAX_COMPARE_AND_WRITE = 128 << 10,
	MAX_WRITE_SAME = 1 << 30,
	MAX_UNMAP_BLOCKS = 1 << 20,
	MAX_UNMAP_DESCRIPTORS = 256,
	READ_PIECE = 256 << 10,
	WRITE_PIECE = 4 << 20,
	DISCARD_PIECE = 64 << 20,
};

static inline uint64_t lu_blocks_in(const struct lu *lu, uint64_t bytes)
{
	return bytes >> lu->block_shift;
}

static inline uint32_t max_compare_and_write(const struct lu *lu)
{
	return (uint32_t)min_u64(lu_blocks_in(lu, MAX_COMPARE_AND_WRITE), UINT8_MAX);
}

/* capacity.c */
task_step read_capacity_10, read_capacity_16, read_defect_data_10, read_defect_data_12;
unsigned lu_physical_block_exponent(const struct lu *lu);

/* compare.c */
task_step verify, write_and_verify, compare_and_write, orwrite;

/* copy_results.c, copy_token.c and extended_copy.c */
task_step receive_copy_status, receive_copy_parameters, receive_rod_token_information;
task_step populate_token, write_using_token, extended_copy;

/* inquiry.c and vpd.c */
task_step inquiry, inquiry_vpd;
uint8_t peripheral_byte(const struct lu *lu);

/* log_sense.c */
task_step log_sense;

/* mode_pages.c */
task_step mode_sense, mode_select_pages;

/* pr_in.c, pr_out.c and reserve.c */
task_step pr_read_keys, pr_read_reservation, pr_report_capabilities, pr_read_full_status;
task_step persistent_reserve_out, reserve, release;

/* provisioning.c */
task_step unmap, write_same, get_lba_status;
/*
 * Applies a discard, zero or write-same to the task's range from `done` on, a piece at a time.
 * The pattern is at the start of its buffer.
 */
void fill_range(struct task *task, enum store_op op, task_step *next);
uint64_t piece_blocks(const struct lu *lu, enum store_op op);

/* read_write.c */
task_step read_blocks, write_blocks, synchronize_cache, pre_fetch;
/* Each returns false if it has failed the task. */
bool check_transfer_length(struct task *task);
/* Cuts the task's range to the whole blocks that the initiator sends. */
bool fit_data_out(struct task *task);
/* For a command that makes no sense with more or less data. */
bool check_exact_data_out(struct task *task, uint32_t length);
/* Without a write cache every write is as if it had FUA. */
void honour_write_through(struct task *task);

/* report.c */
task_step report_luns, report_supported_opcodes, report_supported_functions;
task_step report_target_port_groups;

/* sweep.c */
task_step format_unit, sanitize;

/* unit.c */
task_step test_unit_ready, request_sense, start_stop_unit, prevent_allow_medium_removal;
task_step send_diagnostic;
