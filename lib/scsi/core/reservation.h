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

/* Which reservations of another nexus keep a command out. The first is the safe default. */
enum conflict {
	CONFLICT_WRITE,	  /* any */
	CONFLICT_READ,	  /* RESERVE, and the exclusive access types */
	CONFLICT_RESERVE, /* RESERVE alone */
	CONFLICT_NEVER,
};

struct registration {
	uint64_t key;
	bool holder; /* never set under an all registrants type */
	/*
	 * Made through another gateway, where the host's session had another ISID. It stands for
	 * any port of that initiator until one of them registers.
	 */
	bool inherited;
	char port[PORT_NAME_SIZE];
	char initiator[INITIATOR_NAME_SIZE];
};

/* One allocation. An LU's is replaced whole and never changed, and NULL until there is one. */
struct reservations {
	uint32_t generation;
	bool aptpl;
	enum reservation_type type;
	size_t count, capacity;
	struct registration registrations[];
};

/* A copy with room for `extra` more. Takes NULL, and gives NULL without memory. */
struct reservations *reservations_copy(const struct reservations *from, size_t extra);
/* Never NULL. */
const struct reservations *lu_reservations(const struct lu *lu);
struct registration *registration_find(const struct reservations *all, const char *initiator,
				       const char *port);
struct registration *registration_of(const struct reservations *all, const struct nexus *nexus);
/* NULL if there is no room. */
struct registration *registration_add(struct reservations *all, const char *initiator,
				      const char *port, uint64_t key);
void registration_remove(struct reservations *all, struct registration *registration);
bool registration_holds(const struct reservations *all, const struct registration *registration);
/* The one holder, or NULL. */
const struct registration *reservation_holder(const struct reservations *all);

/* NULL for a number that is no type. */
const char *reservation_type_name(unsigned type);
bool reservation_admits_registrants(enum reservation_type type);
bool reservation_is_held_by_all(enum reservation_type type);

bool reservation_conflicts(struct itl *itl, enum conflict conflict);
