/* lunboxctl snapshot, on the file system of the test's folder. */
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "rig.h"
#include "support/copy.h"

#define SMALL "size = 8M"

enum { SIZE = 8 << 20, LAST_BLOCK = SIZE / BLOCK - 1 };

struct scene {
	struct daemon *daemon;
	struct peer *peer;
	const uint8_t *before;
	const char *folder, *image;
	struct job *job;
};

/* The snapshot cannot end until the fault is cleared, and its sweep stays near the start. */
static struct scene begin_held(const char *lun0)
{
	struct scene scene = { .daemon = SERVE(.lun0 = lun0, .lun1 = SMALL),
			       .before = pattern(SIZE, 1),
			       .folder = temporary_folder() };

	scene.peer = LOGIN(scene.daemon, 0);
	scene.image = text("%s/image", scene.folder);
	fill_lu(scene.peer, 0, scene.before, SIZE);
	control(scene.daemon, "fault store/0 hold --read --lba 0");
	scene.job = job_start(scene.daemon, text("snapshot store/0 %s", scene.image));
	daemon_await_log(scene.daemon, "a snapshot has begun");
	return scene;
}

static void finish_held(const struct scene *scene)
{
	control(scene->daemon, "fault store/0 clear");
	job_expect(scene->job, 0, "store/0 is in");
	assert_image(scene->image, scene->before, SIZE);
}

TEST(the_image_is_sparse_private_and_serves_as_a_clone)
{
	struct daemon *daemon = SERVE(.lun0 = "size = 8389120");
	struct peer *peer = LOGIN(daemon, 0);
	const char *image = daemon_path(daemon, "clone.img");
	uint8_t *expected = scratch(SIZE + BLOCK);
	struct stat status;

	fill_lu(peer, 0, expected, 4 * MIB);
	memcpy(expected + 3 * (size_t)BLOCK, pattern(BLOCK, 1), BLOCK);
	memcpy(expected + SIZE, pattern(BLOCK, 2), BLOCK);
	EXPECT_GOOD(peer, cmd_write(3, 1, expected + 3 * (size_t)BLOCK));
	EXPECT_GOOD(peer, cmd_write(LAST_BLOCK + 1, 1, expected + SIZE));

	json_t *result = control_json(daemon, text("snapshot store/0 %s", image));
	json_t *entry = json_array_get(json_object_get(result, "images"), 0);

	assert_string_equal(json_string_value(json_object_get(entry, "path")), image);
	assert_int_equal(json_integer_value(json_object_get(entry, "size_bytes")), SIZE + BLOCK);
	assert_image(image, expected, SIZE + BLOCK);
	assert_int_equal(stat(image, &status), 0);
	assert_int_equal(status.st_mode & 0777, 0600);
	/* A reflink keeps the zeros that the host has written. */
	if (!strcmp(json_string_value(json_object_get(entry, "method")), "copy"))
		assert_in_range(allocated_bytes(image), 1, 64 * KIB);

	daemon_configure(daemon, LAYOUT(.lun0 = "size = 8389120",
					.sections = "[lun store/2]\npath = clone.img"));
	control(daemon, "reload");
	await_state(daemon, 2, "ready");
	assert_string_not_equal(lu_status(daemon, 2, "naa"), lu_status(daemon, 0, "naa"));
	assert_string_not_equal(lu_status(daemon, 2, "serial"), lu_status(daemon, 0, "serial"));
}

static const struct {
	const char *name, *second;
} placements[] = {
	{ "buffered", SMALL },
	{ "one is direct", SMALL "\ndirect = yes" },
};

