/* The parts of a disk from which another block device can be built, as the SATA disk is. */
#pragma once

#include "scsi/spc/spc.h"

/* VPD page B0h reports these limits, and long commands work in these pieces. */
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

/* These commands ask a store only to read, write, flush and discard, and keep no state. */
extern const struct command *const sbc_basic_commands[OPCODE_COUNT];

/* A CD-ROM drive answers these as a disk does. The first reads `blocks` from `lba`. */
task_step read_blocks, read_capacity_10, read_capacity_16;

/* These tell for how many bytes a transfer counts against a limit. The first reads `blocks`. */
task_cost cost_of_range;
uint64_t cost_of_transfer(const struct lu *lu, uint64_t blocks);

/* To discard or to zero moves no data, and at its full length would keep a mkfs for hours. */
static inline uint64_t cost_of_erasing(uint64_t bytes)
{
	return bytes / 1024;
}

/* These are the VPD pages B0h, B1h and B2h. */
extern const struct vpd_page sbc_block_limits, sbc_block_device_characteristics,
	sbc_logical_block_provisioning;

extern const struct mode_page *const sbc_mode_pages[];
extern const struct log_page *const sbc_log_pages[];

enum { DIRECT_ACCESS_BLOCK_DEVICE = 0x00, VERSION_DESCRIPTOR_SBC3 = 0x04c0 };
enum { MODE_HEADER_WP = 0x80, MODE_HEADER_DPOFUA = 0x10 };

/* Every direct access block device has these members in its `struct device_type`. */
#define SBC_BLOCK_DEVICE                                                                           \
	.peripheral_device_type = DIRECT_ACCESS_BLOCK_DEVICE,                                      \
	.version_descriptor = VERSION_DESCRIPTOR_SBC3, .mode_pages = sbc_mode_pages,               \
	.log_pages = sbc_log_pages, .has_block_descriptor = true,                                  \
	.device_specific = MODE_HEADER_DPOFUA, .write_protect_bit = MODE_HEADER_WP

/* Tells whether blocks that a host gives back read as zeros, which SBC calls LBPRZ. */
static inline bool lu_unmaps_to_zeros(const struct lu *lu)
{
	return lu_is_thin(lu) && !lu->store->info->discard_leaves_data;
}

/* Returns the rate as SBC and ATA both give it: 0 if unknown, 1 if it does not rotate, or RPM. */
uint16_t lu_rotation_rate(const struct lu *lu);
/* Returns the binary logarithm of the number of logical blocks in a physical one. */
unsigned lu_physical_block_exponent(const struct lu *lu);
/* Fails the task, and returns false, unless the initiator sends exactly `length` bytes. */
bool check_exact_data_out(struct task *task, uint32_t length);
