/* What lunboxctl shows, as JSON. lunboxctl(8) lists the members. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/control.h"
#include "disk.h"
#include "listener.h"
#include "scsi/core/reservation.h"
#include "util/text.h"

/* So that a list of tasks costs a loop no more than a few milliseconds. */
enum { MAX_LISTED_TASKS = 10000 };

json_t *json_text(const char *text)
{
	char escaped[2048];

	if (!text)
		return json_null();
	text_escape(escaped, sizeof(escaped), text);
	return json_string(escaped);
}

static json_int_t age_ms(uint64_t since)
{
	return (json_int_t)((monotonic_now() - since) / MILLISECOND);
}

static void add_stats(json_t *object, const struct io_stats stats[IO_CLASS_COUNT], bool buckets)
{
	static const char *const names[] = {
		[IO_READ] = "read", [IO_WRITE] = "write", [IO_OTHER] = "other"
	};

	for (size_t i = 0; i < IO_CLASS_COUNT; i++) {
		json_t *list = buckets ? json_array() : NULL;

		for (size_t bucket = 0; list && bucket < LATENCY_BUCKETS; bucket++)
			json_array_append_new(list,
					      json_integer((json_int_t)stats[i].buckets[bucket]));
		json_object_set_new(
			object, names[i],
			json_pack("{sI sI sI sI so*}", "commands", (json_int_t)stats[i].commands,
				  "bytes", (json_int_t)stats[i].bytes, "errors",
				  (json_int_t)stats[i].errors, "latency_ns",
				  (json_int_t)stats[i].latency, "latency_buckets", list));
	}
}

