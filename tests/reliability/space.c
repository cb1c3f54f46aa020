/* The room that images take and have left, as status and the metrics give it. */
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "support/login.h"
#include "support/mounts.h"
#include "support/upgrade.h"
#include "util/text.h"

enum { ROOM = 4 << 20, PIECE = 128 << 10, LISTENER_FD = 200 };

static const json_t *lu_of(const struct daemon *daemon, size_t lun)
{
	return json_array_get(json_object_get(control_json(daemon, "status"), "luns"), lun);
}

static uint64_t number_in(const json_t *object, const char *member)
{
	assert_true(json_is_integer(json_object_get(object, member)));
	return (uint64_t)json_integer_value(json_object_get(object, member));
}

static uint64_t used_by(const struct daemon *daemon, size_t lun)
{
	return number_in(lu_of(daemon, lun), "used_bytes");
}

static uint64_t file_system_of(const struct daemon *daemon, size_t lun, const char *member)
{
	return number_in(json_object_get(lu_of(daemon, lun), "file_system"), member);
}

static void await_space(const struct daemon *daemon, size_t lun, uint64_t used, uint64_t left)
{
	for (struct patience wait = { .what = "the space to be noticed" };
	     used_by(daemon, lun) != used || file_system_of(daemon, lun, "free_bytes") != left;)
		keep_waiting(&wait);
}

static const char *small_file_system(void)
{
	return private_mount("tmpfs", "tmpfs", text("size=%d", ROOM));
}

static const char *image_in(const char *folder, const char *name)
{
	return text("path = %s/%s\nsize = 64M", folder, name);
}

static struct request write_piece(size_t index)
{
	return cmd_write(index * PIECE / BLOCK, PIECE / BLOCK, pattern(PIECE, 1));
}

TEST(it_follows_a_file_system_that_fills_and_empties)
{
	const char *folder = small_file_system();
	struct daemon *daemon = SERVE(.lun0 = image_in(folder, "a"), .lun1 = image_in(folder, "b"));
	struct peer *host = LOGIN(daemon, 0);

	assert_int_equal(used_by(daemon, 0), 0);
	assert_int_equal(file_system_of(daemon, 0, "size_bytes"), ROOM);
	assert_int_equal(file_system_of(daemon, 0, "free_bytes"), ROOM);
	for (size_t i = 0; i < ROOM / PIECE; i++)
		EXPECT_GOOD(host, write_piece(i));
	await_space(daemon, 0, ROOM, 0);
	await_space(daemon, 1, 0, 0);
	EXPECT_GOOD(host, cmd_unmap(0, MIB / BLOCK));
	await_space(daemon, 0, ROOM - MIB, MIB);
	await_space(daemon, 1, 0, MIB);
}

TEST(the_blocks_that_are_kept_for_root_are_not_free)
{
	const char *device = attach_loop(blank_image(32 * MIB));
	struct statvfs space;

	assert_int_equal(run_words(text("/sbin/mkfs.ext4 -q -m 25 %s", device), NULL), 0);

	const char *folder = private_mount(device, "ext4", NULL);
	struct daemon *daemon = SERVE(.lun0 = image_in(folder, "a"));

	assert_int_equal(statvfs(folder, &space), 0);
	assert_true(space.f_bavail < space.f_bfree);
	assert_int_equal(file_system_of(daemon, 0, "free_bytes"), space.f_bavail * space.f_frsize);
}

TEST(it_is_known_at_once_after_an_upgrade_and_is_still_followed)
{
	struct daemon *daemon = SERVE(.lun0 = image_in(small_file_system(), "a"));
	struct peer *host = LOGIN(daemon, 0);

	EXPECT_GOOD(host, write_piece(0));
	await_space(daemon, 0, PIECE, ROOM - PIECE);
	daemon_upgrade(daemon);
	assert_int_equal(used_by(daemon, 0), PIECE);
	assert_int_equal(file_system_of(daemon, 0, "size_bytes"), ROOM);
	assert_int_equal(file_system_of(daemon, 0, "free_bytes"), ROOM - PIECE);
	EXPECT_GOOD(host, write_piece(1));
	await_space(daemon, 0, 2 * (uint64_t)PIECE, ROOM - 2 * PIECE);
}

TEST(an_image_has_the_metrics_and_a_device_has_not)
{
	const char *folder = small_file_system(), *device = attach_loop(blank_image(MIB));
	struct daemon *daemon =
		SERVE(.lun0 = image_in(folder, "a"), .lun1 = text("path = %s", device));
	struct stat status;

	EXPECT_GOOD(LOGIN(daemon, 0), write_piece(0));
	await_space(daemon, 0, PIECE, ROOM - PIECE);
	assert_int_equal(stat(folder, &status), 0);

	const char *metrics = control(daemon, "metrics"), *lu = "target=\"store\",lu=\"store/0\"";
	const char *labels =
		text("%s,file_system=\"%u:%u\"", lu, major(status.st_dev), minor(status.st_dev));

	/* Each family ends after the image's sample. */
	assert_contains(metrics, text("\nlunbox_lu_used_bytes{%s} %d\n#", lu, PIECE));
	assert_contains(metrics,
			text("\nlunbox_lu_file_system_size_bytes{%s} %d\n#", labels, ROOM));
	assert_contains(metrics,
			text("\nlunbox_lu_file_system_free_bytes{%s} %d\n#", labels, ROOM - PIECE));
	assert_true(json_is_null(json_object_get(lu_of(daemon, 1), "used_bytes")));
	assert_true(json_is_null(json_object_get(lu_of(daemon, 1), "file_system")));
}

