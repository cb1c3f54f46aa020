/* An LU across an upgrade. */
#include <stdlib.h>
#include <string.h>

#include "scsi/core/handover.h"
#include "scsi/device_type.h"

/* What LUs and nexuses both have */

json_t *modes_export(const struct mode_values *values, struct handover *handover)
{
	json_t *object = json_object();

	for (size_t i = 0; i < MODE_FIELD_COUNT; i++)
		if (values->field[i])
			handover_set(handover, object, mode_fields[i].name,
				     json_integer(values->field[i]));
	return object;
}

void modes_import(struct mode_values *values, const json_t *object, struct handover *handover)
{
	for (size_t i = 0; i < MODE_FIELD_COUNT; i++) {
		json_int_t value = json_integer_value(json_object_get(object, mode_fields[i].name));

		if (value >= 0 && value < 8 && mode_fields[i].valid >> value & 1)
			values->field[i] = (uint8_t)value;
		else
			handover_reject(handover, mode_fields[i].name);
	}
}

static const char *const class_names[IO_CLASS_COUNT] = {
	[IO_OTHER] = "other", [IO_READ] = "read", [IO_WRITE] = "write"
};

static const struct field stats_fields[] = {
	FIELD(struct io_stats, commands, "commands"), FIELD(struct io_stats, bytes, "bytes"),
	FIELD(struct io_stats, errors, "errors"),     FIELD(struct io_stats, latency, "latency"),
	FIELD(struct io_stats, buckets, "buckets"),   { 0 },
};

void stats_export(const struct io_stats stats[IO_CLASS_COUNT], json_t *object,
		  struct handover *handover)
{
	for (size_t i = 0; i < IO_CLASS_COUNT; i++)
		handover_set(handover, object, class_names[i],
			     fields_export(handover, stats_fields, &stats[i]));
}

void stats_import(struct io_stats stats[IO_CLASS_COUNT], const json_t *object,
		  struct handover *handover)
{
	for (size_t i = 0; i < IO_CLASS_COUNT; i++)
		fields_import(handover, stats_fields, &stats[i],
			      json_object_get(object, class_names[i]));
}

/* The state goes in the record's format, with what that leaves out beside it. */

static void export_state(const struct lu_state *state, json_t *object, struct handover *handover)
{
	char *text = state->identity.serial[0] ? state_encode(state, "") : strdup("");
	json_t *inherited = json_array();

	handover_set(handover, object, "state",
		     text ? handover_put_bytes(handover, text, strlen(text)) : NULL);
	free(text);
	for (size_t i = 0; state->reservations && i < state->reservations->count; i++)
		handover_add(handover, inherited,
			     json_boolean(state->reservations->registrations[i].inherited));
	handover_set(handover, object, "inherited", inherited);
}

static void import_state(struct lu_state *state, const json_t *object, struct handover *handover)
{
	const json_t *inherited = handover_list(handover, object, "inherited");
	size_t length;
	const uint8_t *text = handover_bytes(handover, object, "state", &length);

	if (length && state_decode(state, (const char *)text, length, ""))
		handover_reject(handover, "state");
	state_inherit(state, (uint32_t)json_integer_value(json_object_get(object, "gateway")));
	for (size_t i = 0; state->reservations && i < state->reservations->count; i++)
		state->reservations->registrations[i].inherited =
			json_is_true(json_array_get(inherited, i));
}

/* The rest */

static const struct field lu_fields[] = {
	FIELD(struct lu, blocks, "blocks", .most = INT64_MAX / SCSI_MIN_BLOCK),
	FIELD(struct lu, standby, "standby"),
	FIELD(struct lu, state.gateway, "gateway"),
	FIELD(struct lu, readiness.stopped, "stopped"),
	FIELD(struct lu, readiness.ejected, "ejected"),
	FIELD(struct lu, readiness.awaits_spinup, "awaits_spinup"),
	FIELD(struct lu, port_names.unsaved, "ports_unsaved"),
	FIELD(struct lu, peers.digest, "peers_digest"),
	FIELD(struct lu, peers.was_reported, "peers_reported"),
	FIELD(struct lu, peers.is_stale, "peers_stale"),
	FIELD(struct lu, task_set.idle, "idle"),
	FIELD(struct lu, task_set.idle_since, "idle_since"),
	FIELD(struct lu, counters.medium_errors, "medium_errors"),
	{ 0 },
};

