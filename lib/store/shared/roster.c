#include "store/shared/roster.h"

#include <inttypes.h>
#include <string.h>

#include "util/bytes.h"
#include "util/json.h"

#define SILENCE (10 * SECOND)
#define DEPARTURE (3600 * SECOND)

void entry_key(char key[ENTRY_KEY_SIZE], uint32_t gateway)
{
	text_format(key, ENTRY_KEY_SIZE, ENTRY_PREFIX "%08" PRIx32, gateway);
}

/* Returns 0 for a key that is no entry's. */
static uint32_t gateway_of(const char *key)
{
	uint8_t bytes[4];

	return !strncmp(key, ENTRY_PREFIX, strlen(ENTRY_PREFIX)) &&
			       text_parse_hex(key + strlen(ENTRY_PREFIX), bytes, sizeof(bytes))
		       ? get_be32(bytes)
		       : 0;
}

json_t *entry_create(const char *label, const char *problem, bool is_automatic, json_t *profile)
{
	return json_pack("{si so so sb sO}", "format", ENTRY_FORMAT, "label", json_text(label),
			 "problem", json_text(problem), "automatic", is_automatic, "profile",
			 profile);
}

static bool is_readable(json_t *entry)
{
	return json_integer_value(json_object_get(entry, "format")) == ENTRY_FORMAT &&
	       json_is_string(json_object_get(entry, "label"));
}

static uint64_t last_change(const struct roster *roster, uint32_t gateway, const json_t *value,
			    uint64_t now)
{
	for (size_t i = 0; i < roster->count; i++)
		if (roster->entries[i].gateway == gateway &&
		    json_equal(roster->entries[i].value, value))
			return roster->entries[i].changed;
	return now;
}

void roster_update(struct roster *roster, json_t *entries, uint32_t own, uint64_t now)
{
	struct roster next = { 0 };
	const char *key;
	json_t *value;

	json_object_foreach(entries, key, value) {
		uint32_t gateway = gateway_of(key);

		if (gateway && gateway != own && is_readable(value) && next.count < MAX_PEERS)
			next.entries[next.count++] =
				(struct roster_entry){ gateway, json_incref(value),
						       last_change(roster, gateway, value, now) };
	}
	roster_free(roster);
	*roster = next;
}

/* The active gateway claims the image anew at each upgrade, which moves nothing. */
static enum peer_role role_of(uint32_t gateway, const struct lease *lease, uint32_t was_active)
{
	if (lease->state == LEASE_FREE || lease->gateway != gateway)
		return PEER_STANDBY;
	return lease->state == LEASE_SERVED || gateway == was_active ? PEER_ACTIVE
								     : PEER_TAKING_OVER;
}

void roster_show(const struct roster *roster, const struct lease *lease, uint64_t read,
		 struct store_sharing *sharing)
{
	uint32_t was_active = 0;

	for (size_t i = 0; i < sharing->peer_count; i++)
		if (sharing->peers[i].role == PEER_ACTIVE)
			was_active = sharing->peers[i].gateway;
	sharing->peer_count = roster->count;
	for (size_t i = 0; i < roster->count; i++) {
		const struct roster_entry *entry = &roster->entries[i];

		sharing->peers[i] = (struct store_peer){
			.gateway = entry->gateway,
			.role = role_of(entry->gateway, lease, was_active),
			.is_silent = read - entry->changed >= SILENCE,
			.is_automatic = json_is_true(json_object_get(entry->value, "automatic")),
			.label = json_string_value(json_object_get(entry->value, "label")),
			.problem = json_string_value(json_object_get(entry->value, "problem")),
			.profile = json_object_get(entry->value, "profile"),
		};
	}
}

uint32_t roster_find_departed(const struct roster *roster, uint64_t read)
{
	for (size_t i = 0; i < roster->count; i++)
		if (read - roster->entries[i].changed >= DEPARTURE)
			return roster->entries[i].gateway;
	return 0;
}

void roster_free(struct roster *roster)
{
	for (size_t i = 0; i < roster->count; i++)
		json_decref(roster->entries[i].value);
	roster->count = 0;
}