/* A statfs() that hangs */

static void intercept_statfs(const struct daemon *daemon)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_fstatfs, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	(void)daemon;
	prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
	dup2((int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
			  &(struct sock_fprog){ ARRAY_SIZE(code), code }),
	     LISTENER_FD);
}

struct interceptor {
	int listener;
	pthread_t thread;
	atomic_uint hanging;
	atomic_bool must_end;
};

static bool reads_space(uint32_t thread)
{
	char path[64], name[32] = "";

	text_format(path, sizeof(path), "/proc/%u/comm", thread);

	int fd = open(path, O_RDONLY | O_CLOEXEC);
	bool matches = read(fd, name, sizeof(name) - 1) > 0 && !strcmp(name, "lunbox-space\n");

	close(fd);
	return matches;
}

/* The calls of openings pass, and the others never get an answer. */
static void *intercept(void *context)
{
	struct interceptor *interceptor = context;

	while (!interceptor->must_end) {
		struct pollfd event = { .fd = interceptor->listener, .events = POLLIN };
		struct seccomp_notif call = { 0 };

		if (poll(&event, 1, 20) <= 0 || !(event.revents & POLLIN) ||
		    ioctl(event.fd, SECCOMP_IOCTL_NOTIF_RECV, &call))
			continue;
		if (reads_space(call.pid))
			interceptor->hanging++;
		else
			ioctl(event.fd, SECCOMP_IOCTL_NOTIF_SEND,
			      &(struct seccomp_notif_resp){
				      .id = call.id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE });
	}
	return NULL;
}

static bool end_interceptor(void *object)
{
	struct interceptor *interceptor = object;

	interceptor->must_end = true;
	return !pthread_join(interceptor->thread, NULL) && !close(interceptor->listener);
}

static struct interceptor *start_intercepted(struct daemon *daemon)
{
	struct interceptor *interceptor = scratch(sizeof(*interceptor));

	daemon->before_exec = intercept_statfs;
	daemon_spawn(daemon);
	for (struct patience wait = { .what = "the filter" };
	     !strstr(file_text(text("/proc/%d/comm", daemon->pid)), "lunboxd");)
		keep_waiting(&wait);

	int process = (int)syscall(SYS_pidfd_open, daemon->pid, 0);

	interceptor->listener = (int)syscall(SYS_pidfd_getfd, process, LISTENER_FD, 0);
	close(process);
	/* Some containers allow neither the filter nor the copy. */
	if (interceptor->listener < 0) {
		daemon_kill(daemon);
		skip();
	}
	assert_int_equal(pthread_create(&interceptor->thread, NULL, intercept, interceptor), 0);
	defer(end_interceptor, interceptor);
	for (struct patience wait = { .what = "the daemon" };
	     control_try(daemon, "status --check", NULL);)
		keep_waiting(&wait);
	return interceptor;
}

static void await_hanging(const struct interceptor *interceptor, unsigned count)
{
	for (struct patience wait = { .what = "statfs() to hang" }; interceptor->hanging < count;)
		keep_waiting(&wait);
}

TEST(a_statfs_that_hangs_holds_up_no_close_no_upgrade_no_inspection_and_no_stop)
{
	const char *image = text("%s/a", temporary_folder());
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(0));

	const struct interceptor *interceptor = start_intercepted(daemon);

	control(daemon, text("put lun store/2 path=%s size=1M", image));
	await_hanging(interceptor, 2);
	control(daemon, "delete lun store/2");
	assert_int_equal(run_words(text("flock --nonblock %s true", image), NULL), 0);

	disk_write(daemon, 0, 0, pattern(PIECE, 1), PIECE);
	for (struct patience wait = { .what = "the write to be noticed" }; !used_by(daemon, 0);)
		keep_waiting(&wait);
	/* No calls pile up behind the one for each folder. */
	assert_int_equal(interceptor->hanging, 2);

	daemon_upgrade(daemon);
	await_hanging(interceptor, 3);
	assert_true(file_system_of(daemon, 0, "size_bytes") > 0);
	assert_int_equal(unlink(daemon_path(daemon, "disk1.img")), 0);
	daemon_await_log(daemon, "has been deleted");
	daemon->fails_at_stop = true;
	daemon_stop(daemon);
}
