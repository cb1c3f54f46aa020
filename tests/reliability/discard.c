/*
 * Giving space back on block devices. A loop device stands for each kind, with the attributes of
 * that kind in sysfs. What the daemon then asks of it is real.
 */
#include <unistd.h>

#include "support/host.h"
#include "support/mounts.h"

enum { LBPME = 0x80, LBPRZ = 0x40, LBPU = 0x80, LBPWS = 0x60, PAGE_LBPRZ = 0x04 };
enum { UNMAP_BIT = 0x08, NDOB = 0x01, BLOCK_ERASE = 0x02, MIB_BLOCKS = MIB / BLOCK };
enum { CHUNK = 192 << 10, CHUNK_BLOCKS = CHUNK / BLOCK, FILLED = 8 * CHUNK, SIZE = 96 << 20 };

enum kind { ZEROING, THIN_POOL, NO_DISCARD };

struct volume {
	struct daemon *daemon;
	struct iscsi_context *host;
	uint8_t *data; /* the first FILLED bytes */
};

static struct volume serve(enum kind kind, uint32_t block_size, const char *keys)
{
	struct volume volume = { .daemon = daemon_new(), .data = pattern(FILLED, 1) };

	disk_write(volume.daemon, 0, 0, volume.data, FILLED);
	assert_int_equal(truncate(daemon_path(volume.daemon, "disk0.img"), SIZE), 0);

	const char *device =
		LOOP(daemon_path(volume.daemon, "disk0.img"), .block_size = block_size);

	if (kind == THIN_POOL) {
		pretend_attribute(device, "queue/write_zeroes_max_bytes", "0");
		pretend_attribute(device, "queue/discard_granularity", text("%d", CHUNK));
	} else if (kind == NO_DISCARD) {
		pretend_attribute(device, "queue/discard_max_bytes", "0");
	}
	daemon_configure(volume.daemon, LAYOUT(.lun0 = text("path = %s\n%s", device, keys)));
	daemon_start(volume.daemon);
	volume.host = HOST(volume.daemon, 0);
	return volume;
}

/* The slack is for the file system's own blocks. */
static void assert_takes(const struct volume *volume, uint64_t bytes)
{
	HOST_GOOD(volume->host, cmd_flush());
	assert_in_range(disk_allocated_bytes(volume->daemon, 0), bytes, bytes + 16 * KIB);
}

static void assert_holds_its_data(const struct volume *volume)
{
	assert_memory_equal(HOST_GOOD(volume->host, cmd_read(0, FILLED / BLOCK))->data,
			    volume->data, FILLED);
	HOST_GOOD(volume->host, cmd_flush());
	assert_memory_equal(disk_read(volume->daemon, 0, 0, FILLED), volume->data, FILLED);
}

static const struct {
	const char *name;
	enum kind kind;
	uint8_t capacity, provisioning;
	uint16_t trim, after_trim;
} kinds[] = {
	{ "that zeroes", ZEROING, LBPME | LBPRZ, LBPU | LBPWS | PAGE_LBPRZ, 1, 0x4020 },
	{ "that only discards", THIN_POOL, LBPME, LBPU, 1, 0 },
	{ "that cannot discard", NO_DISCARD, 0, 0, 0, 0 },
};

TEST_EACH(hosts_are_told_the_truth_of_a_device, kinds)
{
	struct iscsi_context *host = serve(row->kind, BLOCK, "").host;

	assert_int_equal(HOST_GOOD(host, cmd_read_capacity())->data[14], row->capacity);
	assert_int_equal(HOST_GOOD(host, cmd_vpd(0xb2))->data[5], row->provisioning);
}

static unsigned identify_word(struct iscsi_context *host, size_t word)
{
	enum { ATA_INFORMATION = 0x89, IDENTIFY_AT = 60, LENGTH = IDENTIFY_AT + 512 };
	struct request request = cmd_vpd(ATA_INFORMATION);

	put_be16(request.cdb + 3, request.in_length = LENGTH);

	const uint8_t *at = HOST_GOOD(host, request)->data + IDENTIFY_AT + 2 * word;

	return at[0] | (unsigned)at[1] << 8;
}

TEST_EACH(a_sata_disk_tells_the_truth_of_a_device, kinds)
{
	struct iscsi_context *host = serve(row->kind, BLOCK, "type = sata").host;

	assert_int_equal(HOST_GOOD(host, cmd_read_capacity())->data[14], row->capacity);
	assert_int_equal(HOST_GOOD(host, cmd_vpd(0xb2))->data[5], row->provisioning & ~LBPWS);
	assert_int_equal(identify_word(host, 169), row->trim);
	assert_int_equal(identify_word(host, 69), row->after_trim);
}

static const struct {
	const char *name;
} modes[] = { { "direct = no" }, { "direct = yes" }, { "type = sata" } };

