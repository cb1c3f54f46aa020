#include "simulation/model.h"

#include <string.h>

enum { INTERLOCK_WITH_STATUS = 3, STATUS_BITS = 0x7f000000, CODE_BITS = 0xffff };

struct model model;

void model_start(const struct setting *setting)
{
	memset(&model, 0, sizeof(model));
	model.setting = *setting;
	model.time = model.over[0] = 1;
	for (int lun = 0; lun < LUNS; lun++) {
		model.units[lun].reserved_by = model.units[lun].persistent.holder = NOBODY;
		for (int host = 0; host < HOSTS; host++)
			model.units[lun].modes[host] = setting->modes;
	}
}

bool may_reach(int host, int lun)
{
	return host != model.setting.barred_host || lun != 1;
}

void contact(int host, int lun)
{
	if (model.units[lun].known[host] || !may_reach(host, lun))
		return;
	model.units[lun].known[host] = true;
	attend(host, lun, 0x2900);
}

bool under_aca(int host, int lun)
{
	const struct unit *unit = &model.units[lun];

	for (int other = 0; other < HOSTS; other++)
		if (unit->aca[other] && (other == host || !unit->modes[host].tst))
			return true;
	return false;
}

/* The model cannot see when a command is checked, so any moment before it acts will do. */
void model_sample(void)
{
	EACH_OP(op, model.live) {
		if (!op->started || op->active)
			continue;
		op->found_clear |= !model.units[op->lun].attentions[op->host];
		op->let_in |= !conflicts(op);
	}
}

void model_announce(struct op *op)
{
	contact(op->host, op->lun);
	op->live = true;
	model.live |= 1U << slot_of(op);
}

static bool is_sibling(const struct op *op, const struct op *other)
{
	return other != op && other->host == op->host && other->lun == op->lun;
}

static uint32_t admit(struct op *op)
{
	bool aca_task = false;
	unsigned count = 0;

	EACH_OP(other, model.live) {
		bool counts = is_sibling(op, other) && other->in_set;

		count += counts;
		aca_task |= counts && other->is_aca_task;
	}
	if (model.units[op->lun].aca[op->host]) {
		if (op->queueing != ACA || aca_task)
			return ACA_ACTIVE;
		op->passes_aca = op->is_aca_task = true;
	} else if (under_aca(op->host, op->lun)) {
		if (op->kind != RESERVE_OUT || op->action != PREEMPT_AND_ABORT ||
		    op->queueing == ACA)
			return op->naca || op->queueing == ACA ? ACA_ACTIVE : BUSY;
		op->passes_aca = true;
	}
	if (op->no_room || (count >= model.setting.queue_depth && !op->passes_aca))
		return count ? SET_FULL : BUSY;
	return GOOD;
}

void model_deliver(struct op *op)
{
	op->started = ++model.time;
	op->refusal = op->overlaps ? OVERLAPPED : admit(op);
	op->in_set = !op->refusal;
	op->is_aca_task &= op->in_set;
	op->passes_aca |= !op->in_set;
	if (op->overlaps)
		abort_for(op, 1U << op->host);
	medium_deliver(op);
	model_sample();
}

static bool must_follow(const struct op *op, const struct op *older)
{
	const struct unit *unit = &model.units[op->lun];
	bool same_set = older->host == op->host || (!unit->modes[0].tst && !unit->tst_changed);

	return older->lun == op->lun && same_set && older->in_set && older->started < op->started &&
	       op->queueing != HEAD_OF_QUEUE && !op->passes_aca &&
	       (op->queueing == ORDERED || older->queueing == ORDERED ||
		older->queueing == HEAD_OF_QUEUE);
}

static void check_turn(const struct op *op)
{
	if (model.paused)
		violation("#%d runs while power loss is expected", slot_of(op));
	if (under_aca(op->host, op->lun) && !op->passes_aca && op->kind != READ)
		violation("#%d starts during an ACA condition", slot_of(op));
	EACH_OP(other, model.live) {
		if (must_follow(op, other))
			violation("#%d overtakes #%d", slot_of(op), slot_of(other));
		if (is_sibling(op, other) && other->holds_host && other->aborted < op->started)
			violation("#%d runs before the aborted #%d has ended", slot_of(op),
				  slot_of(other));
	}
}

static void check_clear(const struct op *op)
{
	if (!op->found_clear && op->kind != REQUEST_SENSE)
		violation("#%d passes the unit attention %04x", slot_of(op),
			  first_attention(op->host, op->lun));
}

