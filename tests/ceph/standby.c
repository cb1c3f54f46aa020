/* A gateway in standby says beforehand what would go wrong in a takeover. */
#include "rig.h"

#define READY "lunbox_lu_standby_ready{target=\"store\",lu=\"store/0\"} "

static const struct {
	const char *name, *keys, *command, *problem;
} flaws[] = {
	{ "blocks", "block_size = 4096", NULL, "block_size is 4096 here and 512 on the active" },
	{ "serial", "serial = other", NULL, "serial is other here" },
	{ "tas", "tas = no", NULL, "tas is 0 here and 1" },
	{ "caching", "", "config image set disks/caching rbd_cache true",
	  "rbd_cache = true is not" },
	{ "lockless", "", "feature disable disks/lockless fast-diff object-map exclusive-lock",
	  "cannot be locked" },
	{ "moved", "", "rename disks/moved disks/elsewhere", "has been renamed" },
};

TEST_EACH(a_standby_warns_of, flaws)
{
	struct daemon *first = gateway(false, row->name, SIZED),
		      *second = gateway(true, row->name, row->keys);

	if (row->command) {
		await_peers(first, second);
		assert_contains(control(second, "metrics"), READY "1");
		rbd(row->command);
	}
	await_status(second, "problem", row->problem);
	assert_contains(control(second, "metrics"), READY "0");
	assert_int_equal(control_try(second, "status --check", NULL), 1);
	for (struct patience wait = { .what = "the active gateway to show it" };
	     !strstr(control(first, "status"), row->problem);)
		keep_waiting(&wait);
}

TEST(a_standby_warns_of_other_names_for_its_portals)
{
	struct daemon *first = gateway(false, "named", SIZED), *second = daemon_new();

	daemon_configure(second, LAYOUT(.lun0 = image_keys("named", ""),
					.target = "allow = any\nportals = b", .tag_offset = 10));
	daemon_start(second);
	await_status(second, "problem", "has a port a and this one has not");
	assert_string_equal(status_of(first, "problem"), "");
}

TEST(a_standby_warns_that_it_may_not_blocklist_and_its_takeover_is_refused)
{
	struct daemon *first = gateway(false, "meek", SIZED), *second = daemon_new();
	const char *config = daemon_path(second, "ceph.conf"),
		   *keyring = daemon_path(second, "keys");
	char *const words[] = { "ceph",
				"--conf",
				(char *)ceph_config(),
				"auth",
				"get-or-create",
				"client.meek",
				"mon",
				"allow r",
				"osd",
				"profile rbd",
				"-o",
				(char *)keyring,
				NULL };
	char *output;

	assert_int_equal(run_program(words, NULL), 0);
	file_put(config, text("%skeyring = %s\n", file_text(ceph_config()), keyring));
	daemon_configure(second, LAYOUT(.lun0 = text("path = rbd:disks/meek\nceph_config = %s\n"
						     "ceph_user = meek",
						     config),
					.tag_offset = 10));
	daemon_start(second);
	await_status(second, "problem", "client.meek may not blocklist");
	freeze(first);
	assert_int_equal(control_try(second, "takeover store/0", &output), 1);
	assert_contains(output, "client.meek may not blocklist");
	assert_true(thaw(first));
	EXPECT_GOOD(LOGIN(first, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
}

TEST(a_renamed_image_can_be_taken_over)
{
	struct daemon *first = gateway(false, "before", SIZED),
		      *second = gateway(true, "before", "");

	rbd("rename disks/before disks/after");
	take_over(second);
	EXPECT_GOOD(LOGIN(second, 0), cmd_write(0, 1, pattern(BLOCK, 1)));
	take_over(first);
}

TEST(a_takeover_that_would_be_unsafe_leaves_the_holder_alone)
{
	struct daemon *first = gateway(false, "unsafe", SIZED),
		      *second = gateway(true, "unsafe", "");
	char *output;

	rbd("config image set disks/unsafe rbd_cache true");
	assert_int_equal(control_try(second, "takeover store/0", &output), 1);
	assert_contains(output, "rbd_cache = true is not safe");
	assert_string_equal(status_of(first, "state"), "ready");
}
