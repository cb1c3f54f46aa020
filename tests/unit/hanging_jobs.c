/* Shortcuts, lanes and rings on a real loop: a job that hangs holds up nothing else. */
#include <errno.h>
#include <liburing.h>
#include <semaphore.h>
#include <unistd.h>

#include "store/ring.h"
#include "support/harness.h"
#include "util/shortcut.h"

enum { WIDTH = 4, MANY = 600 };

struct probe {
	struct job job;
	bool hangs, is_done;
	pthread_t ran_on;
	int fd, result;
	char byte;
};

static struct bench {
	struct budget budget;
	struct loop *loop;
	struct engine *engine;
	struct lane lane;
	sem_t hanging, released;
	unsigned awaited;
	void (*meanwhile)(void); /* It runs on the loop once a job hangs. */
	struct timer timer;
} bench;

static bool close_bench(void *unused)
{
	(void)unused;
	timer_stop(&bench.timer);
	engine_destroy(bench.engine);
	loop_destroy(bench.loop);
	return true;
}

static void look_for_hang(struct timer *timer)
{
	if (sem_trywait(&bench.hanging))
		timer_start(timer, MILLISECOND);
	else
		bench.meanwhile();
}

static void open_bench(void)
{
	bench = (struct bench){ 0 };
	bench.loop = loop_create(&bench.budget);
	bench.engine = engine_create(bench.loop);
	lane_init(&bench.lane, bench.engine->workers, WIDTH);
	sem_init(&bench.hanging, 0, 0);
	sem_init(&bench.released, 0, 0);
	timer_init(&bench.timer, &bench.loop->runtime, look_for_hang);
	defer(close_bench, NULL);
}

static void run_until_done(unsigned jobs, void (*meanwhile)(void))
{
	bench.awaited = jobs;
	bench.meanwhile = meanwhile;
	bench.loop->stopping = false;
	if (meanwhile)
		timer_start(&bench.timer, 0);
	alarm(PATIENCE_SECONDS);
	loop_run(bench.loop);
	alarm(0);
}

static void run_probe(struct job *job)
{
	struct probe *probe = container_of(job, struct probe, job);

	probe->ran_on = pthread_self();
	if (!probe->hangs)
		return;
	sem_post(&bench.hanging);
	while (sem_wait(&bench.released)) {
	}
}

static void on_done(struct work *work)
{
	container_of(work, struct probe, job.done)->is_done = true;
	bench.loop->stopping = !--bench.awaited;
}

static struct job *job_of(struct probe *probe, bool hangs)
{
	*probe = (struct probe){ .job = { .run = run_probe, .cost = 1 }, .hangs = hangs };
	work_init(&probe->job.done, on_done);
	return &probe->job;
}

static struct shortcut shortcuts[WIDTH];
static struct probe probes[MANY];

static void open_shortcuts(void)
{
	open_bench();
	for (size_t i = 0; i < WIDTH; i++)
		shortcut_init(&shortcuts[i], &bench.lane, 0);
}

TEST(a_shortcut_runs_a_job_on_the_thread_of_the_loop)
{
	open_shortcuts();
	shortcut_submit(shortcuts, job_of(probes, false));
	run_until_done(1, NULL);
	assert_true(pthread_equal(probes[0].ran_on, pthread_self()));
}

TEST(without_a_spare_thread_a_worker_runs_it)
{
	open_shortcuts();
	bench.loop->relief.refuses_until = UINT64_MAX;
	shortcut_submit(shortcuts, job_of(probes, false));
	run_until_done(1, NULL);
	assert_false(pthread_equal(probes[0].ran_on, pthread_self()));
}

static bool was_open, passed_the_hang;

static void release_after_it(struct work *work)
{
	passed_the_hang = !probes[0].is_done;
	sem_post(&bench.released);
	on_done(work);
}

static void submit_another(void)
{
	was_open = shortcut_is_open(shortcuts);
	job_of(&probes[1], false)->done.run = release_after_it;
	shortcut_submit(shortcuts, &probes[1].job);
}

