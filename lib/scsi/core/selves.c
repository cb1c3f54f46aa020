#include "scsi/core/selves.h"

struct lu *lun_next_self(const struct target *target, int lun, const struct lu *previous)
{
	struct hash_node *node = previous ? hash_find_next(&previous->among_selves)
					  : hash_find(&target->selves_by_number, (uint64_t)lun);

	return node ? container_of(node, struct lu, among_selves) : NULL;
}

struct itl *lun_next_itl(const struct nexus *nexus, int lun, const struct itl *previous)
{
	struct hash_node *node = previous ? hash_find_next(&previous->by_lun)
					  : hash_find(&nexus->itls_by_lun, (uint64_t)lun);

	return node ? container_of(node, struct itl, by_lun) : NULL;
}

bool nexus_may_reach_self(const struct nexus *nexus, const struct lu *lu)
{
	if (!lu->removed)
		return nexus_may_reach(nexus, lu);

	const struct lu *successor = target_find_lu(lu->target, lu->number);

	return lu->target->access(lu, nexus) != LU_ACCESS_NONE ||
	       (successor && nexus_may_reach(nexus, successor));
}

struct lu *lun_former_lu(const struct nexus *nexus, int lun)
{
	struct lu *former = lun_next_self(nexus->target, lun, NULL);

	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		if (itl->lun == lun && itl->lu->removed)
			former = itl->lu;

	const struct lu *present = former ? target_find_lu(nexus->target, former->number) : NULL;

	/* The nexus may see that one at another LUN, and then does not mean it. */
	return present && nexus_may_reach(nexus, present) ? NULL : former;
}

bool lun_is_draining(const struct itl *itl)
{
	for_each_itl_at(other, itl->nexus, lun_of(itl->lu))
		if (other->draining)
			return true;
	return false;
}