TEST_EACH(two_lus_under_ordered_writes_are_of_one_moment, placements)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL, .lun1 = row->second);
	struct peer *peer = LOGIN(daemon, 0);
	const char *folder = temporary_folder();
	struct chain chain = { 0 };
	uint64_t meanwhile = 0;

	fill_lu(peer, 0, scratch(SIZE), SIZE);
	fill_lu(peer, 1, scratch(SIZE), SIZE);
	control(daemon, "fault store/0 delay 2ms --read");
	for (int round = 0; round < 3; round++) {
		const char *first = text("%s/a%d", folder, round),
			   *second = text("%s/b%d", folder, round);
		uint64_t earliest = chain.acknowledged;
		struct job *job =
			job_start(daemon, text("snapshot store/0 %s store/1 %s", first, second));

		while (!job_is_over(job))
			assert_true(chain_extend(&chain, peer));
		job_expect(job, 0, "store/1 is in");

		uint64_t moment = chain_check(first, second);

		assert_in_range(moment, earliest, chain.acknowledged);
		meanwhile += chain.acknowledged - moment;
	}
	assert_true(meanwhile > 0);
}

TEST(no_lu_is_resumed_before_all_are_quiet)
{
	struct daemon *daemon =
		SERVE(.lun0 = SMALL, .sections = "[target other]\niqn = " TEST_IQN(
					     "other") "\nallow = any\n"
						      "[lun other/0]\npath = other.img\n" SMALL);
	struct peer *slow = LOGIN(daemon, 0), *other = LOGIN(daemon, .target = TEST_IQN("other"));
	const char *folder = temporary_folder();
	uint8_t *expected = scratch(SIZE);

	control(daemon, "fault store/0 hold --write");

	struct task *held = peer_submit(slow, cmd_write(0, 1, pattern(BLOCK, 1))), *write;

	control_await_state(daemon, held->tag, "at the store");

	struct job *job = job_start(
		daemon, text("snapshot other/0 %s/other store/0 %s/slow", folder, folder));

	/* The image has the last write that was not kept waiting. */
	for (uint32_t seed = 1;; seed++) {
		write = peer_submit(other, cmd_write(0, 1, pattern(BLOCK, seed)));
		peer_sync(other);

		const char *state = json_string_value(
			json_object_get(control_find_task(daemon, write->tag), "state"));

		if (state && !strcmp(state, "dormant"))
			break;
		AWAIT(write, GOOD);
		memcpy(expected, pattern(BLOCK, seed), BLOCK);
	}
	control(daemon, "fault store/0 clear");
	AWAIT(held, GOOD);
	AWAIT(write, GOOD);
	job_expect(job, 0, "other/0 is in");
	assert_image(text("%s/other", folder), expected, SIZE);
	assert_memory_equal(image_read(text("%s/slow", folder), BLOCK), pattern(BLOCK, 1), BLOCK);
}

static const struct {
	const char *name, *keys;
} types[] = {
	{ "a disk", SMALL },
	{ "a SATA disk", SMALL "\ntype = sata" },
};

TEST_EACH(what_hosts_change_meanwhile_is_not_in_it, types)
{
	struct scene scene = begin_held(row->keys);

	EXPECT_GOOD(scene.peer, cmd_write(1001, 3, pattern(3 * (size_t)BLOCK, 2)));
	EXPECT_GOOD(scene.peer, cmd_write(1002, 9, pattern(9 * (size_t)BLOCK, 3)));
	/* A SATA disk has none of these. */
	if (row == types) {
		struct segment segment = { .from = 1001, .to = 12000, .blocks = 500 };

		EXPECT_GOOD(scene.peer, cmd_unmap(2048, 4099));
		EXPECT_GOOD(scene.peer, with_data(pattern(BLOCK, 4), BLOCK,
						  cmd_blocks(OP_WRITE_SAME_16, 9000, 700)));
		EXPECT_GOOD(scene.peer, cmd_extended_copy(scene.peer, segment));
	}
	EXPECT_GOOD(scene.peer, cmd_write(LAST_BLOCK, 1, pattern(BLOCK, 5)));
	assert_int_not_equal(access(scene.image, F_OK), 0);
	finish_held(&scene);
	assert_memory_equal(disk_read(scene.daemon, 0, SIZE - BLOCK, BLOCK), pattern(BLOCK, 5),
			    BLOCK);
}