TEST(while_a_job_hangs_the_loop_goes_on_and_later_ones_take_the_detour)
{
	open_shortcuts();
	shortcut_submit(shortcuts, job_of(probes, true));
	run_until_done(2, submit_another);
	assert_true(pthread_equal(probes[0].ran_on, pthread_self()));
	assert_false(was_open);
	assert_true(passed_the_hang);
	assert_false(shortcuts[0].is_stuck);
}

static unsigned hung;

static void release_when_all_hang(void)
{
	if (++hung < WIDTH)
		timer_start(&bench.timer, 0);
	for (unsigned i = 0; hung == WIDTH && i < WIDTH; i++)
		sem_post(&bench.released);
}

TEST(every_shortcut_of_a_loop_can_hang_at_once)
{
	open_shortcuts();
	for (size_t i = 0; i < WIDTH; i++)
		shortcut_submit(&shortcuts[i], job_of(&probes[i], true));
	run_until_done(WIDTH, release_when_all_hang);
	assert_int_equal(hung, WIDTH);
}

TEST(a_job_in_the_batch_of_one_that_hangs_is_not_lost)
{
	open_shortcuts();
	shortcut_submit(shortcuts, job_of(probes, true));
	shortcut_submit(shortcuts, job_of(&probes[2], false));
	run_until_done(3, submit_another);
	assert_true(probes[2].is_done);
}

enum { STUCK_OPENINGS = 100 };

static void release_the_openings(struct work *work)
{
	for (size_t i = 0; i < STUCK_OPENINGS; i++)
		sem_post(&bench.released);
	on_done(work);
}

TEST(an_opening_passes_any_number_that_hang)
{
	open_bench();
	for (size_t i = 0; i < STUCK_OPENINGS; i++)
		engine_open_or_close(bench.engine, job_of(&probes[i], true));
	job_of(&probes[STUCK_OPENINGS], false)->done.run = release_the_openings;
	engine_open_or_close(bench.engine, &probes[STUCK_OPENINGS].job);
	run_until_done(STUCK_OPENINGS + 1, NULL);
	assert_true(probes[0].is_done);
}

static void prepare_read(struct job *job, struct io_uring_sqe *sqe)
{
	struct probe *probe = container_of(job, struct probe, job);

	io_uring_prep_read(sqe, probe->fd, &probe->byte, 1, UINT64_MAX);
}

static void note_result(struct job *job, int result)
{
	container_of(job, struct probe, job)->result = result;
}

static void on_ring_ended(struct work *work)
{
	(void)work;
	bench.loop->stopping = true;
}

static void read_by_ring(struct ring *ring, struct probe *probe, int fd)
{
	job_of(probe, false);
	probe->fd = fd;
	assert_true(ring_submit(ring, &probe->job));
}

/* There are more than a ring takes at once. */
TEST(a_ring_finishes_its_jobs_around_one_that_waits)
{
	static const struct ring_ops ops = { prepare_read, note_result };
	struct ring ring;
	struct work ended;
	int empty[2], full[2];

	if (ring_probe())
		skip();
	open_bench();
	work_init(&ended, on_ring_ended);
	ring_init(&ring, bench.engine, &ops, &ended);
	assert_int_equal(pipe(empty) || pipe(full), 0);
	assert_int_equal(write(full[1], scratch(MANY), MANY), MANY);
	read_by_ring(&ring, &probes[0], empty[0]);
	read_by_ring(&ring, &probes[1], empty[1]);
	for (size_t i = 2; i < MANY; i++)
		read_by_ring(&ring, &probes[i], full[0]);
	run_until_done(MANY - 1, NULL);
	assert_false(probes[0].is_done);
	assert_int_equal(probes[1].result, -EBADF);
	assert_int_equal(probes[MANY - 1].result, 1);

	ring_end(&ring);
	assert_int_equal(write(empty[1], "x", 1), 1);
	run_until_done(2, NULL);
	assert_int_equal(probes[0].byte, 'x');
	assert_false(ring.is_served);
	assert_int_equal(close(empty[0]) || close(empty[1]) || close(full[0]) || close(full[1]), 0);
}
