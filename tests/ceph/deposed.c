/* A gateway that has lost its image and does not know it, and one that has not lost it. */
#include "rig.h"

enum { UNMAP = 0x08, FAR_LBA = 10 * OBJECT_BLOCKS };

static struct request cmd_zero(uint64_t lba)
{
	return with_data(scratch(BLOCK), BLOCK,
			 with_flags(UNMAP, cmd_blocks(OP_WRITE_SAME_16, lba, 1)));
}

static void restore_frozen(struct daemon *daemon)
{
	assert_true(thaw(daemon));
}

/* It still hears the cluster for a moment, and would yield if it were asked then. */
static void cut(struct daemon *daemon)
{
	cut_off(daemon);
	await_status(daemon, "problem", "does not answer");
}

static void restore_cut(struct daemon *daemon)
{
	(void)daemon;
	mend();
}

static const struct {
	const char *name;
	void (*silence)(struct daemon *daemon), (*restore)(struct daemon *daemon);
} silences[] = { { "frozen", freeze, restore_frozen }, { "cut", cut, restore_cut } };

/* librbd or the core could answer each of these without asking the cluster. */
TEST_EACH(a_deposed_gateway_answers_nothing_from_memory, silences)
{
	struct daemon *first = gateway(false, row->name, SIZED),
		      *second = gateway(true, row->name, "");
	struct peer *old = LOGIN(first, .name = "old"), *new = LOGIN(second, .name = "new");
	struct peer *stranger = LOGIN(first, .name = "stranger");
	const uint8_t *data = pattern(BLOCK, 1);

	reserve(old, PR_WRITE_EXCLUSIVE);
	row->silence(first);
	take_over(second);
	peer_take_attentions(new, 0);
	EXPECT_GOOD(new, cmd_register(OTHER_KEY));
	EXPECT_GOOD(new, cmd_reserve_out(PR_CLEAR, PR_NO_TYPE, OTHER_KEY, 0));
	EXPECT_GOOD(new, cmd_write(FAR_LBA, 1, data));

	struct task *tasks[] = {
		peer_submit(old, cmd_read(FAR_LBA, 1)),
		peer_submit(old, cmd_zero(FAR_LBA + 1)),
		peer_submit(old, cmd_unmap(FAR_LBA + OBJECT_BLOCKS, OBJECT_BLOCKS)),
		peer_submit(old, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, KEY, 0)),
		peer_submit(old, cmd_reserve_in(PR_READ_KEYS)),
		peer_submit(old, cmd_flush()),
		peer_submit(stranger, cmd_write(0, 1, data)),
	};
	struct task *test = peer_submit(old, cmd_test_unit_ready());

	/* One that is cut off has had all those commands when it has answered the last. */
	if (row->silence == cut)
		task_wait(test);
	row->restore(first);
	assert_int_not_equal(task_wait(test)->result.outcome, GOOD);
	for (size_t i = 0; i < ARRAY_SIZE(tasks); i++) {
		enum outcome outcome = task_wait(tasks[i])->result.outcome;

		if (outcome == GOOD || outcome == RESERVATION_CONFLICT)
			give_up("command %zu has the answer %08x", i, outcome);
	}
	await_status(first, "state", "standby");
	assert_memory_equal(EXPECT_GOOD(new, cmd_read(FAR_LBA, 1))->data, data, BLOCK);
}

TEST(a_command_that_waits_for_the_lease_can_be_aborted_and_goes_on_when_it_is_back)
{
	struct daemon *daemon = gateway(false, "doubt", SIZED);
	struct peer *peer = LOGIN(daemon, 0);

	cut(daemon);

	struct task *write = peer_submit(peer, cmd_write(0, 1, pattern(BLOCK, 1)));
	struct task *read = peer_submit(peer, cmd_read(FAR_LBA, 1));

	control_await_state(daemon, write->tag, "at the store");
	assert_int_equal(peer_tmf(peer, ABORT_TASK, 0, write), FUNCTION_COMPLETE);
	task_retire(write);
	assert_false(read->done);
	mend();
	AWAIT(read, GOOD);
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(0, 1))->data, scratch(BLOCK), BLOCK);
}

static void break_lock(const char *image)
{
	char *locks = rbd(text("lock ls --format json disks/%s", image));
	json_t *all = json_loads(locks, 0, NULL), *lock = json_array_get(all, 0);
	char *const words[] = { "rbd",
				"--conf",
				(char *)ceph_config(),
				"lock",
				"rm",
				text("disks/%s", image),
				text("%s", json_string_value(json_object_get(lock, "id"))),
				text("%s", json_string_value(json_object_get(lock, "locker"))),
				NULL };

	json_decref(all);
	assert_int_equal(run_program(words, NULL), 0);
}

/* A job that breaks a lock blocklists for an hour, which is a few seconds here. */
TEST(no_write_lands_after_a_takeover_although_a_job_has_broken_the_lock_first)
{
	struct daemon *first = gateway(false, "broken", SIZED),
		      *second = gateway(true, "broken", "");
	struct peer *old = LOGIN(first, 0);
	const uint8_t *data = pattern(BLOCK, 2);
	const char *address = lock_holder("broken");

	EXPECT_GOOD(old, cmd_write(0, 1, pattern(BLOCK, 1)));
	cut_off(first);

	struct task *late = peer_submit(old, cmd_write(0, 1, pattern(BLOCK, 3)));

	control_await_state(first, late->tag, "at the store");
	ceph(text("osd blocklist add %s 8", address));
	break_lock("broken");
	take_over(second);
	EXPECT_GOOD(LOGIN(second, .isid = 1), cmd_write(0, 1, data));
	for (struct patience wait = { .what = "a long entry" };
	     !is_blocklisted_for_good(address);) {
		peer_sync(old);
		keep_waiting(&wait);
	}
	mend();
	assert_int_not_equal(task_wait(late)->result.outcome, GOOD);
	await_status(first, "state", "standby");
	assert_memory_equal(exported("broken"), data, BLOCK);
}

