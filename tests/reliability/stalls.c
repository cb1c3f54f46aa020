/* While a disk really hangs, all that does not need it goes on. */
#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/control.h"
#include "support/copy.h"
#include "support/hang.h"
#include "support/login.h"

/* Each kind of command has a zone of its own, with extent blocks that no other has read. */
enum { PAGE = 4096, STRIDE = 2 * PAGE, ZONE = 4 << 20, MIDDLE = ZONE / 2 / BLOCK };
enum { STRIDE_BLOCKS = STRIDE / BLOCK, LARGE = (1 << 20) / BLOCK };
/* After so many commands that came one at a time, a loop runs the next one's I/O itself. */
enum { LONE_RUN = 40 };

static struct request read_page(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return cmd_read(lba, PAGE / BLOCK);
}

static struct request read_much(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return cmd_read(lba, LARGE);
}

/* Even a buffered write waits if it has to read the rest of its page. */
static struct request write_block(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return cmd_write(lba, 1, pattern(BLOCK, 1));
}

static struct request write_much(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return cmd_write(lba + 1, LARGE, pattern((size_t)LARGE * BLOCK, 1));
}

static struct request write_through(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return with_flags(FLAG_FUA, cmd_write(lba, PAGE / BLOCK, pattern(PAGE, 1)));
}

static struct request flush(struct peer *peer, uint64_t lba)
{
	EXPECT_GOOD(peer, write_block(peer, lba));
	return cmd_flush();
}

static struct request write_same(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return with_data(pattern(BLOCK, 1), BLOCK, cmd_blocks(OP_WRITE_SAME_16, lba + 1, 99));
}

static struct request unmap(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return cmd_unmap(lba + 1, 99);
}

static struct request compare_and_write(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return with_data(scratch(2UL * BLOCK), 2UL * BLOCK,
			 cmd_blocks(OP_COMPARE_AND_WRITE, lba, 1));
}

static struct request verify(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return cmd_blocks(OP_VERIFY_16, lba, LARGE);
}

static struct request copy(struct peer *peer, uint64_t lba)
{
	return cmd_extended_copy(peer,
				 (struct segment){ .from = lba, .to = lba + 99, .blocks = 9 });
}

static struct request lba_status(struct peer *peer, uint64_t lba)
{
	struct request request = cmd_report(OP_SERVICE_ACTION_IN, SA_GET_LBA_STATUS, 0, 24);

	(void)peer;
	put_be64(request.cdb + 2, lba);
	return request;
}

static struct request prefetch(struct peer *peer, uint64_t lba)
{
	(void)peer;
	return cmd_blocks(OP_PRE_FETCH_10, lba, LARGE);
}

static const struct kind {
	const char *name;
	struct request (*request)(struct peer *peer, uint64_t lba);
	unsigned more; /* So many others follow it, which is more than the device's queue takes. */
	bool is_alone; /* It follows a run of lone commands. */
	bool may_end;  /* Not every store needs the disk for it. */
} kinds[] = {
	{ "READ", read_page, 0, false, false },
	{ "a lone READ", read_page, 0, true, false },
	{ "many READs", read_page, 255, false, false },
	{ "a large READ", read_much, 0, false, false },
	{ "WRITE", write_block, 0, false, false },
	{ "a lone WRITE", write_block, 0, true, false },
	{ "many WRITEs", write_block, 255, false, false },
	{ "a large WRITE", write_much, 0, false, false },
	{ "FUA", write_through, 0, false, false },
	{ "a lone FUA", write_through, 0, true, false },
	{ "SYNCHRONIZE CACHE", flush, 0, false, false },
	{ "a lone SYNCHRONIZE CACHE", flush, 0, true, false },
	{ "WRITE SAME", write_same, 0, false, false },
	{ "UNMAP", unmap, 0, false, false },
	{ "COMPARE AND WRITE", compare_and_write, 0, false, false },
	{ "VERIFY", verify, 0, false, false },
	{ "EXTENDED COPY", copy, 0, false, false },
	{ "GET LBA STATUS", lba_status, 0, false, true },
	{ "PRE-FETCH", prefetch, 0, false, true },
};

