/* One gateway: data, extents, sizes, snapshots, and what keeps an image from being served. */
#include "rig.h"

enum { WRITE_SAME_UNMAP = 0x08 };

static void write_at(struct peer *peer, uint8_t *model, uint64_t lba, uint32_t blocks)
{
	const uint8_t *data = pattern((size_t)blocks * BLOCK, (uint32_t)lba);

	EXPECT_GOOD(peer, cmd_write(lba, blocks, data));
	memcpy(model + lba * BLOCK, data, (size_t)blocks * BLOCK);
}

static void fill_at(struct peer *peer, uint8_t *model, uint64_t lba, uint32_t blocks,
		    const uint8_t *block, uint8_t flags)
{
	EXPECT_GOOD(peer, with_flags(flags, with_data(block, BLOCK,
						      cmd_blocks(OP_WRITE_SAME_16, lba, blocks))));
	for (uint32_t i = 0; i < blocks; i++)
		memcpy(model + (lba + i) * BLOCK, block, BLOCK);
}

static void unmap_at(struct peer *peer, uint8_t *model, uint64_t lba, uint32_t blocks)
{
	EXPECT_GOOD(peer, cmd_unmap(lba, blocks));
	memset(model + lba * BLOCK, 0, (size_t)blocks * BLOCK);
}

static void check_reads(struct peer *peer, const uint8_t *model)
{
	for (size_t at = 0; at < DISK_SIZE; at += MIB)
		assert_true(!memcmp(EXPECT_GOOD(peer, cmd_read(at / BLOCK, MIB / BLOCK))->data,
				    model + at, MIB));
}

static const struct {
	const char *name, *options;
} layouts[] = {
	{ "plain", "" },
	{ "striped", " --stripe-unit 64K --stripe-count 3 --image-feature exclusive-lock" },
};

TEST_EACH(what_is_written_equals_rbd_export, layouts)
{
	rbd(text("create disks/%s --size 64M%s", row->name, row->options));

	struct peer *peer = LOGIN(gateway(false, row->name, ""), 0);
	uint8_t *model = scratch(DISK_SIZE);

	for (uint64_t lba = 1; lba < 3 * OBJECT_BLOCKS; lba += MIB / BLOCK)
		write_at(peer, model, lba, MIB / BLOCK);
	write_at(peer, model, DISK_BLOCKS - 1, 1);
	unmap_at(peer, model, 7, 1);
	unmap_at(peer, model, OBJECT_BLOCKS - 3, OBJECT_BLOCKS + 8);
	fill_at(peer, model, 101, 3, scratch(BLOCK), WRITE_SAME_UNMAP);
	fill_at(peer, model, 1001, 2001, scratch(BLOCK), 0);
	fill_at(peer, model, 3 * OBJECT_BLOCKS - 5, OBJECT_BLOCKS + 11, pattern(BLOCK, 1), 0);
	EXPECT_GOOD(peer, cmd_flush());
	/* While it is served, so that a cache would show. */
	write_at(peer, model, 9, 2);
	assert_true(!memcmp(exported(row->name), model, DISK_SIZE));
	check_reads(peer, model);
}

static void check_extent(struct peer *peer, uint64_t lba, uint32_t blocks, bool mapped)
{
	enum { ONE_DESCRIPTOR = 24 };
	struct request request = with_flags(SA_GET_LBA_STATUS,
					    cmd_blocks(OP_SERVICE_ACTION_IN, lba, ONE_DESCRIPTOR));

	request.in_length = ONE_DESCRIPTOR;

	const uint8_t *descriptor = EXPECT_GOOD(peer, request)->data + 8;

	assert_int_equal(get_be64(descriptor), lba);
	assert_int_equal(get_be32(descriptor + 8), blocks);
	assert_int_equal(descriptor[12], !mapped);
}

TEST(extents_follow_writes_zeros_and_discards)
{
	struct peer *peer = LOGIN(gateway(false, "thin", SIZED), 0);
	uint8_t *model = scratch(DISK_SIZE);

	check_extent(peer, 0, DISK_BLOCKS, false);
	fill_at(peer, model, OBJECT_BLOCKS, OBJECT_BLOCKS, pattern(BLOCK, 1), 0);
	fill_at(peer, model, 2 * OBJECT_BLOCKS, OBJECT_BLOCKS, scratch(BLOCK), 0);
	check_extent(peer, 5, OBJECT_BLOCKS - 5, false);
	check_extent(peer, OBJECT_BLOCKS + 5, 2 * OBJECT_BLOCKS - 5, true);
	assert_contains(rbd("du disks/thin --format json"), "\"used_size\":8388608");
	unmap_at(peer, model, OBJECT_BLOCKS, OBJECT_BLOCKS);
	check_extent(peer, 0, 2 * OBJECT_BLOCKS, false);
	assert_contains(rbd("du disks/thin --format json"), "\"used_size\":4194304");
}

static void await_new_capacity(struct daemon *daemon, struct peer *peer, size_t mebibytes)
{
	daemon_await_log(daemon, text("has %zu MiB now", mebibytes));
	/* This waits for the loop, which may still be at the work that logged. */
	control(daemon, "status");
	EXPECT(peer, cmd_read_capacity(), UA_CAPACITY_CHANGED);
	assert_int_equal(capacity(peer), mebibytes * MIB);
}