static const struct field peer_fields[] = {
	FIELD(struct port, name, "name"),
	FIELD(struct port, gateway, "gateway", .least = 1),
	FIELD(struct port, relative_id, "tag"),
	FIELD(struct port, protocol, "protocol", .least = PROTOCOL_ISCSI, .most = PROTOCOL_SAS),
	FIELD(struct port, alua, "alua", .most = ALUA_TRANSITIONING),
	{ 0 },
};

static void import_peers(struct lu *lu, const json_t *object, struct handover *handover)
{
	size_t count = json_array_size(handover_list(handover, object, "peers"));

	lu->peers.ports = count ? calloc(count, sizeof(struct port)) : NULL;
	if (count && !lu->peers.ports)
		handover_fail(handover, "out of memory");
	else if (count)
		handover_for_each(item, handover, object, "peers")
			lu->peers.count += fields_import(handover, peer_fields,
							 &lu->peers.ports[lu->peers.count], item);
}

static const char *imposed_name(const struct lu *lu, unsigned kind)
{
	struct imposition imposition;

	imposed_describe(lu, kind, &imposition);
	return imposition.kind;
}

json_t *lu_export(const struct lu *lu, struct handover *handover)
{
	json_t *object = fields_export(handover, lu_fields, lu);
	json_t *aborts = json_object(), *imposers = json_object(), *peers = json_array();

	export_state(&lu->state, object, handover);
	stats_export(lu->counters.stats, object, handover);
	for (unsigned cause = 0; cause < ABORT_CAUSE_COUNT; cause++)
		if (lu->counters.aborts[cause])
			handover_set(handover, aborts, abort_cause_label(cause),
				     json_integer((json_int_t)lu->counters.aborts[cause]));
	for (unsigned kind = 0; kind < IMPOSED_KIND_COUNT; kind++)
		if (lu->imposers.name[kind])
			handover_set(handover, imposers, imposed_name(lu, kind),
				     json_string(lu->imposers.name[kind]));
	for (size_t i = 0; i < lu->peers.count; i++)
		handover_add(handover, peers,
			     fields_export(handover, peer_fields, &lu->peers.ports[i]));
	handover_set(handover, object, "modes", modes_export(&lu->mode, handover));
	handover_set(handover, object, "aborts", aborts);
	abort_history_export(lu, object, handover);
	handover_set(handover, object, "imposers", imposers);
	handover_set(handover, object, "peers", peers);
	if (lu->type->export)
		handover_set(handover, object, lu->type->name, lu->type->export(lu, handover));
	return object;
}

bool lu_import(struct lu *lu, const json_t *object, struct handover *handover)
{
	const json_t *aborts = json_object_get(object, "aborts");
	const json_t *imposers = json_object_get(object, "imposers");

	assert_on_loop(lu->target->runtime);
	assert(!lu->store && !lu->is_inherited && list_empty(&lu->itls));
	import_state(&lu->state, object, handover);
	fields_import(handover, lu_fields, lu, object);
	lu->is_inherited = lu->blocks;
	lu->reservation_epoch++;
	stats_import(lu->counters.stats, object, handover);
	modes_import(&lu->mode, json_object_get(object, "modes"), handover);
	for (unsigned cause = 0; aborts && cause < ABORT_CAUSE_COUNT; cause++)
		lu->counters.aborts[cause] = (uint64_t)json_integer_value(
			json_object_get(aborts, abort_cause_label(cause)));
	for (unsigned kind = 0; imposers && kind < IMPOSED_KIND_COUNT; kind++) {
		const char *name =
			json_string_value(json_object_get(imposers, imposed_name(lu, kind)));

		lu->imposers.name[kind] = name ? strdup(name) : NULL;
	}
	abort_history_import(lu, object, handover);
	import_peers(lu, object, handover);
	if (lu->type->import)
		lu->type->import(lu, json_object_get(object, lu->type->name), handover);
	return handover_is_sound(handover);
}
