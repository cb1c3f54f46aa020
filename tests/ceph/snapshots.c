/* A served snapshot gives its own data or an error, whatever is done to it or its ancestors. */
#include "rig.h"

/* Makes an image whose first block is the result, with the snapshot "s". */
static const uint8_t *make_image(const char *name)
{
	struct daemon *daemon = gateway(false, name, SIZED);
	const uint8_t *data = pattern(BLOCK, 1);
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, cmd_write(0, 1, data));
	rbd(text("snap create disks/%s@s", name));
	EXPECT_GOOD(peer, cmd_write(0, 1, pattern(BLOCK, 2)));
	peer_logout(peer);
	daemon_stop(daemon);
	return data;
}

static void make_clone(const char *parent, const char *name)
{
	rbd(text("clone disks/%s@s disks/%s --rbd-default-clone-format 2", parent, name));
	rbd(text("snap create disks/%s@s", name));
}

static const struct {
	const char *name;
	unsigned generations; /* The last is served. */
} lineages[] = { { "parent", 1 }, { "grandparent", 2 } };

/* The gateway is frozen meanwhile, so that the read comes before any probe. */
TEST_EACH(a_snapshot_keeps_its_data_when_flattening_frees_its, lineages)
{
	const char *root = text("%s0", row->name);
	const uint8_t *data = make_image(root);

	for (unsigned i = 1; i <= row->generations; i++)
		make_clone(text("%s%u", row->name, i - 1), text("%s%u", row->name, i));

	struct daemon *daemon = gateway(false, text("%s%u@s", row->name, row->generations), "");
	struct peer *peer = LOGIN(daemon, 0);

	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, data, BLOCK);
	freeze(daemon);
	rbd(text("flatten disks/%s1", row->name));
	rbd(text("snap rm disks/%s@s", root));
	rbd(text("rm disks/%s", root));

	struct task *read = peer_submit(peer, cmd_read(0, 1));

	assert_true(thaw(daemon));
	assert_memory_equal(AWAIT(read, GOOD)->data, data, BLOCK);
}

TEST(a_snapshot_outlasts_a_new_name_and_not_its_removal)
{
	const uint8_t *data = make_image("live");
	struct daemon *daemon = gateway(false, "live@s", "");
	struct peer *peer = LOGIN(daemon, 0);

	rbd("snap rename disks/live@s disks/live@t");
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, data, BLOCK);
	freeze(daemon);
	rbd("snap rm disks/live@t");
	rbd("snap create disks/live@s");

	struct task *read = peer_submit(peer, cmd_read(0, 1));

	assert_true(thaw(daemon));
	assert_int_not_equal(task_wait(read)->result.outcome, GOOD);
	await_status(daemon, "problem", "rbd:disks/live@s has been removed");
	EXPECT(peer, cmd_read(0, 1), NEEDS_THE_ADMIN);
}
