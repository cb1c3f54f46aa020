/* What the gateways of a disk tell each other: their ports, and the settings that hosts can see. */
#include <stdlib.h>
#include <string.h>

#include "scsi/core/mode.h"
#include "scsi/core/peers.h"
#include "service/life_cycle.h"

/* A host would find another disk after a takeover, or one that it cannot write to. */
static const char *const vital_keys[] = { "type", "block_size", "serial", "naa", "read_only" };

static const char *yes_or_no(bool value)
{
	return value ? "yes" : "no";
}

/* The keys are those of a [lun] section, and the values are what is in force. */
static json_t *describe_settings(const struct served_lu *served)
{
	const struct lu_settings *settings = &served->lu->settings;
	struct lu_identity identity = lu_identity(served->lu);
	char naa[2 * SCSI_MAX_NAA + 1];

	text_hex(naa, identity.naa, identity.naa_length);

	json_t *all = json_pack(
		"{ss so ss ss ss so so ss ss ss ss ss ss}", "type", lu_type_name(served->lu),
		"block_size", json_sprintf("%u", settings->block_size), "serial", identity.serial,
		"naa", naa, "read_only", yes_or_no(settings->read_only), "the LUN",
		json_sprintf("%u", served->lu->number), "physical_block_size",
		settings->physical_block_size ? json_sprintf("%u", settings->physical_block_size)
					      : json_string("auto"),
		"vendor", settings->vendor, "product", settings->product, "thin",
		yes_or_no(settings->thin), "removable", yes_or_no(settings->removable),
		"control_page", settings->control_page_per_nexus ? "per_nexus" : "shared",
		"failover", served->lun->fails_over ? "auto" : "manual");

	for (size_t i = 0; i < MODE_FIELD_COUNT; i++)
		json_object_set_new(all, i == MODE_WCE ? "write_cache" : mode_fields[i].name,
				    json_sprintf("%u", settings->mode.field[i]));
	return all;
}

json_t *peers_describe_self(const struct served_lu *served)
{
	json_t *ports = json_object();

	target_for_each_port(port, served->target->core)
		json_object_set_new(ports, port->name,
				    json_pack("{si si si}", "tag", port->relative_id, "protocol",
					      port->protocol, "alua", port->alua));
	return json_pack("{so so}", "ports", ports, "settings", describe_settings(served));
}

static json_int_t number_in(const json_t *object, const char *member)
{
	return json_integer_value(json_object_get(object, member));
}

static enum alua_state state_of(const struct store_peer *peer, json_int_t when_active)
{
	if (peer->role != PEER_ACTIVE)
		return peer->role == PEER_STANDBY ? ALUA_STANDBY : ALUA_TRANSITIONING;
	return when_active >= 0 && when_active < ALUA_STATE_COUNT ? (enum alua_state)when_active
								  : ALUA_STANDBY;
}

static size_t add_ports(struct port *ports, const struct store_peer *peer)
{
	size_t count = 0;
	const char *name;
	json_t *given;

	json_object_foreach(json_object_get(peer->profile, "ports"), name, given) {
		struct port *port = &ports[count++];

		text_copy(port->name, sizeof(port->name), name);
		port->gateway = peer->gateway;
		port->relative_id = (uint16_t)number_in(given, "tag");
		port->protocol = number_in(given, "protocol") == PROTOCOL_SAS ? PROTOCOL_SAS
									      : PROTOCOL_ISCSI;
		port->alua = state_of(peer, number_in(given, "alua"));
	}
	return count;
}

/* The last active gateway's profile is kept, since that is the disk which hosts know. */
void peers_follow_store(struct served_lu *served)
{
	const struct store_sharing *sharing = served->store->info->sharing;
	size_t room = 0, count = 0;

	/* Until the first probe, what the daemon before an upgrade knew is the best there is. */
	if (served->lu->is_inherited && !sharing->knows_peers)
		return;
	for (size_t i = 0; i < sharing->peer_count; i++) {
		const struct store_peer *peer = &sharing->peers[i];

		room += json_object_size(json_object_get(peer->profile, "ports"));
		if (peer->role == PEER_ACTIVE) {
			json_decref(served->standby.model);
			served->standby.model = json_incref(peer->profile);
		}
	}
	if (!served->lu->standby) {
		json_decref(served->standby.model);
		served->standby.model = NULL;
	}

	struct port *ports = room ? calloc(room, sizeof(*ports)) : NULL;

	for (size_t i = 0; ports && i < sharing->peer_count; i++)
		count += add_ports(ports + count, &sharing->peers[i]);
	lu_set_peer_ports(served->lu, ports, count);
}

static bool describe_setting(const json_t *own, const json_t *model, const char *key,
			     char text[STORE_MESSAGE_SIZE])
{
	const char *here =
		json_string_value(json_object_get(json_object_get(own, "settings"), key));
	const char *there =
		json_string_value(json_object_get(json_object_get(model, "settings"), key));

	if (!here || !there || !strcmp(here, there))
		return false;
	text_format(text, STORE_MESSAGE_SIZE,
		    "%s is %s here and %s on the active gateway; make them the same", key, here,
		    there);
	return true;
}

bool peers_find_vital_difference(const struct served_lu *served, const json_t *own,
				 char text[STORE_MESSAGE_SIZE])
{
	for (size_t i = 0; i < ARRAY_SIZE(vital_keys); i++)
		if (describe_setting(own, served->standby.model, vital_keys[i], text))
			return true;
	return false;
}

bool peers_find_difference(const struct served_lu *served, const json_t *own,
			   char text[STORE_MESSAGE_SIZE])
{
	const json_t *model = served->standby.model;
	const char *name;
	json_t *unused;

	json_object_foreach(json_object_get(model, "ports"), name, unused) {
		if (json_object_get(json_object_get(own, "ports"), name))
			continue;
		text_format(text, STORE_MESSAGE_SIZE,
			    "the active gateway has a port %s and this one has not, so a takeover "
			    "would lock out the hosts that have registered through it; give the "
			    "portals the same names",
			    name);
		return true;
	}
	json_object_foreach(json_object_get(own, "settings"), name, unused)
		if (describe_setting(own, model, name, text))
			return true;
	return false;
}
