/* READ CAPACITY and READ DEFECT DATA: what the medium is like. */
#include "scsi/sbc/handlers.h"

enum { LBPME = 0x80, LBPRZ = 0x40, LOWEST_ALIGNED_LBA = 0x3fff, DEFECT_LISTS_AND_FORMAT = 0x1f };

unsigned lu_physical_block_exponent(const struct lu *lu)
{
	uint32_t size = lu->settings.physical_block_size;
	uint64_t blocks =
		lu_blocks_in(lu, size || !lu->store ? size : lu->store->info->physical_block);

	return blocks ? (unsigned)__builtin_ctzll(blocks) : 0;
}

uint16_t lu_rotation_rate(const struct lu *lu)
{
	uint16_t rate = (uint16_t)lu->settings.rotation_rate;

	if (rate == ROTATION_AUTO && lu->store && lu->store->info->solid_state)
		return ROTATION_NONE;
	return rate == ROTATION_UNKNOWN ? 0 : rate;
}

void read_capacity_10(struct task *task)
{
	uint8_t *data = reply_add(task, 8);

	put_be32(data, min_u64(task->lu->blocks - 1, UINT32_MAX));
	put_be32(data + 4, task->lu->settings.block_size);
	reply_send(task);
}

void read_capacity_16(struct task *task)
{
	const struct lu *lu = task->lu;
	uint8_t *data = reply_add(task, 32);

	put_be64(data, lu->blocks - 1);
	put_be32(data + 8, lu->settings.block_size);
	data[13] = (uint8_t)lu_physical_block_exponent(lu);
	put_be16(data + 14, lu_blocks_in(lu, lu->store->info->alignment) & LOWEST_ALIGNED_LBA);
	data[14] |= (lu_is_thin(lu) ? LBPME : 0) | (lu_unmaps_to_zeros(lu) ? LBPRZ : 0);
	reply_send(task);
}

/* A store has no defects, so the lists are empty in whatever format is asked for. */
static void empty_defect_list(struct task *task, size_t header_length, uint8_t request)
{
	reply_add(task, header_length)[1] = request & DEFECT_LISTS_AND_FORMAT;
	reply_send(task);
}

void read_defect_data_10(struct task *task)
{
	empty_defect_list(task, 4, task->cdb[2]);
}

void read_defect_data_12(struct task *task)
{
	empty_defect_list(task, 8, task->cdb[1]);
}
