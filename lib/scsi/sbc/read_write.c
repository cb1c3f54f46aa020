/* READ, WRITE, SYNCHRONIZE CACHE and PRE-FETCH. */
#include "scsi/sbc/handlers.h"

static uint32_t transfer_bytes(const struct task *task)
{
	return (uint32_t)lu_bytes(task->lu, task->blocks);
}

bool check_transfer_length(struct task *task)
{
	size_t length = cdb_length(task->cdb[0]);

	if (task->blocks <= lu_blocks_in(task->lu, MAX_TRANSFER))
		return true;
	task_invalid_cdb(task, length == 16 ? 10 : length == 12 ? 6 : 7, -1);
	return false;
}

bool fit_data_out(struct task *task)
{
	task->wanted_out = transfer_bytes(task);
	if (task->sizes_unknown || task->data_out_size >= task->wanted_out)
		return true;
	/* The residual count tells of missing blocks, but part of a block cannot be written. */
	if (task->data_out_size % task->lu->settings.block_size || task->data_in_size) {
		task_fail(task, SENSE_INVALID_FIELD_IN_COMMAND_IU);
		return false;
	}
	task->blocks = lu_blocks_in(task->lu, task->data_out_size);
	return true;
}

bool check_exact_data_out(struct task *task, uint32_t length)
{
	task->wanted_out = length;
	if (task->sizes_unknown || task->data_out_size == length)
		return true;
	task_fail(task, SENSE_INVALID_FIELD_IN_CDB);
	return false;
}

void honour_write_through(struct task *task)
{
	task->fua |= !task->lu->mode.field[MODE_WCE];
}

static void send_blocks(struct task *task)
{
	task_send(task, transfer_bytes(task));
}

static void read_locked(struct task *task)
{
	task_io(task, STORE_READ, task->lba, task->blocks, task_data(task), send_blocks);
}

static void lock_for_read(struct task *task)
{
	task_lock(task, task->lba, task->blocks, false, read_locked);
}

/* SBC: with FUA, cached data goes to the medium before it is read from there. */
static void flush_for_read(struct task *task)
{
	task_flush(task, lock_for_read);
}

static void reserve_for_read(struct task *task)
{
	task_reserve(task, transfer_bytes(task), task->fua ? flush_for_read : lock_for_read);
}

void read_blocks(struct task *task)
{
	if (!check_transfer_length(task))
		return;
	if (!task->blocks)
		task_good(task);
	else if (!task->sizes_unknown && task->data_in_size < transfer_bytes(task))
		task_yield(task, reserve_for_read);
	else
		reserve_for_read(task);
}

static void write_locked(struct task *task)
{
	honour_write_through(task);
	task_io(task, STORE_WRITE, task->lba, task->blocks, task_data(task), task_good);
}

/* Only once the data is here, so that a slow initiator holds up nobody else. */
static void lock_for_write(struct task *task)
{
	task_lock(task, task->lba, task->blocks, false, write_locked);
}

void write_blocks(struct task *task)
{
	if (!check_transfer_length(task) || !fit_data_out(task))
		return;
	if (task->blocks)
		task_receive(task, transfer_bytes(task), 0, lock_for_write);
	else
		task_good(task);
}

/* IMMED makes no difference: GOOD always means that the data is safe. */
void synchronize_cache(struct task *task)
{
	task_flush(task, task_good);
}

/* GOOD, not CONDITION MET, since nothing keeps the blocks in the cache. */
void pre_fetch(struct task *task)
{
	task_io(task, STORE_PREFETCH, task->lba,
		min_u64(task->blocks, lu_blocks_in(task->lu, MAX_PRE_FETCH)), NULL, task_good);
}