static const struct storage {
	const char *name, *type, *direct, *engine;
} storages[] = {
#define BOTH_ENGINES(name, type, direct)                                                           \
	{ name, type, direct, "auto" },                                                            \
	{                                                                                          \
		name ", threads", type, direct, "threads"                                          \
	}
	BOTH_ENGINES("ext4", "ext4", "no"),   BOTH_ENGINES("ext4, direct", "ext4", "yes"),
	BOTH_ENGINES("XFS", "xfs", "no"),     BOTH_ENGINES("XFS, direct", "xfs", "yes"),
	BOTH_ENGINES("a device", NULL, "no"), BOTH_ENGINES("a device, direct", NULL, "yes"),
};

/* LU 0 is on the disk that hangs. */
struct scene {
	const struct storage *storage;
	struct hanging_disk *disk;
	const char *folder, *path;
	struct daemon *daemon;
	size_t kind;
};

/* Every other page is a hole, so that a file has many extents. */
static void make_thin_image(const char *path, size_t zones)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
	const uint8_t *zeros = scratch(PAGE);

	for (off_t at = 0; at < (off_t)zones * ZONE; at += STRIDE)
		assert_int_equal(pwrite(fd, zeros, PAGE, at), PAGE);
	assert_int_equal(fsync(fd) || close(fd), 0);
}

static struct scene set_up(const struct storage *storage, size_t zones)
{
	struct scene scene = { .storage = storage, .disk = hanging_disk_new() };

	scene.path = scene.disk->device;
	if (storage->type) {
		scene.folder = hanging_disk_format(scene.disk, storage->type);
		scene.path = text("%s/thin.img", scene.folder);
		make_thin_image(scene.path, zones);
	}
	hanging_disk_forget(scene.disk, scene.folder, storage->type);
	return scene;
}

static void configure(const struct scene *scene, const char *sections)
{
	daemon_configure(scene->daemon,
			 LAYOUT(.daemon = text("io_engine = %s", scene->storage->engine),
				.lun0 = text("path = %s\ndirect = %s\nthin = yes", scene->path,
					     scene->storage->direct),
				.lun1 = text("direct = %s", scene->storage->direct),
				.sections = sections));
}

static struct peer *serve(struct scene *scene)
{
	scene->daemon = daemon_new();
	configure(scene, "");
	daemon_start(scene->daemon);
	return LOGIN(scene->daemon, 0);
}

/* The pings let the peer send the data that is asked for. */
static void await_store(const struct daemon *daemon, const struct task *task)
{
	const char *state = "";

	for (struct patience wait = { .what = "the store" }; strcmp(state, "at the store") != 0;
	     keep_waiting(&wait)) {
		peer_sync(task->peer);
		assert_false(task->done);
		state = json_string_value(
			json_object_get(control_find_task(daemon, task->tag), "state"));
		assert_non_null(state);
	}
}

static void use_lu(struct peer *peer, uint16_t lun)
{
	const uint8_t *data = pattern(PAGE, lun);

	peer_take_attentions(peer, lun);
	EXPECT_GOOD(peer, on_lun(lun, with_flags(FLAG_FUA, cmd_write(0, PAGE / BLOCK, data))));
	assert_memory_equal(EXPECT_GOOD(peer, on_lun(lun, cmd_read(0, PAGE / BLOCK)))->data, data,
			    PAGE);
}

#define NEW_LU "[lun store/2]\npath = disk2.img\nsize = 1M\n"

static void assert_the_rest_goes_on(const struct scene *scene, struct peer *peer,
				    const char *sections)
{
	peer_sync(peer);
	use_lu(peer, 1);
	assert_contains(control(scene->daemon, "status"), "store/1");
	configure(scene, text(NEW_LU "%s", sections));
	assert_contains(control(scene->daemon, "reload"), "add lun store/2");
	use_lu(LOGIN(scene->daemon, .name = "newcomer"), 2);
	assert_null(strstr(file_text(scene->daemon->log), "not answer"));
}

