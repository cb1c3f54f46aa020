/*
 * Failovers of every kind, while hosts write and change their keys. LUNBOX_TEST_ROUNDS says how
 * many. Each host has a session with each gateway, as it has under multipath.
 */
#include <signal.h>

#include "reliability/stamps.h"
#include "rig.h"

#define TYPE PR_WRITE_EXCLUSIVE_REGISTRANTS

enum { HOSTS = 3, RANGES = 12, RANGE_BLOCKS = 8, SPARE_LBA = RANGES * OBJECT_BLOCKS };
enum failure { KILLED, FROZEN, CUT_OFF, STOPPED, MOVED, FAILURES };
enum side { OLD, NEW };

/* A path's registration has one of these keys. They differ while a change has had no answer. */
struct path {
	uint64_t confirmed, sent;
	struct peer *peer;
	struct task *change;
};

struct history {
	struct daemon *gateways[2];
	struct path paths[2][HOSTS];
	struct range ranges[RANGES];
	unsigned round, unanswered_writes, unanswered_changes;
	uint64_t last_key;
};

static unsigned gateway_on(const struct history *history, enum side side)
{
	return (history->round + side) % 2;
}

static struct path *path_of(struct history *history, enum side side, size_t host)
{
	return &history->paths[gateway_on(history, side)][host % HOSTS];
}

static void log_in(struct history *history, enum side side)
{
	unsigned gateway = gateway_on(history, side);

	for (size_t host = 0; host < HOSTS; host++)
		path_of(history, side, host)->peer =
			LOGIN(history->gateways[gateway], .name = text("host%zu", host),
			      .isid = (uint16_t)gateway);
}

static void await_end(const struct task *task)
{
	while (task && !task->done && peer_step(task->peer))
		;
}

static void change_key(struct history *history, struct path *path)
{
	path->sent = ++history->last_key;
	path->change = peer_submit(
		path->peer, cmd_reserve_out(PR_REGISTER_AND_IGNORE, PR_NO_TYPE, 0, path->sent));
}

/* Returns whether it was confirmed. */
static bool settle_change(struct path *path)
{
	await_end(path->change);

	bool is_good = path->change->done && path->change->result.outcome == GOOD;

	if (is_good)
		path->confirmed = path->sent;
	return is_good;
}

static void send_all(struct history *history, enum side side)
{
	for (size_t i = 0; i < RANGES; i++) {
		range_write(&history->ranges[i], path_of(history, side, i)->peer, SIMPLE);
		if (i % 2)
			change_key(history, &history->paths[i / 2 % 2][i / 4]);
	}
}

static void settle_ranges(struct history *history)
{
	for (size_t i = 0; i < RANGES; i++) {
		AWAIT(history->ranges[i].task, GOOD);
		range_settle(&history->ranges[i]);
	}
}

static void read_all(struct history *history)
{
	for (size_t i = 0; i < RANGES; i++)
		range_read(&history->ranges[i], path_of(history, NEW, i)->peer, SIMPLE);
	settle_ranges(history);
}

static void check_keys(struct history *history)
{
	const uint8_t *data =
		EXPECT_GOOD(path_of(history, NEW, 0)->peer, cmd_reserve_in(PR_READ_KEYS))->data;
	size_t count = get_be32(data + 4) / 8, found = 0;

	for (size_t i = 0; i < (size_t)2 * HOSTS; i++) {
		struct path *path = &history->paths[i / HOSTS][i % HOSTS];

		for (size_t at = 0; at < count; at++) {
			uint64_t key = get_be64(data + 8 + 8 * at);

			if (key == path->confirmed || key == path->sent) {
				path->confirmed = path->sent = key;
				found++;
			}
		}
	}
	assert_int_equal(count, 2 * HOSTS);
	assert_int_equal(found, count);
}

static void bring_about(enum failure failure, struct daemon *old, struct daemon *new)
{
	if (failure == KILLED)
		daemon_kill(old);
	else if (failure == FROZEN)
		freeze(old);
	else if (failure == STOPPED)
		assert_int_equal(kill(old->pid, SIGTERM), 0);
	else if (failure == MOVED)
		take_over(new);
}

static void bring_back(enum failure failure, struct daemon *old)
{
	if (failure == STOPPED)
		daemon_await_exit(old);
	if (failure == KILLED || failure == STOPPED)
		daemon_start(old);
	else if (failure == FROZEN)
		assert_true(thaw(old));
	else if (failure == CUT_OFF)
		mend();
}

