/* Disks that QEMU has made or has open. */
#include <fcntl.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/control.h"
#include "support/host.h"
#include "support/mounts.h"

enum { SIZE = 8 << 20 };

static struct daemon *serve(const char *path, const char *keys)
{
	return SERVE(.lun0 = text("path = %s\n%s", path, keys));
}

static void assert_not_ready(const struct daemon *daemon)
{
	assert_int_equal(outcome_key(host_run(HOST(daemon, 0), cmd_read(0, 1))->outcome),
			 KEY_NOT_READY);
}

/* Locks */

struct qemu {
	pid_t pid;
	int input;
};

static bool end_qemu(void *object)
{
	struct qemu *qemu = object;
	pid_t pid = qemu->pid;

	qemu->pid = 0;
	return !pid || (!close(qemu->input) && waitpid(pid, NULL, 0) == pid);
}

/* It prompts once it has the disk open, and lets go at the end of its input. */
static struct qemu *start_qemu(char *options)
{
	char *arguments[] = { text("qemu-io"), text("--image-opts"), options, NULL };
	struct qemu *qemu = scratch(sizeof(*qemu));
	const char *log = text("%s/log", temporary_folder());
	posix_spawn_file_actions_t actions;
	int ends[2];

	file_put(log, "");
	assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[0], STDIN_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, log, O_WRONLY, 0);
	assert_int_equal(posix_spawnp(&qemu->pid, arguments[0], &actions, NULL, arguments, environ),
			 0);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[0]);
	qemu->input = ends[1];
	defer(end_qemu, qemu);
	for (struct patience wait = { .what = "qemu-io" }; !strstr(file_text(log), "qemu-io>");)
		keep_waiting(&wait);
	return qemu;
}

static const char *overlay_on(const char *base)
{
	const char *path = text("%s/overlay.qcow2", temporary_folder());

	assert_int_equal(run_words(text("qemu-img create -q -f qcow2 -u -b %s -F raw %s %d", base,
					path, SIZE),
				   NULL),
			 0);
	return path;
}

/* A virtual machine forbids other writers, which qemu-io does only through the blkdebug filter. */
static char *options_for(const char *disk, bool device, bool as_base)
{
	return text("driver=blkdebug,unshare-child-perms.0=write,image.driver=%s,"
		    "image.file.driver=%s,image.file.filename=%s",
		    as_base ? "qcow2" : "raw", device && !as_base ? "host_device" : "file",
		    as_base ? overlay_on(disk) : disk);
}

static const struct {
	const char *name;
	bool device, as_base, read_only;
} meetings[] = {
	{ "a file that it writes, and a writable LU", false, false, false },
	{ "a file that it writes, and a read-only LU", false, false, true },
	{ "a base file, and a writable LU", false, true, false },
	{ "a base file, and a read-only LU", false, true, true },
	{ "a device that it writes, and a writable LU", true, false, false },
	{ "a device that it writes, and a read-only LU", true, false, true },
	{ "a base device, and a writable LU", true, true, false },
	{ "a base device, and a read-only LU", true, true, true },
};

static const char *blank_disk(bool device)
{
	return device ? attach_loop(blank_image(SIZE)) : blank_image(SIZE);
}

TEST_EACH(qemu_comes_first_to, meetings)
{
	const char *disk = blank_disk(row->device);
	struct qemu *qemu = start_qemu(options_for(disk, row->device, row->as_base));
	struct daemon *daemon = serve(disk, row->read_only ? "read_only = yes" : "");

	if (!row->as_base || !row->read_only) {
		daemon_await_log(daemon,
				 text("%s is locked by qemu-io (process %d), which %s", disk,
				      qemu->pid, row->as_base ? "needs it to stay" : "writes"));
		assert_not_ready(daemon);
		assert_true(end_qemu(qemu));
	}
	daemon_await_log(daemon, text("serving %s", disk));
	HOST_GOOD(HOST(daemon, 0), cmd_read(0, 1));
}

TEST_EACH(qemu_comes_second_to, meetings)
{
	const char *disk = blank_disk(row->device);
	const char *command = text("qemu-io -c length --image-opts %s",
				   options_for(disk, row->device, row->as_base));
	struct daemon *daemon = serve(disk, row->read_only ? "read_only = yes" : "");
	bool shared = row->as_base && row->read_only;
	char *output;

	assert_int_equal(run_words(command, &output), !shared);
	assert_contains(output, shared ? "8 MiB" : "\"write\" lock");
	assert_int_equal(run_words(text("qemu-img info -U %s", disk), NULL), 0);
	daemon_stop(daemon);
	assert_int_equal(run_words(command, NULL), 0);
}

/* Formats */

static const struct {
	const char *name, *format, *options, *called;
} images[] = {
	{ "qcow", "qcow", "", "qcow" },
	{ "qcow2", "qcow2", "", "qcow2" },
	{ "QED", "qed", "", "QED" },
	{ "a sparse VMDK", "vmdk", "", "VMDK" },
	{ "a VMDK descriptor", "vmdk", " -o subformat=monolithicFlat", "VMDK" },
	{ "a dynamic VHD", "vpc", "", "VHD" },
	{ "a fixed VHD", "vpc", " -o subformat=fixed", "VHD" },
	{ "VHDX", "vhdx", "", "VHDX" },
	{ "VDI", "vdi", "", "VDI" },
};

static const char *create_image(const char *format, const char *options)
{
	const char *path = text("%s/image", temporary_folder());

	assert_int_equal(
		run_words(text("qemu-img create -q -f %s%s %s %d", format, options, path, SIZE),
			  NULL),
		0);
	return path;
}

static off_t size_of(const char *path)
{
	struct stat status;

	assert_int_equal(stat(path, &status), 0);
	return status.st_size;
}

static void assert_refused(const char *path, const char *keys, const char *called)
{
	struct daemon *daemon = serve(path, keys);

	daemon_await_log(daemon, text("%s is a %s image", path, called));
	daemon_await_log(daemon, "lunboxctl reopen store/0");
	assert_not_ready(daemon);
	/* A refusal must not make it a known disk. */
	control_try(daemon, "reload", NULL);
	assert_not_ready(daemon);
	daemon_stop(daemon);
}

TEST_EACH(an_image_is_refused_and_not_grown, images)
{
	const char *path = create_image(row->format, row->options);
	off_t size = size_of(path);

	assert_refused(path, "size = 1G", row->called);
	assert_refused(path, "direct = yes\nblock_size = 4096", row->called);
	assert_refused(path, "read_only = yes", row->called);
	assert_int_equal(size_of(path), size);
}

TEST(an_image_on_a_device_is_refused)
{
	assert_refused(LOOP(create_image("qcow2", ""), .block_size = 4096),
		       "direct = yes\nblock_size = auto", "qcow2");
	assert_refused(attach_loop(create_image("vpc", " -o subformat=fixed")), "", "VHD");
}

TEST_EACH(the_cure_in_the_message_works_for, images)
{
	const char *path = create_image(row->format, row->options), *raw = text("%s.raw", path);
	struct daemon *daemon = serve(path, "");

	daemon_await_log(daemon, "NEW'");

	const char *cure = strstr(file_text(daemon->log), "qemu-img convert");

	assert_int_equal(
		run_words(text("%.*s%s", (int)(strstr(cure, "NEW'") - cure), cure, raw), NULL), 0);
	HOST_GOOD(HOST(serve(raw, ""), 0), cmd_read(SIZE / BLOCK - 1, 1));
}
