/* Kinds of backing store, through libiscsi. Loop devices and mounts need root. */
#include <unistd.h>

#include "support/host.h"
#include "support/mounts.h"

#define TIB (UINT64_C(1) << 40)

static void check_block(struct daemon *daemon, struct iscsi_context *host, uint64_t lba,
			uint32_t block_size)
{
	const uint8_t *data = pattern(block_size, (uint32_t)lba);
	struct request read = cmd_read(lba, 1);

	read.in_length = block_size;
	HOST_GOOD(host, with_data(data, block_size, cmd_blocks(OP_WRITE_16, lba, 1)));
	HOST_GOOD(host, cmd_flush());
	assert_memory_equal(disk_read(daemon, 0, lba * block_size, block_size), data, block_size);
	assert_memory_equal(HOST_GOOD(host, read)->data, data, block_size);
}

static void check_geometry(struct daemon *daemon, uint64_t size, uint32_t block_size)
{
	struct iscsi_context *host = HOST(daemon, 0);
	struct request capacity_10 = cmd_plain(OP_READ_CAPACITY_10);
	uint64_t last = size / block_size - 1;
	const uint8_t *data = HOST_GOOD(host, cmd_read_capacity())->data;

	assert_int_equal(get_be64(data), last);
	assert_int_equal(get_be32(data + 8), block_size);
	capacity_10.in_length = 8;
	data = HOST_GOOD(host, capacity_10)->data;
	assert_int_equal(get_be32(data), min_u64(last, UINT32_MAX));
	assert_int_equal(get_be32(data + 4), block_size);
	check_block(daemon, host, 1, block_size);
	check_block(daemon, host, last, block_size);
	HOST_EXPECT(host, cmd_blocks(OP_VERIFY_16, last + 1, 1), LBA_OUT_OF_RANGE);
}

static const struct {
	const char *name, *keys;
	uint64_t size;
	uint32_t block_size;
} geometries[] = {
	{ "512-byte blocks", "", DISK_SIZE, 512 },
	{ "4096-byte blocks", "block_size = 4096", DISK_SIZE, 4096 },
	{ "3 TiB", "size = 3T", 3 * TIB, 512 },
	{ "direct I/O", "direct = yes\nblock_size = 4096", DISK_SIZE, 4096 },
};

TEST_EACH(serves_a_file_with, geometries)
{
	struct daemon *daemon = SERVE(.lun0 = row->keys);

	assert_true(disk_allocated_bytes(daemon, 0) < MIB);
	check_geometry(daemon, row->size, row->block_size);
}

TEST(reports_the_physical_block_that_is_set)
{
	struct iscsi_context *host = HOST(SERVE(.lun1 = "physical_block_size = 512"), 0);

	assert_int_equal(HOST_GOOD(host, cmd_read_capacity())->data[13], 3);
	assert_int_equal(HOST_GOOD(host, on_lun(1, cmd_read_capacity()))->data[13], 0);
}

static struct daemon *with_disk(const uint8_t *data, size_t size, const char *keys)
{
	struct daemon *daemon = daemon_new();

	disk_write(daemon, 0, 0, data, size);
	daemon_configure(daemon, LAYOUT(.lun0 = keys));
	return daemon;
}

static const struct {
	const char *name;
	uint64_t size;
} sizes[] = { { "path = disk0.img", 2 * MIB }, { "size = 4M", 4 * MIB }, { "size = 1M", 2 * MIB } };

TEST_EACH(an_existing_file_keeps_its_data, sizes)
{
	const uint8_t *data = pattern(2 * MIB, 1);
	struct daemon *daemon = with_disk(data, 2 * MIB, row->name);

	daemon_start(daemon);

	struct iscsi_context *host = HOST(daemon, 0);

	assert_int_equal(get_be64(HOST_GOOD(host, cmd_read_capacity())->data),
			 row->size / BLOCK - 1);
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, 2 * MIB / BLOCK))->data, data, 2 * MIB);
}

TEST(a_read_only_lu_is_not_written)
{
	const uint8_t *data = pattern(MIB, 1);
	struct daemon *daemon = with_disk(data, MIB, "path = disk0.img\nread_only = yes");

	daemon_start(daemon);

	struct iscsi_context *host = HOST(daemon, 0);

	HOST_EXPECT(host, cmd_write(0, 1, scratch(BLOCK)), WRITE_PROTECTED);
	HOST_EXPECT(host, cmd_unmap(0, 8), WRITE_PROTECTED);
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, 8))->data, data, 8 * BLOCK);
}

