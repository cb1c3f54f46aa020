/* Reservations: the persistent ones as data, and the conflicts that either kind causes. */
#pragma once

#include "scsi/core/lu.h"

enum { MAX_REGISTRATIONS = 1024 };

enum reservation_type {
	RESERVATION_NONE = 0x0,
	WRITE_EXCLUSIVE = 0x1,
	EXCLUSIVE_ACCESS = 0x3,
	WRITE_EXCLUSIVE_REGISTRANTS_ONLY = 0x5,
	EXCLUSIVE_ACCESS_REGISTRANTS_ONLY = 0x6,
	WRITE_EXCLUSIVE_ALL_REGISTRANTS = 0x7,
	EXCLUSIVE_ACCESS_ALL_REGISTRANTS = 0x8,
};

/* This says which reservations of another nexus keep a command out. The default is the safest. */
enum conflict {
	CONFLICT_WRITE,	  /* Any reservation does. */
	CONFLICT_READ,	  /* RESERVE does, and so do the exclusive access types. */
	CONFLICT_RESERVE, /* Only RESERVE does. */
	CONFLICT_NEVER,
};

struct registration {
	uint64_t key;
	bool holder; /* This is never set under an all registrants type. */
	/*
	 * It was made through another gateway, where the host's session had another ISID. It stands
	 * for any port of that initiator until one of them registers.
	 */
	bool inherited;
	uint32_t gateway; /* That of its port: a host may use one ISID at the ports of two. */
	char port[PORT_NAME_SIZE];
	char initiator[INITIATOR_NAME_SIZE];
};

/* This is one allocation. An LU has none at first, and then replaces it whole at each change. */
struct reservations {
	uint32_t generation;
	bool aptpl;
	enum reservation_type type;
	size_t count, capacity;
	struct registration registrations[];
};

/* Returns a copy with room for `extra` more, or NULL without memory. `from` may be NULL. */
struct reservations *reservations_copy(const struct reservations *from, size_t extra);
/* Returns the reservations that are in force, which may be empty but are never NULL. */
const struct reservations *lu_reservations(const struct lu *lu);
/* These return the registration that stands for an I_T nexus, or NULL. */
struct registration *registration_find(const struct reservations *all, const char *initiator,
				       const struct port *port);
struct registration *registration_of(const struct reservations *all, const struct nexus *nexus);
/* Returns the new registration, or NULL if there is no room. */
struct registration *registration_add(struct reservations *all, const char *initiator,
				      const char *port, uint32_t gateway, uint64_t key);
void registration_remove(struct reservations *all, struct registration *registration);
bool registration_holds(const struct reservations *all, const struct registration *registration);
/*
 * Tells whether it holds the reservation, or is the holder's twin: the same host's, with the same
 * key, through the same portal of another gateway. A host has no say in which of the two it can
 * use.
 */
bool registration_acts_as_holder(const struct reservations *all,
				 const struct registration *registration);
/* Returns the holder, or NULL if there is none or all registrants hold the reservation. */
const struct registration *reservation_holder(const struct reservations *all);

/* Returns NULL for a number that is no type. */
const char *reservation_type_name(unsigned type);
bool reservation_admits_registrants(enum reservation_type type);
bool reservation_is_held_by_all(enum reservation_type type);

/* Tells whether another nexus's reservation keeps a command of this nexus out. */
bool reservation_conflicts(struct itl *itl, enum conflict conflict);
