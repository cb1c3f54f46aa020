#include "support/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PATIENCE_MS = PATIENCE_SECONDS * 1000, EXEC_FAILED = 127 };

char *built_program(const char *name)
{
	const char *build = getenv("LUNBOX_BUILD");

	return text("%s/%s", build ? build : "build", name);
}

char *daemon_program(const struct daemon *daemon, const char *name)
{
	return daemon->build ? text("%s/daemon/%s", daemon->build, name)
			     : built_program(text("daemon/%s", name));
}

char *daemon_path(const struct daemon *daemon, const char *name)
{
	return text("%s/%s", daemon->folder, name);
}

static bool close_descriptor(void *fd)
{
	return close(*(int *)fd) == 0;
}

static int deferred_socket(int family, int type)
{
	int *fd = scratch(sizeof(*fd));

	*fd = socket(family, type | SOCK_CLOEXEC, 0);
	assert_true(*fd >= 0);
	defer(close_descriptor, fd);
	return *fd;
}

/* A bound socket that never listens keeps others off its port, but lets SO_REUSEADDR bind it. */
static uint16_t hold_free_port(void)
{
	/* On every address, since other tests connect from several. The socket never listens. */
	struct sockaddr_in address = { .sin_family = AF_INET,
				       .sin_addr.s_addr = htonl(INADDR_ANY) };
	socklen_t length = sizeof(address);
	int fd = deferred_socket(AF_INET, SOCK_STREAM);

	assert_int_equal(bind(fd, (struct sockaddr *)&address, length), 0);
	assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int)), 0);
	assert_int_equal(getsockname(fd, (struct sockaddr *)&address, &length), 0);
	return ntohs(address.sin_port);
}

static int open_notify_socket(const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd = deferred_socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK);

	assert_true(strlen(path) < sizeof(address.sun_path));
	memcpy(address.sun_path, path, strlen(path) + 1);
	assert_int_equal(bind(fd, (struct sockaddr *)&address, sizeof(address)), 0);
	return fd;
}

static int open_pidfd(pid_t pid)
{
	return (int)syscall(SYS_pidfd_open, pid, 0);
}

/* Returns the wait status. A daemon that does not exit in time is killed. */
static int reap(struct daemon *daemon)
{
	struct pollfd exited = { .fd = open_pidfd(daemon->pid), .events = POLLIN };
	int status = -1;

	if (poll(&exited, 1, PATIENCE_MS) != 1)
		kill(daemon->pid, SIGKILL);
	close(exited.fd);
	waitpid(daemon->pid, &status, 0);
	daemon->pid = 0;
	return status;
}

static bool exits_cleanly(struct daemon *daemon)
{
	int expected = daemon->pid && daemon->fails_at_stop ? EXIT_FAILURE : EXIT_SUCCESS;
	int status = daemon->pid ? reap(daemon) : 0;
	const char *log = file_text(daemon->log);
	bool clean = status == W_EXITCODE(expected, 0) && !strstr(log, "Sanitizer") &&
		     !strstr(log, "runtime error:");

	if (!clean || getenv("LUNBOX_TEST_LOG"))
		fprintf(stderr, "lunboxd ended with wait status %#x. Its log:\n%s", status, log);
	return clean;
}

static bool stop(void *object)
{
	struct daemon *daemon = object;

	if (daemon->pid)
		kill(daemon->pid, SIGTERM);
	return exits_cleanly(daemon);
}

struct daemon *daemon_new(void)
{
	struct daemon *daemon = scratch(sizeof(*daemon));

	daemon->folder = temporary_folder();
	daemon->config = daemon_path(daemon, "lunbox.conf");
	daemon->log = daemon_path(daemon, "log");
	file_put(daemon->log, "");
	for (size_t i = 0; i < DAEMON_PORTS; i++)
		daemon->port[i] = hold_free_port();
	defer(stop, daemon);
	return daemon;
}

static const char *or_empty(const char *lines)
{
	return lines ? lines : "";
}

static bool sets(const char *lines, const char *key)
{
	return strstr(text("\n%s", or_empty(lines)), text("\n%s =", key)) != NULL;
}

static const char *lun_section(unsigned lun, const char *lines)
{
	bool has_path = sets(lines, "path");

	return text("[lun store/%u]\n%s%s%s\n", lun,
		    has_path ? "" : text("path = disk%u.img\n", lun),
		    has_path || sets(lines, "size") ? "" : text("size = %d\n", DISK_SIZE),
		    or_empty(lines));
}

void daemon_configure(struct daemon *daemon, const struct layout *layout)
{
	const char *engine = getenv("LUNBOX_TEST_IO_ENGINE");

	file_put(daemon->config,
		 text("[daemon]\nstate_dir = state\ncontrol_socket = control.sock\n%s%s\n"
		      "[portal a]\nlisten = 127.0.0.1:%u\ntag = %u\n"
		      "[portal b]\nlisten = 127.0.0.1:%u\ntag = %u\n%s\n"
		      "[target store]\niqn = " STORE_IQN "\n%s\n%s%s%s\n",
		      engine ? text("io_engine = %s\n", engine) : "", or_empty(layout->daemon),
		      daemon->port[0], 1 + layout->tag_offset, daemon->port[1],
		      2 + layout->tag_offset, or_empty(layout->portal_b),
		      layout->target ? layout->target : "allow = any", lun_section(0, layout->lun0),
		      lun_section(1, layout->lun1), or_empty(layout->sections)));
}

