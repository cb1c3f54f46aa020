/*
 * The commands that read the medium to compare or combine it with their data. The buffer holds
 * that data, then room for one piece of the medium.
 */
#include <string.h>

#include "scsi/sbc/handlers.h"

enum byte_check { CHECK_MEDIUM, CHECK_ALL_BLOCKS, CHECK_RESERVED, CHECK_ONE_BLOCK };

struct comparison {
	uint64_t done; /* This many blocks have been read and dealt with. */
};

DEFINE_SCRATCH(comparison_of, struct comparison);

static uint8_t *piece_of(const struct task *task)
{
	return task_data(task) + task->data_length;
}

static uint64_t next_piece(const struct task *task)
{
	return min_u64(task->blocks - comparison_of(task)->done,
		       lu_blocks_in(task->lu, READ_PIECE));
}

static void read_piece(struct task *task, task_step *next)
{
	task_io(task, STORE_READ, task->lba + comparison_of(task)->done, next_piece(task),
		piece_of(task), next);
}

static void receive(struct task *task, uint64_t blocks, task_step *next)
{
	task_receive(task, (uint32_t)lu_bytes(task->lu, blocks),
		     (size_t)lu_bytes(task->lu, next_piece(task)), next);
}

/* Returns false if it has failed the task, with the offset in the data of the first difference. */
static bool compare(struct task *task, size_t data_offset, const uint8_t *medium, size_t length)
{
	const uint8_t *data = task_data(task) + data_offset;
	size_t at = 0;

	if (!memcmp(data, medium, length))
		return true;
	while (data[at] == medium[at])
		at++;
	task_fail_at(task, SENSE_MISCOMPARE_DURING_VERIFY, data_offset + at);
	return false;
}

static enum byte_check byte_check_of(const struct task *task)
{
	return (enum byte_check)(task->cdb[1] >> 1 & 3);
}

static bool piece_matches(struct task *task, enum byte_check check)
{
	size_t length = (size_t)task_request(task)->length, block = task->lu->settings.block_size;

	if (check == CHECK_ALL_BLOCKS)
		return compare(task, (size_t)lu_bytes(task->lu, comparison_of(task)->done),
			       piece_of(task), length);
	for (size_t at = 0; check == CHECK_ONE_BLOCK && at < length; at += block)
		if (!compare(task, 0, piece_of(task) + at, block))
			return false;
	return true;
}

static void verify_next(struct task *task);

static void verify_piece(struct task *task)
{
	/* WRITE AND VERIFY has the data at hand, so it compares whatever BYTCHK says. */
	bool written = task->command->flags & CHANGES_MEDIUM;

	if (!piece_matches(task, written ? CHECK_ALL_BLOCKS : byte_check_of(task)))
		return;
	comparison_of(task)->done += next_piece(task);
	verify_next(task);
}

static void read_to_verify(struct task *task)
{
	read_piece(task, verify_piece);
}

static void verify_next(struct task *task)
{
	if (comparison_of(task)->done < task->blocks)
		task_yield(task, read_to_verify);
	else
		task_good(task);
}

/* SBC: it is the medium that is verified, so cached writes go there first. */
static void flush_and_verify(struct task *task)
{
	task_flush(task, verify_next);
}

static void lock_for_verify(struct task *task)
{
	task_lock(task, task->lba, task->blocks, false, flush_and_verify);
}

void verify(struct task *task)
{
	enum byte_check check = byte_check_of(task);

	if (check == CHECK_RESERVED) {
		task_invalid_cdb(task, 1, 2);
		return;
	}
	if (!check_transfer_length(task))
		return;

	uint64_t sent = check == CHECK_ALL_BLOCKS ? task->blocks : check == CHECK_ONE_BLOCK;

	if (!task->blocks)
		task_good(task);
	else if (!sent || check_exact_data_out(task, (uint32_t)lu_bytes(task->lu, sent)))
		receive(task, sent, lock_for_verify);
}

static void write_then_verify(struct task *task)
{
	task->fua = true;
	task_io(task, STORE_WRITE, task->lba, task->blocks, task_data(task), verify_next);
}

static void lock_for_write_and_verify(struct task *task)
{
	task_lock(task, task->lba, task->blocks, true, write_then_verify);
}

static void receive_blocks(struct task *task, task_step *next)
{
	if (!check_transfer_length(task) || !fit_data_out(task))
		return;
	if (task->blocks)
		receive(task, task->blocks, next);
	else
		task_good(task);
}

void write_and_verify(struct task *task)
{
	receive_blocks(task, lock_for_write_and_verify);
}

static void write_if_same(struct task *task)
{
	size_t length = (size_t)lu_bytes(task->lu, task->blocks);

	honour_write_through(task);
	if (compare(task, 0, piece_of(task), length))
		task_io(task, STORE_WRITE, task->lba, task->blocks, task_data(task) + length,
			task_good);
}

static void read_to_compare(struct task *task)
{
	read_piece(task, write_if_same);
}

static void lock_for_compare(struct task *task)
{
	task_lock(task, task->lba, task->blocks, true, read_to_compare);
}

void compare_and_write(struct task *task)
{
	if (task->blocks > max_compare_and_write(task->lu)) {
		task_invalid_cdb(task, 13, -1);
		return;
	}
	if (!check_exact_data_out(task, (uint32_t)lu_bytes(task->lu, 2 * task->blocks)))
		return;
	if (task->blocks)
		receive(task, 2 * task->blocks, lock_for_compare);
	else
		task_good(task);
}

static void or_next(struct task *task);

static void or_piece(struct task *task)
{
	uint8_t *data = task_data(task) + lu_bytes(task->lu, comparison_of(task)->done);
	const uint8_t *medium = piece_of(task);

	for (size_t i = 0, length = (size_t)task_request(task)->length; i < length; i++)
		data[i] |= medium[i];
	comparison_of(task)->done += next_piece(task);
	or_next(task);
}

static void or_next(struct task *task)
{
	honour_write_through(task);
	if (comparison_of(task)->done < task->blocks)
		read_piece(task, or_piece);
	else
		task_io(task, STORE_WRITE, task->lba, task->blocks, task_data(task), task_good);
}

static void lock_for_or(struct task *task)
{
	task_lock(task, task->lba, task->blocks, true, or_next);
}

void orwrite(struct task *task)
{
	receive_blocks(task, lock_for_or);
}
