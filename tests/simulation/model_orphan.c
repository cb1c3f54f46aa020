/* What a lost session leaves at the store, and whom that may hold up. */
#include "simulation/model.h"

void model_orphan(int host)
{
	EACH_OP(op, model.live) {
		if (op->host != host || !op->at_store)
			continue;
		op->orphan = true;
		op->in_set = op->holds_host = op->is_aca_task = false;
	}
}

unsigned count_orphans(int host, int lun)
{
	unsigned count = 0;

	EACH_OP(op, model.live)
		count += op->orphan && op->host == host && op->lun == lun;
	return count;
}

static bool is_always_answered(const struct op *op)
{
	return op->kind == TEST_READY || op->kind == REQUEST_SENSE || op->kind == UNKNOWN_COMMAND;
}

bool awaits_orphan(const struct op *op)
{
	if (is_always_answered(op))
		return false;
	EACH_OP(other, model.live)
		if (other->orphan && other->host == op->host && other->lun == op->lun &&
		    (other->storing || other->saving))
			return true;
	return count_orphans(op->host, op->lun) >= model.setting.queue_depth;
}

static bool may_hold_back(const struct op *other, const struct op *op)
{
	if (other->lun != op->lun)
		return false;
	if (other->orphan)
		return other->host == op->host && model.setting.little_memory &&
		       !is_always_answered(op);
	return (other->holds_host && other->host == op->host) ||
	       (other->started && (other->queueing == ORDERED || other->queueing == HEAD_OF_QUEUE));
}

void model_dormant(const struct op *op)
{
	if (model.paused || under_aca(op->host, op->lun) || awaits_orphan(op))
		return;
	EACH_OP(other, model.live)
		if (may_hold_back(other, op))
			return;
	violation("#%d is dormant, and nothing holds it back", slot_of(op));
}

void model_aborting(const struct op *op)
{
	if (!op->fired_qerr)
		return;
	EACH_OP(victim, op->victims)
		if (victim->at_store)
			return;
	violation("the status of #%d waits, and none of its victims is at the store", slot_of(op));
}