/* A host that has had no answer writes again on its other path, here with newer data. */
static void write_again(struct history *history, struct task *before[RANGES])
{
	for (size_t i = 0; i < RANGES; i++) {
		before[i] = history->ranges[i].task;
		range_settle(&history->ranges[i]);
	}
	read_all(history);
	for (size_t i = 0; i < RANGES; i++)
		range_write(&history->ranges[i], path_of(history, NEW, i)->peer, SIMPLE);
	settle_ranges(history);
}

static void play_round(void *context)
{
	struct history *history = context;
	struct daemon *old = history->gateways[gateway_on(history, OLD)],
		      *new = history->gateways[gateway_on(history, NEW)];
	enum failure failure = (enum failure)(history->round % FAILURES);
	const uint8_t *spare = pattern(BLOCK, history->round);
	struct task *before[RANGES];

	await_heir(old);
	await_peers(old, new);
	log_in(history, OLD);
	log_in(history, NEW);
	/* The old gateway will remember that this object does not exist. */
	EXPECT_GOOD(path_of(history, OLD, 0)->peer, cmd_unmap(SPARE_LBA, OBJECT_BLOCKS));

	struct peer *reader = LOGIN(old, .name = "reader");

	/* The filter takes longer to set than a write does. */
	if (failure == CUT_OFF)
		cut_off(old);
	send_all(history, OLD);
	for (uint32_t i = failure == CUT_OFF ? 0 : random_below(RANGES / 2); i--;)
		await_end(history->ranges[i].task);
	bring_about(failure, old, new);
	await_status(new, "state", "ready");
	for (size_t host = 0; host < HOSTS; host++) {
		history->unanswered_changes += !settle_change(path_of(history, NEW, host));
		peer_take_attentions(path_of(history, NEW, host)->peer, 0);
	}
	write_again(history, before);
	EXPECT_GOOD(path_of(history, NEW, 0)->peer, cmd_write(SPARE_LBA, 1, spare));

	struct task *stale = peer_submit(reader, cmd_read(SPARE_LBA, 1));

	bring_back(failure, old);
	await_end(stale);
	assert_false(stale->done && stale->result.outcome == GOOD);
	for (size_t i = 0; i < RANGES; i++) {
		await_end(before[i]);
		history->unanswered_writes += !before[i]->done || before[i]->result.outcome != GOOD;
	}
	for (size_t host = 0; host < HOSTS; host++)
		history->unanswered_changes += !settle_change(path_of(history, OLD, host));
	await_status(old, "state", "standby");
	control_await_count(old, "tasks", 0);
	peer_take_attentions(path_of(history, NEW, 0)->peer, 0);
	check_keys(history);
	read_all(history);
	EXPECT(LOGIN(new, .name = "fenced"), cmd_write(0, 1, spare), RESERVATION_CONFLICT);
}

static void register_all(void *context)
{
	struct history *history = context;
	struct peer *fenced = LOGIN(history->gateways[0], .name = "fenced");

	log_in(history, OLD);
	log_in(history, NEW);
	for (size_t i = 0; i < (size_t)2 * HOSTS; i++) {
		change_key(history, &history->paths[i / HOSTS][i % HOSTS]);
		assert_true(settle_change(&history->paths[i / HOSTS][i % HOSTS]));
	}

	const struct path *fencer = path_of(history, NEW, 0);

	EXPECT_GOOD(fenced, cmd_register(UINT64_MAX));
	EXPECT_GOOD(fenced, cmd_reserve_out(PR_RESERVE, TYPE, UINT64_MAX, 0));
	EXPECT_GOOD(fencer->peer,
		    cmd_reserve_out(PR_PREEMPT_AND_ABORT, TYPE, fencer->confirmed, UINT64_MAX));
}

TEST(failovers_lose_no_write_and_no_registration_and_let_nothing_stale_through)
{
	struct history history = { .gateways = { gateway(false, "rounds", AUTOMATIC),
						 gateway(true, "rounds", AUTOMATIC) } };
	unsigned long rounds = number_from_environment("LUNBOX_TEST_ROUNDS", FAILURES);

	for (uint32_t i = 0; i < RANGES; i++)
		history.ranges[i] =
			(struct range){ .lba = i * OBJECT_BLOCKS, .blocks = RANGE_BLOCKS };
	run_round(register_all, &history);
	for (; history.round < rounds; history.round++)
		run_round(play_round, &history);
	printf("# %lu failovers caught %u writes and %u changes of a key under way\n", rounds,
	       history.unanswered_writes, history.unanswered_changes);
	assert_true(history.unanswered_writes && history.unanswered_changes);
}
