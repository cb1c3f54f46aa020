#include "scsi/core/target.h"

#include <stdlib.h>

#include "scsi/core/task.h"
#include "util/text.h"

static bool at_once(struct task *task)
{
	(void)task;
	return true;
}

static void free_own_task(struct task *task)
{
	buffer_put(task->buffer);
	free(task);
}

/* The target's own tasks transfer nothing and answer nobody. */
static const struct port_ops own_port = { .terminate_data_transfer = at_once,
					  .command_complete = free_own_task };

static void resume_one(struct timer *timer)
{
	struct target *target = container_of(timer, struct target, yield_timer);

	if (!list_empty(&target->yielded))
		list_append(&target->runnable, list_pop(&target->yielded));
	if (!list_empty(&target->yielded))
		timer_start(timer, 0);
	target_run(target);
}

struct target *target_create(struct runtime *runtime, const char *name,
			     const struct device_type *absent_type)
{
	static const struct lu_settings absent = { .vendor = "LUNBOX",
						   .product = "NO DISK",
						   .block_size = 512,
						   .queue_depth = UINT32_MAX,
						   .mode.field[MODE_TAS] = 1 };
	struct target *target = calloc(1, sizeof(*target));

	assert_on_loop(runtime);
	if (!target)
		return NULL;
	target->runtime = runtime;
	text_copy(target->name, sizeof(target->name), name);
	list_init(&target->ports);
	list_init(&target->lus);
	list_init(&target->present_lus);
	list_init(&target->nexuses);
	list_init(&target->idle_nexuses);
	list_init(&target->runnable);
	list_init(&target->to_scan);
	list_init(&target->yielded);
	list_init(&target->aborts);
	list_init(&target->dying);
	timer_init(&target->yield_timer, runtime, resume_one);
	timer_init(&target->power_timer, runtime, target_power_stayed_on);
	target->absent = lu_create(target, 0, "(none)", &absent, absent_type);
	if (target->absent) {
		target->absent->absent = true;
		hash_remove(&target->selves_by_number, &target->absent->among_selves);
		target->self = nexus_create(target, NULL, &own_port, "the target");
	}
	if (target->self)
		return target;
	target_destroy(target);
	return NULL;
}

void target_release(struct target *target)
{
	if (--target->users == 1 && target->closed)
		runtime_defer(target->runtime, target->closed);
}

void target_close(struct target *target, struct work *closed)
{
	assert_on_loop(target->runtime);
	assert(!target->closed);
	target->closed = closed;
	target->users++;
	target_release(target);
}

void target_reopen(struct target *target)
{
	assert_on_loop(target->runtime);
	work_cancel(target->closed);
	target->closed = NULL;
	target->selected_power_loss_timeout = 0;
}

void target_destroy(struct target *target)
{
	assert_on_loop(target->runtime);
	assert(target->users <= 1);
	timer_stop(&target->yield_timer);
	timer_stop(&target->power_timer);
	if (target->self)
		nexus_destroy(target->self);
	if (target->absent)
		lu_destroy(target->absent);
	hash_destroy(&target->lus_by_number);
	hash_destroy(&target->selves_by_number);
	hash_destroy(&target->nexuses_by_name);
	json_decref(target->port_table);
	free(target);
}

static void run_step(struct task *task)
{
	/* A task with a lock goes on until it lets go, or the ACA task might wait for it. */
	if (aca_blocks(task) && !core_of(task)->locks.held[0].set) {
		/* It was woken for all that wait for a buffer, on whichever LU. */
		if (task->state == TASK_STARVED)
			nexus_feed_starved(task->nexus);
		task_wait_on(task, &task->lu->task_set.blocked, TASK_BLOCKED);
		return;
	}
	task->state = TASK_ENABLED;
	core_of(task)->step(task);
}

void target_run(struct target *target)
{
	if (target->running)
		return;
	target->running = true;
	for (;;) {
		if (target->aborts_changed) {
			target->aborts_changed = false;
			if (abort_confirm_one(target))
				target->aborts_changed = true;
		} else if (!list_empty(&target->runnable)) {
			run_step(task_of_queue(list_pop(&target->runnable)));
		} else if (!list_empty(&target->to_scan)) {
			task_set_scan(container_of(list_pop(&target->to_scan), struct lu,
						   task_set.in_scan_queue));
		} else {
			break;
		}
	}
	target->running = false;
}

struct lu *target_find_lu(const struct target *target, int number)
{
	struct hash_node *node = hash_find(&target->lus_by_number, (uint64_t)number);

	return node ? container_of(node, struct lu, by_number) : NULL;
}

struct runtime *target_runtime(const struct target *target)
{
	return target->runtime;
}

const char *target_name(const struct target *target)
{
	return target->name;
}

const char *target_device_name(const struct target *target)
{
	return target->device_name;
}
