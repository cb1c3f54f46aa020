/* Applies the owner's access rules to the nexuses that are open. */
#include "scsi/core/target.h"

static void review_itl(struct itl *itl)
{
	enum lu_access access = nexus_access_to(itl->nexus, itl->lu);
	uint16_t lun = access ? nexus_wanted_lun(itl->nexus, itl->lu) : itl->lun;
	struct abort loss = { .cause = ABORT_BY_ACCESS_LOSS, .lu = itl->lu, .nexus = itl->nexus };

	if (access == itl->access && lun == itl->lun)
		return;
	if (access < itl->access || lun != itl->lun) {
		abort_tasks(itl->nexus->target, &loss);
		itl_reset_state(itl);
	}
	/* The WP bit of the mode parameter header has changed, or the LU is new at its LUN. */
	attention_establish(itl, itl->access && access && lun == itl->lun
					 ? UA_MODE_PARAMETERS_CHANGED
					 : UA_POWER_ON_OR_RESET);
	itl->access = access;
	itl->lun = lun;
}

static uint64_t digest_of(const struct nexus *nexus, const struct lu *lu)
{
	uint64_t mixed =
		(lu->lineage << 16 | nexus_wanted_lun(nexus, lu)) * UINT64_C(0x9e3779b97f4a7c15);

	return (mixed ^ mixed >> 31) * UINT64_C(0xbf58476d1ce4e5b9);
}

bool nexus_review_access(struct nexus *nexus)
{
	uint64_t inventory = 0;

	lun_map_review(nexus);
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		if (!itl->lu->absent && !itl->lu->removed)
			review_itl(itl);
	list_for_each(lu, &nexus->target->lus, struct lu, in_target)
		if (nexus_may_reach(nexus, lu))
			inventory += digest_of(nexus, lu);
	nexus_apply_limits(nexus);
	if (inventory == nexus->inventory)
		return false;
	nexus->inventory = inventory;
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		attention_establish(itl, UA_LUNS_CHANGED);
	return true;
}

void target_review_access(struct target *target)
{
	assert_on_loop(target->runtime);
	list_for_each(nexus, &target->nexuses, struct nexus, in_target)
		if (nexus->terms.session && nexus_review_access(nexus) && nexus->ops->luns_changed)
			nexus->ops->luns_changed(nexus);
	target_run(target);
}
