/* An upgrade leaves each image where it is, and hosts on either gateway notice nothing. */
#include "support/upgrade.h"
#include "rig.h"

static void check_works(struct peer *peer)
{
	const uint8_t *data = pattern(BLOCK, new_tag());

	EXPECT_GOOD(peer, cmd_write(0, 1, data));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, data, BLOCK);
}

static void upgrade_under_load(struct daemon *daemon, struct peer *host, struct peer *on_standby)
{
	FILE *upgrade = upgrade_begin(daemon);

	do {
		check_works(host);
		assert_int_equal(port_group_state(on_standby, 1), OPTIMIZED);
		check_reservation(on_standby, KEY, PR_WRITE_EXCLUSIVE);
	} while (!upgrade_has_answer(upgrade));

	const char *error = upgrade_finish(daemon, upgrade);

	if (error)
		give_up("%s", error);
}

TEST(each_gateway_keeps_its_role_through_upgrades)
{
	struct daemon *first = gateway(false, "upgraded", AUTOMATIC);
	struct daemon *second = gateway(true, "upgraded", AUTOMATIC);

	await_peers(first, second);
	await_heir(first);

	struct peer *host = LOGIN(first, 0), *on_standby = LOGIN(second, .name = "other");

	reserve(host, PR_WRITE_EXCLUSIVE);
	assert_int_equal(port_group_state(host, 11), STANDBY);
	for (unsigned round = 0; round < 2; round++) {
		const char *before = lock_holder("upgraded");

		upgrade_under_load(first, host, on_standby);
		upgrade_under_load(second, host, on_standby);
		await_peers(first, second);
		await_heir(first);
		assert_string_equal(status_of(first, "state"), "ready");
		assert_string_equal(status_of(second, "state"), "standby");
		assert_true(is_blocklisted_for_good(before));
		assert_int_equal(*peer_take_attentions(host, 0), GOOD);
		assert_int_equal(*peer_take_attentions(on_standby, 0), GOOD);
	}
	assert_null(strstr(file_text(second->log), "took over"));
	EXPECT_GOOD(host, cmd_reserve_out(PR_RELEASE, PR_WRITE_EXCLUSIVE, KEY, 0));
	take_over(second);
	peer_take_attentions(on_standby, 0);
	check_works(on_standby);
}

TEST(an_image_keeps_reserve_6_through_an_upgrade_and_a_snapshot_is_served_on)
{
	struct daemon *daemon = gateway(false, "reserved", SIZED);

	rbd("snap create disks/reserved@before");
	control(daemon, text("put lun store/2 path=rbd:disks/reserved@before read_only=yes "
			     "ceph_user=lunbox ceph_config=%s",
			     ceph_config()));

	struct peer *holder = LOGIN(daemon, 0), *other = LOGIN(daemon, .name = "other");

	peer_take_attentions(other, 2);
	EXPECT_GOOD(holder, cmd_plain(OP_RESERVE_6));
	daemon_upgrade(daemon);
	check_works(holder);
	EXPECT(other, cmd_read(0, 1), RESERVATION_CONFLICT);
	assert_memory_equal(EXPECT_GOOD(other, on_lun(2, cmd_read(0, 1)))->data, scratch(BLOCK),
			    BLOCK);
}

TEST(an_upgrade_is_refused_if_the_image_could_not_be_opened_again)
{
	struct daemon *daemon = gateway(false, "renamed", SIZED);
	struct peer *peer = LOGIN(daemon, 0);
	const char *holder = lock_holder("renamed");

	rbd("rename disks/renamed disks/elsewhere");
	assert_contains(upgrade_refusal(daemon), "it could not open LU store/0");
	rbd("create --size 64M disks/renamed");
	assert_contains(upgrade_refusal(daemon), "is no longer the image that is being served");
	check_works(peer);
	assert_string_equal(lock_holder("elsewhere"), holder);
}

TEST(an_upgrade_names_the_cluster_that_it_waits_for)
{
	struct daemon *daemon = gateway(false, "awaited", SIZED);

	cluster("stop osd");

	const char *error = upgrade_refusal(daemon);

	cluster("start osd");
	assert_contains(error, "LU store/0 cannot reach its Ceph cluster");
	await_status(daemon, "problem", "");
	check_works(LOGIN(daemon, 0));
}
