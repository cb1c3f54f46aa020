/*
 * The LUNs at which one nexus sees LUs whose own numbers are others. Within the core an LU always
 * goes by its own number, so it has one task set whatever its hosts call it.
 */
#pragma once

#include "util/base.h"

struct lu;
struct nexus;

struct lun_mapping {
	uint16_t lun, number;
};

/* The entries are in the order of their LUNs. Most nexuses have none. */
struct lun_map {
	struct lun_mapping *entries;
	size_t count;
};

/* Asks the owner anew. Without memory the map stays, which only hides the LUs that have moved. */
void lun_map_review(struct nexus *nexus);
/* Returns the number of the LU that the map has at a LUN, or else that LUN. */
int lun_map_number(const struct lun_map *map, int lun);
/* Returns the LUN that the owner wants the nexus to see the LU at. Another LU may have got it. */
uint16_t nexus_wanted_lun(const struct nexus *nexus, const struct lu *lu);