TEST_EACH(an_abort_does_not_wait_for_it, types)
{
	struct scene scene = begin_held(row->keys);
	struct task *write = peer_submit(scene.peer, cmd_write(0, 1, pattern(BLOCK, 2)));

	control_await_state(scene.daemon, write->tag, "at the store");
	assert_int_equal(peer_tmf(scene.peer, ABORT_TASK, 0, write), FUNCTION_COMPLETE);
	finish_held(&scene);
	assert_memory_equal(disk_read(scene.daemon, 0, 0, BLOCK), scene.before, BLOCK);
}

TEST(an_lu_that_grows_keeps_its_old_size_in_it)
{
	struct scene scene = begin_held(SMALL);

	daemon_configure(scene.daemon, LAYOUT(.lun0 = "size = 9M", .lun1 = SMALL));
	control(scene.daemon, "reload");
	peer_take_attentions(scene.peer, 0);
	EXPECT_GOOD(scene.peer, cmd_write(LAST_BLOCK, 2, pattern(2 * (size_t)BLOCK, 2)));
	EXPECT_GOOD(scene.peer, cmd_write(LAST_BLOCK + 100, 1, pattern(BLOCK, 3)));
	finish_held(&scene);
}

static void interrupt(struct scene *scene)
{
	kill(scene->job->pid, SIGINT);
}

static void kill_client(struct scene *scene)
{
	kill(scene->job->pid, SIGKILL);
}

static void reopen(struct scene *scene)
{
	control(scene->daemon, "reopen store/0");
}

static void damage(struct scene *scene)
{
	assert_int_equal(unlink(daemon_path(scene->daemon, "disk0.img")), 0);
	EXPECT(scene->peer, cmd_flush(), WRITE_ERROR);
}

static void stop(struct scene *scene)
{
	peer_logout(scene->peer);
	daemon_stop(scene->daemon);
}

static void fail_a_read(struct scene *scene)
{
	control(scene->daemon, "fault store/0 error --read");
	EXPECT_GOOD(scene->peer, cmd_write(4096, 1, pattern(BLOCK, 2)));
}

static const struct {
	const char *name;
	void (*happen)(struct scene *scene);
	int status;
	const char *message;
	bool serves;
} endings[] = {
	{ "Ctrl-C", interrupt, 128 + SIGINT, "", true },
	{ "kill -9", kill_client, 128 + SIGKILL, "", true },
	{ "a bad block", fail_a_read, 1, "cannot read the LU", true },
	{ "reopen", reopen, NOT_FOUND, "removed or reopened", true },
	{ "damage", damage, 1, "is damaged", false },
	{ "a stop", stop, 1, "lunboxd is stopping", false },
};

TEST_EACH(one_that_is_cut_short_leaves_nothing, endings)
{
	struct scene scene = begin_held(SMALL);

	row->happen(&scene);
	job_expect(scene.job, row->status, row->message);
	assert_int_equal(count_entries(scene.folder), 0);
	scene.daemon->fails_at_stop = row->happen == damage;
	if (!row->serves)
		return;
	daemon_await_log(scene.daemon, "a snapshot has failed");
	peer_take_attentions(scene.peer, 0);
	EXPECT_GOOD(scene.peer, cmd_write(0, 1, pattern(BLOCK, 3)));
	control(scene.daemon, "fault store/0 clear");
	assert_int_equal(run_when_free(scene.daemon, text("snapshot store/0 %s", scene.image)), 0);
	assert_image(scene.image, disk_read(scene.daemon, 0, 0, SIZE), SIZE);
}

static const char *first_progress(uint64_t total)
{
	return text("{\"done_bytes\":0,\"total_bytes\":%llu}\n", (unsigned long long)total);
}

