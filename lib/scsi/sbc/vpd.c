/* The vital product data pages of a block device. */
#include "scsi/sbc/handlers.h"

enum { OP_COMPARE_AND_WRITE = 0x89, OP_WRITE_SAME_16 = 0x93 };

static void block_limits(struct task *task)
{
	enum { WSNZ = 0x01 };
	const uint32_t ugavalid = UINT32_C(1) << 31;
	const struct lu *lu = task->lu;
	uint8_t *page = vpd_add_long_page(task);

	page[4] = WSNZ;
	if (command_first(lu, OP_COMPARE_AND_WRITE))
		page[5] = (uint8_t)max_compare_and_write(lu);
	put_be16(page + 6, lu->store ? lu_blocks_in(lu, lu->store->info->preferred_block) : 0);
	put_be32(page + 8, lu_blocks_in(lu, MAX_TRANSFER));
	put_be32(page + 12, lu_blocks_in(lu, OPTIMAL_TRANSFER));
	if (lu->store && lu_is_thin(lu)) {
		put_be32(page + 20, MAX_UNMAP_BLOCKS);
		put_be32(page + 24, MAX_UNMAP_DESCRIPTORS);
		put_be32(page + 28,
			 max_u64(lu_blocks_in(lu, lu->store->info->discard_granularity), 1));
		put_be32(page + 32,
			 ugavalid | lu_blocks_in(lu, lu->store->info->discard_alignment));
	}
	if (command_first(lu, OP_WRITE_SAME_16))
		put_be64(page + 36, lu_blocks_in(lu, MAX_WRITE_SAME));
}

static void block_device_characteristics(struct task *task)
{
	enum { ZEROS_AFTER_BLOCK_ERASE = 0x40, FUAB = 0x02, VBULS = 0x01 };
	const struct lu *lu = task->lu;
	uint8_t *page = vpd_add_long_page(task);

	put_be16(page + 4, lu_rotation_rate(lu));
	page[7] = lu->settings.sanitize ? ZEROS_AFTER_BLOCK_ERASE : 0;
	page[8] = FUAB | VBULS;
}

static void logical_block_provisioning(struct task *task)
{
	enum { LBPU = 0x80, LBPWS = 0x40, LBPWS10 = 0x20, LBPRZ = 0x04, THIN = 0x2 };
	uint8_t *body = reply_add(task, 4);

	if (!lu_is_thin(task->lu))
		return;
	body[1] = LBPU;
	body[2] = THIN;
	if (lu_unmaps_to_zeros(task->lu))
		body[1] |=
			LBPRZ | (command_first(task->lu, OP_WRITE_SAME_16) ? LBPWS | LBPWS10 : 0);
}

const struct vpd_page sbc_block_limits = { .code = 0xb0, .add = block_limits };
const struct vpd_page sbc_block_device_characteristics = { .code = 0xb1,
							   .add = block_device_characteristics };
const struct vpd_page sbc_logical_block_provisioning = { .code = 0xb2,
							 .add = logical_block_provisioning };
