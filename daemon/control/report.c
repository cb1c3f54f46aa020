/* The status as JSON, and what all reports share. lunboxctl(8) lists the members. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/control.h"
#include "scsi/core/peers.h"
#include "scsi/core/reservation.h"
#include "scsi/core/selves.h"
#include "service/backup.h"
#include "service/served_lu.h"
#include "store/filters/fault.h"
#include "util/json.h"

json_int_t age_ms(uint64_t since)
{
	return (json_int_t)((monotonic_now() - since) / MILLISECOND);
}

void report_stats(json_t *object, const struct io_stats stats[IO_CLASS_COUNT], bool buckets)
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

static const char *state_of(const struct served_lu *served)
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
		{ SENSE_RESTORE_IN_PROGRESS, "restoring" },
		{ SENSE_MEDIUM_NOT_PRESENT, "ejected" },
		{ SENSE_INITIALIZING_COMMAND_REQUIRED, "stopped" },
		{ SENSE_ENABLE_SPINUP_REQUIRED, "waiting for spin-up" },
	};

	uint32_t problem = lu_medium_problem(served->lu);

	if (problem == SENSE_MEDIUM_FORMAT_CORRUPTED && served->lu->state.is_restore)
		return "restore failed";
	for (size_t i = 0; i < ARRAY_SIZE(states); i++)
		if (states[i].sense_code == problem)
			return states[i].name;
	return "out of service";
}

static json_t *split_lines(const char *lines)
{
	json_t *list = json_array();
	char line[LU_PROBLEM_SIZE];

	for (const char *end; lines && (end = strchr(lines, '\n')); lines = end + 1) {
		text_format(line, sizeof(line), "%.*s", (int)(end - lines), lines);
		json_array_append_new(list, json_text(line));
	}
	return list;
}

static json_t *limit_or_null(uint64_t limit)
{
	return limit ? json_integer((json_int_t)limit) : json_null();
}

static json_t *describe_limit(struct rate_limits rates, const struct limit *limit)
{
	return json_pack("{so so sI}", "max_iops", limit_or_null(rates.iops), "max_bandwidth",
			 limit_or_null(rates.bandwidth), "throttled_ns", (json_int_t)limit->waited);
}

struct limited_initiators {
	const struct config *config;
	json_t *list;
};

/* A host that has left may still hold the limit of a section that has none any more. */
static void add_limited_initiator(const struct host_limit *host, void *context)
{
	const struct limited_initiators *all = context;
	const struct config_initiator *section = config_find_initiator(all->config, host->name);

	if (!section || !rates_are_limited(section->limits))
		return;

	json_t *object = describe_limit(section->limits, &host->limit);

	json_object_set_new(object, "initiator", json_string(host->name));
	json_array_append_new(all->list, object);
}

static json_t *report_limited_initiators(struct service *service)
{
	struct limited_initiators all = { service->config, json_array() };

	host_limits_visit(&service->context.host_limits, add_limited_initiator, &all);
	report_sort(all.list, "initiator");
	return all.list;
}

static json_t *report_backups(const struct served_lu *served)
{
	json_t *names = json_array();

	list_for_each(backup, &served->backups, struct backup, link)
		if (backup->stage < BACKUP_DONE)
			json_array_append_new(names, json_string(backup_name(backup)));
	return names;
}

static json_t *report_peers(const struct store_sharing *sharing)
{
	static const char *const roles[] = { [PEER_STANDBY] = "standby",
					     [PEER_TAKING_OVER] = "taking over",
					     [PEER_ACTIVE] = "active" };
	json_t *list = json_array();

	for (size_t i = 0; sharing && i < sharing->peer_count; i++) {
		const struct store_peer *peer = &sharing->peers[i];

		json_array_append_new(
			list, json_pack("{so ss sb so}", "name", json_text(peer->label), "state",
					peer->is_silent ? "silent" : roles[peer->role], "automatic",
					peer->is_automatic && !peer->is_silent, "problem",
					json_text(peer->problem)));
	}
	return list;
}

/* These members are null or empty unless other gateways can reach the disk. */
static json_t *report_failover(const struct served_lu *served)
{
	const struct store_sharing *sharing =
		served_lu_is_in_service(served) ? lu_sharing(served->lu) : NULL;
	bool could_serve = sharing && !served->standby.problem && !served->store->info->trouble;

	return json_pack("{ss? so so so}", "failover",
			 !sharing		   ? NULL
			 : served->lun->fails_over ? "auto"
						   : "manual",
			 "peers", report_peers(sharing), "standby_ready",
			 sharing && served->lu->standby ? json_boolean(could_serve) : json_null(),
			 "automatic_peers",
			 sharing ? json_integer(served_lu_count_heirs(served)) : json_null());
}

static json_t *report_space(const struct served_lu *served)
{
	const struct store_info *info =
		served_lu_is_in_service(served) ? served->store->info : NULL;

	if (!info || !info->space.is_known)
		return json_pack("{sn sn}", "used_bytes", "file_system");
	return json_pack("{sI so?}", "used_bytes", (json_int_t)info->space.used, "file_system",
			 !info->space.file_system_size
				 ? NULL
				 : json_pack("{sI sI sI}", "id", (json_int_t)info->file_system,
					     "size_bytes", (json_int_t)info->space.file_system_size,
					     "free_bytes",
					     (json_int_t)info->space.file_system_free));
}

