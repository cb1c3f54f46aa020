/* Targets on several loops, while the main loop reloads, reports and hands over connections. */
#include "reliability/stamps.h"
#include "support/control.h"

enum { TARGETS = 6, RANGES = 8, ROUNDS = 20, LONGEST_RANGE = 256 };

static struct daemon *server;
static struct range ranges[TARGETS][RANGES];

static void configure(unsigned targets)
{
	const char *sections = "";

	for (unsigned i = 0; i < targets; i++)
		sections = text("%s[target t%u]\niqn = " TEST_IQN(
					"t%u") "\nallow = any\n"
					       "[lun t%u/0]\npath = t%u.img\nsize = 1M\n",
				sections, i, i, i, i);
	daemon_configure(server, LAYOUT(.daemon = "threads = 3", .sections = sections));
}

static void submit(struct peer **peers,
		   void (*transfer)(struct range *, struct peer *, enum attribute))
{
	for (size_t i = 0; i < (size_t)TARGETS * RANGES; i++)
		transfer(&ranges[i % TARGETS][i / TARGETS], peers[i % TARGETS], SIMPLE);
}

static void collect(void)
{
	for (size_t i = 0; i < (size_t)TARGETS * RANGES; i++) {
		struct range *range = &ranges[i % TARGETS][i / TARGETS];

		AWAIT(range->task, GOOD);
		range_settle(range);
	}
}

static void play_round(void *unused)
{
	static const char *const reports[] = { "status", "sessions", "tasks", "metrics",
					       "reservations" };
	static unsigned round;
	struct peer *peers[TARGETS];

	(void)unused;
	for (unsigned i = 0; i < TARGETS; i++)
		peers[i] = LOGIN(server, .target = text(TEST_IQN("t%u"), i));
	configure(TARGETS + ++round % 3);
	submit(peers, range_write);
	control(server, "reload");
	collect();
	submit(peers, range_read);
	control(server, reports[round % ARRAY_SIZE(reports)]);
	collect();
	for (unsigned i = 0; i < TARGETS; i++) {
		EXPECT_GOOD(peers[i],
			    cmd_reserve_out(PR_REGISTER_AND_IGNORE, PR_NO_TYPE, 0, round));
		assert_int_equal(peer_tmf(peers[i], LU_RESET, 0, NULL), FUNCTION_COMPLETE);
	}
}

TEST(targets_on_several_loops_keep_their_data_through_reloads)
{
	server = daemon_new();
	configure(TARGETS);
	daemon_start(server);
	assert_int_equal(
		json_integer_value(json_object_get(control_json(server, "status"), "threads")), 3);
	for (uint32_t i = 0; i < TARGETS * RANGES; i++)
		ranges[i % TARGETS][i / TARGETS] =
			(struct range){ .lba = i / TARGETS * LONGEST_RANGE,
					.blocks = LONGEST_RANGE >> i % 7 };
	for (unsigned i = 0; i < ROUNDS; i++)
		run_round(play_round, NULL);
}
