#include "transport/iscsi/refusals.h"

#include <string.h>

#include "config/hosts.h"
#include "util/json.h"

/* In a full list, an address that has this many entries gets another only for one of its own. */
enum { SHARE_OF_ADDRESS = 4 };

void refusals_init(struct refusals *refusals)
{
	pthread_mutex_init(&refusals->lock, NULL);
	atomic_init(&refusals->count, 0);
}

static bool is_from(const struct recent_refusal *entry, const struct address *address)
{
	return !memcmp(entry->address.ip, address->ip, sizeof(address->ip));
}

/* Anybody may claim a name, and a host may be let in on one path and refused on another. */
static bool is_about(const struct recent_refusal *entry, const struct iscsi_peer *peer)
{
	return is_from(entry, &peer->address) && !strcmp(entry->initiator, peer->name);
}

static size_t count_from(const struct refusals *refusals, const struct address *address)
{
	size_t count = 0;

	for (size_t i = 0; i < MAX_RECENT_REFUSALS; i++)
		count += is_from(&refusals->entries[i], address);
	return count;
}

/* Says how readily an entry of a full list gives way to a newcomer. With 0 it never does. */
static size_t rank(const struct refusals *refusals, const struct recent_refusal *entry,
		   const struct iscsi_peer *newcomer)
{
	enum { NAMELESS = 4 * MAX_RECENT_REFUSALS, OVER_ITS_SHARE };
	bool is_own = is_from(entry, &newcomer->address);
	size_t crowd = count_from(refusals, &entry->address);

	if (!newcomer->name[0])
		return !entry->initiator[0];
	if (is_own && crowd >= SHARE_OF_ADDRESS)
		return OVER_ITS_SHARE + !entry->initiator[0];
	/* The newcomer counts for its address, which also loses a tie. */
	return entry->initiator[0] ? 2 * (crowd + is_own) + is_own : NAMELESS;
}

/* Returns the oldest entry of the highest rank, or NULL if none gives way. */
static struct recent_refusal *make_room(struct refusals *refusals, const struct iscsi_peer *peer)
{
	struct recent_refusal *chosen = NULL;
	size_t highest = 1;

	if (refusals->count < MAX_RECENT_REFUSALS)
		return &refusals->entries[refusals->count++];
	for (size_t i = 0; i < MAX_RECENT_REFUSALS; i++) {
		size_t own = rank(refusals, &refusals->entries[i], peer);

		if (own >= highest) {
			highest = own;
			chosen = &refusals->entries[i];
		}
	}
	return chosen;
}

static struct recent_refusal *find(struct refusals *refusals, const struct iscsi_origin *origin)
{
	for (size_t i = 0; i < refusals->count; i++)
		if (is_about(&refusals->entries[i], &origin->peer) &&
		    !strcmp(refusals->entries[i].target, origin->target))
			return &refusals->entries[i];
	return NULL;
}

static void put_first(struct refusals *refusals, const struct iscsi_origin *origin,
		      const struct recent_refusal *entry)
{
	struct recent_refusal *first = refusals->entries, *place = find(refusals, origin);
	uint64_t before = place ? place->count : 0;

	if (!place && !(place = make_room(refusals, &origin->peer)))
		return;
	memmove(first + 1, first, (size_t)(place - first) * sizeof(*first));
	*first = *entry;
	first->count = before + 1;
}

void refusals_note(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
		   enum refusal_kind kind, const char *reason)
{
	struct refusals *refusals = iscsi->recent_refusals;
	struct recent_refusal entry = { .kind = kind, .time = runtime_now(&iscsi->loop->runtime) };

	if (!refusals)
		return;
	text_copy(entry.initiator, sizeof(entry.initiator), origin->peer.name);
	text_copy(entry.target, sizeof(entry.target), origin->target);
	memcpy(entry.address.ip, origin->peer.address.ip, sizeof(entry.address.ip));
	text_copy(entry.portal, sizeof(entry.portal), origin->portal);
	text_copy(entry.reason, sizeof(entry.reason), reason);
	pthread_mutex_lock(&refusals->lock);
	put_first(refusals, origin, &entry);
	pthread_mutex_unlock(&refusals->lock);
}

