/*
 * Eight hosts verify their own ranges, while one after another disturbs them all.
 * LUNBOX_TEST_SECONDS says for how long.
 */
#include <poll.h>
#include <time.h>

#include "reliability/stamps.h"
#include "support/upgrade.h"

enum { HOSTS = 8, RANGES = 8, LONGEST_RANGE = 1024, BURSTS = 24, DEFAULT_SECONDS = 5 };

/* The daemon's memory at rest may grow by this much in all. */
#define SLACK (6 * MIB)
/* Only AddressSanitizer reserves so much address space. */
#define SANITIZER_SHADOW (UINT64_C(1) << 40)

struct member {
	struct peer *peer;
	struct range ranges[RANGES];
};

static struct soak {
	struct daemon *daemon;
	struct member members[HOSTS];
	unsigned long good, aborted, functions, disconnects, reloads, upgrades;
	bool with_upgrades;
} soak;

static void configure(void)
{
	daemon_configure(
		soak.daemon,
		LAYOUT(.daemon =
			       "log_level = error\npower_loss_timeout = 10ms\nping_interval = 5min",
		       .lun0 = random_below(2) ? "tst = per_nexus" : "",
		       .lun1 = random_below(4) ? "" : "write_cache = no",
		       .sections =
			       random_below(2) ? "[lun store/2]\npath = 2.img\nsize = 1M" : ""));
}

static void log_in(struct member *member)
{
	unsigned number = (unsigned)(member - soak.members);

	member->peer = LOGIN(soak.daemon, .name = text("host%u", number), .portal = number % 2,
			     .keep_attentions = true,
			     .keys = number % 4 < 2 ? "InitialR2T=No\nMaxOutstandingR2T=4\n"
						    : "ImmediateData=No\nMaxBurstLength=65536\n");
}

static void submit_burst(struct member *member)
{
	for (struct range *range = member->ranges; range < member->ranges + RANGES; range++) {
		enum attribute attribute = random_below(16) ? SIMPLE : ORDERED + random_below(2);

		/* A range in doubt is read, so that a write which lands late is found out. */
		if (range->oldest != range->newest || random_below(2))
			range_read(range, member->peer, attribute);
		else
			range_write(range, member->peer, attribute);
	}
}

/* Takes a PDU from each host that has one, since any may wait for another's data. */
static void step_all(void)
{
	struct pollfd sockets[HOSTS];

	for (size_t i = 0; i < HOSTS; i++)
		sockets[i] = (struct pollfd){ soak.members[i].peer->wire.fd, POLLIN, 0 };
	if (poll(sockets, HOSTS, PATIENCE_SECONDS * 1000) <= 0)
		give_up("commands hang:\n%s", control(soak.daemon, "tasks"));
	for (size_t i = 0; i < HOSTS; i++)
		if (sockets[i].revents && !peer_step(soak.members[i].peer))
			give_up("the connection of host %zu was closed", i);
}

static void manage(struct member *member)
{
	static const enum tmf_function functions[] = { ABORT_TASK, ABORT_TASK_SET, CLEAR_TASK_SET,
						       LU_RESET, TARGET_WARM_RESET };
	enum tmf_function function = functions[random_below(ARRAY_SIZE(functions))];
	const struct range *subject = &member->ranges[random_below(RANGES)];
	struct task *tmf = peer_start_tmf(member->peer, function, subject->lun,
					  function == ABORT_TASK ? subject->task : NULL);

	while (!tmf->done)
		step_all();
	if (function != ABORT_TASK || !subject->task->done)
		assert_int_equal(task_response(tmf), FUNCTION_COMPLETE);
	for (struct range *range = member->ranges; range < member->ranges + RANGES; range++) {
		bool covered = function == ABORT_TASK ? range == subject
						      : function == TARGET_WARM_RESET ||
								range->lun == subject->lun;

		if (covered && !range->task->done) {
			task_retire(range->task);
			range_settle(range);
			soak.aborted++;
		}
	}
	soak.functions++;
}

/* Sometimes in the midst of a TMF, and sometimes before the daemon knows of the loss. */
static void reconnect(struct member *member)
{
	struct peer *old = member->peer;

	if (random_below(2))
		peer_start_tmf(old, LU_RESET, 0, NULL);
	if (random_below(2))
		wire_close(&old->wire);
	log_in(member);
	wire_close(&old->wire);
	for (size_t i = 0; i < RANGES; i++)
		range_settle(&member->ranges[i]);
	soak.disconnects++;
}