static void hang_under_a_command(void *context)
{
	struct scene *scene = context;
	const struct kind *kind = &kinds[scene->kind];
	uint64_t lba = scene->kind * (ZONE / BLOCK) + MIDDLE;
	struct peer *peer = serve(scene);
	struct task **tasks = scratch((1 + kind->more) * sizeof(struct task *));

	print_message("Under %s\n", kind->name);
	for (int i = 0; kind->is_alone && i < LONE_RUN; i++)
		EXPECT_GOOD(peer, on_lun(1, cmd_read(0, 1)));

	struct request first = kind->request(peer, lba);

	hang_begin(scene->disk);
	tasks[0] = peer_submit(peer, first);
	for (unsigned i = 1; i <= kind->more; i++)
		tasks[i] =
			peer_submit(peer, kind->request(peer, lba + (uint64_t)i * STRIDE_BLOCKS));
	if (!kind->may_end)
		await_store(scene->daemon, tasks[0]);
	assert_the_rest_goes_on(scene, peer, "");
	assert_true(kind->may_end || !tasks[0]->done);
	hang_end(scene->disk);
	for (unsigned i = 0; i <= kind->more; i++)
		assert_int_equal(task_wait(tasks[i])->result.outcome & ~(unsigned)CONDITION_MET,
				 GOOD);
}

/* Each gets a new daemon, since one that has met a hang is wary of that disk for a while. */
TEST_EACH(the_rest_goes_on_under_each_command, storages)
{
	struct scene scene = set_up(row, ARRAY_SIZE(kinds));

	for (; scene.kind < ARRAY_SIZE(kinds); scene.kind++) {
		run_round(hang_under_a_command, &scene);
		hanging_disk_forget(scene.disk, scene.folder, row->type);
	}
}

static void ask_for_the_watchdog(const struct daemon *daemon)
{
	(void)daemon;
	setenv("WATCHDOG_USEC", "1000000", 1);
}

TEST(the_watchdog_is_fed)
{
	struct scene scene = set_up(storages, 1);

	scene.daemon = daemon_new();
	scene.daemon->before_exec = ask_for_the_watchdog;
	scene.daemon->keep_notices = true;
	configure(&scene, "");
	daemon_start(scene.daemon);

	struct peer *peer = LOGIN(scene.daemon, 0);

	hang_begin(scene.disk);

	struct task *read = peer_submit(peer, read_page(peer, MIDDLE));

	peer_sync(peer);
	while (recv(scene.daemon->notices, NULL, 0, MSG_DONTWAIT) >= 0) {
	}
	/* The first may stand for a ping that was answered before. */
	daemon_await_notice(scene.daemon, "WATCHDOG=1");
	daemon_await_notice(scene.daemon, "WATCHDOG=1");
	peer_sync(peer);
	assert_false(read->done);
}

/* This is what Linux does when its abort gets no answer. */
TEST_EACH(a_host_that_reconnects_keeps_its_other_lus_and_its_order, storages)
{
	struct scene scene = set_up(row, 1);
	struct peer *old = serve(&scene);
	const uint8_t *newer = pattern(BLOCK, 2);

	hang_begin(scene.disk);

	struct task *write = peer_submit(old, write_block(old, MIDDLE));

	await_store(scene.daemon, write);

	struct task *abort = peer_start_tmf(old, ABORT_TASK, 0, write);

	peer_sync(old);
	assert_false(abort->done);

	struct peer *peer = LOGIN(scene.daemon, 0);
	struct task *again = peer_submit(peer, cmd_write(MIDDLE, 1, newer));

	daemon_await_log(scene.daemon, "the new session's I/O to this LU waits");
	assert_the_rest_goes_on(&scene, peer, "");
	assert_false(again->done);
	hang_end(scene.disk);
	task_wait(again);
	peer_take_attentions(peer, 0);
	if (again->result.outcome != GOOD)
		EXPECT_GOOD(peer, cmd_write(MIDDLE, 1, newer));
	assert_memory_equal(EXPECT_GOOD(peer, cmd_read(MIDDLE, 1))->data, newer, BLOCK);
}

/* There are more copies than the destination has threads for them. */
TEST(a_copy_from_a_disk_that_hangs_leaves_its_destination_free)
{
	enum { COPIES = 8 };
	struct scene scene = set_up(storages, 2);
	struct peer *peer = serve(&scene);

	hang_begin(scene.disk);
	for (unsigned i = 1; i <= COPIES; i++) {
		uint64_t lba = ZONE / BLOCK + (uint64_t)i * LARGE / 4;
		struct request request =
			cmd_extended_copy(peer, (struct segment){ 1, lba, lba, 8, (uint8_t)i });

		await_store(scene.daemon, peer_submit(peer, on_lun(1, request)));
	}
	EXPECT_GOOD(LOGIN(scene.daemon, .name = "other"), on_lun(1, cmd_unmap(0, 8)));
	use_lu(LOGIN(scene.daemon, 0), 1);
}

