#include "scsi/core/orphans.h"

#include "scsi/core/selves.h"
#include "scsi/core/task.h"

/* No tag has this bit, so task_find() passes an orphan over. */
#define KEY_WITHOUT_TAG (UINT64_C(1) << 32)

enum { PARTS_OF_SHARE = 8 };

static size_t share_of(const struct nexus *nexus)
{
	return atomic_load_explicit(&nexus->orphaned.budget->account_limit, memory_order_relaxed);
}

/* A host that reconnects over and over would leave more reads behind each time. */
static bool has_left_enough(const struct nexus *nexus)
{
	return nexus->orphaned.used >= share_of(nexus) / PARTS_OF_SHARE;
}

/* The new session gets its whole share, unless the old ones have left more than another share. */
static void move_charge(struct nexus *nexus, struct buffer *buffer)
{
	if (!buffer || nexus->orphaned.used >= share_of(nexus))
		return;
	buffer->account->used -= buffer->capacity;
	buffer->account = &nexus->orphaned;
	buffer->account->used += buffer->capacity;
}

static struct itl *itl_at_store(const struct task *task)
{
	const struct lu *lu = core_of(task)->io.lu;

	for_each_itl_at(itl, task->nexus, lun_of(lu))
		if (itl->lu == lu)
			return itl;
	return task->itl;
}

static void count(const struct task *task, int change)
{
	struct orphans *at = &core_of(task)->orphan.at->orphans;
	enum store_op op = task_request(task)->op;
	unsigned step = (unsigned)change;

	task->target->orphan_count += step;
	task->nexus->orphan_count += step;
	task->itl->orphans.sent += step;
	at->at_store += step;
	at->writes += store_op_modifies(op) ? step : 0;
	at->saves += op == STORE_SAVE_RECORD ? step : 0;
}

static void make_orphan(struct task *task)
{
	struct task_core *core = core_of(task);
	struct nexus *nexus = task->nexus;

	assert(task->state == TASK_AT_STORE && task->silent);
	core->orphan = (struct task_orphan){ ++task->target->last_ticket, itl_at_store(task) };
	count(task, 1);
	hash_remove(&nexus->tasks_by_tag, &core->by_tag);
	hash_insert(&nexus->tasks_by_tag, &core->by_tag, KEY_WITHOUT_TAG | task->tag);
	task_set_step_aside(task);
	order_leave(task);
	task_release_nexus(task);
	move_charge(nexus, task->buffer);
	if (nexus->ops->task_orphaned)
		nexus->ops->task_orphaned(task);
}

void orphans_make(struct nexus *nexus)
{
	list_for_each(core, &nexus->tasks, struct task_core, in_nexus)
		if (!core->orphan.since)
			make_orphan(task_of(core));
}

static struct log_scope scope_of(const struct itl *itl)
{
	return (struct log_scope){ itl->lu->target->name, itl->lu->name, itl->nexus->initiator };
}

static void log_end(struct itl *itl)
{
	struct log_scope scope = scope_of(itl);

	if (itl->orphans.at_store || !itl->orphans.logged)
		return;
	itl->orphans.logged = false;
	log_info(&scope, "the last command of an earlier session has left the store");
}

static void drop_buffer(struct task *task)
{
	bool had_enough = has_left_enough(task->nexus);

	buffer_put(task->buffer);
	task->buffer = NULL;
	if (!had_enough || has_left_enough(task->nexus))
		return;
	list_for_each(itl, &task->nexus->itls, struct itl, in_nexus)
		if (itl->orphans.at_store)
			lun_task_sets_changed(itl->lu);
}

void orphan_end(struct task *task)
{
	struct itl *at = core_of(task)->orphan.at;

	count(task, -1);
	drop_buffer(task);
	log_end(at);
	if (at != task->itl)
		lun_task_sets_changed(task->lu);
	/* The end of a write frees nobody while there is another. */
	if (!at->orphans.writes || !store_op_modifies(task_request(task)->op))
		lun_task_sets_changed(at->lu);
}

struct orphans orphans_at(const struct nexus *nexus, int lun)
{
	struct orphans sum = { 0 };

	for_each_forebear(forebear, nexus) {
		for_each_itl_at(itl, forebear, lun) {
			sum.sent += itl->orphans.sent;
			sum.at_store += itl->orphans.at_store;
			sum.writes += itl->orphans.writes;
			sum.saves += itl->orphans.saves;
		}
	}
	return sum;
}

static bool is_at_memory_limit(const struct nexus *nexus)
{
	for_each_forebear(forebear, nexus)
		if (has_left_enough(forebear))
			return true;
	return false;
}

static bool holds_medium(const struct nexus *nexus, const struct lu *lu, struct orphans left)
{
	return left.writes || left.saves || left.sent >= lu->settings.queue_depth ||
	       (left.at_store && is_at_memory_limit(nexus));
}

/* Such a command changes nothing, and never goes to the store. */
static bool only_reports(const struct command *command)
{
	return (command->allocation_length.size || command->flags & FIXED_REPLY) &&
	       !(command->flags & NEEDS_MEDIUM);
}

bool orphans_hold(const struct task *task)
{
	const struct command *command = task->command;

	/* A host that gets no answer to these gives up the whole session. */
	if (!command || task->cdb[0] == OP_TEST_UNIT_READY || command->flags & WITHOUT_STORE)
		return false;

	struct orphans left = orphans_at(task->nexus, lun_of(task->lu));

	/* A report must not show reservations or mode pages that an orphan is about to change. */
	return only_reports(command) ? left.saves : holds_medium(task->nexus, task->lu, left);
}

static void log_itl(const struct nexus *nexus, struct itl *itl)
{
	struct log_scope scope = scope_of(itl);
	const struct orphans *own = &itl->orphans;
	bool holds = holds_medium(nexus, itl->lu, orphans_at(nexus, lun_of(itl->lu)));

	itl->orphans.logged = true;
	log_write(holds ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, &scope,
		  "an earlier session still has %u command%s at the store (%u writing): %s",
		  own->at_store, own->at_store == 1 ? "" : "s", own->writes + own->saves,
		  holds ? "the new session's I/O to this LU waits" : "the new session goes on");
}

void orphans_log(const struct nexus *nexus)
{
	for_each_forebear(forebear, nexus)
		list_for_each(itl, &forebear->itls, struct itl, in_nexus)
			if (itl->orphans.at_store)
				log_itl(nexus, itl);
}
