/* What is promised to be stable survives a power cut, and storage that fails is never hidden. */
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/control.h"
#include "support/login.h"
#include "support/mounts.h"

/* From ext4's ioctl interface: stop all writing at once, the journal's too. */
#define EXT4_IOC_SHUTDOWN _IOR('X', 125, uint32_t)
enum { EXT4_GOING_FLAGS_NOLOGFLUSH = 2 };

enum { LBA = 8, KEY = 0xabc, AT_LIST_FLAGS = 20, APTPL = 0x01, MAX_CALLS = 5 };

#define INTERNAL_FAILURE SENSE(0x4, 0x44, 0x00)

static struct request plain_write(void)
{
	return cmd_write(LBA, 1, pattern(BLOCK, 1));
}

static struct request forced_write(void)
{
	return with_flags(FLAG_FUA, plain_write());
}

static struct request verified_write(void)
{
	return with_data(pattern(BLOCK, 1), BLOCK, cmd_blocks(OP_WRITE_AND_VERIFY_16, LBA, 1));
}

static struct request write_same(void)
{
	return with_data(pattern(BLOCK, 1), BLOCK, cmd_blocks(OP_WRITE_SAME_16, LBA, 2));
}

static struct request stop_unit(void)
{
	return cmd_plain(OP_START_STOP_UNIT);
}

static struct request lasting_registration(void)
{
	struct request request = cmd_register(KEY);

	request.out[AT_LIST_FLAGS] = APTPL;
	return request;
}

static const struct promise {
	const char *name, *keys;
	bool after_write;
	struct request (*request)(void);
	const char *calls[MAX_CALLS]; /* that come, in this order, before the status */
} promises[] = {
	{ "FUA", "", false, forced_write, { "pwrite", "fdatasync(" } },
	{ "SYNCHRONIZE CACHE", "", true, cmd_flush, { "fdatasync(" } },
	{ "write-through", "write_cache = no", false, plain_write, { "pwrite", "fdatasync(" } },
	{ "WRITE SAME", "write_cache = no", false, write_same, { "pwrite", "fdatasync(" } },
	{ "WRITE AND VERIFY", "", false, verified_write, { "pwrite", "fdatasync(" } },
	{ "a stop of the unit", "", true, stop_unit, { "fdatasync(" } },
	{ "APTPL", "", false, lasting_registration, { "pwrite", "fsync(", "rename", "fsync(" } },
};

/* A daemon whose LU 0 and state are on a file system of their own. */
struct machine {
	struct daemon *daemon;
	const char *device, *folder;
};

static struct daemon *serve_from(const char *folder, const char *keys)
{
	struct daemon *daemon = daemon_new();

	assert_int_equal(symlink(folder, daemon_path(daemon, "state")), 0);
	daemon_configure(daemon,
			 LAYOUT(.lun0 = text("path = %s/disk.img\nsize = 1M\n%s", folder, keys)));
	daemon_start(daemon);
	return daemon;
}

static struct machine build_machine(const char *keys)
{
	const char *image = text("%s/image", temporary_folder());
	struct machine machine;

	assert_int_equal(run_words(text("/sbin/mkfs.ext4 -q %s 16M", image), NULL), 0);
	machine.device = attach_loop(image);
	machine.folder = private_mount(machine.device, "ext4", "");
	machine.daemon = serve_from(machine.folder, keys);
	return machine;
}

static struct peer *cut_power_and_return(const struct machine *machine)
{
	int fd = open(machine->folder, O_RDONLY | O_CLOEXEC);

	assert_int_equal(ioctl(fd, EXT4_IOC_SHUTDOWN, &(uint32_t){ EXT4_GOING_FLAGS_NOLOGFLUSH }),
			 0);
	close(fd);
	daemon_kill(machine->daemon);
	for (struct patience wait = { .what = "the files to close" }; umount(machine->folder);)
		keep_waiting(&wait);
	assert_int_equal(mount(machine->device, machine->folder, "ext4", 0, ""), 0);
	daemon_start(machine->daemon);
	return LOGIN(machine->daemon, 0);
}

