/* No thread is left both unjoined and undetached when a process exits without its owners. */
#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

#include "support/harness.h"
#include "util/threads.h"

enum { STACK = 1 << 20, OWNERS = 3, EACH = 4 };

struct owner {
	pthread_mutex_t lock;
	struct last_thread last;
};

struct runner {
	struct owner *owner;
	sem_t released, ended;
	bool is_detached;
};

static pthread_key_t key;
static atomic_uint destructors_done;

/* It is slow, so that only a join makes it certain to be done. */
static void destruct(void *unused)
{
	(void)unused;
	usleep(10000);
	destructors_done++;
}

static bool is_detached(void)
{
	pthread_attr_t attributes;
	int state;

	pthread_getattr_np(pthread_self(), &attributes);
	pthread_attr_getdetachstate(&attributes, &state);
	pthread_attr_destroy(&attributes);
	return state == PTHREAD_CREATE_DETACHED;
}

static void await(sem_t *semaphore)
{
	while (sem_wait(semaphore)) {
	}
}

static void *run(void *context)
{
	struct runner *runner = context;

	pthread_setspecific(key, runner);
	await(&runner->released);
	pthread_mutex_lock(&runner->owner->lock);
	thread_end(&runner->owner->last, &runner->owner->lock);
	runner->is_detached = is_detached();
	sem_post(&runner->ended);
	return NULL;
}

static struct runner *start_runner(struct owner *owner)
{
	struct runner *runner = scratch(sizeof(*runner));
	pthread_t thread;

	runner->owner = owner;
	sem_init(&runner->released, 0, 0);
	sem_init(&runner->ended, 0, 0);
	assert_true(thread_start(&thread, STACK, run, runner));
	return runner;
}

static void end_runner(struct runner *runner)
{
	sem_post(&runner->released);
	await(&runner->ended);
}

/* It is all one case, since a process prepares its exit only once. */
TEST(an_exit_joins_the_threads_that_have_ended_and_later_ones_detach_themselves)
{
	static struct owner owners[OWNERS];

	alarm(PATIENCE_SECONDS);
	assert_int_equal(pthread_key_create(&key, destruct), 0);
	for (size_t i = 0; i < OWNERS; i++) {
		pthread_mutex_init(&owners[i].lock, NULL);
		for (size_t j = 0; j < EACH; j++)
			end_runner(start_runner(&owners[i]));
	}

	struct runner *hanging = start_runner(&owners[1]);

	/* One owner has gone in the ordinary way, and its thread must not be joined twice. */
	thread_join_last(&owners[0].last);
	threads_prepare_exit();
	assert_int_equal(destructors_done, OWNERS * EACH);
	end_runner(hanging);
	assert_true(hanging->is_detached);
	alarm(0);
}
