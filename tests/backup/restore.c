/* lunboxctl restore. */
#include <signal.h>
#include <unistd.h>

#include "rig.h"

#define SMALL "size = 8M"

enum { SIZE = 8 << 20, HALF = SIZE / 2 };

static const char *half_image(const struct daemon *daemon, uint64_t size)
{
	return image_make(daemon_path(daemon, "image"), pattern(HALF, 2), HALF, size);
}

static void assert_restored(const struct daemon *daemon)
{
	uint8_t *expected = scratch(SIZE);

	memcpy(expected, pattern(HALF, 2), HALF);
	assert_image(daemon_path(daemon, "disk0.img"), expected, SIZE);
}

static const struct {
	const char *name, *keys;
	uint64_t image_size, most_allocated;
} disks[] = {
	{ "thin", SMALL, SIZE, HALF + MIB },
	{ "thick", SMALL "\nthin = no", SIZE, SIZE + MIB },
	{ "direct, with large blocks", SMALL "\ndirect = yes\nblock_size = 4096", SIZE,
	  HALF + MIB },
	{ "from before it grew", SMALL, HALF, HALF + MIB },
};

TEST_EACH(the_contents_come_back_under_the_same_identity, disks)
{
	struct daemon *daemon = SERVE(.lun0 = row->keys);
	struct peer *peer = LOGIN(daemon, 0);
	const char *naa = lu_status(daemon, 0, "naa");

	disk_write(daemon, 0, 0, pattern(SIZE, 1), SIZE);
	EXPECT_GOOD(peer, cmd_register(7));
	peer_logout(peer);

	json_t *result = control_json(
		daemon, text("restore store/0 %s", half_image(daemon, row->image_size)));

	assert_int_equal(json_integer_value(json_object_get(result, "image_bytes")),
			 row->image_size);
	assert_restored(daemon);
	assert_in_range(disk_allocated_bytes(daemon, 0), HALF, row->most_allocated);
	daemon_kill(daemon);
	daemon_start(daemon);
	assert_string_equal(lu_status(daemon, 0, "state"), "ready");
	assert_string_equal(lu_status(daemon, 0, "naa"), naa);
	assert_int_equal(
		get_be64(EXPECT_GOOD(LOGIN(daemon, 0), cmd_reserve_in(PR_READ_KEYS))->data + 8), 7);
}

TEST(only_a_host_that_sees_the_lu_stands_in_the_way)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL "\nallow = owner",
				      .sections = "[initiator owner]\niqn = " TEST_IQN("owner"));
	const char *words = text("restore store/0 %s", half_image(daemon, SIZE));
	struct peer *owner = LOGIN(daemon, .name = "owner");

	LOGIN(daemon, .name = "stranger");
	expect_refusal(daemon, words, IS_BUSY, TEST_IQN("owner"));
	EXPECT_GOOD(owner, cmd_read(0, 1));
	assert_int_equal(disk_allocated_bytes(daemon, 0), 0);
	peer_logout(owner);
	control(daemon, words);
	assert_restored(daemon);
}

TEST(a_forced_one_outlasts_older_writes_and_tells_the_hosts)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL "\ntas = yes");
	struct peer *peer = LOGIN(daemon, 0), *idle = LOGIN(daemon, .name = "idle");

	control(daemon, "fault store/0 hold --write --count 1");

	struct task *landing = peer_submit(peer, cmd_write(1, 1, pattern(BLOCK, 8)));
	struct task *late = peer_stall_write(peer, cmd_write(64, 256, pattern(128 * KIB, 9)));

	control_await_state(daemon, landing->tag, "at the store");

	struct job *job =
		job_start(daemon, text("restore store/0 %s --force", half_image(daemon, SIZE)));

	await_state(daemon, 0, "restoring");
	EXPECT(idle, cmd_read(0, 1), RESTORING);
	assert_int_equal(disk_allocated_bytes(daemon, 0), 0);
	control(daemon, "fault store/0 clear");
	job_expect(job, 0, "store/0 has the contents of");
	task_send_data(late);
	AWAIT(late, TASK_ABORTED);
	AWAIT(landing, TASK_ABORTED);
	EXPECT(idle, cmd_read(0, 1), UA_MEDIUM_CHANGED);
	EXPECT(peer, cmd_read(0, 1), UA_MEDIUM_CHANGED);
	EXPECT_GOOD(peer, cmd_read(0, 1));
	assert_restored(daemon);
}

static void kill_client(struct daemon *daemon, struct job *job)
{
	kill(job->pid, SIGKILL);
	job_wait(job);
	control(daemon, "fault store/0 clear");
}

static void kill_daemon(struct daemon *daemon, struct job *job)
{
	daemon_kill(daemon);
	job_expect(job, 1, "until a restore has finished");
	daemon_start(daemon);
}

static void stop_daemon(struct daemon *daemon, struct job *job)
{
	daemon_stop(daemon);
	job_expect(job, 1, "lunboxd is stopping");
	daemon_start(daemon);
}

static void reopen(struct daemon *daemon, struct job *job)
{
	expect_refusal(daemon, "reopen store/0", 1, "a restore did not finish");
	job_expect(job, NOT_FOUND, "removed or reopened");
}

static void change_source(struct daemon *daemon, struct job *job)
{
	assert_int_equal(truncate(daemon_path(daemon, "image"), SIZE + BLOCK), 0);
	control(daemon, "fault store/0 clear");
	job_expect(job, CONFLICT, "has changed");
	assert_int_equal(truncate(daemon_path(daemon, "image"), SIZE), 0);
}

