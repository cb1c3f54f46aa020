#include "scsi/core/claim.h"

#include "scsi/core/target.h"

void claim_prepare(struct claim *claim, struct task *task, uint64_t start, uint64_t end,
		   bool exclusive)
{
	claim->range.start = start;
	claim->range.end = end;
	claim->range.serial = ++task->target->last_serial;
	claim->task = task;
	claim->exclusive = exclusive;
}

void claim_enter(struct claim *claim, struct claims *set)
{
	claim->set = set;
	set->exclusive += claim->exclusive;
	list_init(&claim->waiters);
	interval_insert(&set->root, &claim->range);
}

struct search {
	const struct claim *claim;
	struct claim *blocker;
};

/* Waiting for the youngest blocker makes a chain, so one release wakes one task and not all. */
static void consider(struct interval *range, void *context)
{
	struct search *search = context;
	struct claim *other = container_of(range, struct claim, range);

	if (range->serial < search->claim->range.serial && other->task != search->claim->task &&
	    (other->exclusive || search->claim->exclusive) &&
	    (!search->blocker || range->serial > search->blocker->range.serial))
		search->blocker = other;
}

bool claim_must_wait(const struct claim *claim, const struct claims *set)
{
	struct search search = { claim, NULL };

	if (!set->exclusive && !claim->exclusive)
		return false;
	interval_visit_overlaps(set->root, claim->range.start, claim->range.end, consider, &search);
	if (search.blocker)
		task_wait_on(claim->task, &search.blocker->waiters, TASK_OVERLAPPING);
	return search.blocker;
}

void claim_make_exclusive(struct claim *claim)
{
	if (claim->set && !claim->exclusive) {
		claim->exclusive = true;
		claim->set->exclusive++;
	}
}

void claim_narrow(struct claim *claim, uint64_t start, uint64_t end)
{
	struct claims *set = claim->set;

	claim_release(claim);
	if (!set || start >= end)
		return;
	claim->range.start = start;
	claim->range.end = end;
	claim_enter(claim, set);
}

void claim_release(struct claim *claim)
{
	if (!claim->set)
		return;
	interval_remove(&claim->set->root, &claim->range);
	claim->set->exclusive -= claim->exclusive;
	claim->set = NULL;
	list_splice(&claim->task->target->runnable, &claim->waiters);
}