json_t *report_lu(const struct served_lu *served)
{
	const struct lu *lu = served->lu;
	uint64_t since;
	const struct task *oldest = lu_oldest_io(lu, &since);
	struct lu_identity identity = lu_identity(lu);
	json_t *aborts = json_object();
	char naa[2 * SCSI_MAX_NAA + 1];

	text_hex(naa, identity.naa, identity.naa_length);
	for (int cause = 0; cause < ABORT_CAUSE_COUNT; cause++)
		json_object_set_new(aborts, abort_cause_label((enum abort_cause)cause),
				    json_integer((json_int_t)lu->counters.aborts[cause]));

	json_t *object = json_pack(
		"{ss ss si so ss so sI si sb sb ss ss sI sI sI so}", "name", lu->name, "target",
		lu->target->name, "lun", lu->number, "path", json_text(served->lun->path), "state",
		state_of(served), "problem", json_text(served_lu_problem(served)), "size_bytes",
		(json_int_t)lu_bytes(lu, lu->blocks), "block_size", (int)lu->settings.block_size,
		"read_only", lu->settings.read_only, "thin", lu_is_thin(lu), "serial",
		identity.serial, "naa", naa, "tasks", (json_int_t)lu->task_set.count,
		"oldest_io_ms", oldest ? age_ms(since) : 0, "faults",
		(json_int_t)(served->faults ? fault_filter_rule_count(served->faults) : 0),
		"aborted_tasks", aborts);

	json_object_set_new(object, "type", json_string(lu_type_name(lu)));
	json_object_set_new(object, "holder",
			    json_text(lu->standby && lu->store->info->holder[0]
					      ? lu->store->info->holder
					      : NULL));
	json_object_update_new(object, report_failover(served));
	json_object_update_new(object, report_space(served));
	json_object_set_new(object, "warnings", split_lines(served->health.warnings));
	json_object_set_new(object, "under_way", report_backups(served));
	json_object_set_new(object, "imposed", report_imposed(served));
	json_object_set_new(object, "recent_aborts", report_recent_aborts(served));
	json_object_update_new(object, describe_limit(lu->settings.limits, &lu->limit));
	json_object_set_new(object, "throttled_tasks", json_integer(lu->counters.throttled_tasks));
	report_stats(object, lu->counters.stats, true);
	return object;
}

static void add_target(struct served_target *served_target, void *status)
{
	const struct target *target = served_target->core;
	const struct config_target *config =
		config_find_target_by_iqn(served_target->loop->config, target->device_name);
	json_int_t sessions = 0;

	list_for_each(port, &target->ports, struct port, link)
		sessions += port->open_nexuses;
	json_array_append_new(json_object_get(status, "targets"),
			      json_pack("{ss ss sI sb}", "name", target->name, "iqn",
					config->shown_iqn, "sessions", sessions,
					"power_loss_expected", target->power_loss_expected));
	list_for_each(served, &served_target->lus, struct served_lu, link)
		json_array_append_new(json_object_get(status, "luns"), report_lu(served));
}

static void add_closing_lu(struct served_lu *served, void *list)
{
	json_array_append_new(list, json_pack("{ss so sI}", "name", served->lu->name, "path",
					      json_text(served->lun->path), "closing_ms",
					      age_ms(served->removal)));
}

static void add_loop(struct service_loop *loop, void *status)
{
	for_each_transport_loop(own, loop)
		if (own->transport->ops->describe_loop)
			own->transport->ops->describe_loop(own, status);
	if (loop->engine->uses_rings)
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

/* The loops add their parts in no useful order. */
void report_sort(json_t *array, const char *key)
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

static json_t *describe_silent_loop(const struct service_loop *loop)
{
	const struct config *config = loop->service->config;
	json_t *targets = json_array();

	for (size_t i = 0; i < config->target_count; i++)
		if (placement_find(loop->service, config_target_at(config, i)->iqn) == loop)
			json_array_append_new(
				targets, json_string(config_target_at(config, i)->section.name));
	return json_pack("{sI so}", "silent_ms", age_ms(loop->line.asked), "targets", targets);
}

json_t *report_silence(const struct lunboxd *daemon, json_t *result)
{
	const struct service *service = &daemon->service;
	json_t *list = json_array();

	for (size_t i = 0; i < service->loop_count; i++)
		if (service->loops[i]->line.is_silent)
			json_array_append_new(list, describe_silent_loop(service->loops[i]));
	json_object_set_new(result, "silent_loops", list);
	return result;
}

json_t *report_status(struct lunboxd *daemon)
{
	struct service *service = &daemon->service;
	json_t *status =
		json_pack("{ss si sI so ss sI sI si sI s{} s[] s[] s[] s[]}", "version",
			  LUNBOX_VERSION, "pid", getpid(), "uptime_ms", age_ms(daemon->started),
			  "config", json_text(service->config->file), "io_engine", "threads",
			  "threads", (json_int_t)service->loop_count, "sessions",
			  (json_int_t)service->context.session_count, "logins", 0, "buffered_bytes",
			  (json_int_t)daemon->budget.used, "refused_logins", "portals", "targets",
			  "luns", "closing_luns");

	for_each_transport(transport, service)
		transport->ops->describe(transport, status);
	json_object_set_new(status, "limited_initiators", report_limited_initiators(service));
	service_each_loop(service, add_loop, status);
	service_each_target(service, add_target, status);
	service_each_leaving_lu(service, add_closing_lu, json_object_get(status, "closing_luns"));
	report_sort(json_object_get(status, "closing_luns"), "name");
	report_sort(json_object_get(status, "targets"), "name");
	report_sort(json_object_get(status, "luns"), "name");
	return report_silence(daemon, status);
}