static bool is_settled_by(const struct recent_refusal *entry, const struct iscsi_origin *origin)
{
	return is_about(entry, &origin->peer) &&
	       (!entry->target[0] || !strcmp(entry->target, origin->target));
}

void refusals_forget(struct iscsi_loop *iscsi, const struct iscsi_origin *origin)
{
	struct refusals *refusals = iscsi->recent_refusals;

	if (!refusals || !refusals->count)
		return;
	pthread_mutex_lock(&refusals->lock);
	for (size_t i = refusals->count; i--;) {
		struct recent_refusal *entry = &refusals->entries[i];

		if (is_settled_by(entry, origin))
			memmove(entry, entry + 1, (--refusals->count - i) * sizeof(*entry));
	}
	pthread_mutex_unlock(&refusals->lock);
}

static size_t copy_out(struct refusals *refusals, struct recent_refusal out[MAX_RECENT_REFUSALS])
{
	pthread_mutex_lock(&refusals->lock);

	size_t count = refusals->count;

	memcpy(out, refusals->entries, count * sizeof(*out));
	pthread_mutex_unlock(&refusals->lock);
	return count;
}

/* It has no brackets either, so it can go into an `address` key as it is. */
static json_t *describe_address(const struct address *address)
{
	char text[ADDRESS_TEXT_SIZE];
	const char *ip = address_format(address, text) + !address_is_ipv4(address);

	return json_stringn(ip, strcspn(ip, address_is_ipv4(address) ? ":" : "]"));
}

static json_t *describe(const struct recent_refusal *entry, const struct config *config)
{
	const char *name = entry->initiator[0] ? entry->initiator : NULL;
	const char *iqn = entry->target[0] ? entry->target : NULL;
	const struct config_target *target = iqn ? config_find_target_by_iqn(config, iqn) : NULL;

	return json_pack("{so ss? so so so ss? ss so sI sI}", "initiator", json_text(name), "host",
			 name ? host_section_name(config, name, &entry->address, 0) : NULL,
			 "address", describe_address(&entry->address), "portal",
			 json_text(entry->portal), "target_iqn", json_text(iqn), "target",
			 target ? target->section.name : NULL, "kind",
			 refusal_kind_names[entry->kind], "reason", json_text(entry->reason),
			 "count", (json_int_t)entry->count, "age_ms",
			 (json_int_t)((monotonic_now() - entry->time) / MILLISECOND));
}

json_t *refusals_describe(struct refusals *refusals, const struct config *config)
{
	struct recent_refusal entries[MAX_RECENT_REFUSALS];
	size_t count = copy_out(refusals, entries);
	json_t *list = json_array();

	for (size_t i = 0; config && i < count; i++)
		json_array_append_new(list, describe(&entries[i], config));
	return list;
}

/* Across an upgrade */

static const struct field fields[] = {
	FIELD(struct recent_refusal, initiator, "initiator"),
	FIELD(struct recent_refusal, target, "target"),
	FIELD(struct recent_refusal, address, "address", .least = 1),
	FIELD(struct recent_refusal, portal, "portal"),
	FIELD(struct recent_refusal, kind, "kind", .names = refusal_kind_names),
	FIELD(struct recent_refusal, reason, "reason"),
	FIELD(struct recent_refusal, count, "count", .least = 1, .most = INT64_MAX),
	FIELD(struct recent_refusal, time, "time"),
	{ 0 },
};

void refusals_export(struct refusals *refusals, json_t *object, struct handover *handover)
{
	struct recent_refusal entries[MAX_RECENT_REFUSALS];
	size_t count = copy_out(refusals, entries);
	json_t *list = json_array();

	for (size_t i = 0; i < count; i++)
		handover_add(handover, list, fields_export(handover, fields, &entries[i]));
	handover_set(handover, object, "recent_refusals", list);
}

void refusals_import(struct refusals *refusals, const json_t *object, struct handover *handover)
{
	struct recent_refusal entry;

	handover_for_each(item, handover, object, "recent_refusals") {
		if (refusals->count < MAX_RECENT_REFUSALS &&
		    fields_import(handover, fields, &entry, item) && entry.time <= monotonic_now())
			refusals->entries[refusals->count++] = entry;
		else
			handover_reject(handover, "recent_refusals");
	}
}
