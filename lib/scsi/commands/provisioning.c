/* UNMAP, WRITE SAME and GET LBA STATUS. */
#include <string.h>

#include "scsi/commands/handlers.h"

enum {
	WRITE_SAME_UNMAP = 0x08,
	WRITE_SAME_NDOB = 0x01,
	UNMAP_HEADER = 8,
	DESCRIPTOR = 16,
	LBA_STATUS_HEADER = 8,
	MAX_LBA_STATUS_DESCRIPTORS = 128,
	DEALLOCATED = 0x1,
};

uint64_t piece_blocks(const struct lu *lu, enum store_op op)
{
	bool cheap = op == STORE_DISCARD && lu->store->info->discard_granularity;

	return lu_blocks_in(lu, cheap ? DISCARD_PIECE : WRITE_PIECE);
}

/* Pieces end on multiples of their size, so that none splits a unit of allocation. */
static uint64_t next_piece(const struct task *task)
{
	uint64_t size = piece_blocks(task->lu, task->fill_op);

	return min_u64(task->blocks - task->done, size - (task->lba + task->done) % size);
}

static void fill_next(struct task *task);

static void piece_filled(struct task *task)
{
	task->done += next_piece(task);
	task_unlock(task);
	task_continue(task, fill_next);
}

static void fill_piece(struct task *task)
{
	task_io(task, task->fill_op, task->lba + task->done, next_piece(task),
		task->buffer ? task_data(task) : NULL, piece_filled);
}

static void fill_next(struct task *task)
{
	if (task->done < task->blocks)
		task_lock(task, task->lba + task->done, next_piece(task), false, fill_piece);
	else
		task_continue(task, task->later);
}

void fill_range(struct task *task, enum store_op op, task_step *next)
{
	task->fill_op = op;
	task->later = next;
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
	task->done = 0;
}

/* Descriptors that continue the task's range join it, which saves the store a request each. */
static void join_descriptors(struct task *task)
{
	for (; task->index < unmap_descriptor_count(task); task->index++) {
		const uint8_t *descriptor = descriptor_at(task, task->index);

		if (get_be64(descriptor) != task->lba + task->blocks)
			return;
		task->blocks += get_be32(descriptor + 8);
	}
}

static void unmap_next(struct task *task)
{
	if (task->index == unmap_descriptor_count(task)) {
		finish_filling(task);
		return;
	}
	take_descriptor(task, task->index++);
	join_descriptors(task);
	fill_range(task, STORE_DISCARD, unmap_next);
}

void unmap(struct task *task)
{
	uint64_t total = 0, start = UINT64_MAX, end = 0;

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
		start = min_u64(start, task->lba);
		end = max_u64(end, task->lba + task->blocks);
	}
	claim_narrow(&task->order, start, end);
	unmap_next(task);
}

static void write_same_zeros(struct task *task)
{
	bool discard = task->cdb[1] & WRITE_SAME_UNMAP && task->lu->settings.thin;

	fill_range(task, discard ? STORE_DISCARD : STORE_ZERO, finish_filling);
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

	/* WSNZ: a count of zero, which would mean the whole rest of the disk, is refused. */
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

static void lba_status_next(struct task *task);

static void add_lba_status(struct task *task, uint64_t blocks, bool mapped)
{
	uint8_t *descriptor = reply_add(task, DESCRIPTOR);

	put_be64(descriptor, task->lba);
	put_be32(descriptor + 8, blocks);
	descriptor[12] = mapped ? 0 : DEALLOCATED;
	task->lba += blocks;
	task->index++;
	task_continue(task, lba_status_next);
}

/* A block that is partly mapped is mapped. */
static void take_extent(struct task *task)
{
	const struct store_request *extent = &task->request;
	uint64_t whole = lu_blocks_in(task->lu, extent->length);
	uint64_t touched =
		lu_blocks_in(task->lu, extent->length + task->lu->settings.block_size - 1);

	if (extent->mapped || !whole)
		add_lba_status(task, touched, true);
	else
		add_lba_status(task, whole, false);
}

static void lba_status_next(struct task *task)
{
	uint32_t allocation = cdb_field(task->cdb, task->command->allocation_length);
	uint64_t blocks = min_u64(task->lu->blocks - task->lba, INT32_MAX + UINT64_C(1));

	if (!blocks || task->index == MAX_LBA_STATUS_DESCRIPTORS ||
	    (task->index && task->reply_length + DESCRIPTOR > allocation)) {
		put_be32(task_data(task), task->reply_length - 4);
		reply_send(task);
	} else if (lu_is_thin(task->lu)) {
		task_io(task, STORE_EXTENT, task->lba, blocks, NULL, take_extent);
	} else {
		add_lba_status(task, blocks, true);
	}
}

void get_lba_status(struct task *task)
{
	task->lba = get_be64(task->cdb + 2);
	if (task->lba >= task->lu->blocks) {
		task_fail(task, SENSE_LBA_OUT_OF_RANGE);
		return;
	}
	reply_add(task, LBA_STATUS_HEADER);
	lba_status_next(task);
}
