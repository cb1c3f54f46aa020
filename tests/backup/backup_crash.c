/*
 * kill -9 of lunboxd or lunboxctl during snapshots and restores. LUNBOX_TEST_ROUNDS says how often.
 */
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "reliability/stamps.h"
#include "rig.h"

#define SMALL "size = 8M"

enum { DEFAULT_ROUNDS = 20 };

struct history {
	struct daemon *daemon;
	struct chain chain;
	unsigned long round, confirmed, cut_short, unfinished;
	uint32_t span; /* in microseconds: how long the verb takes if it is left alone */
	pid_t victim;
	useconds_t life;
	uint32_t version; /* of the image that the LU has, or 0 if it has none */
};

static void *kill_later(void *context)
{
	const struct history *history = context;

	usleep(history->life);
	kill(history->victim, SIGKILL);
	return NULL;
}

/* The span follows the machine's speed, so that about a third of the rounds get to their end. */
static pthread_t start_killer(struct history *history, const struct job *job)
{
	pthread_t killer;

	history->victim = history->round % 2 ? job->pid : history->daemon->pid;
	history->life = history->span / 2 + random_below(history->span / 2);
	assert_int_equal(pthread_create(&killer, NULL, kill_later, history), 0);
	return killer;
}

/* Returns whether lunboxctl has confirmed it. */
static bool recover(struct history *history, struct job *job)
{
	bool is_confirmed = !job_wait(job);

	if (history->victim == history->daemon->pid) {
		daemon_kill(history->daemon);
		daemon_start(history->daemon);
	}
	history->span = is_confirmed ? history->span * 2 / 3 + 2 : history->span * 5 / 4 + 2;
	*(is_confirmed ? &history->confirmed : &history->cut_short) += 1;
	return is_confirmed;
}

static void snapshot_and_kill(void *context)
{
	struct history *history = context;
	struct daemon *daemon = history->daemon;
	struct peer *peer = LOGIN(daemon, 0);
	const char *folder = temporary_folder(), *a = text("%s/a", folder),
		   *b = text("%s/b", folder);
	uint64_t earliest = history->chain.acknowledged;
	struct job *job = job_start(daemon, text("snapshot store/0 %s store/1 %s", a, b));
	pthread_t killer = start_killer(history, job);
	bool is_connected = true;

	while (is_connected && pthread_tryjoin_np(killer, NULL))
		is_connected = chain_extend(&history->chain, peer);
	if (!is_connected)
		pthread_join(killer, NULL);

	bool is_confirmed = recover(history, job);
	size_t images = count_entries(folder);

	/* A kill may come between the two names, and the first image is whole even then. */
	assert_int_equal(images, !access(a, F_OK) + !access(b, F_OK));
	assert_true(images == 2 || !is_confirmed);
	if (images == 2)
		assert_in_range(chain_check(a, b), earliest, history->chain.acknowledged + 1);
	if (images == 1)
		assert_in_range(chain_check(a, NULL) + 1, earliest,
				history->chain.acknowledged + 2);

	uint64_t last =
		chain_check(daemon_path(daemon, "disk0.img"), daemon_path(daemon, "disk1.img"));

	assert_in_range(last, history->chain.acknowledged, history->chain.acknowledged + 1);
	history->chain.acknowledged = last;
}

static void restore_and_kill(void *context)
{
	struct history *history = context;
	struct daemon *daemon = history->daemon;
	uint32_t next = (uint32_t)history->round + 2;
	const uint8_t *data = pattern(CHAIN_BYTES, next);
	const char *image =
		image_make(text("%s/image", temporary_folder()), data, CHAIN_BYTES, CHAIN_BYTES);
	struct job *job = job_start(daemon, text("restore store/0 %s", image));

	pthread_join(start_killer(history, job), NULL);

	bool is_confirmed = recover(history, job);

	run_when_free(daemon, "freeze store/0 -- true");
	if (!strcmp(lu_status(daemon, 0, "state"), "restore failed")) {
		assert_false(is_confirmed);
		history->version = 0;
		history->unfinished++;
		return;
	}
	assert_string_equal(lu_status(daemon, 0, "state"), "ready");
	if (is_confirmed || !history->version ||
	    !memcmp(disk_read(daemon, 0, 0, BLOCK), data, BLOCK))
		history->version = next;
	assert_image(daemon_path(daemon, "disk0.img"), pattern(CHAIN_BYTES, history->version),
		     CHAIN_BYTES);
}

static const struct {
	const char *name;
	void (*round)(void *history);
} verbs[] = { { "snapshots", snapshot_and_kill }, { "restores", restore_and_kill } };

TEST_EACH(kill_9_loses_nothing_confirmed_and_leaves_nothing_partial, verbs)
{
	struct history history = { .daemon = SERVE(.lun0 = SMALL, .lun1 = SMALL),
				   .span = 20000,
				   .version = 1 };
	unsigned long rounds = number_from_environment("LUNBOX_TEST_ROUNDS", DEFAULT_ROUNDS);

	if (row->round == restore_and_kill)
		disk_write(history.daemon, 0, 0, pattern(CHAIN_BYTES, 1), CHAIN_BYTES);
	for (; history.round < rounds || !history.confirmed || !history.cut_short;
	     history.round++) {
		assert_true(history.round < rounds + 50);
		run_round(row->round, &history);
	}
	printf("# %lu rounds: %lu confirmed, %lu cut short, %lu left an LU marked as unfinished\n",
	       history.round, history.confirmed, history.cut_short, history.unfinished);
}
