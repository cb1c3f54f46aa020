#include "scsi/core/target.h"

#include <stdlib.h>
#include <string.h>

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

/* The port of the target's own tasks, which transfer nothing and answer nobody. */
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

struct target *target_create(struct runtime *runtime, const char *name)
{
	static const struct lu_settings absent = { .vendor = "LUNBOX",
						   .product = "NO DISK",
						   .block_size = 512,
						   .queue_depth = UINT32_MAX,
						   .mode.field[MODE_TAS] = 1 };
	struct target *target = calloc(1, sizeof(*target));

	if (!target)
		return NULL;
	target->runtime = runtime;
	text_copy(target->name, sizeof(target->name), name);
	list_init(&target->ports);
	list_init(&target->lus);
	list_init(&target->nexuses);
	list_init(&target->idle_nexuses);
	list_init(&target->runnable);
	list_init(&target->to_scan);
	list_init(&target->yielded);
	list_init(&target->aborts);
	list_init(&target->dying);
	timer_init(&target->yield_timer, runtime, resume_one);
	timer_init(&target->power_timer, runtime, target_power_stayed_on);
	target->absent = lu_create(target, 0, "(none)", &absent, &disk_server);
	if (target->absent) {
		target->absent->absent = true;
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
	target->closed = closed;
	target->users++;
	target_release(target);
}

void target_destroy(struct target *target)
{
	assert(target->users <= 1);
	timer_stop(&target->yield_timer);
	timer_stop(&target->power_timer);
	if (target->self)
		nexus_destroy(target->self);
	if (target->absent)
		lu_destroy(target->absent);
	hash_destroy(&target->lus_by_number);
	hash_destroy(&target->nexuses_by_name);
	free(target);
}

static void run_step(struct task *task)
{
	/* A task with a lock goes on until it lets go, or the ACA task might wait for it. */
	if (aca_blocks(task) && !task->locks[0].set) {
		/* It was woken for all that wait for a buffer, on whichever LU. */
		if (task->state == TASK_STARVED)
			nexus_feed_starved(task->nexus);
		task_wait_on(task, &task->lu->blocked, TASK_BLOCKED);
		return;
	}
	task->state = TASK_ENABLED;
	task->step(task);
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
			run_step(container_of(list_pop(&target->runnable), struct task, queue));
		} else if (!list_empty(&target->to_scan)) {
			task_set_scan(
				container_of(list_pop(&target->to_scan), struct lu, in_scan_queue));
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

struct port *target_find_port(const struct target *target, const char *name)
{
	list_for_each(port, &target->ports, struct port, link)
		if (!strcmp(port->name, name))
			return port;
	return NULL;
}

static void review_itl(struct itl *itl)
{
	enum lu_access access = itl->nexus->target->access(itl->lu, itl->nexus);
	struct abort loss = { .cause = ABORT_BY_ACCESS_LOSS, .lu = itl->lu, .nexus = itl->nexus };

	if (access == itl->access)
		return;
	if (access < itl->access) {
		abort_tasks(itl->nexus->target, &loss);
		itl_reset_state(itl);
	}
	/* The WP bit of the mode parameter header has changed. */
	attention_establish(itl, itl->access && access ? UA_MODE_PARAMETERS_CHANGED
						       : UA_POWER_ON_OR_RESET);
	itl->access = access;
}

bool nexus_review_access(struct nexus *nexus)
{
	uint64_t inventory = 0;

	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		if (!itl->lu->absent && !itl->lu->removed)
			review_itl(itl);
	list_for_each(lu, &nexus->target->lus, struct lu, in_target) {
		uint64_t mixed = lu->serial * UINT64_C(0x9e3779b97f4a7c15);

		if (nexus_may_reach(nexus, lu))
			inventory += (mixed ^ mixed >> 31) * UINT64_C(0xbf58476d1ce4e5b9);
	}
	if (inventory == nexus->inventory)
		return false;
	nexus->inventory = inventory;
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		attention_establish(itl, UA_LUNS_CHANGED);
	return true;
}

void target_review_access(struct target *target)
{
	list_for_each(nexus, &target->nexuses, struct nexus, in_target)
		if (nexus->session && nexus_review_access(nexus) && nexus->ops->luns_changed)
			nexus->ops->luns_changed(nexus);
	target_run(target);
}

void port_add(struct target *target, struct port *port)
{
	port->target = target;
	target->users++;
	list_append(&target->ports, &port->link);
}

void port_remove(struct port *port, struct work *gone)
{
	list_remove(&port->link);
	port->gone = gone;
	if (!port->open_nexuses)
		runtime_defer(port->target->runtime, gone);
}

void port_destroy(struct port *port)
{
	list_remove(&port->link);
	list_for_each(nexus, &port->target->nexuses, struct nexus, in_target)
		if (nexus->port == port)
			nexus_destroy(nexus);
	target_release(port->target);
}

void port_set_alua(struct port *port, enum alua_state state)
{
	if (port->alua == state)
		return;
	port->alua = state;
	port->alua_changed = true;
	list_for_each(lu, &port->target->lus, struct lu, in_target)
		attention_broadcast(lu, NULL, UA_ACCESS_STATE_CHANGED);
}
