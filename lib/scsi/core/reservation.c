#include "scsi/core/reservation.h"

#include <stdlib.h>
#include <string.h>

#include "util/text.h"

static const struct {
	const char *name;
	bool exclusive_access, admits_registrants, held_by_all;
} types[] = {
	[WRITE_EXCLUSIVE] = { "write exclusive", false, false, false },
	[EXCLUSIVE_ACCESS] = { "exclusive access", true, false, false },
	[WRITE_EXCLUSIVE_REGISTRANTS_ONLY] = { "write exclusive, registrants only", false, true,
					       false },
	[EXCLUSIVE_ACCESS_REGISTRANTS_ONLY] = { "exclusive access, registrants only", true, true,
						false },
	[WRITE_EXCLUSIVE_ALL_REGISTRANTS] = { "write exclusive, all registrants", false, true,
					      true },
	[EXCLUSIVE_ACCESS_ALL_REGISTRANTS] = { "exclusive access, all registrants", true, true,
					       true },
};

const char *reservation_type_name(unsigned type)
{
	return type < ARRAY_SIZE(types) ? types[type].name : NULL;
}

bool reservation_admits_registrants(enum reservation_type type)
{
	return types[type].admits_registrants;
}

bool reservation_is_held_by_all(enum reservation_type type)
{
	return types[type].held_by_all;
}

static const struct reservations none;

const struct reservations *lu_reservations(const struct lu *lu)
{
	/* What a gateway in standby remembers may be out of date. */
	return lu->state.reservations && !lu->standby ? lu->state.reservations : &none;
}

struct reservations *reservations_copy(const struct reservations *from, size_t extra)
{
	if (!from)
		from = &none;

	size_t capacity = min_size(from->count + extra, MAX_REGISTRATIONS);
	struct reservations *copy = malloc(sizeof(*copy) + capacity * sizeof(struct registration));

	if (!copy)
		return NULL;
	memcpy(copy, from, sizeof(*copy) + from->count * sizeof(struct registration));
	copy->capacity = capacity;
	return copy;
}

/* A registration for the very port comes before one for every port of that initiator. */
struct registration *registration_find(const struct reservations *all, const char *initiator,
				       const struct port *port)
{
	const struct registration *found = NULL;

	for (size_t i = 0; i < all->count; i++) {
		const struct registration *registration = &all->registrations[i];
		bool is_here = registration->gateway == port->gateway;

		if (strcmp(registration->port, port->name) != 0 ||
		    !(is_here || registration->inherited))
			continue;

		bool is_same = !strcmp(registration->initiator, initiator);

		if (is_same && is_here)
			return (struct registration *)registration;
		if (initiator_is_port_of(initiator, registration->initiator) ||
		    (registration->inherited && !(found && found->holder) &&
		     (is_same || initiators_are_siblings(initiator, registration->initiator))))
			found = registration;
	}
	return (struct registration *)found;
}

struct registration *registration_of(const struct reservations *all, const struct nexus *nexus)
{
	return nexus->port ? registration_find(all, nexus->initiator, nexus->port) : NULL;
}

struct registration *registration_add(struct reservations *all, const char *initiator,
				      const char *port, uint32_t gateway, uint64_t key)
{
	if (all->count == all->capacity)
		return NULL;

	struct registration *registration = &all->registrations[all->count++];

	*registration = (struct registration){ .key = key, .gateway = gateway };
	text_copy(registration->port, sizeof(registration->port), port);
	text_copy(registration->initiator, sizeof(registration->initiator), initiator);
	return registration;
}

void registration_remove(struct reservations *all, struct registration *registration)
{
	size_t after = (size_t)(all->registrations + --all->count - registration);

	if (registration->holder || !all->count)
		all->type = RESERVATION_NONE;
	memmove(registration, registration + 1, after * sizeof(*registration));
}

bool registration_holds(const struct reservations *all, const struct registration *registration)
{
	return registration && (registration->holder || types[all->type].held_by_all);
}

const struct registration *reservation_holder(const struct reservations *all)
{
	for (size_t i = 0; i < all->count; i++)
		if (all->registrations[i].holder)
			return &all->registrations[i];
	return NULL;
}

bool registration_acts_as_holder(const struct reservations *all,
				 const struct registration *registration)
{
	const struct registration *holder = registration ? reservation_holder(all) : NULL;

	return registration_holds(all, registration) ||
	       (holder && holder->gateway != registration->gateway &&
		holder->key == registration->key && !strcmp(holder->port, registration->port) &&
		initiators_are_siblings(holder->initiator, registration->initiator));
}

bool reservation_conflicts(struct itl *itl, enum conflict conflict)
{
	const struct lu *lu = itl->lu;
	const struct reservations *all = lu_reservations(lu);

	if (conflict == CONFLICT_NEVER)
		return false;
	if (lu->reserved_by && lu->reserved_by != itl)
		return true;
	if (all->type == RESERVATION_NONE || conflict == CONFLICT_RESERVE)
		return false;
	if (itl->reservation_epoch != lu->reservation_epoch) {
		const struct registration *registration = registration_of(all, itl->nexus);

		itl->reservation_epoch = lu->reservation_epoch;
		itl->admitted = registration && (registration_acts_as_holder(all, registration) ||
						 types[all->type].admits_registrants);
	}
	return !itl->admitted && (conflict == CONFLICT_WRITE || types[all->type].exclusive_access);
}