TEST(a_file_has_one_writer)
{
	struct daemon *first = SERVE(0);
	struct daemon *second = SERVE(.lun0 = text("path = %s", daemon_path(first, "disk0.img")));
	struct iscsi_context *host = HOST(second, 0);

	assert_int_equal(outcome_key(host_run(host, cmd_write(0, 1, scratch(BLOCK)))->outcome),
			 KEY_NOT_READY);
	daemon_await_log(second, "lock");
	HOST_GOOD(host, on_lun(1, cmd_read(0, 1)));
	HOST_GOOD(HOST(first, 0), cmd_write(0, 1, scratch(BLOCK)));
}

TEST(serves_and_discards_a_block_device)
{
	struct daemon *daemon = daemon_new();

	disk_write(daemon, 0, 0, pattern(8 * MIB, 1), 8 * MIB);
	daemon_configure(
		daemon,
		LAYOUT(.lun0 = text("path = %s", attach_loop(daemon_path(daemon, "disk0.img")))));
	daemon_start(daemon);
	check_geometry(daemon, 8 * MIB, BLOCK);

	struct iscsi_context *host = HOST(daemon, 0);

	HOST_GOOD(host, cmd_unmap(1, 4 * MIB / BLOCK));
	assert_memory_equal(HOST_GOOD(host, cmd_read(1, 4 * MIB / BLOCK))->data, scratch(4 * MIB),
			    4 * MIB);
	assert_true(disk_allocated_bytes(daemon, 0) < 5 * MIB);
}

TEST(a_full_file_system_is_reported_until_space_is_freed)
{
	enum { BLOCKS = MIB / BLOCK };
	const char *folder = private_mount("none", "tmpfs", "size=1536k");
	struct iscsi_context *host =
		HOST(SERVE(.lun0 = text("path = %s/disk.img\nsize = 64M", folder)), 0);
	const uint8_t *data = pattern(MIB, 1);

	HOST_GOOD(host, cmd_write(0, BLOCKS, data));
	HOST_EXPECT(host, cmd_write(BLOCKS, BLOCKS, data), SPACE_EXHAUSTED);
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, BLOCKS))->data, data, MIB);
	HOST_GOOD(host, cmd_unmap(0, BLOCKS));
	HOST_GOOD(host, cmd_write(BLOCKS, BLOCKS, data));
}

TEST(where_holes_cannot_be_punched_blocks_still_become_zeros)
{
	enum { UNMAP_BIT = 0x08 };
	const char *folder = private_mount("none", "ramfs", "");
	struct iscsi_context *host =
		HOST(SERVE(.lun0 = text("path = %s/disk.img\nsize = 4M", folder)), 0);
	struct request zero =
		with_data(scratch(BLOCK), BLOCK, cmd_blocks(OP_WRITE_SAME_16, 64, 64));

	HOST_GOOD(host, cmd_write(0, 128, pattern(128 * BLOCK, 1)));
	HOST_GOOD(host, cmd_unmap(0, 64));
	HOST_GOOD(host, with_flags(UNMAP_BIT, zero));
	assert_memory_equal(HOST_GOOD(host, cmd_read(0, 128))->data, scratch(128 * BLOCK),
			    128 * BLOCK);
}

/* The kernel reports a failed write-back once, and then forgets the pages. */
TEST(no_flush_succeeds_after_one_that_lost_data)
{
	const char *file = text("%s/disk.img", private_mount("none", "tmpfs", "size=512k"));

	file_put(file, "");
	assert_int_equal(truncate(file, DISK_SIZE), 0);

	struct daemon *daemon = SERVE(.lun0 = text("path = %s", attach_loop(file)));
	struct iscsi_context *host = HOST(daemon, 0);

	daemon->fails_at_stop = true;
	HOST_GOOD(host, cmd_write(0, MIB / BLOCK, pattern(MIB, 1)));
	for (int flush = 0; flush < 3; flush++)
		assert_int_not_equal(host_run(host, cmd_flush())->outcome, GOOD);
}
