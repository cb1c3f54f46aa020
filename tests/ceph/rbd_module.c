/* Configurations with RBD images, and a lunboxd that has no module for them. */
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"

static const struct {
	const char *name, *lun0, *lun1, *error;
} mistakes[] = {
	{ "no pool", "path = rbd:image", NULL, "not an RBD image" },
	{ "no image", "path = rbd:pool/", NULL, "not an RBD image" },
	{ "an empty namespace", "path = rbd:pool//image", NULL, "not an RBD image" },
	{ "four parts", "path = rbd:a/b/c/d", NULL, "not an RBD image" },
	{ "an empty snapshot", "path = rbd:pool/image@", NULL, "not an RBD image" },
	{ "a part after the snapshot", "path = rbd:pool/image@a/b", NULL, "not an RBD image" },
	{ "a writable snapshot", "path = rbd:a/b@c\nread_only = no", NULL, "cannot be written" },
	{ "one image twice", "path = rbd:a/b\nread_only = yes", "path = rbd:a/b\nread_only = yes",
	  "has the same image as" },
	{ "a user for a file", "ceph_user = lunbox", NULL, "ceph_user is only for" },
	{ "failover for a file", "failover = auto", NULL, "failover is only for" },
	{ "failover for a snapshot", "path = rbd:a/b@c\nfailover = auto", NULL,
	  "needs no failover" },
	{ "a user without a name", "path = rbd:a/b\nceph_user = client.", NULL, "name is missing" },
};

static int check(const char *program, const struct daemon *daemon, char **output)
{
	return run_words(text("%s --check --config %s", program, daemon->config), output);
}

TEST_EACH(refuses, mistakes)
{
	struct daemon *daemon = daemon_new();
	char *output;

	daemon_configure(daemon, LAYOUT(.lun0 = row->lun0, .lun1 = row->lun1));
	assert_int_not_equal(check(built_program("daemon/lunboxd"), daemon, &output), 0);
	assert_contains(output, row->error);
}

TEST(two_clusters_may_have_images_of_one_name)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(.lun0 = "path = rbd:a/b\nceph_config = one.conf",
					.lun1 = "path = rbd:a/b\nceph_config = other.conf"));
	assert_int_equal(check(built_program("daemon/lunboxd"), daemon, NULL), 0);
}

TEST(files_alone_load_no_ceph_library)
{
	const char *maps = file_text(text("/proc/%d/maps", SERVE(0)->pid));

	assert_contains(maps, "libevent");
	assert_null(strstr(maps, "librados"));
}

TEST(a_file_cannot_be_taken_over)
{
	struct daemon *daemon = SERVE(0);
	char *output;

	assert_int_equal(control_try(daemon, "takeover store/0", &output), 1);
	assert_contains(output, "store/0 is not an RBD image");
	assert_int_equal(control_try(daemon, "takeover store/9", &output), 1);
	assert_contains(output, "there is no LU store/9");
	assert_contains(control(daemon, "takeover --all"), "Nothing was in standby");
}

/* A copy of lunboxd has no module beside it. */
TEST(says_that_ceph_support_is_missing)
{
	const char *why =
		HAVE_RBD ? "install the package lunbox-rbd" : "built without Ceph support";
	struct daemon *daemon = daemon_new();
	char *output;

	if (HAVE_RBD && !access(MODULE_FOLDER, F_OK))
		skip();
	daemon->program = daemon_path(daemon, "lunboxd");
	assert_int_equal(
		run_words(text("cp %s %s", built_program("daemon/lunboxd"), daemon->program), NULL),
		0);
	daemon_configure(daemon, LAYOUT(.lun0 = "path = rbd:a/b\nceph_config = none.conf"));
	assert_int_equal(check(daemon->program, daemon, &output), 0);
	assert_contains(output, why);
	daemon_start(daemon);
	assert_contains(control(daemon, "status"), why);

	EXPECT_GOOD(LOGIN(daemon, 0), on_lun(1, cmd_read(0, 1)));
}
