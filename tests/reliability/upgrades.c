/* Many upgrades under load, and a new daemon that dies or hangs at each of its steps. */
#include <dirent.h>
#include <fcntl.h>
#include <linux/ptrace.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "reliability/stamps.h"
#include "support/ssp.h"
#include "support/upgrade.h"

enum { HOSTS = 8, RANGES = 8, LONGEST_RANGE = 1024, UPGRADES = 200, RESERVED_LUN = 2 };

/* Its memory at rest may grow by this much in all. */
#define SLACK MIB

struct member {
	struct peer *peer;
	uint64_t key;
	struct range ranges[RANGES];
};

static struct {
	struct daemon *daemon;
	struct member members[HOSTS];
	unsigned long good, busy, aborted, keys;
} load;

static void step_all(void)
{
	struct pollfd sockets[HOSTS];

	for (size_t i = 0; i < HOSTS; i++)
		sockets[i] = (struct pollfd){ load.members[i].peer->wire.fd, POLLIN, 0 };
	if (poll(sockets, HOSTS, PATIENCE_SECONDS * 1000) <= 0)
		give_up("commands hang:\n%s", control(load.daemon, "tasks"));
	for (size_t i = 0; i < HOSTS; i++)
		if (sockets[i].revents && !peer_step(load.members[i].peer))
			give_up("the connection of host %zu was closed", i);
}

static struct task *finish(struct task *task)
{
	while (!task->done)
		step_all();
	return task;
}

/* BUSY comes only if this program is kept from sending a write's data. */
static bool ends_well(struct task *task)
{
	enum outcome outcome = finish(task)->result.outcome;

	if (outcome != GOOD && outcome != BUSY)
		give_up("a command ended with %08x", outcome);
	load.good += outcome == GOOD;
	load.busy += outcome == BUSY;
	return outcome == GOOD;
}

static void abort_one(struct member *member)
{
	struct range *range = &member->ranges[random_below(RANGES)];

	finish(peer_start_tmf(member->peer, ABORT_TASK, range->lun, range->task));
	if (range->task->done)
		return;
	task_retire(range->task);
	range_settle(range);
	load.aborted++;
}

/* Only registrants may write to LU 0, so a key that is lost shows at once. */
static void change_key(struct member *member)
{
	struct request change =
		cmd_reserve_out(PR_REGISTER, PR_NO_TYPE, member->key, member->key + HOSTS);

	if (ends_well(peer_submit(member->peer, change))) {
		member->key += HOSTS;
		load.keys++;
	}
}

static void burst(void *unused)
{
	struct member *actor = &load.members[random_below(HOSTS)];

	(void)unused;
	for (size_t i = 0; i < (size_t)HOSTS * RANGES; i++) {
		struct member *member = &load.members[i % HOSTS];
		struct range *range = &member->ranges[i / HOSTS];

		(range->oldest != range->newest || random_below(2) ? range_read : range_write)(
			range, member->peer, SIMPLE);
	}
	if (random_below(4))
		abort_one(actor);
	else
		change_key(actor);
	assert_int_equal(finish(peer_submit(actor->peer, on_lun(RESERVED_LUN, cmd_read(0, 1))))
				 ->result.outcome,
			 actor == load.members ? GOOD : RESERVATION_CONFLICT);
	for (size_t i = 0; i < (size_t)HOSTS * RANGES; i++) {
		struct range *range = &load.members[i % HOSTS].ranges[i / HOSTS];

		if (range->task)
			ends_well(range->task);
		range_settle(range);
	}
}

static void upgrade_under_load(void *unused)
{
	FILE *upgrade = upgrade_begin(load.daemon);

	(void)unused;
	do
		run_round(burst, NULL);
	while (!upgrade_has_answer(upgrade));

	const char *error = upgrade_finish(load.daemon, upgrade);

	if (error)
		give_up("%s", error);
}

static void join(struct member *member, uint32_t number)
{
	member->peer =
		LOGIN(load.daemon, .name = text("host%u", number), .portal = number % 2,
		      .keys = text("HeaderDigest=CRC32C\nDataDigest=CRC32C\n%s",
				   number % 4 < 2 ? "InitialR2T=No\nMaxOutstandingR2T=4\n"
						  : "ImmediateData=No\nMaxBurstLength=65536\n"));
	member->key = number + 1;
	peer_take_attentions(member->peer, RESERVED_LUN);
	EXPECT_GOOD(member->peer, cmd_register(member->key));
	for (uint32_t i = 0, place = number * RANGES; i < RANGES; i++, place++)
		member->ranges[i] =
			(struct range){ .lun = i % 2,
					.lba = place * LONGEST_RANGE,
					.blocks = place % 13 ? 1U << place % 7 : LONGEST_RANGE };
}