static bool has_the_write(struct peer *peer)
{
	return !memcmp(EXPECT_GOOD(peer, cmd_read(LBA, 1))->data, pattern(BLOCK, 1), BLOCK);
}

static uint64_t first_key(struct peer *peer)
{
	return get_be64(EXPECT_GOOD(peer, cmd_reserve_in(PR_READ_KEYS))->data + 8);
}

static struct peer *prepare(const struct daemon *daemon, const struct promise *promise)
{
	struct peer *peer = LOGIN(daemon, 0);

	if (promise->after_write)
		EXPECT_GOOD(peer, plain_write());
	return peer;
}

TEST_EACH(a_power_cut_keeps, promises)
{
	struct machine machine = build_machine(row->keys);

	EXPECT_GOOD(prepare(machine.daemon, row), row->request());

	struct peer *peer = cut_power_and_return(&machine);

	assert_true(row->request == lasting_registration ? first_key(peer) == KEY
							 : has_the_write(peer));
}

TEST(a_power_cut_that_was_announced_keeps_every_acknowledged_write)
{
	struct machine machine = build_machine("");

	EXPECT_GOOD(LOGIN(machine.daemon, 0), plain_write());
	control(machine.daemon, "power-loss");
	daemon_await_log(machine.daemon, "store/0: flushed for the power loss");
	assert_true(has_the_write(cut_power_and_return(&machine)));
}

/* Without this the cases above would prove nothing. Any sync() on the machine spoils a try. */
TEST(a_power_cut_forgets_what_was_not_flushed)
{
	for (struct patience wait = { .what = "a write to be lost" };; keep_waiting(&wait)) {
		struct machine machine = build_machine("");

		EXPECT_GOOD(LOGIN(machine.daemon, 0), plain_write());
		if (!has_the_write(cut_power_and_return(&machine)))
			return;
	}
}

static bool stop_tracer(void *tracer)
{
	pid_t pid = *(pid_t *)tracer;

	*(pid_t *)tracer = 0;
	return !pid || (!kill(pid, SIGTERM) && waitpid(pid, NULL, 0) == pid);
}

/* Calls are written to the file "trace" as they succeed. `tampering` is done to each sync. */
static pid_t *trace(const struct daemon *daemon, const char *tampering)
{
	char *arguments[] = { "strace",
			      "-fzyy",
			      "--trace=/pwrite.*,/rename.*,fsync,fdatasync,sendmsg,sendto",
			      text("--inject=fsync,fdatasync:%s", tampering),
			      text("--attach=%d", daemon->pid),
			      text("--output=%s", daemon_path(daemon, "trace")),
			      NULL };
	posix_spawn_file_actions_t log;
	pid_t *tracer = scratch(sizeof(*tracer));

	if (geteuid())
		skip();
	posix_spawn_file_actions_init(&log);
	posix_spawn_file_actions_addopen(&log, STDERR_FILENO, daemon->log, O_WRONLY | O_APPEND, 0);
	assert_int_equal(posix_spawnp(tracer, "strace", &log, NULL, arguments, environ), 0);
	posix_spawn_file_actions_destroy(&log);
	defer(stop_tracer, tracer);
	daemon_await_log(daemon, text("Process %d attached", daemon->pid));
	return tracer;
}

/* The syncs are slowed, so that a status which does not wait for one overtakes it. */
TEST_EACH(the_sync_returns_before_good_for, promises)
{
	struct daemon *daemon = SERVE(.lun0 = row->keys);
	struct peer *peer = prepare(daemon, row);
	pid_t *tracer = trace(daemon, "delay_enter=50ms");

	EXPECT_GOOD(peer, row->request());
	peer_sync(peer);
	assert_true(stop_tracer(tracer));

	char *calls = file_text(daemon_path(daemon, "trace")), *status = strstr(calls, "<TCP:");

	assert_non_null(status);
	*status = '\0';
	for (size_t i = 0; row->calls[i]; i++) {
		assert_contains(calls, row->calls[i]);
		calls = strstr(calls, row->calls[i]) + 1;
	}
}