/* Removing the entry is the end of a job's hour, with no gateway there to add it again. */
TEST(a_late_record_replaces_no_newer_one_although_its_gateway_is_no_longer_blocklisted)
{
	struct daemon *first = gateway(false, "outlived", SIZED),
		      *second = gateway(true, "outlived", "");
	struct peer *old = LOGIN(first, .name = "old"), *new = LOGIN(second, .name = "new");
	const char *address = lock_holder("outlived");

	EXPECT_GOOD(old, cmd_register(KEY));
	cut_off(first);

	struct task *late =
		peer_submit(old, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, KEY, 0));

	control_await_state(first, late->tag, "at the store");
	take_over(second);
	peer_take_attentions(new, 0);
	EXPECT_GOOD(new, cmd_register(OTHER_KEY));
	EXPECT_GOOD(new, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, OTHER_KEY, 0));

	const char *metadata = rbd("image-meta list disks/outlived");

	ceph(text("osd blocklist rm %s", address));
	mend();
	assert_int_not_equal(task_wait(late)->result.outcome, GOOD);
	await_status(first, "state", "standby");
	assert_string_equal(rbd("image-meta list disks/outlived"), metadata);
}

TEST(a_record_is_saved_although_the_admin_has_removed_the_name_of_the_holder)
{
	struct daemon *first = gateway(false, "nameless", SIZED),
		      *second = gateway(true, "nameless", "");

	rbd("image-meta remove disks/nameless lunbox.holder");
	reserve(LOGIN(first, 0), PR_WRITE_EXCLUSIVE);
	take_over(second);
	check_reservation(LOGIN(second, 0), KEY, PR_WRITE_EXCLUSIVE);
}

TEST(a_write_that_a_fault_holds_does_not_land_when_the_image_comes_back)
{
	struct daemon *first = gateway(false, "held", SIZED), *second = gateway(true, "held", "");
	struct peer *old = LOGIN(first, 0);
	const uint8_t *data = pattern(BLOCK, 1);

	control(first, "fault store/0 hold --write --count 1");

	struct task *late = peer_submit(old, cmd_write(0, 1, pattern(BLOCK, 2)));

	control_await_state(first, late->tag, "at the store");
	take_over(second);
	EXPECT_GOOD(LOGIN(second, .isid = 1), cmd_write(0, 1, data));
	take_over(first);
	control(first, "fault store/0 clear");
	AWAIT(late, TASK_ABORTED);
	peer_take_attentions(old, 0);
	assert_memory_equal(EXPECT_GOOD(old, cmd_read(0, 1))->data, data, BLOCK);
}

static bool restore_watch_timeout(void *unused)
{
	(void)unused;
	ceph("config rm osd osd_client_watch_timeout");
	return true;
}

static void await_watchers(const char *part)
{
	for (struct patience wait = { .what = part }; !strstr(rbd("status disks/watched0"), part);)
		keep_waiting(&wait);
}

/* Each outage of over 30 s ends a watch once. The delay is a busy cluster's. */
TEST(a_gateway_whose_watches_time_out_keeps_its_locks)
{
	enum { IMAGES = 6, TIMEOUTS = 2 };
	struct daemon *daemon = daemon_new();
	const char *config = daemon_path(daemon, "ceph.conf"), *sections = "";

	defer(restore_watch_timeout, NULL);
	ceph("config set osd osd_client_watch_timeout 2");
	file_put(config, text("%sms inject delay type = osd\nms inject delay probability = 1\n"
			      "ms inject delay max = 0.1\n",
			      file_text(ceph_config())));
	for (unsigned i = 0; i < IMAGES; i++)
		sections = text("%s[lun store/%u]\npath = rbd:disks/watched%u\nsize = 8M\n"
				"ceph_config = %s\n",
				sections, 2 + i, i, config);
	daemon_configure(daemon, LAYOUT(.sections = sections));
	daemon_start(daemon);
	for (unsigned i = 0; i < IMAGES; i++)
		daemon_await_log(daemon, text("serving rbd:disks/watched%u", i));
	for (unsigned i = 0; i < TIMEOUTS; i++) {
		await_watchers("Watchers: none");
		await_watchers("watcher=");
	}
	assert_null(strstr(file_text(daemon->log), "standby"));

	struct peer *peer = LOGIN(daemon, 0);

	for (unsigned i = 0; i < IMAGES; i++) {
		uint16_t lun = (uint16_t)(2 + i);

		peer_take_attentions(peer, lun);
		EXPECT_GOOD(peer, on_lun(lun, cmd_write(0, 1, pattern(BLOCK, 1))));
	}
}

TEST(a_freeze_fails_if_the_gateway_may_have_been_deposed_meanwhile)
{
	struct daemon *daemon = gateway(false, "thawed", SIZED);
	const char *script = daemon_path(daemon, "script");
	char *output;

	cut_off(daemon);
	mend();
	file_put(script,
		 text("%s/tests/ceph/cluster cut %u\n"
		      "until %s --socket %s status | grep -q 'does not answer'; do sleep 0.1; "
		      "done\n",
		      getenv("LUNBOX_SOURCE"), daemon->port[0], daemon_program(daemon, "lunboxctl"),
		      daemon_path(daemon, "control.sock")));
	assert_int_not_equal(
		control_try(daemon, text("freeze store/0 --timeout 60s -- sh %s", script), &output),
		0);
	assert_contains(output, "another gateway may have taken the LU over");
}