void model_act(struct op *op)
{
	if (op->aborted || op->refusal)
		violation("#%d goes on although it was aborted or refused", slot_of(op));
	if (op->active)
		return;
	check_clear(op);
	if (!op->let_in)
		violation("#%d gets through a reservation", slot_of(op));
	if (awaits_orphan(op))
		violation("#%d passes what an earlier session has left at the store", slot_of(op));
	if (op->kind != RESERVE_6)
		check_turn(op);
	op->active = true;
}

void model_sense(struct op *op, uint32_t sense_code)
{
	uint32_t attention = first_attention(op->host, op->lun);

	if (sense_code != (attention ? (ATTENTION ^ CHECK) | attention : 0))
		violation("#%d reports %06x where %04x is pending", slot_of(op), sense_code,
			  attention);
	take_attention(op);
}

/* What keeps a command from running at all. A conflict and a unit attention hold as of now. */
static uint32_t obstacle(struct op *op, uint32_t outcome)
{
	uint32_t attention = first_attention(op->host, op->lun);

	if (op->queueing == ACA && !op->is_aca_task)
		return BAD_ATTRIBUTE;
	if ((outcome & ~(uint32_t)CODE_BITS) == ATTENTION && attention) {
		if (!model.units[op->lun].modes[op->host].interlock)
			take_attention(op);
		return ATTENTION | attention;
	}
	check_clear(op);
	if (op->kind == UNKNOWN_COMMAND)
		return BAD_OPCODE;
	return outcome == CONFLICT && conflicts(op) ? CONFLICT : GOOD;
}

static uint32_t expected_outcome(struct op *op, uint32_t outcome)
{
	uint32_t refusal = op->refusal || op->active ? op->refusal : obstacle(op, outcome);

	if (refusal) {
		if (!op->refusal)
			check_turn(op);
		return refusal;
	}
	model_act(op);
	if (op->failed)
		return (outcome & STATUS_BITS) == CHECK ? outcome : CHECK;
	if (op->kind == SELECT_CONTROL || op->kind == SELECT_CACHING)
		select_modes(op);
	if (op->kind == COMPARE_AND_WRITE && !op->landed)
		return MISCOMPARE;
	if (op->kind == RESERVE_OUT && !op->took_effect && reserve_changes(op))
		violation("#%d has not saved its change", slot_of(op));
	return op->kind >= RESERVE_6 && !op->took_effect ? model_reserve(op) : GOOD;
}

void model_decide(struct op *op, uint32_t outcome)
{
	if (op->aborted)
		return;

	uint32_t expected = expected_outcome(op, outcome);

	if (op->decided || outcome != expected)
		violation("#%d is given %08x, not %08x", slot_of(op), outcome, expected);
	op->decided = op->active = true;
	op->outcome = outcome;
}

static void take_status(struct op *op)
{
	struct unit *unit = &model.units[op->lun];

	if (under_aca(op->host, op->lun) && !op->passes_aca)
		violation("#%d ends during an ACA condition", slot_of(op));
	if ((op->outcome & STATUS_BITS) == CHECK) {
		model_qerr(op);
		unit->aca[op->host] = op->naca || (unit->aca[op->host] && !op->is_aca_task);
	} else if (unit->modes[op->host].interlock == INTERLOCK_WITH_STATUS) {
		attend(op->host, op->lun,
		       op->outcome == BUSY	 ? 0x2c07
		       : op->outcome == SET_FULL ? 0x2c08
		       : op->outcome == CONFLICT ? 0x2c09
						 : 0);
	}
	check_gone(op->victims, "a status");
}

void model_end(struct op *op, uint32_t outcome)
{
	uint32_t others = ~(1U << slot_of(op));

	if (!op->live || op->at_store || (!op->decided && !op->aborted))
		violation("#%d ends twice, or before its time", slot_of(op));
	if (outcome != op->outcome)
		violation("#%d ends with %08x, not %08x", slot_of(op), outcome, op->outcome);
	if (!op->aborted)
		take_status(op);
	medium_end(op, outcome);
	op->live = false;
	model.live &= others;
	for (size_t i = 0; i < SLOTS; i++) {
		model.ops[i].victims &= others;
		model.demands[i].victims &= others;
	}
}

void model_rest(void)
{
	uint32_t at_store = 0;

	EACH_OP(op, model.live) {
		at_store |= (uint32_t)op->at_store << slot_of(op);
		if (op->aborted && op->outcome == SILENCE && !op->at_store)
			violation("#%d was aborted and has not ended", slot_of(op));
	}
	for (const struct demand *demand = model.demands; demand < model.demands + SLOTS; demand++)
		if (demand->live && !(demand->victims & at_store))
			violation("host %d waits for an answer, and nothing holds it up",
				  demand->host);
}