static const char *state_of(const struct disk *disk)
{
	static const struct {
		uint32_t sense_code;
		const char *name;
	} states[] = {
		{ SENSE_NONE, "ready" },
		{ SENSE_BECOMING_READY, "opening" },
		{ SENSE_PORT_IN_STANDBY, "standby" },
		{ SENSE_FORMAT_IN_PROGRESS, "formatting" },
		{ SENSE_MEDIUM_FORMAT_CORRUPTED, "format failed" },
		{ SENSE_SANITIZE_IN_PROGRESS, "sanitizing" },
		{ SENSE_SANITIZE_FAILED, "sanitize failed" },
		{ SENSE_MEDIUM_NOT_PRESENT, "ejected" },
		{ SENSE_INITIALIZING_COMMAND_REQUIRED, "stopped" },
		{ SENSE_ENABLE_SPINUP_REQUIRED, "waiting for spin-up" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(states); i++)
		if (states[i].sense_code == lu_medium_problem(disk->lu))
			return states[i].name;
	return "out of service";
}

static json_t *describe_disk(const struct disk *disk)
{
	const struct lu *lu = disk->lu;
	const struct task *oldest = list_first(&lu->at_store, struct task, queue);
	struct lu_identity identity = lu_identity(lu);
	json_t *aborts = json_object();
	char naa[2 * SCSI_MAX_NAA + 1];

	text_hex(naa, identity.naa, identity.naa_length);
	for (enum abort_cause cause = 0; cause < ABORT_CAUSE_COUNT; cause++)
		json_object_set_new(aborts, abort_cause_label(cause),
				    json_integer((json_int_t)lu->aborts[cause]));

	json_t *object = json_pack(
		"{ss ss si so ss so sI si sb sb ss ss sI sI sI so}", "name", lu->name, "target",
		lu->target->name, "lun", lu->number, "path", json_text(disk->lun->path), "state",
		state_of(disk), "problem", json_text(disk_problem(disk)), "size_bytes",
		(json_int_t)lu_bytes(lu, lu->blocks), "block_size", (int)lu->settings.block_size,
		"read_only", lu->settings.read_only, "thin", lu_is_thin(lu), "serial",
		identity.serial, "naa", naa, "tasks", (json_int_t)lu->task_count, "oldest_io_ms",
		oldest ? age_ms(oldest->sent_to_store) : 0, "faults",
		(json_int_t)(lu->store ? fault_filter_rule_count(lu->store) : 0), "aborted_tasks",
		aborts);

	json_object_set_new(object, "type",
			    json_string(disk->lun->type == LUN_TYPE_SATA ? "sata" : "disk"));
	json_object_set_new(object, "holder",
			    json_text(lu->standby && lu->store->info->holder[0]
					      ? lu->store->info->holder
					      : NULL));
	add_stats(object, lu->stats, true);
	return object;
}

static void add_node(struct node *node, void *status)
{
	const struct target *target = node->target;
	json_int_t sessions = 0;

	list_for_each(port, &target->ports, struct port, link)
		sessions += port->open_nexuses;
	json_array_append_new(json_object_get(status, "targets"),
			      json_pack("{ss ss sI sb}", "name", target->name, "iqn",
					target->device_name, "sessions", sessions,
					"power_loss_expected", target->power_loss_expected));
	list_for_each(disk, &node->disks, struct disk, link)
		if (!disk->retired)
			json_array_append_new(json_object_get(status, "luns"), describe_disk(disk));
}

static void add_refusals(json_t *refusals, const struct iscsi_loop *host)
{
	for (size_t i = 0; i < REFUSAL_KIND_COUNT; i++) {
		json_int_t sum =
			json_integer_value(json_object_get(refusals, refusal_kind_names[i]));

		json_object_set_new(refusals, refusal_kind_names[i],
				    json_integer(sum + (json_int_t)host->refusals[i]));
	}
}

static void add_shard(struct shard *shard, void *status)
{
	add_refusals(json_object_get(status, "refused_logins"), &shard->gate.host);
	if (shard->engine->ring)
		json_object_set_new(status, "io_engine", json_string("io_uring"));
}

static int compare_members(const void *a, const void *b, void *key)
{
	const json_t *left = json_object_get(*(json_t *const *)a, key);
	const json_t *right = json_object_get(*(json_t *const *)b, key);

	if (json_is_string(left) && json_is_string(right))
		return strverscmp(json_string_value(left), json_string_value(right));
	return (json_integer_value(left) > json_integer_value(right)) -
	       (json_integer_value(left) < json_integer_value(right));
}

/* The shards add their parts in no useful order. */
static void sort_by(json_t *array, const char *key)
{
	size_t count = json_array_size(array);
	json_t **items = count ? calloc(count, sizeof(json_t *)) : NULL;

	if (!items)
		return;
	for (size_t i = 0; i < count; i++)
		items[i] = json_incref(json_array_get(array, i));
	qsort_r(items, count, sizeof(json_t *), compare_members, (void *)key);
	for (size_t i = 0; i < count; i++)
		json_array_set_new(array, i, items[i]);
	free(items);
}

static json_t *describe_sas_ports(const struct config *config)
{
	json_t *list = json_array();

	for (size_t i = 0; i < config->sas_port_count; i++) {
		const struct config_sas_port *port = config->sas_ports[i];

		json_array_append_new(list,
				      json_pack("{ss ss so so si}", "name", port->section.name,
						"target", port->target->section.name, "socket",
						json_text(port->socket), "address",
						json_sprintf("%016" PRIx64, port->address), "tag",
						(int)port->tag));
	}
	return list;
}

json_t *report_status(struct server *server)
{
	json_t *status = json_pack(
		"{ss si sI so ss sI sI sI sI s{} s[] s[] s[]}", "version", LUNBOX_VERSION, "pid",
		getpid(), "uptime_ms", age_ms(server->started), "config",
		json_text(server->config->file), "io_engine", "threads", "threads",
		(json_int_t)server->shard_count, "sessions", (json_int_t)server->session_count,
		"logins", (json_int_t)server->gate.host.login_count, "buffered_bytes",
		(json_int_t)server->budget.used, "refused_logins", "portals", "targets", "luns");
	char address[ADDRESS_TEXT_SIZE];

	list_for_each(listener, &server->listeners, struct listener, link)
		json_array_append_new(json_object_get(status, "portals"),
				      json_pack("{ss ss si ss}", "name", listener->portal, "listen",
						address_format(&listener->address, address), "tag",
						listener->tag, "alua",
						config_alua_names[listener->alua]));
	json_object_set_new(status, "sas_ports", describe_sas_ports(server->config));
	add_refusals(json_object_get(status, "refused_logins"), &server->gate.host);
	server_each_shard(server, add_shard, status);
	server_each_node(server, add_node, status);
	sort_by(json_object_get(status, "targets"), "name");
	sort_by(json_object_get(status, "luns"), "name");
	return status;
}

static json_t *report_list(struct server *server, const char *name,
			   void (*add)(struct node *, void *), const char *order)
{
	json_t *list = json_array();

	server_each_node(server, add, list);
	if (order)
		sort_by(list, order);
	return json_pack("{so}", name, list);
}

static void add_sessions(struct node *node, void *list)
{
	list_for_each(nexus, &node->target->nexuses, struct nexus, in_target) {
		if (!nexus->session)
			continue;

		json_t *session = json_pack("{sI ss ss sI sI}", "id", (json_int_t)nexus->session_id,
					    "target", node->target->name, "initiator_port",
					    nexus->initiator, "age_ms", age_ms(nexus->opened),
					    "tasks", (json_int_t)nexus->tasks_by_tag.count);

		nexus->ops->describe(nexus, session);
		add_stats(session, nexus->stats, false);
		json_array_append_new(list, session);
	}
}

json_t *report_sessions(struct server *server)
{
	return report_list(server, "sessions", add_sessions, "id");
}

static json_t *describe_task(const struct task *task)
{
	return json_pack("{ss sI ss sI ss ss sb sI}", "lu", task->lu->name, "session",
			 (json_int_t)task->nexus->session_id, "initiator", task->nexus->initiator,
			 "tag", (json_int_t)task->tag, "command", task_command_name(task), "state",
			 task_state_name(task), "aborted", task->aborted, "age_ms",
			 age_ms(task->arrived));
}

static void add_tasks(struct node *node, void *list)
{
	list_for_each(nexus, &node->target->nexuses, struct nexus, in_target)
		list_for_each(task, &nexus->tasks, struct task, in_nexus)
			if (json_array_size(list) < MAX_LISTED_TASKS)
				json_array_append_new(list, describe_task(task));
}

json_t *report_tasks(struct server *server)
{
	return report_list(server, "tasks", add_tasks, NULL);
}

static json_t *describe_registrations(const struct reservations *all)
{
	json_t *list = json_array();

	for (size_t i = 0; i < all->count; i++) {
		const struct registration *entry = &all->registrations[i];

		json_array_append_new(list,
				      json_pack("{so ss ss sb}", "key",
						json_sprintf("0x%" PRIx64, entry->key), "initiator",
						entry->initiator, "port", entry->port, "holder",
						registration_holds(all, entry)));
	}
	return list;
}

static void add_reservations(struct node *node, void *list)
{
	list_for_each(lu, &node->target->lus, struct lu, in_target) {
		const struct reservations *all = lu_reservations(lu);

		if (all->count || lu->reserved_by)
			json_array_append_new(
				list, json_pack("{ss ss? ss? sI sb so}", "lu", lu->name, "type",
						reservation_type_name(all->type), "reserved_by",
						lu->reserved_by ? lu->reserved_by->nexus->initiator
								: NULL,
						"generation", (json_int_t)all->generation, "aptpl",
						all->aptpl, "registrations",
						describe_registrations(all)));
	}
}

json_t *report_reservations(struct server *server)
{
	return report_list(server, "reservations", add_reservations, "lu");
}
