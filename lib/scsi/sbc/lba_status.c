/* GET LBA STATUS. */
#include "scsi/sbc/handlers.h"

enum { HEADER = 8, DESCRIPTOR = 16, MAX_DESCRIPTORS = 128, DEALLOCATED = 0x1 };

struct lba_status {
	unsigned descriptors;
};

DEFINE_SCRATCH(lba_status_of, struct lba_status);

static void lba_status_next(struct task *task);

static void add_lba_status(struct task *task, uint64_t blocks, bool mapped)
{
	uint8_t *descriptor = reply_add(task, DESCRIPTOR);

	put_be64(descriptor, task->lba);
	put_be32(descriptor + 8, blocks);
	descriptor[12] = mapped ? 0 : DEALLOCATED;
	task->lba += blocks;
	lba_status_of(task)->descriptors++;
	task_continue(task, lba_status_next);
}

/* A block that is partly mapped is mapped. */
static void take_extent(struct task *task)
{
	const struct store_request *extent = task_request(task);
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
	unsigned count = lba_status_of(task)->descriptors;
	uint64_t blocks = min_u64(task->lu->blocks - task->lba, INT32_MAX + UINT64_C(1));

	if (!blocks || count == MAX_DESCRIPTORS ||
	    (count && reply_length(task) + DESCRIPTOR > allocation)) {
		put_be32(task_data(task), reply_length(task) - 4);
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
	reply_add(task, HEADER);
	lba_status_next(task);
}
