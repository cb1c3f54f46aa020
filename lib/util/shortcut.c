#include "util/shortcut.h"

/* Then the loop sends what it has, so that hosts work on one batch while it runs the next. */
enum { BATCH_COST = 128 << 10, LARGEST_BATCH_COST = 512 << 10 };
/* A batch that takes longer than this has done more than copy. */
enum { NANOSECONDS_PER_BYTE = 2 };

/* One shortcut's overtime takes up this fraction of its loop's time at most. */
enum { OVERTIME_SHARE = 16 };
/* The odd hiccup is overlooked, such as the loss of the processor for one time slice. */
#define OVERLOOKED (OVERTIME_SHARE * 5 * MILLISECOND)
#define LONGEST_REST (2 * SECOND)

static struct loop *loop_at(const struct shortcut *shortcut)
{
	return workers_loop(shortcut->detour->workers);
}

static void charge(struct shortcut *shortcut, uint64_t allowed)
{
	uint64_t now = runtime_now(&loop_at(shortcut)->runtime), taken = now - shortcut->left;

	if (taken <= allowed)
		return;
	shortcut->forgiven =
		min_u64(max_u64(shortcut->forgiven, now) + (taken - allowed) * OVERTIME_SHARE,
			now + LONGEST_REST);
	shortcut->is_resting = shortcut->forgiven > now + OVERLOOKED;
}

bool shortcut_is_open(struct shortcut *shortcut)
{
	if (shortcut->is_resting)
		shortcut->is_resting = shortcut->forgiven > monotonic_now() + OVERLOOKED / 2;
	return !shortcut->is_resting && !shortcut->is_stuck;
}

static void on_returned(struct work *work)
{
	struct shortcut *shortcut = container_of(work, struct shortcut, returned);

	shortcut->is_stuck = false;
	charge(shortcut, 0);
}

/* With much to do, larger batches save more system calls than smaller ones would save time. */
static size_t take_batch(struct shortcut *shortcut, struct list *batch)
{
	size_t most = min_size(max_u64(shortcut->cost / 2, BATCH_COST),
			       shortcut->has_company ? BATCH_COST : LARGEST_BATCH_COST);
	size_t cost = 0;

	list_init(batch);
	for (struct job *job;
	     cost < most && (job = list_take(&shortcut->jobs, struct job, done.link));) {
		job->is_first = !cost;
		list_append(batch, &job->done.link);
		cost += job->cost;
	}
	shortcut->cost -= cost;
	if (!list_empty(&shortcut->jobs))
		loop_add_errand(loop_at(shortcut), &shortcut->errand);
	return cost;
}

static void take_detour(struct shortcut *shortcut, struct list *batch)
{
	list_splice(batch, &shortcut->jobs);
	list_remove(&shortcut->errand.link);
	shortcut->cost = 0;
	for (struct job *job; (job = list_take(batch, struct job, done.link));)
		lane_submit(shortcut->detour, job);
}

/* Returns false if the loop was taken over meanwhile. */
static bool run_away(struct shortcut *shortcut, struct loop *loop, struct list *batch, uint64_t now)
{
	list_for_each(job, batch, struct job, done.link)
		job->run(job);
	if (relief_return(&loop->relief, now))
		return true;
	list_prepend(batch, &shortcut->returned.link);
	loop_post_all(loop, batch);
	return false;
}

static bool run_batch(struct loop_errand *errand)
{
	struct shortcut *shortcut = container_of(errand, struct shortcut, errand);
	struct loop *loop = loop_at(shortcut);
	struct list batch;
	size_t cost = take_batch(shortcut, &batch);
	uint64_t now = monotonic_now();

	if (!shortcut_is_open(shortcut)) {
		take_detour(shortcut, &batch);
		return true;
	}
	/* Only a thread that takes the loop over can see this. */
	shortcut->is_stuck = true;
	shortcut->left = now;
	if (!relief_leave(&loop->relief, now)) {
		shortcut->is_stuck = false;
		take_detour(shortcut, &batch);
		return true;
	}
	if (!run_away(shortcut, loop, &batch, now))
		return false;
	shortcut->is_stuck = false;
	charge(shortcut, shortcut->may_sleep + cost * NANOSECONDS_PER_BYTE);
	if (shortcut->may_sleep)
		loop_catch_up(loop);
	work_run_all(&batch);
	return true;
}

void shortcut_init(struct shortcut *shortcut, struct lane *detour, uint64_t may_sleep)
{
	*shortcut = (struct shortcut){ .detour = detour,
				       .may_sleep = may_sleep,
				       .errand.run = run_batch };
	list_init(&shortcut->errand.link);
	list_init(&shortcut->jobs);
	work_init(&shortcut->returned, on_returned);
}

void shortcut_submit(struct shortcut *shortcut, struct job *job)
{
	list_append(&shortcut->jobs, &job->done.link);
	shortcut->cost += job->cost;
	loop_add_errand(loop_at(shortcut), &shortcut->errand);
}

void shortcut_resume(struct shortcut *shortcut, struct job *job)
{
	list_prepend(&shortcut->jobs, &job->done.link);
	shortcut->cost += job->cost;
	loop_add_errand(loop_at(shortcut), &shortcut->errand);
}