static size_t count_descriptors(const struct daemon *daemon)
{
	DIR *folder = opendir(text("/proc/%d/fd", daemon->pid));
	size_t count = 0;

	assert_non_null(folder);
	while (readdir(folder))
		count++;
	closedir(folder);
	return count;
}

static void await_descriptors(const struct daemon *daemon, size_t most)
{
	for (struct patience wait = { .what = text("at most %zu descriptors", most) };
	     count_descriptors(daemon) > most;)
		keep_waiting(&wait);
}

TEST(eight_hosts_notice_nothing_of_many_upgrades)
{
	unsigned long upgrades = number_from_environment("LUNBOX_TEST_ROUNDS", UPGRADES);

	load.daemon = SERVE(.daemon = "log_level = warning\nping_interval = 5min",
			    .sections = "[lun store/2]\npath = 2.img\nsize = 1M");
	for (uint32_t i = 0; i < HOSTS; i++)
		join(&load.members[i], i);
	EXPECT_GOOD(load.members[0].peer,
		    cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE_REGISTRANTS, 1, 0));
	EXPECT_GOOD(load.members[0].peer, on_lun(RESERVED_LUN, cmd_plain(OP_RESERVE_6)));
	/* A daemon that has served nothing yet has no rings and no buffers. */
	daemon_upgrade(load.daemon);

	size_t descriptors = count_descriptors(load.daemon),
	       memory = daemon_resident_bytes(load.daemon);

	for (unsigned long i = 0; i < upgrades; i++)
		run_round(upgrade_under_load, NULL);
	daemon_upgrade(load.daemon);
	await_descriptors(load.daemon, descriptors);
	printf("# %lu upgrades; %lu commands GOOD, %lu BUSY, %lu aborted; %lu keys changed\n",
	       upgrades, load.good, load.busy, load.aborted, load.keys);
	printf("# descriptors: %zu, then %zu; resident: %zu KiB, then %zu KiB\n", descriptors,
	       count_descriptors(load.daemon), memory / KIB,
	       daemon_resident_bytes(load.daemon) / KIB);
	assert_true(load.aborted && load.keys);
	assert_true(daemon_resident_bytes(load.daemon) <= memory + SLACK);
	for (size_t i = 0; i < HOSTS; i++)
		assert_int_equal(load.members[i].peer->async_messages, 0);
}

/* The new daemon, one system call of its main thread at a time */

struct trial {
	struct daemon *daemon;
	struct peer *peers[2];
	unsigned step;
	bool hangs, is_last;
};

static long trace(int request, pid_t pid, unsigned long address, void *data)
{
	return syscall(SYS_ptrace, request, pid, address, data);
}

static void peek(pid_t pid, uint64_t address, void *to, size_t length)
{
	struct iovec theirs = { (void *)(uintptr_t)address, length };

	assert_int_equal(process_vm_readv(pid, &(struct iovec){ to, length }, 1, &theirs, 1, 0),
			 length);
}

/* Once this has been sent, the old daemon may leave at any moment. */
static bool is_last_word(pid_t pid, const struct ptrace_syscall_info *call)
{
	static const char word[] = "{\"step\":\"taken\"}";
	char sent[sizeof(word) - 1];
	struct msghdr message;
	struct iovec part;

	if (call->entry.nr != SYS_sendmsg)
		return false;
	peek(pid, call->entry.args[1], &message, sizeof(message));
	peek(pid, (uintptr_t)message.msg_iov, &part, sizeof(part));
	if (part.iov_len != sizeof(sent))
		return false;
	peek(pid, (uintptr_t)part.iov_base, sent, sizeof(sent));
	return !memcmp(sent, word, sizeof(sent));
}

/* The installed script waits at a pipe, so that it can be traced from before it runs lunboxd. */
static pid_t catch_new_daemon(const struct daemon *daemon)
{
	int pipe = open(daemon_path(daemon, "gate"), O_WRONLY | O_CLOEXEC);
	pid_t pid = (pid_t)strtol(file_text(daemon_path(daemon, "new")), NULL, 10);
	int status;

	assert_int_equal(
		trace(PTRACE_SEIZE, pid, 0,
		      (void *)(PTRACE_O_TRACEEXEC | PTRACE_O_TRACEFORK | PTRACE_O_TRACESYSGOOD)),
		0);
	close(pipe);
	assert_int_equal(waitpid(pid, &status, __WALL), pid);
	assert_int_equal(status >> 16, PTRACE_EVENT_EXEC);
	return pid;
}

