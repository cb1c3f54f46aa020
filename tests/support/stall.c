#include "support/stall.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The daemon inherits the filter's descriptor under this number, and the case copies it. */
enum { LISTENER_FD = 200 };

#define LOW_WORD_AT (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0)

struct stall {
	int listener;
	bool held;
	uint64_t call;
};

/* All three calls have the offset as their fourth argument. */
static void install_filter(const struct daemon *daemon)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pwrite64, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pwritev, 1, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pwritev2, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
			 offsetof(struct seccomp_data, args[3]) + LOW_WORD_AT),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, STALLED_LBA * BLOCK, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	(void)daemon;
	prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);

	int listener =
		(int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
			     &(struct sock_fprog){ ARRAY_SIZE(code), code });

	if (listener >= 0)
		dup2(listener, LISTENER_FD);
}

static bool let_go(struct stall *stall)
{
	struct seccomp_notif_resp answer = { .id = stall->call,
					     .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE };
	bool done = !stall->held || !ioctl(stall->listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);

	stall->held = false;
	return done;
}

static bool end(void *object)
{
	struct stall *stall = object;

	return let_go(stall) && !close(stall->listener);
}

struct stall *daemon_start_stalling(struct daemon *daemon)
{
	struct stall *stall = scratch(sizeof(*stall));

	daemon->before_exec = install_filter;
	daemon_start(daemon);

	int process = (int)syscall(SYS_pidfd_open, daemon->pid, 0);

	stall->listener = (int)syscall(SYS_pidfd_getfd, process, LISTENER_FD, 0);
	close(process);
	/* Some containers allow neither the filter nor the copy. */
	if (stall->listener < 0)
		skip();
	defer(end, stall);
	return stall;
}

void stall_await(struct stall *stall)
{
	struct pollfd readable = { .fd = stall->listener, .events = POLLIN };
	struct seccomp_notif call = { 0 };

	assert_int_equal(poll(&readable, 1, PATIENCE_SECONDS * 1000), 1);
	assert_int_equal(ioctl(stall->listener, SECCOMP_IOCTL_NOTIF_RECV, &call), 0);
	stall->call = call.id;
	stall->held = true;
}

void stall_release(struct stall *stall)
{
	assert_true(stall->held);
	assert_true(let_go(stall));
}