TEST(progress_comes_in_lines_before_the_result)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL, .lun1 = SMALL);
	const char *folder = temporary_folder();
	json_int_t done = 0, total;

	fill_lu(LOGIN(daemon, 0), 0, pattern(SIZE, 1), SIZE);
	control(daemon, "fault store/0 delay 300ms --read --lba 0");

	char *rest = control(daemon, text("--json snapshot store/0 --progress %s/a store/1 %s/b",
					  folder, folder));

	assert_ptr_equal(strstr(rest, first_progress(2 * (uint64_t)SIZE)), rest);
	while (strstr(rest, "done_bytes")) {
		json_t *line = json_loads(strsep(&rest, "\n"), 0, NULL);
		json_int_t before = done;

		assert_int_equal(
			json_unpack(line, "{sI sI !}", "done_bytes", &done, "total_bytes", &total),
			0);
		json_decref(line);
		assert_int_equal(total, 2 * SIZE);
		assert_in_range(done, before, total);
	}
	assert_true(done > 0);
	assert_ptr_equal(strstr(rest, "{\"images\":"), rest);
	assert_null(strstr(control(daemon, text("--json snapshot store/1 %s/c", folder)), "done"));
}

TEST(progress_begins_at_once_and_an_error_can_follow_it)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL);
	const char *image = text("%s/image", temporary_folder());

	fill_lu(LOGIN(daemon, 0), 0, pattern(SIZE, 1), SIZE);
	control(daemon, "fault store/0 hold --read --lba 0");

	struct job *job = job_start(daemon, text("--json snapshot store/0 %s --progress", image));

	for (struct patience wait = { .what = "the first line" };
	     !strstr(file_text(job->log), first_progress(SIZE));)
		keep_waiting(&wait);
	file_put(image, "precious");
	control(daemon, "fault store/0 clear");
	job_expect(job, CONFLICT, "File exists\",\"code\":\"conflict\"}\n");
}

TEST(it_replaces_no_file_that_appears_meanwhile)
{
	struct scene scene = begin_held(SMALL);

	expect_refusal(scene.daemon, text("snapshot store/0 %s/second", scene.folder), IS_BUSY,
		       "a snapshot of the LU is under way");
	file_put(scene.image, "precious");
	control(scene.daemon, "fault store/0 clear");
	job_expect(scene.job, CONFLICT, "File exists");
	assert_string_equal(file_text(scene.image), "precious");
}

TEST(bad_requests_are_refused_with_their_codes)
{
	struct daemon *daemon = SERVE(.lun0 = SMALL, .lun1 = SMALL);
	const char *folder = temporary_folder(), *a = text("%s/a", folder);

	expect_refusal(daemon, "snapshot store/0", 2, "usage");
	expect_refusal(daemon, "snapshot store/0 --force", 2, "usage");
	expect_refusal(daemon, "--json snapshot store/0 --progress", 2, "usage");
	expect_refusal(daemon, text("snapshot --progress store/0 %s", a), 2, "needs --json");
	expect_refusal(daemon, text("snapshot store/0 %s store/9 %s2", a, a), NOT_FOUND,
		       "no LU store/9");
	expect_refusal(daemon, text("snapshot store/0 %s/no/a", folder), NOT_FOUND,
		       "cannot create");
	expect_refusal(daemon, text("snapshot store/0 %s store/0 %s2", a, a), INVALID, "twice");
	expect_refusal(daemon, text("snapshot store/0 %s store/1 %s", a, a), CONFLICT, "exists");
	expect_refusal(daemon, text("snapshot store/0 %s store/1 %s/./a", a, folder), CONFLICT,
		       "exists");
	expect_refusal(daemon, text("snapshot store/0 %s", daemon_path(daemon, "disk1.img")),
		       CONFLICT, "exists");
	assert_int_equal(count_entries(folder), 0);
}