/* Each host has as much under way as Linux would, and together they have over half the buffers. */
TEST(what_hosts_have_queued_at_a_disk_that_hangs_leaves_room_for_large_commands)
{
	enum { HOSTS = 8, DEPTH = 32, BLOCKS = (1280 << 10) / BLOCK };
	struct scene scene = set_up(storages, 1);
	struct peer *peers[HOSTS] = { serve(&scene) };
	const uint8_t *data = pattern((size_t)BLOCKS * BLOCK, 1);

	for (int i = 1; i < HOSTS; i++)
		peers[i] = LOGIN(scene.daemon, .name = text("host%d", i));
	hang_begin(scene.disk);
	for (int i = 0; i < HOSTS; i++) {
		for (int j = 0; j < DEPTH; j++)
			peer_submit(peers[i], cmd_read(MIDDLE, BLOCKS));
		for (int j = 0; j < DEPTH; j++)
			peer_submit(peers[i], cmd_write(MIDDLE, 128, data));
		peer_sync(peers[i]);
	}
	for (int i = 0; i < HOSTS; i++) {
		EXPECT_GOOD(peers[i], on_lun(1, cmd_write(0, BLOCKS, data)));
		EXPECT_GOOD(peers[i], on_lun(1, cmd_read(0, BLOCKS)));
	}
}

static uint64_t machines_limit_on_unwritten_data(void)
{
	char *output;

	assert_int_equal(run_words("grep ^nr_dirty_threshold /proc/vmstat", &output), 0);
	return strtoull(strchr(output, ' '), NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE);
}

static bool stalls(const struct daemon *daemon, const struct task *task)
{
	for (struct patience wait = { .what = "an answer or a stall" };; keep_waiting(&wait)) {
		for (int round = 0; round < 50 && !task->done; round++)
			peer_sync(task->peer);
		if (task->done || strstr(file_text(daemon->log), "I/O is stalled"))
			return !task->done;
	}
}

/* At that limit the kernel would stop the writes to every other disk. */
TEST(a_disk_that_hangs_takes_only_a_small_part_of_the_page_cache)
{
	enum { BLOCKS = 8 * LARGE, SIZE = BLOCKS * BLOCK, PLACES = 32, DEVICE = 8 };
	struct scene scene = set_up(&storages[DEVICE], 0);
	struct peer *peer = serve(&scene);
	struct request write = cmd_write(0, BLOCKS, pattern(SIZE, 1));
	uint64_t most = max_u64(machines_limit_on_unwritten_data() / 4, 4 * (uint64_t)SIZE);
	struct task *task;

	hang_begin(scene.disk);
	for (uint64_t count = 0; !stalls(scene.daemon, task = peer_submit(peer, write)); count++) {
		AWAIT(task, GOOD);
		assert_in_range(count * SIZE, 0, most);
		put_be64(write.cdb + 2, count % PLACES * BLOCKS);
	}
	use_lu(peer, 1);
	hang_end(scene.disk);
	AWAIT(task, GOOD);
}

TEST(a_reload_says_that_a_disk_which_hangs_has_yet_to_grow)
{
	struct scene scene = set_up(storages, 1);
	struct peer *peer = serve(&scene);

	hang_begin(scene.disk);
	scene.path = text("%s\nsize = 64M", scene.path);
	configure(&scene, "");
	assert_contains(control(scene.daemon, "reload"), "store/0: its size is still being");
	use_lu(peer, 1);
}

TEST(many_disks_that_hang_while_they_open_hold_up_no_other)
{
	enum { FIRST = 10, COUNT = 70 };
	struct scene scene = set_up(storages, 1);
	struct peer *peer = serve(&scene);
	const char *sections = "";

	for (int lun = FIRST; lun < FIRST + COUNT; lun++)
		sections = text("%s[lun store/%d]\npath = %s/lost+found/%d.img\nsize = 1M\n",
				sections, lun, scene.folder, lun);
	hang_begin(scene.disk);
	configure(&scene, sections);
	control_try(scene.daemon, "reload", NULL);
	peer_take_attentions(peer, FIRST);
	EXPECT(peer, on_lun(FIRST, cmd_test_unit_ready()), BECOMING_READY);
	assert_the_rest_goes_on(&scene, peer, sections);
}

