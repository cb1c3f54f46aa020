#include "scsi/core/throttle.h"

#include <stdlib.h>

#include "scsi/core/task.h"

#define RETRY_WITHOUT_MEMORY (100 * MILLISECOND)
/* A command that has yet to come is taken to be of this size, which VPD page B0h calls optimal. */
#define LARGE_COMMAND ((double)MIB)

struct throttle {
	struct itl *itl;
	struct list in_nexus;
	struct list urgent, ordinary; /* The first has HEAD OF QUEUE, ACA and tasks under way. */
	unsigned count, barriers;
	double backlog[MEASURE_COUNT]; /* This is what its tasks cost together. */
	struct timer timer;
	/* The LU's come first, and then those for each limit of the nexus. It may be NULL. */
	struct share (*shares)[MEASURE_COUNT];
};

static size_t limit_count(const struct throttle *queue)
{
	return 1 + queue->itl->nexus->limits.count;
}

static struct limit *limit_at(const struct throttle *queue, size_t index)
{
	return index ? &queue->itl->nexus->limits.held[index - 1]->limit : &queue->itl->lu->limit;
}

static struct task_throttle *part_of(const struct task *task)
{
	return &core_of(task)->io.throttle;
}

/* A long command counts once more for each largest transfer that it stands in for. */
static double cost_of(const struct task *task, enum measure measure)
{
	const struct task_throttle *part = part_of(task);

	if (measure == MEASURE_BYTES)
		return (double)part->bytes;
	return part->is_under_way ? (double)part->bytes / MAX_TRANSFER : part->is_counted;
}

/* Returns 0 once the task has paid each limit, and else when to try again. */
static uint64_t pay(struct throttle *queue, const struct task *task)
{
	const double cost[] = { cost_of(task, MEASURE_COMMANDS), cost_of(task, MEASURE_BYTES) };
	uint64_t now = runtime_now(task->target->runtime), wait = 0;

	if (!itl_is_limited(queue->itl))
		return 0;
	if (!queue->shares)
		queue->shares = calloc(limit_count(queue), sizeof(*queue->shares));
	if (!queue->shares)
		return RETRY_WITHOUT_MEMORY;
	for (size_t i = 0; i < limit_count(queue); i++)
		wait = min_nonzero(wait,
				   limit_draw(limit_at(queue, i), queue->shares[i], cost, now));
	for (size_t i = 0; !wait && i < limit_count(queue); i++)
		for (size_t measure = 0; measure < MEASURE_COUNT; measure++)
			queue->shares[i][measure].credit -= cost[measure];
	return wait;
}

static bool keeps_later_ones_back(const struct task *task)
{
	return task_is_barrier(task) && !part_of(task)->is_under_way;
}

static void add(struct throttle *queue, struct task *task)
{
	bool is_urgent = part_of(task)->is_under_way || task_jumps_queue(task);

	part_of(task)->queue = queue;
	part_of(task)->since = runtime_recent(task->target->runtime);
	task_wait_on(task, is_urgent ? &queue->urgent : &queue->ordinary, TASK_THROTTLED);
	if (!queue->count++)
		list_append(&task->nexus->limits.queues, &queue->in_nexus);
	queue->barriers += keeps_later_ones_back(task);
	for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
		queue->backlog[measure] += cost_of(task, measure);
	queue->itl->lu->counters.throttled_tasks++;
}

static void take_out(struct task *task)
{
	struct throttle *queue = part_of(task)->queue;
	uint64_t waited = runtime_recent(task->target->runtime) - part_of(task)->since;

	list_remove(&core_of(task)->queue);
	if (!--queue->count)
		list_remove(&queue->in_nexus);
	queue->barriers -= keeps_later_ones_back(task);
	for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
		queue->backlog[measure] -= cost_of(task, measure);
	queue->itl->lu->counters.throttled_tasks--;
	for (size_t i = 0; i < limit_count(queue); i++)
		limit_at(queue, i)->waited += waited;
}

static void let_pass(struct task *task)
{
	if (part_of(task)->is_under_way)
		task_wait_on(task, &task->target->runnable, TASK_ENABLED);
	else
		task_set_join(task);
}

static void serve(struct throttle *queue)
{
	timer_stop(&queue->timer);
	while (queue->count) {
		struct task *task = task_of_queue(list_empty(&queue->urgent) ? queue->ordinary.next
									     : queue->urgent.next);
		uint64_t wait = pay(queue, task);

		if (wait) {
			timer_start(&queue->timer, wait);
			return;
		}
		take_out(task);
		let_pass(task);
	}
}

static void on_due(struct timer *timer)
{
	struct throttle *queue = container_of(timer, struct throttle, timer);
	struct target *target = queue->itl->lu->target;

	serve(queue);
	target_run(target);
}

/* NULL means no memory. */
static struct throttle *queue_of(struct itl *itl)
{
	if (itl->throttle)
		return itl->throttle;

	struct throttle *queue = calloc(1, sizeof(*queue));

