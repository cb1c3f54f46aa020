/* kill -9 at random moments under load. LUNBOX_TEST_ROUNDS says how often. */
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "reliability/stamps.h"

enum { RANGES = 16, LONGEST_RANGE = 512, DEFAULT_ROUNDS = 25, LONGEST_LIFE_US = 30000 };

struct history {
	struct daemon *daemon;
	struct range ranges[RANGES];
	uint64_t acknowledged_key, sent_key;
	struct task *registering;
	useconds_t life;
	unsigned long writes, keys;
};

static void *kill_later(void *context)
{
	const struct history *history = context;

	usleep(history->life);
	kill(history->daemon->pid, SIGKILL);
	return NULL;
}

static void check_survivors(struct history *history, struct peer *holder)
{
	const uint8_t *reservation = EXPECT_GOOD(holder, cmd_reserve_in(PR_READ_RESERVATION))->data;

	assert_int_equal(reservation[21], PR_WRITE_EXCLUSIVE);
	assert_in_range(get_be64(reservation + 8), history->acknowledged_key, history->sent_key);
	EXPECT(LOGIN(history->daemon, .name = "fenced"), cmd_write(0, 1, pattern(BLOCK, 1)),
	       RESERVATION_CONFLICT);
	for (struct range *range = history->ranges; range < history->ranges + RANGES; range++) {
		range_read(range, holder, SIMPLE);
		AWAIT(range->task, GOOD);
		range_settle(range);
	}
}

/* Takes what has been acknowledged, and keeps every range and the holder's key changing. */
static void keep_busy(struct history *history, struct peer *holder)
{
	for (struct range *range = history->ranges; range < history->ranges + RANGES; range++) {
		if (range->task && range->task->done) {
			AWAIT(range->task, GOOD);
			range_settle(range);
			history->writes++;
		}
		if (!range->task)
			range_write(range, holder, SIMPLE);
	}
	if (history->registering && history->registering->done) {
		AWAIT(history->registering, GOOD);
		history->acknowledged_key = history->sent_key;
		history->registering = NULL;
		history->keys++;
	}
	if (!history->registering)
		history->registering =
			peer_submit(holder, cmd_reserve_out(PR_REGISTER_AND_IGNORE, PR_NO_TYPE, 0,
							    ++history->sent_key));
}

static void live_and_die(void *context)
{
	struct history *history = context;
	struct peer *holder = LOGIN(history->daemon, 0);
	pthread_t killer;

	check_survivors(history, holder);
	history->life = random_below(LONGEST_LIFE_US);
	assert_int_equal(pthread_create(&killer, NULL, kill_later, history), 0);
	do
		keep_busy(history, holder);
	while (peer_step(holder));
	pthread_join(killer, NULL);
	daemon_kill(history->daemon);
	for (size_t i = 0; i < RANGES; i++)
		range_settle(&history->ranges[i]);
	history->registering = NULL;
	daemon_start(history->daemon);
}

TEST(kill_9_loses_no_acknowledged_write_and_no_reservation)
{
	struct history history = { .daemon = SERVE(0), .acknowledged_key = 1, .sent_key = 1 };
	struct peer *holder = LOGIN(history.daemon, 0);
	unsigned long rounds = number_from_environment("LUNBOX_TEST_ROUNDS", DEFAULT_ROUNDS);

	for (uint32_t i = 0; i < RANGES; i++)
		history.ranges[i] = (struct range){ .lba = i * LONGEST_RANGE,
						    .blocks = LONGEST_RANGE >> i % 10 };
	EXPECT_GOOD(holder, cmd_register(1));
	EXPECT_GOOD(holder, cmd_reserve_out(PR_RESERVE, PR_WRITE_EXCLUSIVE, 1, 0));
	for (unsigned long round = 0; round < rounds; round++)
		run_round(live_and_die, &history);
	holder = LOGIN(history.daemon, 0);
	check_survivors(&history, holder);
	peer_logout(holder);
	printf("# %lu rounds, %lu acknowledged writes, %lu acknowledged keys\n", rounds,
	       history.writes, history.keys);
	assert_true(history.writes > 0);
}
