/* The lists of sessions, tasks and reservations, as JSON. lunboxctl(8) has the members. */
#include <inttypes.h>
#include <stdlib.h>

#include "control/control.h"
#include "scsi/core/reservation.h"
#include "scsi/core/selves.h"
#include "service/served_lu.h"

/* So that a list of tasks costs a loop no more than a few milliseconds. */
enum { MAX_LISTED_TASKS = 10000 };

static json_t *report_list(struct lunboxd *daemon, const char *name,
			   void (*add)(struct served_target *, void *), const char *order)
{
	json_t *list = json_array();

	service_each_target(&daemon->service, add, list);
	if (order)
		report_sort(list, order);
	return report_silence(daemon, json_pack("{so}", name, list));
}

/* The list stays empty if the LU's loop is silent. `add` sets it to NULL without memory. */
static json_t *report_lu_list(struct lunboxd *daemon, const char *name, const char *lu,
			      void (*add)(struct served_lu *, void *list))
{
	json_t *list = json_array();

	service_with_lu(&daemon->service, lu, add, &list);
	return report_silence(daemon, json_pack("{so}", name, list));
}

static json_t *describe_session(const struct served_target *target, const struct nexus *nexus)
{
	json_t *session =
		json_pack("{sI ss ss sI sI}", "id", (json_int_t)nexus->session_id, "target",
			  target->core->name, "initiator_port", nexus->initiator, "age_ms",
			  age_ms(nexus->opened), "tasks", (json_int_t)nexus->tasks_by_tag.count);

	nexus->ops->describe(nexus, session);
	json_object_set_new(session, "host",
			    report_host(target->loop->config, nexus->initiator,
					json_string_value(json_object_get(session, "address"))));
	report_stats(session, nexus->stats, false);
	return session;
}

static void add_sessions(struct served_target *target, void *list)
{
	list_for_each(nexus, &target->core->nexuses, struct nexus, in_target)
		if (nexus_session(nexus))
			json_array_append_new(list, describe_session(target, nexus));
}

static void add_sessions_of_lu(struct served_lu *served, void *context)
{
	const struct lu *lu = served->lu;
	json_t **list = context;

	if (target_find_lu(lu->target, lu->number) != lu)
		return;
	list_for_each(nexus, &lu->target->nexuses, struct nexus, in_target) {
		if (!nexus_session(nexus) || !nexus_may_reach(nexus, lu))
			continue;

		json_t *session = describe_session(served->target, nexus);
		bool read_only = lu->settings.read_only ||
				 nexus_access_to(nexus, lu) != LU_ACCESS_READ_WRITE;

		json_object_set_new(session, "lun", json_integer(nexus_wanted_lun(nexus, lu)));
		json_object_set_new(session, "read_only", json_boolean(read_only));
		json_array_append_new(*list, session);
	}
	report_sort(*list, "id");
}

json_t *report_sessions(struct lunboxd *daemon, const char *lu)
{
	return lu ? report_lu_list(daemon, "sessions", lu, add_sessions_of_lu)
		  : report_list(daemon, "sessions", add_sessions, "id");
}

static json_t *describe_task(const struct config *config, const struct task *task)
{
	return json_pack("{so ss sI ss sI ss ss sb sI}", "host",
			 report_host(config, task->nexus->initiator, NULL), "lu", task->lu->name,
			 "session", (json_int_t)task->nexus->session_id, "initiator",
			 task->nexus->initiator, "tag", (json_int_t)task->tag, "command",
			 task_command_name(task), "state", task_state_name(task), "aborted",
			 task->aborted, "age_ms", age_ms(task_arrival(task)));
}

static void add_tasks(struct served_target *target, void *list)
{
	list_for_each(nexus, &target->core->nexuses, struct nexus, in_target)
		for (struct task *task = NULL; (task = nexus_next_task(nexus, task));)
			if (json_array_size(list) < MAX_LISTED_TASKS)
				json_array_append_new(list,
						      describe_task(target->loop->config, task));
}

/* Tasks that came in one batch have one time of arrival, and `place` keeps them in order. */
struct listed_task {
	const struct task *task;
	uint64_t arrival;
	size_t place;
};

/* Counts them, and fills `out` unless it is NULL. What a reopened LU has left counts too. */
static size_t gather_tasks(const struct lu *lu, struct listed_task *out)
{
	size_t count = 0;

	list_for_each(nexus, &lu->target->nexuses, struct nexus, in_target) {
		for (struct task *task = NULL; (task = nexus_next_task(nexus, task));) {
			if (lun_of(task->lu) != lu->number)
				continue;
			if (out)
				out[count] =
					(struct listed_task){ task, task_arrival(task), count };
			count++;
		}
	}
	return count;
}

static int compare_arrivals(const void *a, const void *b)
{
	const struct listed_task *left = a, *right = b;

	if (left->arrival != right->arrival)
		return left->arrival < right->arrival ? -1 : 1;
	return (left->place > right->place) - (left->place < right->place);
}

static void add_tasks_of_lu(struct served_lu *served, void *context)
{
	size_t count = gather_tasks(served->lu, NULL);
	struct listed_task *tasks = calloc(count + 1, sizeof(*tasks));
	json_t **list = context;

	if (!tasks) {
		json_decref(*list);
		*list = NULL;
		return;
	}
	gather_tasks(served->lu, tasks);
	qsort(tasks, count, sizeof(*tasks), compare_arrivals);
	for (size_t i = 0; i < min_size(count, MAX_LISTED_TASKS); i++)
		json_array_append_new(*list,
				      describe_task(served->target->loop->config, tasks[i].task));
	free(tasks);
}

json_t *report_tasks(struct lunboxd *daemon, const char *lu)
{
	return lu ? report_lu_list(daemon, "tasks", lu, add_tasks_of_lu)
		  : report_list(daemon, "tasks", add_tasks, NULL);
}

static json_t *describe_registrations(const struct config *config, const struct reservations *all)
{
	json_t *list = json_array();

	for (size_t i = 0; i < all->count; i++) {
		const struct registration *entry = &all->registrations[i];

		json_array_append_new(list,
				      json_pack("{so so ss ss sb}", "host",
						report_host(config, entry->initiator, NULL), "key",
						json_sprintf("0x%" PRIx64, entry->key), "initiator",
						entry->initiator, "port", entry->port, "holder",
						registration_holds(all, entry)));
	}
	return list;
}

static void add_reservations(struct served_target *target, void *list)
{
	list_for_each(lu, &target->core->lus, struct lu, in_target) {
		const struct reservations *all = lu_reservations(lu);
		const char *reserver = lu->reserved_by ? lu->reserved_by->nexus->initiator : NULL;

		if (all->count || reserver)
			json_array_append_new(
				list, json_pack("{ss ss? ss? so sI sb so}", "lu", lu->name, "type",
						reservation_type_name(all->type), "reserved_by",
						reserver, "reserved_by_host",
						report_host(target->loop->config, reserver, NULL),
						"generation", (json_int_t)all->generation, "aptpl",
						all->aptpl, "registrations",
						describe_registrations(target->loop->config, all)));
	}
}

json_t *report_reservations(struct lunboxd *daemon)
{
	return report_list(daemon, "reservations", add_reservations, "lu");
}