	if (!queue)
		return NULL;
	queue->itl = itl;
	list_init(&queue->in_nexus);
	list_init(&queue->urgent);
	list_init(&queue->ordinary);
	timer_init(&queue->timer, itl->lu->target->runtime, on_due);
	itl->throttle = queue;
	return queue;
}

static void pay_or_wait(struct itl *itl, struct task *task)
{
	struct throttle *queue = queue_of(itl);

	if (!queue) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	if (queue->count) {
		add(queue, task);
		return;
	}

	uint64_t wait = pay(queue, task);

	if (wait) {
		add(queue, task);
		timer_start(&queue->timer, wait);
	} else {
		let_pass(task);
	}
}

/* A command that costs nothing passes those that wait, unless that would break an order. */
static bool must_keep_place(const struct task *task)
{
	const struct throttle *queue = task->itl->throttle;

	if (!queue || !queue->count || task_jumps_queue(task))
		return false;
	return queue->barriers || task->attribute == ATTRIBUTE_ORDERED ||
	       (task->command && task->command->ordering != ORDER_NONE);
}

void throttle_enter(struct task *task)
{
	const struct command *command = task->command;
	bool is_counted = command && command->cost && !task->lu->absent;

	*part_of(task) = (struct task_throttle){ .bytes = is_counted ? command->cost(task) : 0,
						 .is_counted = is_counted };
	if (is_counted || must_keep_place(task))
		pay_or_wait(task->itl, task);
	else
		task_set_join(task);
}

void task_pay(struct task *task, struct itl *itl, uint64_t bytes, task_step *next)
{
	assert_in_step(task);
	assert(itl->nexus == task->nexus && !core_of(task)->locks.held[0].set);
	if (!itl_is_limited(itl) || !bytes) {
		task_run_next(task, next);
		return;
	}
	core_of(task)->step = next;
	*part_of(task) =
		(struct task_throttle){ .bytes = bytes, .is_counted = true, .is_under_way = true };
	pay_or_wait(itl, task);
}

/* The next task may cost less. But nothing must start in the midst of an abort. */
void throttle_leave(struct task *task)
{
	struct throttle *queue = part_of(task)->queue;

	take_out(task);
	timer_start(&queue->timer, 0);
}

void throttle_review(struct itl *itl)
{
	if (itl->throttle)
		serve(itl->throttle);
}

void throttle_drop_shares(struct itl *itl)
{
	struct throttle *queue = itl->throttle;

	if (!queue || !queue->shares)
		return;
	for (size_t i = 0; i < limit_count(queue); i++)
		limit_leave(limit_at(queue, i), queue->shares[i]);
	free(queue->shares);
	queue->shares = NULL;
}

void throttle_destroy(struct itl *itl)
{
	if (!itl->throttle)
		return;
	assert(!itl->throttle->count);
	throttle_drop_shares(itl);
	timer_stop(&itl->throttle->timer);
	free(itl->throttle);
	itl->throttle = NULL;
}

void lu_apply_limits(struct lu *lu)
{
	limit_set(&lu->limit, lu->settings.limits, runtime_now(lu->target->runtime));
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		throttle_review(itl);
}

/*
 * Returns how many more large commands would pass within `time` seconds, at `pace` for each unit.
 */
static double room_at(double pace, enum measure measure, double backlog, double time)
{
	return (time / pace - backlog) / (measure == MEASURE_BYTES ? LARGE_COMMAND : 1);
}

static uint32_t cut_to(uint32_t room, double commands)
{
	if (commands <= 0)
		return 0;
	return commands < room ? (uint32_t)max_u64((uint64_t)commands, 1) : room;
}

static uint32_t room_in(const struct throttle *queue, uint32_t room, double time)
{
	for (size_t i = 0; queue->shares && i < limit_count(queue); i++)
		for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
			if (queue->shares[i][measure].pace > 0)
				room = cut_to(room, room_at(queue->shares[i][measure].pace, measure,
							    queue->backlog[measure], time));
	return room;
}

uint32_t nexus_room_in_time(const struct nexus *nexus, uint64_t time)
{
	const double rates[] = { nexus->limits.lowest.iops,
				 (double)nexus->limits.lowest.bandwidth };
	double seconds = (double)time / SECOND;
	uint32_t room = UINT32_MAX;

	for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
		if (rates[measure] > 0)
			room = cut_to(room, room_at(1 / rates[measure], measure, 0, seconds));
	list_for_each(queue, &nexus->limits.queues, struct throttle, in_nexus)
		room = room_in(queue, room, seconds);
	return room;
}

/* Half of the nexus's share is left for the tasks that do not wait. */
uint32_t nexus_room_in_buffers(const struct nexus *nexus, uint32_t unasked)
{
	size_t half = nexus->staged.budget->account_limit / 2, used = nexus->staged.used;
	uint64_t room = used < half ? (half - used) / pool_capacity(unasked) : 0;

	return (uint32_t)min_u64(max_u64(room, list_empty(&nexus->limits.queues)), UINT32_MAX);
}