/* The hosts go on only now and then, so some are slow to send and to read. It may be refused. */
static void upgrade(void)
{
	FILE *stream = upgrade_begin(soak.daemon);

	for (size_t i = 0; i < HOSTS && random_below(16); i++)
		peer_sync(soak.members[i].peer);
	soak.upgrades += !upgrade_finish(soak.daemon, stream);
}

static void disturb(void)
{
	struct member *member = &soak.members[random_below(HOSTS)];
	uint32_t choice = random_below(64);

	if (choice < 16) {
		manage(member);
	} else if (choice < 24) {
		reconnect(member);
	} else if (choice < 26) {
		configure();
		control(soak.daemon, "reload");
		soak.reloads++;
	} else if (choice == 26) {
		control(soak.daemon, "power-loss");
	} else if (choice == 27) {
		control(soak.daemon, text("fault store/%u clear", random_below(2)));
	} else if (choice == 28) {
		control_try(soak.daemon,
			    text("fault store/%u delay 3ms --count 200", random_below(2)), NULL);
	} else if (choice < 36 && soak.with_upgrades) {
		upgrade();
	}
}

static void collect(struct range *range)
{
	if (!range->task)
		return;
	while (!range->task->done)
		step_all();

	enum outcome outcome = range->task->result.outcome;

	if (outcome != GOOD && outcome != TASK_ABORTED &&
	    (outcome != BUSY || !soak.with_upgrades) && outcome_key(outcome) != KEY_UNIT_ATTENTION)
		give_up("a command ended with %08x", outcome);
	soak.good += outcome == GOOD;
	soak.aborted += outcome == TASK_ABORTED;
	range_settle(range);
}

static void burst(void)
{
	for (size_t i = 0; i < HOSTS; i++)
		submit_burst(&soak.members[i]);
	if (random_below(2))
		step_all();
	disturb();
	for (size_t i = 0; i < (size_t)HOSTS * RANGES; i++)
		collect(&soak.members[i / RANGES].ranges[i % RANGES]);
}

static void sit(void *unused)
{
	(void)unused;
	for (size_t i = 0; i < HOSTS; i++)
		log_in(&soak.members[i]);
	for (unsigned i = 0; i < BURSTS; i++)
		burst();
	for (size_t i = 0; i < HOSTS; i++)
		peer_logout(soak.members[i].peer);
}

/* AddressSanitizer keeps what was freed, and looks for leaks itself when the daemon stops. */
static void check_memory(size_t before)
{
	bool sanitized = daemon_memory(soak.daemon, "VmSize:") > SANITIZER_SHADOW;
	struct patience wait = { .what = "the daemon to give its memory back" };

	while (!sanitized && daemon_resident_bytes(soak.daemon) > before + SLACK)
		keep_waiting(&wait);
	printf("# resident at rest: %zu KiB before, %zu KiB after\n", before / KIB,
	       daemon_resident_bytes(soak.daemon) / KIB);
}

/* Each upgrade would hide what the daemon before it has leaked, so one run has none. */
static const struct {
	const char *name;
	bool with_upgrades;
} runs[] = { { "in one daemon", false }, { "and upgrades", true } };

TEST_EACH(eight_hosts_keep_their_data_through_aborts_disconnects_and_reloads, runs)
{
	time_t end = time(NULL) +
		     (time_t)number_from_environment("LUNBOX_TEST_SECONDS", DEFAULT_SECONDS);

	soak = (struct soak){ .daemon = daemon_new(), .with_upgrades = row->with_upgrades };
	configure();
	daemon_start(soak.daemon);
	for (uint32_t i = 0; i < HOSTS * RANGES; i++)
		soak.members[i / RANGES].ranges[i % RANGES] =
			(struct range){ .lun = i % 2,
					.lba = i * LONGEST_RANGE,
					.blocks = i % 13 ? 1U << i % 7 : LONGEST_RANGE };

	size_t before = daemon_resident_bytes(soak.daemon);

	do
		run_round(sit, NULL);
	while (time(NULL) < end || !soak.aborted || !soak.disconnects || !soak.reloads ||
	       (soak.with_upgrades && !soak.upgrades));
	printf("# %lu commands GOOD, %lu aborted; %lu TMFs, %lu disconnects, %lu reloads, %lu "
	       "upgrades\n",
	       soak.good, soak.aborted, soak.functions, soak.disconnects, soak.reloads,
	       soak.upgrades);
	assert_true(soak.good > 0);
	check_memory(before);
}
