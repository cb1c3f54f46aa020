/* Who may have which identity. It follows from what hosts were shown, and from no record. */
#include <string.h>

#include "scsi/core/reservation.h"
#include "simulation/identity/identity.h"

/* An identity as it was last served. */
static struct identity {
	char serial[SCSI_MAX_SERIAL + 1];
	int data, former_data, path, slot;
	uint64_t size;
	uint32_t fence;
} identities[MAX_IDENTITIES];

static struct identity *end;
/* What each section has last served, unless it has gone away since. It is empty then. */
static char last_serials[SLOTS][SCSI_MAX_SERIAL + 1];

#define for_each_identity(item) for (struct identity *item = identities; item < end; item++)

void audit_begin_scene(void)
{
	end = identities;
	memset(last_serials, 0, sizeof(last_serials));
}

void audit_section_has_gone(int slot)
{
	last_serials[slot][0] = '\0';
}

static const struct served_lu *serving(int slot)
{
	const struct served_lu *served = find_lu(slot);

	return served && served_lu_is_in_service(served) ? served : NULL;
}

static struct identity *shown_by(const struct served_lu *served)
{
	for_each_identity(identity)
		if (!strcmp(identity->serial, served->lu->state.identity.serial))
			return identity;
	return NULL;
}

static uint32_t fence_of(const struct served_lu *served)
{
	return lu_reservations(served->lu)->generation;
}

void audit_note_fence(int slot)
{
	shown_by(serving(slot))->fence = fence_of(serving(slot));
}

/* An LU that was damaged while it was served still has its record. */
static bool is_in_use(const struct identity *identity)
{
	for (int slot = 0; slot < SLOTS; slot++) {
		const struct served_lu *served = find_lu(slot);

		if (served && served->lu->store && shown_by(served) == identity)
			return true;
	}
	return false;
}

static bool forget(int path, int data)
{
	bool matched = false;

	for (struct identity *identity = end; identity-- > identities;) {
		if (identity->path != path && identity->data != data)
			continue;
		matched = true;
		if (!is_in_use(identity))
			*identity = *--end;
	}
	return matched;
}

void audit_forget(int path, bool succeeded)
{
	const struct identity *before = end;

	if (!forget(path, NONE))
		forget(NONE, world.at_path[path]);
	if (succeeded != (end != before))
		violation("forget %s", succeeded ? "removes what it should not" : "fails");
}

static bool is_configured(int path, int data)
{
	for (int slot = 0; slot < SLOTS; slot++) {
		int own = world.applied[slot].path;

		if (own != NONE && (own == path || (data != NONE && world.at_path[own] == data)))
			return true;
	}
	return false;
}

static bool is_the_sections(const struct identity *identity, int slot)
{
	return identity->slot == slot && !strcmp(last_serials[slot], identity->serial) &&
	       !is_configured(identity->path, NONE);
}

/* Whether data that has no identity is a restored copy of that disk, or a move of it. */
static bool is_entitled(int slot, int data, const struct identity *identity)
{
	if (world.data[data].is_device || world.data[identity->data].is_device ||
	    is_configured(NONE, identity->data))
		return false;
	return identity->path == world.applied[slot].path ||
	       (is_the_sections(identity, slot) &&
		(world.at_path[identity->path] == NONE || identity->former_data == data));
}

static void check_creation(int slot, const struct identity *shown)
{
	if (shown)
		violation("an empty file has the identity of a real disk");
	for_each_identity(identity)
		if (!is_in_use(identity) &&
		    (identity->path == world.applied[slot].path ||
		     (is_the_sections(identity, slot) && !world.data[identity->data].is_device &&
		      world.at_path[identity->path] == NONE)))
			violation("an empty file is made in place of a disk that is missing");
}

static void check_identity(int slot, int data, const struct identity *shown)
{
	for_each_identity(identity) {
		if (identity->data != data)
			continue;
		if (identity != shown)
			violation("slot %d has known data, and not its identity", slot);
		return;
	}
	if (world.was_created[data])
		check_creation(slot, shown);
	else if (shown && !is_entitled(slot, data, shown))
		violation("slot %d has the identity of another disk", slot);
	for_each_identity(identity)
		if (!shown && !world.was_created[data] && is_entitled(slot, data, identity) &&
		    !is_in_use(identity))
			violation("slot %d has a restored or moved disk, and a new identity", slot);
}

static void check(int slot, const struct served_lu *served)
{
	const struct opened *opened = &world.opened[slot];
	const struct identity *shown = shown_by(served);

	check_identity(slot, opened->data, shown);
	if (fence_of(served) != (shown ? shown->fence : 0))
		violation("slot %d has other reservations than its disk had", slot);
	if (shown && opened->size < shown->size && !opened->accepted)
		violation("slot %d serves a disk that was cut short", slot);
}

static void note(int slot, const struct served_lu *served)
{
	struct identity *identity = shown_by(served);
	int data = world.opened[slot].data;

	if (!identity) {
		REQUIRE(end < identities + MAX_IDENTITIES);
		identity = end++;
		*identity = (struct identity){ .data = data, .former_data = NONE };
		text_copy(identity->serial, sizeof(identity->serial),
			  served->lu->state.identity.serial);
	}
	if (identity->data != data)
		identity->former_data = identity->data;
	identity->data = data;
	identity->path = world.applied[slot].path;
	identity->slot = slot;
	identity->size = served->store->info->size;
	text_copy(last_serials[slot], sizeof(last_serials[slot]), identity->serial);
	world.opened[slot].is_audited = true;
	world.was_created[data] = false;
}

void audit_note_sizes(void)
{
	for (int slot = 0; slot < SLOTS; slot++)
		if (serving(slot))
			shown_by(serving(slot))->size = serving(slot)->store->info->size;
}

void audit(bool after_start)
{
	for (int slot = 0; slot < SLOTS; slot++) {
		const struct served_lu *served = find_lu(slot);

		if (serving(slot) && !world.opened[slot].is_audited)
			check(slot, served);
		if (after_start && served && !served->store &&
		    world.at_path[world.applied[slot].path] != NONE)
			violation("slot %d has a disk that nothing holds, and does not open it",
				  slot);
		if (serving(slot) && served->store->info->damage)
			violation("slot %d is damaged, and in service", slot);
	}
	for (int slot = 0; slot < SLOTS; slot++)
		if (serving(slot) && !world.opened[slot].is_audited)
			note(slot, serving(slot));
}