TEST_EACH(a_failed_sync_fails, promises)
{
	struct daemon *daemon = SERVE(.lun0 = row->keys);
	struct peer *peer = prepare(daemon, row);
	pid_t *tracer = trace(daemon, "error=EIO");
	bool of_state = row->request == lasting_registration;

	EXPECT(peer, row->request(), of_state ? INTERNAL_FAILURE : WRITE_ERROR);
	assert_true(stop_tracer(tracer));
	assert_int_equal(first_key(peer), 0);
	/* The kernel would report success now, although the data is gone. */
	EXPECT(peer, cmd_flush(), of_state ? GOOD : NEEDS_THE_ADMIN);
	daemon->fails_at_stop = !of_state;
	EXPECT_GOOD(peer, on_lun(1, forced_write()));
}

static const struct {
	const char *name;
	struct request (*request)(void);
	enum outcome outcome;
} discoveries[] = { { "a flush", cmd_flush, WRITE_ERROR }, { "a read", NULL, READ_ERROR } };

TEST_EACH(a_truncated_file_stops_all_io_once_found_by, discoveries)
{
	struct daemon *daemon = SERVE(0);
	struct peer *peer = LOGIN(daemon, 0);

	EXPECT_GOOD(peer, plain_write());
	assert_int_equal(truncate(daemon_path(daemon, "disk0.img"), BLOCK), 0);

	enum outcome outcome =
		task_wait(peer_submit(peer, row->request ? row->request() : cmd_read(LBA, 1)))
			->result.outcome;

	/* The daemon's own check may have come first. */
	assert_true(outcome == row->outcome || outcome == NEEDS_THE_ADMIN);
	daemon->fails_at_stop = true;
	daemon_await_log(daemon, "has been cut short");
	/* This would turn the lost blocks into zeros. */
	EXPECT(peer, cmd_write(DISK_BLOCKS - 1, 1, pattern(BLOCK, 2)), NEEDS_THE_ADMIN);
	control_try(daemon, "reload", NULL);
	EXPECT(peer, cmd_read(LBA, 1), NEEDS_THE_ADMIN);
	EXPECT_GOOD(peer, on_lun(1, forced_write()));
}

static const struct {
	const char *name;
	unsigned long flags;
	const char *options;
} state_folders[] = { { "read-only", MS_RDONLY, "" }, { "full", 0, "size=8k" } };

TEST_EACH(reservations_stay_as_they_were_if_the_state_folder_is, state_folders)
{
	const char *folder = private_mount("none", "tmpfs", "");
	struct daemon *daemon = daemon_new();

	assert_int_equal(symlink(folder, daemon_path(daemon, "state")), 0);
	daemon_configure(daemon, LAYOUT(0));
	daemon_start(daemon);

	struct peer *peer = LOGIN(daemon, 0);
	struct request change = cmd_reserve_out(PR_REGISTER, PR_NO_TYPE, KEY, KEY + 1);

	EXPECT_GOOD(peer, cmd_register(KEY));
	assert_int_equal(mount(NULL, folder, NULL, MS_REMOUNT | row->flags, row->options), 0);
	EXPECT(peer, change, INTERNAL_FAILURE);
	daemon_await_log(daemon, "the LU's state cannot be saved");
	assert_int_equal(first_key(peer), KEY);
	EXPECT_GOOD(peer, forced_write());
	daemon_kill(daemon);
	daemon_start(daemon);
	peer = LOGIN(daemon, 0);
	assert_int_equal(first_key(peer), KEY);
	assert_int_equal(mount(NULL, folder, NULL, MS_REMOUNT, "size=1m"), 0);
	EXPECT_GOOD(peer, change);
}
