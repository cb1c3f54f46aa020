/*
 * The selves of a LUN are all the LUs that have its number: the present one, if any, and the former
 * ones, which were removed or reopened and still have tasks. Hosts know only the LUN, so what they
 * are told about it must hold for every self.
 */
#pragma once

#include "scsi/core/target.h"

/* These walk from a `previous` of NULL until they return NULL. The absent LU is nobody's self. */
struct lu *lun_next_self(const struct target *target, int lun, const struct lu *previous);
struct itl *lun_next_itl(const struct nexus *nexus, int lun, const struct itl *previous);

#define for_each_self(self, target, lun)                                                           \
	for (struct lu *self = NULL; (self = lun_next_self(target, lun, self));)
#define for_each_itl_at(item, nexus, lun)                                                          \
	for (struct itl *item = NULL; (item = lun_next_itl(nexus, lun, item));)

enum { NO_LUN = UINT16_MAX };

static inline uint16_t lun_of(const struct lu *lu)
{
	return lu->absent ? NO_LUN : lu->number;
}

/* Works as nexus_may_reach() does, but a removed LU counts if it or its successor lets one in. */
bool nexus_may_reach_self(const struct nexus *nexus, const struct lu *lu);
/* Returns an LU that the nexus may have had at a LUN that is empty for it now, or NULL. */
struct lu *lun_former_lu(const struct nexus *nexus, int lun);
/* Tells whether the nexus has aborted tasks at any self of the LUN that have yet to end. */
bool lun_is_draining(const struct itl *itl);