/* The data is in the cache, and newer there than on the device. */
TEST_EACH(unmap_frees_whole_chunks_and_leaves_the_rest, modes)
{
	struct volume volume = serve(THIN_POOL, BLOCK, row->name);

	volume.data = pattern(FILLED, 2);
	HOST_GOOD(volume.host, cmd_write(0, FILLED / BLOCK, volume.data));
	HOST_GOOD(volume.host, cmd_unmap(CHUNK_BLOCKS - 19, 3 * CHUNK_BLOCKS + 40));
	HOST_GOOD(volume.host, cmd_unmap(6 * CHUNK_BLOCKS + 1, CHUNK_BLOCKS));
	memset(volume.data + CHUNK, 0, 3 * CHUNK);
	assert_holds_its_data(&volume);
	assert_takes(&volume, FILLED - 3 * CHUNK);
}

/* A long UNMAP works in pieces, and a TRIM in ranges. Neither size is a multiple of the chunk. */
TEST_EACH(a_long_unmap_misses_no_chunk, modes)
{
	struct volume volume = serve(THIN_POOL, BLOCK, row->name);

	for (uint64_t at = 16 * MIB; at < SIZE; at += 16 * MIB)
		disk_write(volume.daemon, 0, at - CHUNK, volume.data, 2 * CHUNK);
	HOST_GOOD(volume.host, cmd_unmap(0, SIZE / BLOCK));
	assert_takes(&volume, 0);
}

TEST_EACH(unmap_takes_no_space_on_a_device, kinds)
{
	struct volume volume = serve(row->kind, BLOCK, "");

	HOST_GOOD(volume.host, cmd_unmap(8 * MIB_BLOCKS, 32 * MIB_BLOCKS));
	assert_takes(&volume, FILLED);
	assert_holds_its_data(&volume);
}

TEST(an_unmap_within_the_blocks_of_a_device_frees_those_between)
{
	struct volume volume = serve(ZEROING, 4096, "");

	HOST_GOOD(volume.host, cmd_unmap(3, MIB_BLOCKS + 7));
	memset(volume.data + 3 * BLOCK, 0, MIB + 7 * BLOCK);
	assert_holds_its_data(&volume);
	assert_takes(&volume, FILLED - MIB);
}

static struct request write_same(uint32_t blocks)
{
	return with_flags(UNMAP_BIT, with_data(scratch(BLOCK), BLOCK,
					       cmd_blocks(OP_WRITE_SAME_10, 0, blocks)));
}

static struct request write_same_without_data(uint32_t blocks)
{
	return with_flags(UNMAP_BIT | NDOB, cmd_blocks(OP_WRITE_SAME_16, 0, blocks));
}

static struct request write_zero_token(uint32_t blocks)
{
	enum { WRITE_USING_TOKEN = 0x11, RANGE_AT = 536, RANGE = 16, LENGTH = RANGE_AT + RANGE };
	static const uint8_t zero_token[] = { 0xff, 0xff, 0x00, 0x01, 0, 0, 0x01, 0xf8 };
	uint8_t *list = scratch(LENGTH);

	put_be16(list, LENGTH - 2);
	memcpy(list + 16, zero_token, sizeof(zero_token));
	put_be16(list + RANGE_AT - 2, RANGE);
	put_be32(list + RANGE_AT + 8, blocks);
	return with_flags(WRITE_USING_TOKEN,
			  with_data(list, LENGTH, cmd_blocks(OP_THIRD_PARTY_COPY_OUT, 0, LENGTH)));
}

static struct request format(uint32_t blocks)
{
	(void)blocks;
	return cmd_plain(OP_FORMAT_UNIT);
}

static struct request sanitize(uint32_t blocks)
{
	(void)blocks;
	return with_flags(BLOCK_ERASE, cmd_plain(OP_SANITIZE));
}

static const struct {
	const char *name;
	struct request (*make)(uint32_t blocks);
	uint32_t blocks;
} erasers[] = {
	{ "WRITE SAME", write_same, CHUNK_BLOCKS + 9 },
	{ "WRITE SAME without data", write_same_without_data, CHUNK_BLOCKS + 9 },
	{ "the zero token", write_zero_token, CHUNK_BLOCKS + 9 },
	{ "FORMAT UNIT", format, FILLED / BLOCK },
	{ "SANITIZE", sanitize, FILLED / BLOCK },
};

/* No discard reaches this device, so the data would stay if the command relied on one. */
TEST_EACH(zeros_do_not_depend_on_a_discard, erasers)
{
	struct volume volume = serve(NO_DISCARD, BLOCK, "sanitize = yes");

	HOST_GOOD(volume.host, row->make(row->blocks));
	memset(volume.data, 0, (size_t)row->blocks * BLOCK);
	assert_holds_its_data(&volume);
}

/* A loop device zeroes what it discards, so only the space tells that the zeros were written. */
TEST_EACH(zeros_are_written_where_a_discard_promises_none, erasers)
{
	struct volume volume = serve(THIN_POOL, BLOCK, "sanitize = yes");

	HOST_GOOD(volume.host, row->make(row->blocks));
	memset(volume.data, 0, (size_t)row->blocks * BLOCK);
	assert_holds_its_data(&volume);
	assert_true(disk_allocated_bytes(volume.daemon, 0) >= FILLED);
}
