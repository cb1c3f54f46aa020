/* Snapshots and restores of an RBD image. These cases run with those in tests/ceph. */
#include "backup/rig.h"
#include "ceph/rig.h"

#define OWN_SNAPSHOT "lunbox.temporary"

enum { DATA = 6 << 20 };

static const struct {
	const char *name, *limit, *method;
} images[] = {
	{ "snapped", NULL, "by rbd" },
	{ "limited", "1", "by copy" },
};

TEST_EACH(ordered_writes_to_an_image_and_a_file_are_of_one_moment, images)
{
	rbd(text("create disks/%s --size 64M", row->name));
	if (row->limit) {
		rbd(text("snap create disks/%s@the-admins", row->name));
		rbd(text("snap limit set disks/%s --limit %s", row->name, row->limit));
	}

	struct daemon *daemon = gateway(false, row->name, "");
	struct peer *peer = LOGIN(daemon, 0);
	const char *first = daemon_path(daemon, "a"), *second = daemon_path(daemon, "b");
	struct chain chain = { 0 };

	while (chain.acknowledged < 50)
		assert_true(chain_extend(&chain, peer));

	struct job *job = job_start(daemon, text("snapshot store/0 %s store/1 %s", first, second));

	while (!job_is_over(job))
		assert_true(chain_extend(&chain, peer));
	job_expect(job, 0, text("%s (64 MiB, %s", first, row->method));
	assert_in_range(chain_check(first, second), 50, chain.acknowledged);
	assert_in_range(allocated_bytes(first), 1, CHAIN_BYTES + MIB);
	assert_null(strstr(rbd(text("snap ls disks/%s", row->name)), OWN_SNAPSHOT));
}

TEST(the_rbd_snapshot_that_a_crash_has_left_is_removed)
{
	rbd("create disks/crashed --size 64M");
	rbd("snap create disks/crashed@" OWN_SNAPSHOT);
	rbd("snap create disks/crashed@the-admins");
	gateway(false, "crashed", "");

	const char *left = rbd("snap ls disks/crashed");

	assert_null(strstr(left, OWN_SNAPSHOT));
	assert_contains(left, "the-admins");
}

TEST(no_gateway_serves_half_a_restore)
{
	struct daemon *first = gateway(false, "restored", SIZED);
	struct daemon *second = gateway(true, "restored", SIZED);
	const char *image =
		image_make(daemon_path(first, "image"), pattern(DATA, 1), DATA, DISK_SIZE);
	const char *words = text("restore store/0 %s", image);
	struct peer *peer = LOGIN(first, 0);

	EXPECT_GOOD(peer, cmd_write(DISK_BLOCKS - 1, 1, pattern(BLOCK, 2)));
	peer_logout(peer);
	expect_refusal(second, words, CONFLICT, "in standby");
	control(first, "fault store/0 hold --write --lba 4096");

	struct job *job = job_start(first, words);

	daemon_await_log(first, "is being restored");
	/* This is what release 0.1.0 goes by. */
	assert_contains(rbd("image-meta list disks/restored"), "\"unfinished\": 1");
	control(second, "takeover store/0");
	job_expect(job, CONFLICT, "has taken the LU over");
	control(first, "fault store/0 clear");
	await_state(second, 0, "restore failed");
	control(second, words);
	await_state(second, 0, "ready");
	assert_image(image, exported("restored"), DISK_SIZE);
}