TEST(a_disk_that_hangs_while_it_closes_holds_up_no_other)
{
	struct scene scene = set_up(storages, 1);
	struct peer *peer = serve(&scene);

	EXPECT_GOOD(peer, write_block(peer, MIDDLE));
	hang_begin(scene.disk);
	scene.path = text("%s\nsize = 1M", daemon_path(scene.daemon, "other.img"));
	configure(&scene, "");
	control_try(scene.daemon, "reload", NULL);
	assert_the_rest_goes_on(&scene, peer, "");
}

TEST(the_log_says_when_a_stall_begins_and_ends)
{
	struct scene scene = set_up(storages, 1);
	struct peer *peer = serve(&scene);

	hang_begin(scene.disk);

	struct task *read = peer_submit(peer, read_page(peer, MIDDLE));

	daemon_await_log(scene.daemon, "I/O is stalled");
	assert_null(strstr(file_text(scene.daemon->log), "no longer stalled"));
	hang_end(scene.disk);
	AWAIT(read, GOOD);
	daemon_await_log(scene.daemon, "I/O is no longer stalled");
}

#define OTHER_TARGET "[target other]\niqn = " TEST_IQN("other") "\nallow = any\n"

static const struct removal {
	const char *name, *what_stays;
} removals[] = {
	{ "alone", OTHER_TARGET "[lun other/1]\npath = other.img\nsize = 1M\n" },
	{ "with its target", "" },
};

TEST_EACH(a_disk_that_hangs_is_shown_until_its_removal_is_over, removals)
{
	struct scene scene = set_up(storages, 1);
	struct daemon *daemon =
		SERVE(.sections = text(OTHER_TARGET "[lun other/0]\npath = %s\n", scene.path));
	struct peer *peer = LOGIN(daemon, .target = TEST_IQN("other"));
	char *output;

	hang_begin(scene.disk);
	await_store(daemon, peer_submit(peer, write_block(peer, MIDDLE)));
	daemon_configure(daemon, LAYOUT(.sections = row->what_stays));
	assert_int_equal(control_try(daemon, "reload", &output), 0);
	assert_contains(output, "other/0: it is still being closed");
	assert_int_equal(control_try(daemon, "status --check", &output), 1);
	assert_contains(output, text("! other/0: %s is still being closed", scene.path));
	assert_contains(control(daemon, "metrics"), "\nlunbox_closing_lus 1\n");

	hang_end(scene.disk);
	daemon_await_log(daemon, text("%s is closed now", scene.path));
	assert_contains(control(daemon, "status --check"), "All is well");
	assert_contains(control(daemon, "metrics"), "\nlunbox_closing_lus 0\n");
}

TEST(a_state_folder_that_hangs_stops_only_changes_to_it)
{
	struct hanging_disk *disk = hanging_disk_new();
	const char *folder = hanging_disk_format(disk, "ext4");
	struct daemon *daemon = daemon_new();

	assert_int_equal(symlink(folder, daemon_path(daemon, "state")), 0);
	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, 0);

	hang_begin(disk);

	struct task *change = peer_submit(peer, cmd_register(1));

	await_store(daemon, change);
	use_lu(LOGIN(daemon, .name = "other"), 0);
	use_lu(peer, 1);
	assert_contains(control(daemon, "reload"), "No changes");
	assert_false(change->done);
	hang_end(disk);
	AWAIT(change, GOOD);
}

TEST(a_configuration_file_that_hangs_stops_only_the_reload)
{
	struct hanging_disk *disk = hanging_disk_new();
	const char *folder = hanging_disk_format(disk, "ext4");
	struct daemon *daemon = daemon_new();
	const char *moved = text("%s/lunbox.conf", folder);

	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);
	daemon_configure(daemon, LAYOUT(.sections = NEW_LU));
	file_put(moved, file_text(daemon->config));
	hanging_disk_forget(disk, folder, "ext4");
	assert_int_equal(unlink(daemon->config) || symlink(moved, daemon->config), 0);
	hang_begin(disk);

	FILE *reload = control_begin(daemon, "reload");

	assert_null(strstr(control(daemon, "status"), "store/2"));
	use_lu(LOGIN(daemon, 0), 1);
	hang_end(disk);
	control_finish(reload);
	control(daemon, "reload");
	use_lu(LOGIN(daemon, 0), 2);
}