static const struct {
	const char *name;
	void (*happen)(struct daemon *daemon, struct job *job);
} interruptions[] = {
	{ "lunboxctl is killed", kill_client },	 { "lunboxd is killed", kill_daemon },
	{ "lunboxd stops", stop_daemon },	 { "the LU is reopened", reopen },
	{ "the source changes", change_source },
};

static void assert_unfinished(const struct daemon *daemon)
{
	await_state(daemon, 0, "restore failed");

	struct peer *peer = LOGIN(daemon, .keep_attentions = true);

	assert_contains(lu_status(daemon, 0, "problem"), "run 'lunboxctl restore' again");
	EXPECT(peer, cmd_read(0, 1), UA_RESET);
	EXPECT(peer, cmd_read(0, 1), FORMAT_CORRUPTED);
	EXPECT(peer, cmd_write(0, 1, pattern(BLOCK, 1)), FORMAT_CORRUPTED);
	peer_logout(peer);
}

TEST_EACH(an_interrupted_one_is_not_served_until_it_is_repeated, interruptions)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL);
	const char *words = text("restore store/0 %s", half_image(daemon, SIZE));

	control(daemon, "fault store/0 hold --write");

	struct job *job = job_start(daemon, words);

	daemon_await_log(daemon, "is being restored");
	expect_refusal(daemon, words, IS_BUSY, "a restore of the LU is under way");
	row->happen(daemon, job);
	assert_unfinished(daemon);
	assert_int_equal(control_try(daemon, "status --check", NULL), 2);
	expect_refusal(daemon, text("snapshot store/0 %s", daemon_path(daemon, "copy")), INVALID,
		       "not whole");
	expect_refusal(daemon, "reopen store/0", 1, "a restore did not finish");
	control(daemon, words);
	assert_restored(daemon);
	EXPECT_GOOD(LOGIN(daemon, 0), cmd_read(0, 1));
}

static const struct {
	const char *name, *fault;
	int status;
	const char *message;
} faults[] = {
	{ "it is full", "error enospc --write --lba 4000", NO_SPACE, "cannot write to the LU" },
	{ "the flush fails", "error --flush", 1, "cannot flush the LU" },
};

TEST_EACH(one_that_the_disk_fails_is_not_served, faults)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL);

	control(daemon, text("fault store/0 %s", row->fault));
	expect_refusal(daemon, text("restore store/0 %s", half_image(daemon, SIZE)), row->status,
		       row->message);
	assert_unfinished(daemon);

	/* A host may also give the disk up, and format it. */
	control(daemon, "fault store/0 clear");

	struct peer *peer = LOGIN(daemon, .name = "formatter", .keep_attentions = true);

	EXPECT(peer, cmd_read(0, 1), UA_RESET);
	EXPECT_GOOD(peer, cmd_plain(OP_FORMAT_UNIT));
	assert_string_equal(lu_status(daemon, 0, "problem"), "");
	assert_string_equal(lu_status(daemon, 0, "state"), "ready");
}

TEST(bad_requests_are_refused_and_change_nothing)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL, .lun1 = SMALL);
	const char *folder = temporary_folder();
	const struct {
		const char *path;
		int status;
		const char *message;
	} sources[] = {
		{ text("%s/missing", folder), NOT_FOUND, "cannot open" },
		{ folder, INVALID, "neither a file nor" },
		{ daemon_path(daemon, "disk0.img"), IS_BUSY, "is being served" },
		{ daemon_path(daemon, "disk1.img"), IS_BUSY, "is being served" },
		{ image_make(text("%s/empty", folder), NULL, 0, 0), INVALID, "whole blocks" },
		{ image_make(text("%s/odd", folder), NULL, 0, 1000), INVALID, "whole blocks" },
		{ image_make(text("%s/large", folder), NULL, 0, SIZE + BLOCK), NO_SPACE,
		  "grow the LU" },
		{ image_make(text("%s/qcow2", folder), (const uint8_t *)"QFI\xfb\0\0\0\3", 8, MIB),
		  INVALID, "is a qcow2 image" },
		{ image_make(text("%s/tar", folder), (const uint8_t *)text("%257sustar", ""), 262,
			     MIB),
		  INVALID, "is a tar archive" },
	};
	const char *good = half_image(daemon, SIZE);

	disk_write(daemon, 0, 0, pattern(SIZE, 1), SIZE);
	for (size_t i = 0; i < ARRAY_SIZE(sources); i++)
		expect_refusal(daemon, text("restore store/0 %s", sources[i].path),
			       sources[i].status, sources[i].message);
	expect_refusal(daemon, text("--json restore store/0 %s", folder), INVALID,
		       "\"code\":\"invalid\"");
	expect_refusal(daemon, "restore store/0", 2, "usage");
	expect_refusal(daemon, text("restore store/9 %s", good), NOT_FOUND, "no LU store/9");
	assert_string_equal(lu_status(daemon, 0, "state"), "ready");
	daemon_configure(daemon, LAYOUT(.lun0 = SMALL "\nread_only = yes", .lun1 = SMALL));
	control(daemon, "reload");
	expect_refusal(daemon, text("restore store/0 %s --force", good), INVALID, "read-only");
	assert_image(daemon_path(daemon, "disk0.img"), pattern(SIZE, 1), SIZE);
}
