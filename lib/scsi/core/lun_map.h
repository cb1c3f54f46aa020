/*
 * The LUNs at which one nexus sees LUs whose own numbers are others. Within the core an LU always
 * goes by its own number, so it has one task set whatever its hosts call it.
 */
#pragma once

#include "util/base.h"

struct lu;
struct nexus;

/*
 * Linux repeats a write after a unit attention, and would so carry on with another disk. So a LUN
 * that passes from one LU straight to another is withheld from a session that has used it.
 */
struct lun_mapping {
	uint16_t lun, number;
	bool is_withheld; /* Then `number` is the LU that it had. */
};

/* The entries are in the order of their LUNs. Most nexuses have none. */
struct lun_map {
	struct lun_mapping *entries;
	size_t count;
	bool is_in_use; /* The present session has had it. */
};

#define WITHHELD_LUN                                                                               \
	"LUN %u would now be another disk for this host, so it is left empty until the host has "  \
	"logged out and in again"

/* Asks the owner anew. Without memory the map stays, which only hides the LUs that have moved. */
void lun_map_review(struct nexus *nexus);
/* Returns the number of the LU that the map has at a LUN, -1 if withheld, or else that LUN. */
int lun_map_number(const struct lun_map *map, int lun);
/* Returns the LUN that the owner wants the nexus to see the LU at. Another LU may have got it. */
uint16_t nexus_wanted_lun(const struct nexus *nexus, const struct lu *lu);
