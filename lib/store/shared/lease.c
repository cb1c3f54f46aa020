#include "store/shared/lease.h"

#include <jansson.h>
#include <string.h>

#include "util/text.h"

static const char *const state_names[LEASE_STATE_COUNT] = {
	[LEASE_FREE] = "free",
	[LEASE_CLAIMED] = "claimed",
	[LEASE_SERVED] = "served",
};

static bool has_fence(const struct lease *lease, const char *address)
{
	for (size_t i = 0; i < lease->fence_count; i++)
		if (!strcmp(lease->fences[i], address))
			return true;
	return false;
}

bool lease_names(const struct lease *lease, const char *address)
{
	return (lease->state != LEASE_FREE && !strcmp(lease->address, address)) ||
	       has_fence(lease, address);
}

bool lease_add_fence(struct lease *lease, const char *address)
{
	if (!address[0] || has_fence(lease, address))
		return true;
	return lease->fence_count < MAX_FENCES &&
	       text_copy(lease->fences[lease->fence_count++], CLIENT_ADDRESS_SIZE, address);
}

char *lease_encode(const struct lease *lease)
{
	json_t *fences = json_array();

	for (size_t i = 0; fences && i < lease->fence_count; i++) {
		if (json_array_append_new(fences, json_string(lease->fences[i]))) {
			json_decref(fences);
			return NULL;
		}
	}

	json_t *object =
		json_pack("{si sI sI ss sI ss ss sI so}", "format", LEASE_FORMAT, "epoch",
			  (json_int_t)lease->epoch, "beat", (json_int_t)lease->beat, "state",
			  state_names[lease->state], "gateway", (json_int_t)lease->gateway,
			  "address", lease->address, "boot_id", lease->boot_id, "heir",
			  (json_int_t)lease->heir, "fences", fences);
	char *text = object ? json_dumps(object, JSON_COMPACT) : NULL;

	json_decref(object);
	return text;
}

static bool decode_fences(struct lease *lease, const json_t *fences)
{
	const json_t *fence;
	size_t index;

	json_array_foreach(fences, index, fence)
		if (!json_is_string(fence) || !lease_add_fence(lease, json_string_value(fence)))
			return false;
	return json_is_array(fences);
}

static bool decode_object(struct lease *lease, json_t *object)
{
	json_int_t format, epoch, beat, gateway, heir;
	const char *state, *address, *boot_id;
	json_t *fences;

	if (json_unpack(object, "{sI sI sI ss sI ss ss sI so}", "format", &format, "epoch", &epoch,
			"beat", &beat, "state", &state, "gateway", &gateway, "address", &address,
			"boot_id", &boot_id, "heir", &heir, "fences", &fences) ||
	    format != LEASE_FORMAT || epoch < 0 || beat < 0)
		return false;
	lease->epoch = (uint64_t)epoch;
	lease->beat = (uint64_t)beat;
	lease->gateway = (uint32_t)gateway;
	lease->heir = (uint32_t)heir;
	while (lease->state < LEASE_STATE_COUNT && strcmp(state, state_names[lease->state]) != 0)
		lease->state++;
	return lease->state < LEASE_STATE_COUNT &&
	       text_copy(lease->address, sizeof(lease->address), address) &&
	       text_copy(lease->boot_id, sizeof(lease->boot_id), boot_id) &&
	       decode_fences(lease, fences);
}

bool lease_decode(struct lease *lease, const char *text, size_t length)
{
	*lease = (struct lease){ 0 };
	if (!length)
		return true;

	json_t *object = json_loadb(text, length, JSON_REJECT_DUPLICATES, NULL);
	bool is_whole = decode_object(lease, object);

	json_decref(object);
	return is_whole;
}