void daemon_spawn(struct daemon *daemon)
{
	const char *program = daemon->program ? daemon->program : daemon_program(daemon, "lunboxd");
	const char *notify = daemon_path(daemon, "notify");

	daemon->pid = fork();
	assert_true(daemon->pid >= 0);
	if (daemon->pid > 0)
		return;

	int log = open(daemon->log, O_WRONLY | O_APPEND | O_CLOEXEC);

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	signal(SIGPIPE, SIG_DFL);
	dup2(log, STDOUT_FILENO);
	dup2(log, STDERR_FILENO);
	setenv("NOTIFY_SOCKET", notify, 1);
	if (daemon->before_exec)
		daemon->before_exec(daemon);
	execl(program, program, "--config", daemon->config, NULL);
	perror(program);
	_exit(EXEC_FAILED);
}

/* Reads every pending notification. */
static bool heard_ready(int notify)
{
	char message[1024];
	ssize_t length;
	bool ready = false;

	while ((length = recv(notify, message, sizeof(message) - 1, 0)) > 0) {
		message[length] = '\0';
		ready |= strstr(message, "READY=1") != NULL;
	}
	return ready;
}

bool daemon_try_start(struct daemon *daemon)
{
	int notify = open_notify_socket(daemon_path(daemon, "notify"));
	bool ready = false;

	daemon_spawn(daemon);

	struct pollfd events[] = { { .fd = notify, .events = POLLIN },
				   { .fd = open_pidfd(daemon->pid), .events = POLLIN } };

	while (!ready && poll(events, ARRAY_SIZE(events), PATIENCE_MS) > 0 && !events[1].revents)
		ready = heard_ready(notify);
	close(events[1].fd);
	daemon->notices = notify;
	/* Notifications that nobody reads must fail, and not fill the queue. */
	if (!daemon->keep_notices)
		unlink(daemon_path(daemon, "notify"));
	if (!ready && !WIFEXITED(reap(daemon)))
		give_up("lunboxd crashed or hung at its start:\n%s", file_text(daemon->log));
	return ready;
}

void daemon_start(struct daemon *daemon)
{
	if (!daemon_try_start(daemon))
		give_up("lunboxd did not start:\n%s", file_text(daemon->log));
}

struct daemon *daemon_serve(const struct layout *layout)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, layout);
	daemon_start(daemon);
	return daemon;
}

void daemon_stop(struct daemon *daemon)
{
	assert_true(stop(daemon));
}

void daemon_await_exit(struct daemon *daemon)
{
	assert_true(exits_cleanly(daemon));
}

void daemon_kill(struct daemon *daemon)
{
	assert_true(daemon->pid > 0);
	kill(daemon->pid, SIGKILL);
	assert_int_equal(reap(daemon), SIGKILL);
}

void daemon_kill_and_start(struct daemon *daemon)
{
	daemon_kill(daemon);
	daemon_start(daemon);
}

char *daemon_await_notice(const struct daemon *daemon, const char *part)
{
	struct pollfd readable = { .fd = daemon->notices, .events = POLLIN };
	char message[1024];

	while (poll(&readable, 1, PATIENCE_MS) == 1) {
		ssize_t length = recv(daemon->notices, message, sizeof(message), 0);

		if (length > 0 && memmem(message, (size_t)length, part, strlen(part)))
			return text("%.*s", (int)length, message);
	}
	give_up("lunboxd never notified %s", part);
}

void daemon_await_log(const struct daemon *daemon, const char *part)
{
	struct patience wait = { .what = text("\"%s\" in the log", part) };

	while (!strstr(file_text(daemon->log), part))
		keep_waiting(&wait);
}

size_t daemon_memory(const struct daemon *daemon, const char *name)
{
	const char *field = strstr(file_text(text("/proc/%d/status", daemon->pid)), name);

	assert_non_null(field);
	return strtoul(strchr(field, ':') + 1, NULL, 10) * KIB;
}

size_t daemon_resident_bytes(const struct daemon *daemon)
{
	return daemon_memory(daemon, "RssAnon:");
}

static int open_disk(const struct daemon *daemon, unsigned lun, int flags)
{
	const char *path = daemon_path(daemon, text("disk%u.img", lun));
	int fd = open(path, flags | O_CLOEXEC, 0600);

	if (fd < 0)
		give_up("%s: %s", path, strerror(errno));
	return fd;
}

uint8_t *disk_read(const struct daemon *daemon, unsigned lun, uint64_t offset, size_t size)
{
	uint8_t *data = scratch(size);
	int fd = open_disk(daemon, lun, O_RDONLY);
	ssize_t length = pread(fd, data, size, (off_t)offset);

	close(fd);
	assert_int_equal(length, size);
	return data;
}

void disk_write(const struct daemon *daemon, unsigned lun, uint64_t offset, const void *data,
		size_t size)
{
	int fd = open_disk(daemon, lun, O_WRONLY | O_CREAT);
	ssize_t length = pwrite(fd, data, size, (off_t)offset);

	close(fd);
	assert_int_equal(length, size);
}

uint64_t disk_allocated_bytes(const struct daemon *daemon, unsigned lun)
{
	struct stat status;

	assert_int_equal(stat(daemon_path(daemon, text("disk%u.img", lun)), &status), 0);
	return (uint64_t)status.st_blocks * S_BLKSIZE;
}
