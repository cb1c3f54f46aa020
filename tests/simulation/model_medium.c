/* What may go to the store, what a read may return, and what a power cut may lose. */
#include <string.h>

#include "simulation/model.h"

static bool writes(const struct op *op)
{
	return op->kind == WRITE || op->kind == COMPARE_AND_WRITE;
}

static bool overlap(const struct op *a, const struct op *b)
{
	return a != b && a->lun == b->lun && a->lba < b->lba + b->span && b->lba < a->lba + a->span;
}

void select_modes(struct op *op)
{
	struct unit *unit = &model.units[op->lun];

	if (op->took_effect)
		return;
	op->took_effect = true;
	for (int host = 0; host < HOSTS; host++) {
		struct modes *modes = &unit->modes[host], before = *modes;

		if (op->kind == SELECT_CACHING) {
			modes->wce = op->modes.wce;
		} else if (host == op->host || !model.setting.page_per_nexus) {
			*modes = op->modes;
			modes->wce = before.wce;
		} else {
			modes->tst = op->modes.tst;
		}
		unit->tst_changed |= modes->tst != before.tst;
		if (host != op->host && memcmp(modes, &before, sizeof(before)) != 0)
			attend(host, op->lun, 0x2a01);
	}
}

void medium_deliver(struct op *op)
{
	const struct unit *unit = &model.units[op->lun];

	memcpy(op->floor, unit->floor + op->lba, op->span * sizeof(*op->floor));
	op->owed = unit->acknowledged;
}

static void check_neighbour(const struct op *op, const struct op *other)
{
	bool keeps_order = model.setting.restricted_reordering && op->host == other->host &&
			   op->queueing != HEAD_OF_QUEUE && !op->passes_aca;

	if (other->aborted && other->aborted < op->started && other->storing)
		violation("#%d races with the aborted write #%d", slot_of(op), slot_of(other));
	if (keeps_order && (writes(op) || writes(other)) && other->in_set && !other->decided &&
	    other->started < op->started && (other->at_store || !other->used_store))
		violation("#%d is reordered with #%d", slot_of(op), slot_of(other));
}

void model_submit(struct op *op, enum access access, bool fua)
{
	model_act(op);
	if (access == SAVING && !reserve_changes(op))
		violation("#%d changes reservations, and should not", slot_of(op));
	if (op->kind == SELECT_CONTROL || op->kind == SELECT_CACHING)
		select_modes(op);
	if (access == WRITING && !fua && (op->fua || !model.units[op->lun].modes[op->host].wce))
		violation("a power cut could lose #%d", slot_of(op));
	EACH_OP(other, model.live)
		if (access <= WRITING && overlap(op, other))
			check_neighbour(op, other);
	op->at_store = op->used_store = true;
	op->storing = access == WRITING;
	op->saving = access == SAVING;
	op->submitted = ++model.time;
}

static void land(struct op *op)
{
	uint32_t *medium = model.units[op->lun].medium + op->lba;

	if (op->kind == COMPARE_AND_WRITE && *medium != op->compared)
		violation("#%d overwrites what it did not compare", slot_of(op));
	for (unsigned i = 0; i < op->span; i++)
		medium[i] = op->stamp;
	op->landed = ++model.time;
}

void model_flushed(int lun, uint64_t submitted, bool failed)
{
	struct unit *unit = &model.units[lun];

	if (failed)
		unit->owed = 0;
	else
		unit->flushed = max_u64(unit->flushed, submitted);
}

void model_return(struct op *op, enum access access, bool failed)
{
	op->at_store = op->storing = op->saving = false;
	op->in_set &= !op->aborted;
	op->failed = failed;
	if (failed)
		return;
	if (access == WRITING)
		land(op);
	else if (access == FLUSHING)
		model_flushed(op->lun, op->submitted, false);
	else if (access == SAVING)
		model_reserve(op);
}

void model_read(const struct op *op, unsigned index, uint32_t stamp)
{
	if (stamp >= MAX_WRITES || (model.over[stamp] && model.over[stamp] < op->floor[index]))
		violation("#%d reads the stale value %u from block %u", slot_of(op), stamp,
			  op->lba + index);
}

void medium_end(const struct op *op, uint32_t outcome)
{
	struct unit *unit = &model.units[op->lun];

	if (op->kind == SYNCHRONIZE && outcome == GOOD && unit->flushed < op->owed)
		violation("a power cut after #%d would lose an acknowledged write", slot_of(op));
	if (!writes(op))
		return;
	model.over[op->stamp] = ++model.time;
	if (outcome != GOOD)
		return;
	if (!op->landed)
		violation("#%d is acknowledged and not written", slot_of(op));
	unit->acknowledged = max_u64(unit->acknowledged, op->landed);
	for (unsigned block = op->lba; block < op->lba + op->span; block++)
		unit->floor[block] = max_u64(unit->floor[block], op->started);
}
