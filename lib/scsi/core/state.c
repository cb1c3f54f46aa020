#include "scsi/core/state.h"

#include <inttypes.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/core/mode.h"
#include "scsi/core/port_names.h"
#include "scsi/core/reservation.h"
#include "util/bytes.h"
#include "util/json.h"

enum { NAA_REGISTERED_EXTENDED = 0x60, LOCALLY_ADMINISTERED = 0x02 };

/*
 * NAA 6 is what every host takes for an LU's name. Its company identifier gets the bit that marks
 * it as locally administered, so it is nobody's; the other 120 bits or so are random.
 */
static void make_state(struct lu_state *state, const uint8_t bits[SCSI_MAX_NAA])
{
	struct lu_identity *identity = &state->identity;

	*state = (struct lu_state){ .identity.naa_length = SCSI_MAX_NAA };
	memcpy(identity->naa, bits, SCSI_MAX_NAA);
	/* The identifier starts at the second digit, so its first byte straddles two. */
	identity->naa[0] = NAA_REGISTERED_EXTENDED | (identity->naa[0] & 0x0f);
	identity->naa[1] = LOCALLY_ADMINISTERED << 4 | (identity->naa[1] & 0x0f);
	/* Twenty characters, which is all that a SATA disk has room for. */
	text_hex(identity->serial, identity->naa + 6, SCSI_MAX_NAA - 6);
}

bool state_generate(struct lu_state *state, struct runtime *runtime)
{
	uint8_t bits[SCSI_MAX_NAA];

	if (!runtime_random(runtime, bits, sizeof(bits)))
		return false;
	make_state(state, bits);
	return true;
}

void state_derive(struct lu_state *state, const char *unique_name)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];

	make_state(state, SHA256((const uint8_t *)unique_name, strlen(unique_name), digest));
}

void state_inherit(struct lu_state *state, uint32_t gateway)
{
	state->gateway = gateway;
	for (size_t i = 0; state->reservations && i < state->reservations->count; i++) {
		struct registration *registration = &state->reservations->registrations[i];

		registration->inherited = true;
		if (registration->gateway == gateway)
			registration->gateway = 0;
	}
}

void state_free(struct lu_state *state)
{
	free(state->reservations);
	json_decref(state->saved_modes);
	json_decref(state->ports);
	*state = (struct lu_state){ 0 };
}

static json_t *encode_registrations(const struct reservations *all, uint32_t own_gateway)
{
	json_t *list = json_array();

	for (size_t i = 0; all && i < all->count; i++) {
		const struct registration *entry = &all->registrations[i];
		uint32_t gateway = entry->gateway ? entry->gateway : own_gateway;
		char key[17];

		text_format(key, sizeof(key), "%016" PRIx64, entry->key);
		if (json_array_append_new(list,
					  json_pack("{ss ss ss sb so*}", "key", key, "initiator",
						    entry->initiator, "port", entry->port, "holder",
						    entry->holder, "gateway",
						    gateway ? json_integer(gateway) : NULL))) {
			json_decref(list);
			return NULL;
		}
	}
	return list;
}

char *state_encode(const struct lu_state *state, const char *boot_id)
{
	const struct reservations *all = state->reservations;
	char naa[2 * SCSI_MAX_NAA + 1], sum[JSON_CHECKSUM_SIZE];

	text_hex(naa, state->identity.naa, state->identity.naa_length);

	json_t *body = json_pack(
		"{ss ss ss s{sI sb si so} so si sO* so*}", "serial", state->identity.serial, "naa",
		naa, "boot_id", boot_id, "reservations", "generation",
		(json_int_t)(all ? all->generation : 0), "aptpl", all && all->aptpl, "type",
		all ? (int)all->type : 0, "registrations",
		encode_registrations(all, state->gateway), "saved_modes",
		state->saved_modes ? json_incref(state->saved_modes) : json_object(), "unfinished",
		(int)state->unfinished, "ports", state_names_ports(state) ? state->ports : NULL,
		"restore", state->is_restore ? json_true() : NULL);
	json_t *record = body && json_checksum(body, sum)
				 ? json_pack("{si ss sO}", "format", STATE_FORMAT, "crc32", sum,
					     "state", body)
				 : NULL;
	char *text = record ? json_dumps(record, JSON_INDENT(1)) : NULL;

	json_decref(record);
	json_decref(body);
	return text;
}

