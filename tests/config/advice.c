/* What is said of an LU's settings, given its disk. */
#include "service/advice.h"

#include <stdlib.h>

#include "load.h"

#define GIB (UINT64_C(1) << 30)
#define FILE_OF(bytes) .size = (bytes), .discard_granularity = 4096
#define DEVICE(block) .size = GIB, .device_block = (block)

static const struct {
	const char *name, *keys;
	struct store_info info;
	const char *part; /* of the one line; NULL if nothing is to be said */
} rows[] = {
	{ "a file", "path = /a\nsize = 1G\nthin = yes", { FILE_OF(GIB) }, NULL },
	{ "a size that is rounded up", "path = /a\nsize = 1000", { FILE_OF(1024) }, NULL },
	{ "a hard disk", "path = /dev/disk/by-id/wwn-0x5", { DEVICE(512) }, NULL },
	{ "a volume group called vdata", "path = /dev/vdata/a", { DEVICE(512) }, NULL },
	{ "a numbered array", "path = /dev/md0", { DEVICE(512) }, NULL },
	{ "a device of the right size", "path = /a\nsize = 1G", { DEVICE(512) }, NULL },
	{ "larger blocks than the device's", "path = /a\nblock_size = 4K", { DEVICE(512) }, NULL },
	{ "the device's own blocks",
	  "path = /a\nblock_size = auto",
	  { DEVICE(4096), .block_size = 4096 },
	  NULL },
	{ "smaller blocks than the device's",
	  "path = /a",
	  { DEVICE(4096) },
	  "has 4096-byte blocks and is served with 512-byte ones" },
	{ "blocks that no LU can have",
	  "path = /a\nblock_size = auto",
	  { DEVICE(8192), .block_size = 4096 },
	  "has 8192-byte blocks" },
	{ "a physical block below the logical",
	  "path = /a\nblock_size = auto\nphysical_block_size = 512",
	  { DEVICE(4096), .block_size = 4096 },
	  "physical_block_size has no effect" },
	{ "a partial block", "path = /a", { FILE_OF(GIB + 100) }, "the last 100 bytes" },
	{ "a partial long block",
	  "path = /a\nblock_size = 4K\nsize = 1G",
	  { FILE_OF(GIB + 512) },
	  "the last 512 bytes" },
	{ "a smaller size",
	  "path = /a\nsize = 512M",
	  { FILE_OF(GIB) },
	  "size = 512 MiB is less than the 1 GiB" },
	{ "a larger size for a device",
	  "path = /a\nsize = 2G",
	  { DEVICE(512) },
	  "cannot grow a block device" },
	{ "a larger size for a read-only file",
	  "path = /a\nsize = 2G\nread_only = yes",
	  { FILE_OF(GIB) },
	  "cannot grow a read-only disk" },
	{ "a read-only device",
	  "path = /a",
	  { DEVICE(512), .write_protected = true },
	  "/a is a read-only device" },
	{ "a read-only device, as configured",
	  "path = /a\nread_only = yes\nthin = yes",
	  { DEVICE(512), .write_protected = true },
	  NULL },
	{ "thin without discard",
	  "path = /a\nthin = yes",
	  { DEVICE(512) },
	  "thin = yes has no effect" },
	{ "thick without discard", "path = /a\nthin = no", { DEVICE(512) }, NULL },
	{ "a SCSI disk's name", "path = /dev/sdb2", { DEVICE(512) }, "/dev/disk/by-id" },
	{ "a virtio disk's name", "path = /dev/vdb", { DEVICE(512) }, "/dev/disk/by-id" },
	{ "an NVMe disk's name", "path = /dev/nvme0n1", { DEVICE(512) }, "/dev/disk/by-id" },
	{ "a mapped device's number", "path = /dev/dm-3", { DEVICE(512) }, "/dev/mapper" },
	{ "a ZFS volume's number", "path = /dev/zd16", { DEVICE(512) }, "/dev/zvol" },
	{ "an array that the kernel numbered", "path = /dev/md127", { DEVICE(512) }, "/dev/md\n" },
};

static void check_advice(const char *keys, const struct store_info *info, const char *part)
{
	const struct config *config = load_good(text(BASE "%s\n", keys));
	char lines[1024] = "";

	advice_append(lines, sizeof(lines), config_lun_at(config, 0), info);
	if (!part) {
		assert_string_equal(lines, "");
		return;
	}
	assert_contains(lines, part);
	assert_string_equal(strchr(lines, '\n'), "\n");
}

TEST_EACH(advice_on, rows)
{
	check_advice(row->keys, &row->info, row->part);
}

static const struct {
	const char *name, *runtime_directory;
	bool is_deleted;
} places[] = {
	{ "/tmp/a.img", "/run/lunbox", true },
	{ "/var/tmp/disks/a.img", "/run/lunbox", true },
	{ "/dev/shm/a.img", "/run/lunbox", true },
	{ "/run/shm/a.img", "/run/lunbox", true },
	{ "/run/lunbox/a.img", "/run/lunbox", true },
	{ "/tmpfiles/a.img", "/run/lunbox", false },
	{ "/srv/lunbox/tmp/a.img", "/run/lunbox", false },
	{ "/tmp/of-another-service.img", "/run/runner", false },
};

TEST_EACH(advice_on_the_place, places)
{
	setenv("RUNTIME_DIRECTORY", row->runtime_directory, 1);
	check_advice(text("path = %s", row->name), &(struct store_info){ FILE_OF(GIB) },
		     row->is_deleted ? "may be deleted when the service stops" : NULL);
}