/* Returns the process that is about to make that call. It follows the fork. */
static pid_t run_to_step(struct trial *trial, pid_t pid)
{
	for (unsigned count = 0;;) {
		struct ptrace_syscall_info call = { 0 };
		unsigned long child;
		int status;

		assert_int_equal(trace(PTRACE_SYSCALL, pid, 0, NULL), 0);
		assert_int_equal(waitpid(pid, &status, __WALL), pid);
		assert_true(WIFSTOPPED(status));
		if (status >> 16 == PTRACE_EVENT_FORK) {
			trace(PTRACE_GETEVENTMSG, pid, 0, &child);
			trace(PTRACE_DETACH, pid, 0, NULL);
			pid = (pid_t)child;
			assert_int_equal(waitpid(pid, &status, __WALL), pid);
		}
		trace(PTRACE_GET_SYSCALL_INFO, pid, sizeof(call), &call);
		if (call.op != PTRACE_SYSCALL_INFO_ENTRY)
			continue;
		trial->is_last = is_last_word(pid, &call);
		if (trial->is_last || count++ == trial->step)
			return pid;
	}
}

static void cut_short(void *context)
{
	struct trial *trial = context;
	const uint8_t *data = pattern(BLOCK, trial->step);
	FILE *upgrade = upgrade_begin(trial->daemon);
	pid_t pid = run_to_step(trial, catch_new_daemon(trial->daemon));
	struct task *write = peer_submit(trial->peers[0], cmd_write(0, 1, data));
	int status;

	if (!trial->hangs)
		kill(pid, SIGKILL);
	assert_int_equal(waitpid(pid, &status, __WALL), pid);
	assert_true(WIFSIGNALED(status));
	assert_contains(upgrade_finish(trial->daemon, upgrade),
			trial->hangs ? "does not answer" : "not upgraded");
	AWAIT(write, GOOD);
	assert_memory_equal(EXPECT_GOOD(trial->peers[1], cmd_read(0, 1))->data, data, BLOCK);
	peer_logout(LOGIN(trial->daemon, .name = "visitor"));
}

static struct trial begin_trial(void)
{
	struct daemon *daemon = daemon_new();

	daemon_configure(daemon, LAYOUT(.sections = SAS_PORT));
	daemon_make_replaceable(daemon);
	daemon_start(daemon);
	assert_int_equal(mkfifo(daemon_path(daemon, "gate"), 0600), 0);
	daemon_install(daemon, text("cd '%s'; echo $$ >new; read -r _ <gate; exec \"$REAL\" \"$@\"",
				    daemon->folder));
	return (struct trial){
		daemon, { LOGIN(daemon, 0), SAS_LOGIN(daemon, 0) }, 0, false, false
	};
}

static void end_trial(struct trial *trial)
{
	daemon_install(trial->daemon, NULL);
	daemon_upgrade(trial->daemon);
	for (size_t i = 0; i < ARRAY_SIZE(trial->peers); i++)
		EXPECT_GOOD(trial->peers[i], cmd_read(0, 1));
}

TEST(the_old_daemon_serves_on_if_the_new_one_is_killed_at_any_step)
{
	struct trial trial = begin_trial();
	size_t descriptors = 0;

	for (; !trial.is_last; trial.step++) {
		run_round(cut_short, &trial);
		if (trial.step == 8)
			descriptors = count_descriptors(trial.daemon);
	}
	printf("# killed before each of %u system calls\n", trial.step);
	await_descriptors(trial.daemon, descriptors);
	end_trial(&trial);
}

TEST(the_old_daemon_kills_a_new_one_that_hangs_with_everything_in_hand)
{
	struct trial trial = begin_trial();

	trial.step = UINT32_MAX;
	trial.hangs = true;
	run_round(cut_short, &trial);
	end_trial(&trial);
}

TEST(a_signal_that_comes_during_the_handover_reaches_the_new_daemon)
{
	struct trial trial = begin_trial();
	FILE *upgrade = upgrade_begin(trial.daemon);

	trial.step = UINT32_MAX;

	pid_t pid = run_to_step(&trial, catch_new_daemon(trial.daemon));

	kill(trial.daemon->pid, SIGPWR);
	trace(PTRACE_DETACH, pid, 0, NULL);
	assert_null(upgrade_finish(trial.daemon, upgrade));
	daemon_await_log(trial.daemon, "power stayed on");
}