static bool decode_registration(struct reservations *all, json_t *entry)
{
	const char *key, *initiator, *port;
	uint8_t bytes[8];
	int holder;

	if (json_unpack(entry, "{ss ss ss sb}", "key", &key, "initiator", &initiator, "port", &port,
			"holder", &holder) ||
	    !text_parse_hex(key, bytes, sizeof(bytes)) || !get_be64(bytes) ||
	    strlen(initiator) >= INITIATOR_NAME_SIZE || strlen(port) >= PORT_NAME_SIZE ||
	    (holder && reservation_holder(all)))
		return false;

	uint32_t gateway = (uint32_t)json_integer_value(json_object_get(entry, "gateway"));
	struct registration *registration =
		registration_add(all, initiator, port, gateway, get_be64(bytes));

	if (registration)
		registration->holder = holder;
	return registration;
}

static bool decode_reservations(struct lu_state *state, json_t *object)
{
	json_int_t generation;
	int aptpl, type;
	json_t *list, *entry;
	size_t index;

	if (json_unpack(object, "{sI sb si so}", "generation", &generation, "aptpl", &aptpl, "type",
			&type, "registrations", &list) ||
	    !json_is_array(list) || (type && !reservation_type_name((unsigned)type)))
		return false;

	struct reservations *all = reservations_copy(NULL, json_array_size(list));

	state->reservations = all;
	if (!all)
		return false;
	all->generation = (uint32_t)generation;
	all->aptpl = aptpl;
	all->type = (enum reservation_type)type;
	json_array_foreach(list, index, entry)
		if (!decode_registration(all, entry))
			return false;

	bool needs_holder = type && !reservation_is_held_by_all(all->type);

	return needs_holder == !!reservation_holder(all) && (!type || all->count);
}

static void power_on(struct lu_state *state)
{
	state->reservations->generation = 0;
	if (!state->reservations->aptpl) {
		free(state->reservations);
		state->reservations = NULL;
	}
}

static bool ports_are_valid(json_t *ports)
{
	const char *name;
	json_t *port;

	json_object_foreach(ports, name, port)
		if (!json_is_object(port) || strlen(name) >= PORT_NAME_SIZE)
			return false;
	return !ports || json_is_object(ports);
}

static bool decode_body(struct lu_state *state, json_t *body, const char *boot_id)
{
	struct lu_identity *identity = &state->identity;
	const char *serial, *naa, *saved_boot_id;
	json_t *reservations, *modes, *ports = json_object_get(body, "ports");
	int unfinished;

	if (json_unpack(body, "{ss ss ss so so si}", "serial", &serial, "naa", &naa, "boot_id",
			&saved_boot_id, "reservations", &reservations, "saved_modes", &modes,
			"unfinished", &unfinished) ||
	    unfinished < 0 || unfinished >= UNFINISHED_COUNT || !serial[0] ||
	    !text_copy(identity->serial, sizeof(identity->serial), serial) ||
	    !text_parse_hex(naa, identity->naa, SCSI_MAX_NAA) || !mode_saved_is_valid(modes) ||
	    !ports_are_valid(ports) || !decode_reservations(state, reservations))
		return false;
	identity->naa_length = SCSI_MAX_NAA;
	state->saved_modes = json_incref(modes);
	state->ports = json_incref(ports);
	state->unfinished = (enum unfinished)unfinished;
	state->is_restore =
		unfinished == UNFINISHED_FORMAT && json_is_true(json_object_get(body, "restore"));
	/* If either boot is unknown, a fence is kept rather than dropped. */
	if (boot_id[0] && saved_boot_id[0] && strcmp(boot_id, saved_boot_id) != 0)
		power_on(state);
	return true;
}

static const char *decode_record(struct lu_state *state, json_t *record, const char *boot_id)
{
	const char *saved_sum;
	char sum[JSON_CHECKSUM_SIZE];
	json_t *body;
	int format;

	if (json_unpack(record, "{si}", "format", &format))
		return "it is damaged: it is not JSON with a format version";
	if (format != STATE_FORMAT)
		return "its format version is unknown to this lunboxd, which may be too old";
	if (json_unpack(record, "{ss so}", "crc32", &saved_sum, "state", &body) ||
	    !json_checksum(body, sum) || strcmp(sum, saved_sum) != 0)
		return "it is damaged: its checksum does not match";
	return decode_body(state, body, boot_id) ? NULL : "it is damaged: a value is not valid";
}

const char *state_decode(struct lu_state *state, const char *text, size_t length,
			 const char *boot_id)
{
	json_t *record = json_loadb(text, length, JSON_REJECT_DUPLICATES, NULL);

	*state = (struct lu_state){ 0 };

	const char *problem = decode_record(state, record, boot_id);

	json_decref(record);
	if (problem)
		state_free(state);
	return problem;
}
