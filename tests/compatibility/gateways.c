/* Two gateways to one image are upgraded one after the other. */
#include "ceph/rig.h"
#include "release.h"

static struct daemon *start_released(bool second, const char *image)
{
	struct daemon *daemon = gateway_new(second, image, SIZED);

	daemon->build = released_build();
	daemon_start(daemon);
	await_status(daemon, "state", second ? "standby" : "ready");
	return daemon;
}

static void upgrade(struct daemon *daemon, bool second, const char *image)
{
	daemon_stop(daemon);
	daemon->build = TODAYS_BUILD;
	daemon_configure(daemon, LAYOUT(.lun0 = image_keys(image, AUTOMATIC),
					.tag_offset = second ? 10 : 0));
	daemon_start(daemon);
}

static void check_fence(const struct daemon *daemon, uint16_t isid)
{
	struct request write = cmd_write(0, 1, pattern(BLOCK, isid));
	struct peer *owner = LOGIN(daemon, .name = "owner", .isid = isid);
	struct peer *other = LOGIN(daemon, .name = "other");

	check_reservation(owner, KEY, PR_WRITE_EXCLUSIVE);
	EXPECT_GOOD(owner, write);
	EXPECT(other, write, RESERVATION_CONFLICT);
	peer_logout(owner);
	peer_logout(other);
}

static void reserve_and_leave(const struct daemon *daemon)
{
	struct peer *owner = LOGIN(daemon, .name = "owner");

	reserve(owner, PR_WRITE_EXCLUSIVE);
	peer_logout(owner);
}

/* A second image, on which the new gateway does take over, shows that it has had the time to. */
TEST(a_new_gateway_takes_nothing_from_a_released_one_by_itself)
{
	struct daemon *old = start_released(false, "mixed"), *new = start_released(true, "mixed");
	struct daemon *clock = gateway(false, "clock", AUTOMATIC),
		      *hand = gateway(true, "clock", AUTOMATIC);

	reserve_and_leave(old);
	upgrade(new, true, "mixed");
	await_status(new, "problem", "will not fail over by itself");
	EXPECT(LOGIN(new, 0), cmd_register(OTHER_KEY), PORT_IN_STANDBY);
	freeze(old);
	daemon_kill(clock);
	await_status(hand, "state", "ready");
	assert_string_equal(status_of(new, "state"), "standby");
	assert_true(thaw(old));
	daemon_stop(old);
	await_status(new, "problem", "no gateway serves it");
	assert_string_equal(status_of(new, "state"), "standby");
	take_over(new);
	check_fence(new, 1);
}

TEST(gateways_are_upgraded_in_turn_and_can_go_back_meanwhile)
{
	struct daemon *first = start_released(false, "turns"),
		      *second = start_released(true, "turns");

	reserve_and_leave(first);
	upgrade(second, true, "turns");
	await_status(second, "holder", "(portal tags 1 2)");
	take_over(second);
	await_status(first, "holder", "(portal tags 11 12)");
	check_fence(second, 1);
	EXPECT_GOOD(LOGIN(second, .name = "late"), cmd_register(OTHER_KEY));

	take_over(first);
	await_status(second, "problem", "will not fail over by itself");
	check_fence(first, 2);
	take_over(second);

	upgrade(first, false, "turns");
	await_heir(second);
	daemon_kill(second);
	await_status(first, "state", "ready");
	check_fence(first, 3);
	assert_int_equal(
		get_be32(EXPECT_GOOD(LOGIN(first, 0), cmd_reserve_in(PR_READ_KEYS))->data + 4), 16);
}