TEST(both_gateways_follow_a_new_size)
{
	struct daemon *active = gateway(false, "sized", SIZED),
		      *standby = gateway(true, "sized", "");
	struct peer *peer = LOGIN(active, 0);

	daemon_configure(active, LAYOUT(.lun0 = image_keys("sized", "size = 96M")));
	control(active, "reload");
	EXPECT(peer, cmd_read_capacity(), UA_CAPACITY_CHANGED);
	assert_int_equal(capacity(peer), 96 * MIB);
	assert_contains(rbd("info disks/sized"), "size 96 MiB");
	daemon_await_log(standby, "has 96 MiB now");

	struct peer *other = LOGIN(standby, 0);

	rbd("resize disks/sized --size 128M");
	await_new_capacity(active, peer, 128);
	await_new_capacity(standby, other, 128);
	EXPECT_GOOD(peer, cmd_write(128 * MIB / BLOCK - 1, 1, pattern(BLOCK, 1)));
	rbd("resize disks/sized --size 32M --allow-shrink");
	await_new_capacity(active, peer, 32);
	EXPECT(peer, cmd_read(32 * MIB / BLOCK, 1), LBA_OUT_OF_RANGE);
}

TEST(snapshots_and_clones_are_disks_of_their_own)
{
	rbd("namespace create disks/team");

	struct daemon *origin = gateway(false, "team/origin", SIZED);
	struct peer *peer = LOGIN(origin, 0);
	uint8_t *model = scratch(DISK_SIZE);

	write_at(peer, model, OBJECT_BLOCKS, 16);
	EXPECT_GOOD(peer, cmd_register(1));
	rbd("snap create disks/team/origin@then");
	rbd("clone disks/team/origin@then disks/team/clone --rbd-default-clone-format 2");
	EXPECT_GOOD(peer, cmd_write(OBJECT_BLOCKS, 1, pattern(BLOCK, 1)));

	struct daemon *snapshot = gateway(false, "team/origin@then", "");
	struct daemon *clone = gateway(false, "team/clone", "");
	const char *naa = status_of(snapshot, "naa");

	assert_string_not_equal(naa, status_of(origin, "naa"));
	assert_string_not_equal(status_of(clone, "naa"), status_of(origin, "naa"));
	assert_string_equal(status_of(gateway(false, "team/origin@then", ""), "naa"), naa);
	assert_contains(control(clone, "reservations"), "No reservations");
	peer = LOGIN(clone, 0);
	check_extent(peer, OBJECT_BLOCKS, 16, true);
	check_reads(peer, model);
	peer = LOGIN(snapshot, 0);
	check_reads(peer, model);
	EXPECT(peer, cmd_write(0, 1, model), WRITE_PROTECTED);
}

static const struct {
	const char *name, *preparation[2], *problem;
} obstacles[] = {
	{ "missing", { NULL }, "rbd:disks/missing does not exist" },
	{ "unlockable",
	  { "create disks/unlockable --size 1M --image-feature layering" },
	  "rbd feature enable disks/unlockable exclusive-lock" },
	{ "cached",
	  { "create disks/cached --size 1M", "config image set disks/cached rbd_cache true" },
	  "rbd_cache = true is not safe" },
	{ "empty", { "create disks/empty --size 0" }, "smaller than one block" },
};

TEST_EACH(says_why_it_does_not_serve_an_image, obstacles)
{
	struct daemon *daemon = gateway_new(false, row->name, "");

	for (size_t i = 0; i < ARRAY_SIZE(row->preparation) && row->preparation[i]; i++)
		rbd(row->preparation[i]);
	daemon_start(daemon);
	await_status(daemon, "state", "out of service");
	assert_contains(status_of(daemon, "problem"), row->problem);
	assert_int_equal(control_try(daemon, "takeover --all", NULL), 1);
}

static const struct {
	const char *name, *keys, *problem;
} settings[] = {
	{ "pool", "path = rbd:none/a", "Ceph has no pool none" },
	{ "user", "path = rbd:disks/a\nceph_user = nobody",
	  "cannot log in to Ceph as client.nobody" },
};

TEST_EACH(names_a_wrong, settings)
{
	struct daemon *daemon =
		SERVE(.lun0 = text("%s\nceph_config = %s", row->keys, ceph_config()));

	await_status(daemon, "problem", row->problem);
}

TEST(an_image_that_has_vanished_is_not_made_again)
{
	struct daemon *daemon = gateway(false, "vanishing", SIZED);

	daemon_stop(daemon);
	rbd("rm disks/vanishing");
	daemon_start(daemon);
	await_status(daemon, "problem", "has been served before");
	assert_null(strstr(rbd("ls disks"), "vanishing"));
}

TEST(a_new_disk_is_never_an_image_that_is_there)
{
	enum { CONFLICT = 4 };
	struct daemon *daemon = SERVE(0);
	const char *put = text("put lun store --new ceph_config=%s path=rbd:disks", ceph_config());
	char *output;

	rbd("create disks/leftover --size 1M");
	assert_int_equal(control_try(daemon, text("%s/leftover size=8M", put), &output), CONFLICT);
	assert_contains(output, "rbd:disks/leftover exists already");
	assert_contains(rbd("info disks/leftover"), "size 1 MiB");
	control(daemon, text("%s/leftover", put));
	control(daemon, text("%s/brand-new size=8M", put));
	assert_contains(rbd("info disks/brand-new"), "size 8 MiB");
}
