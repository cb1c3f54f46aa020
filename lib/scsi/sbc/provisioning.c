/* UNMAP and WRITE SAME. */
#include <string.h>

#include "scsi/sbc/handlers.h"

enum { WRITE_SAME_UNMAP = 0x08, WRITE_SAME_NDOB = 0x01, UNMAP_HEADER = 8, DESCRIPTOR = 16 };

/* Both commands apply one operation to the task's range, a piece at a time. */
struct fill {
	enum store_op op;
	uint32_t next_descriptor; /* UNMAP takes its next range from this one. */
	uint64_t done;		  /* This many blocks of the range are filled. */
	task_step *after_range;
};

DEFINE_SCRATCH(fill_of, struct fill);

uint64_t piece_blocks(const struct lu *lu, enum store_op op)
{
	uint32_t unit = op == STORE_DISCARD ? lu->store->info->discard_granularity : 0;

	if (!unit)
		return lu_blocks_in(lu, WRITE_PIECE);
	/* The chunks of a thin pool need not be a power of two. */
	return lu_blocks_in(lu, DISCARD_PIECE - (unit < DISCARD_PIECE ? DISCARD_PIECE % unit : 0));
}

/* Pieces end where a unit of allocation does, since one that is split would not be freed. */
static uint64_t next_piece(const struct task *task)
{
	const struct fill *fill = fill_of(task);
	uint64_t size = piece_blocks(task->lu, fill->op);
	uint64_t first = lu_blocks_in(task->lu, task->lu->store->info->discard_alignment) % size;

	return min_u64(task->blocks - fill->done,
		       size - (task->lba + fill->done + size - first) % size);
}

static void fill_next(struct task *task);

static void piece_filled(struct task *task)
{
	fill_of(task)->done += next_piece(task);
	task_unlock(task);
	task_continue(task, fill_next);
}

static void fill_piece(struct task *task)
{
	const struct fill *fill = fill_of(task);

	task_io(task, fill->op, task->lba + fill->done, next_piece(task),
		task->buffer ? task_data(task) : NULL, piece_filled);
}

static void lock_piece(struct task *task)
{
	task_lock(task, task->lba + fill_of(task)->done, next_piece(task), false, fill_piece);
}

/* Zeros and discards are paid for beforehand, but a pattern is written like any other data. */
static void fill_next(struct task *task)
{
	const struct fill *fill = fill_of(task);

	if (fill->done >= task->blocks)
		task_continue(task, fill->after_range);
	else if (fill->op == STORE_WRITE_SAME)
		task_pay(task, task->itl, lu_bytes(task->lu, next_piece(task)), lock_piece);
	else
		lock_piece(task);
}

/* Any pattern is at the start of the task's buffer. */
static void fill_range(struct task *task, enum store_op op, task_step *next)
{
	fill_of(task)->op = op;
	fill_of(task)->after_range = next;
	fill_next(task);
}

static void finish_filling(struct task *task)
{
	honour_write_through(task);
	if (task->fua)
		task_flush(task, task_good);
	else
		task_good(task);
}

/* SBC: a last descriptor that is not whole is ignored. */
static size_t unmap_descriptor_count(const struct task *task)
{
	return min_size(get_be16(task_data(task) + 2), task->data_length - UNMAP_HEADER) /
	       DESCRIPTOR;
}

static const uint8_t *descriptor_at(const struct task *task, size_t index)
{
	return task_data(task) + UNMAP_HEADER + index * DESCRIPTOR;
}

static void take_descriptor(struct task *task, size_t index)
{
	const uint8_t *descriptor = descriptor_at(task, index);

	task->lba = get_be64(descriptor);
	task->blocks = get_be32(descriptor + 8);
	fill_of(task)->done = 0;
}

/* Descriptors that continue the task's range join it, which saves the store a request each. */
static void join_descriptors(struct task *task)
{
	struct fill *fill = fill_of(task);

	for (; fill->next_descriptor < unmap_descriptor_count(task); fill->next_descriptor++) {
		const uint8_t *descriptor = descriptor_at(task, fill->next_descriptor);

		if (get_be64(descriptor) != task->lba + task->blocks)
			return;
		task->blocks += get_be32(descriptor + 8);
	}
}

static void unmap_next(struct task *task)
{
	if (fill_of(task)->next_descriptor == unmap_descriptor_count(task)) {
		finish_filling(task);
		return;
	}
	take_descriptor(task, fill_of(task)->next_descriptor++);
	join_descriptors(task);
	fill_range(task, STORE_DISCARD, unmap_next);
}

static void pay_for_unmap(struct task *task)
{
	uint64_t blocks = 0;

	for (size_t i = 0; i < unmap_descriptor_count(task); i++)
		blocks += get_be32(descriptor_at(task, i) + 8);
	task_pay(task, task->itl, cost_of_erasing(lu_bytes(task->lu, blocks)), unmap_next);
}

void unmap(struct task *task)
{
	struct listed_range ranges[MAX_UNMAP_DESCRIPTORS];
	uint64_t total = 0;

	if (task->data_length < UNMAP_HEADER) {
		if (task->data_length)
			task_fail(task, SENSE_PARAMETER_LIST_LENGTH_ERROR);
		else
			task_good(task);
		return;
	}
	for (size_t i = 0; i < unmap_descriptor_count(task); i++) {
		take_descriptor(task, i);
		total += task->blocks;
		if (!lu_has_range(task->lu, task->lba, task->blocks)) {
			task_fail(task, SENSE_LBA_OUT_OF_RANGE);
			return;
		}
		if (i == MAX_UNMAP_DESCRIPTORS || total > MAX_UNMAP_BLOCKS) {
			task_invalid_parameter(task, UNMAP_HEADER + i * DESCRIPTOR, -1);
			return;
		}
		ranges[i] = (struct listed_range){ task->lba, task->blocks, true };
	}
	task_await_ranges(task, ranges, unmap_descriptor_count(task), pay_for_unmap);
}

/* SBC-4 4.7.3.4.4: even with UNMAP, blocks are written unless they are sure to read as zeros. */
static void write_same_zeros(struct task *task)
{
	fill_range(task, task->cdb[1] & WRITE_SAME_UNMAP ? erasing_op(task->lu) : STORE_ZERO,
		   finish_filling);
}

/* SBC: unmapped blocks read as zeros, so any other pattern is written in spite of UNMAP. */
static void write_same_block(struct task *task)
{
	const uint8_t *block = task_data(task);

	if (!block[0] && !memcmp(block, block + 1, task->data_length - 1))
		write_same_zeros(task);
	else
		fill_range(task, STORE_WRITE_SAME, finish_filling);
}

void write_same(struct task *task)
{
	uint32_t length = task->cdb[1] & WRITE_SAME_NDOB ? 0 : task->lu->settings.block_size;

	/* WSNZ: a count of zero, which would mean the whole rest of the medium, is refused. */
	if (!task->blocks || task->blocks > lu_blocks_in(task->lu, MAX_WRITE_SAME)) {
		task_invalid_cdb(task, cdb_length(task->cdb[0]) == 16 ? 10 : 7, -1);
		return;
	}
	if (!check_exact_data_out(task, length))
		return;
	if (length)
		task_receive(task, length, 0, write_same_block);
	else
		write_same_zeros(task);
}
