#include "simulation/model.h"

enum { ALL_HOSTS = (1 << HOSTS) - 1, CLEARED_BY_ANOTHER = 0x2f00, DEPTH_SHIFT = 20 };

/* In order of precedence. */
static const uint16_t attentions[] = { 0x2900, 0x2901, 0x2903, 0x2907, 0x2f01, 0x2f00, 0x2a01,
				       0x2a03, 0x2a04, 0x2a05, 0x2c07, 0x2c08, 0x2c09 };

struct scope {
	int actor;
	unsigned hosts, luns; /* bits */
	const struct op *only, *spared;
	bool takes_undelivered; /* of the actor; those of others always go */
	uint32_t for_victims;
};

void attend(int host, int lun, uint32_t code)
{
	for (size_t i = 0; model.units[lun].known[host] && i < ARRAY_SIZE(attentions); i++)
		if (attentions[i] == code)
			model.units[lun].attentions[host] |= 1U << i;
}

uint32_t first_attention(int host, int lun)
{
	uint32_t pending = model.units[lun].attentions[host];

	return pending ? attentions[__builtin_ctz(pending)] : 0;
}

void take_attention(struct op *op)
{
	uint32_t *pending = &model.units[op->lun].attentions[op->host];

	op->attention = first_attention(op->host, op->lun);
	*pending &= *pending - 1;
	model_sample();
}

static void strike(struct op *op, const struct scope *scope)
{
	bool own = op->host == scope->actor, tas = model.units[op->lun].modes[op->host].tas;

	op->holds_host |= !scope->only && !op->orphan;
	if (own)
		op->outcome = SILENCE;
	if (op->aborted)
		return;
	op->aborted = ++model.time;
	op->in_set &= op->at_store;
	op->outcome = tas && !own ? ABORTED : SILENCE;
	attend(op->host, op->lun, op->attention);
	if (!own && !tas)
		attend(op->host, op->lun, scope->for_victims);
}

static uint32_t abort_scope(struct scope scope)
{
	uint32_t victims = 0;

	EACH_OP(op, model.live) {
		if (!(scope.hosts >> op->host & scope.luns >> op->lun & 1) || op == scope.spared ||
		    (scope.only && op != scope.only) ||
		    (!op->started && !op->aborted && op->host == scope.actor &&
		     !scope.takes_undelivered))
			continue;
		strike(op, &scope);
		victims |= 1U << slot_of(op);
	}
	return victims;
}

void check_gone(uint32_t victims, const char *confirmation)
{
	EACH_OP(op, victims)
		if (op->at_store)
			violation("%s confirms the abort of #%d, which is still at the store",
				  confirmation, slot_of(op));
}

void abort_for(struct op *cause, unsigned hosts)
{
	cause->victims |= abort_scope((struct scope){ .actor = cause->host,
						      .hosts = hosts,
						      .luns = 1U << cause->lun,
						      .spared = cause,
						      .for_victims = CLEARED_BY_ANOTHER });
}

void model_qerr(struct op *op)
{
	const struct modes *modes = &model.units[op->lun].modes[op->host];

	if (modes->qerr && !op->fired_qerr) {
		uint32_t before = op->victims;

		abort_for(op, modes->qerr == 1 && !modes->tst ? ALL_HOSTS : 1U << op->host);
		EACH_OP(victim, op->victims & ~before)
			op->victims &= ~((uint32_t)victim->orphan << slot_of(victim));
	}
	op->fired_qerr = true;
}

static void forget(int host, int lun, uint32_t attention)
{
	struct unit *unit = &model.units[lun];

	unit->aca[host] = false;
	if (unit->reserved_by == host)
		unit->reserved_by = NOBODY;
	attend(host, lun, attention);
}

static void reset_unit(struct demand *demand, int lun, uint32_t attention)
{
	demand->victims |= abort_scope(
		(struct scope){ .actor = demand->host, .hosts = ALL_HOSTS, .luns = 1U << lun });
	for (int host = 0; host < HOSTS; host++) {
		forget(host, lun, attention);
		model.units[lun].modes[host] = model.setting.modes;
	}
}

void model_lose(struct demand *loss)
{
	loss->live = true;
	loss->victims = abort_scope((struct scope){ .actor = loss->host,
						    .hosts = 1U << loss->host,
						    .luns = ~0U,
						    .takes_undelivered = true });
	for (int lun = 0; lun < LUNS; lun++)
		forget(loss->host, lun, 0x2907);
	model_sample();
}

/* A reset stands for all that has happened since, but for the news of reservations. */
void model_log_in(int host)
{
	for (int lun = 0; lun < LUNS; lun++) {
		uint32_t *pending = &model.units[lun].attentions[host],
			 first = first_attention(host, lun);

		for (size_t i = 0; first >> 8 == 0x29 && i < ARRAY_SIZE(attentions); i++)
			if (attentions[i] >> 8 != 0x29 &&
			    (attentions[i] < 0x2a03 || attentions[i] > 0x2a05))
				*pending &= ~(1U << i);
	}
	model_sample();
}

static void abort_own(struct demand *demand, const struct op *only)
{
	demand->victims = abort_scope((struct scope){ .actor = demand->host,
						      .hosts = 1U << demand->host,
						      .luns = 1U << demand->lun,
						      .only = only,
						      .takes_undelivered = only });
}

static void abort_task(struct demand *demand)
{
	if (demand->subject)
		abort_own(demand, demand->subject);
	else
		demand->response = NO_SUCH_TASK;
}

static void abort_task_set(struct demand *demand)
{
	abort_own(demand, NULL);
}

static const struct op *find_in_set(const struct demand *demand, bool aca_task)
{
	EACH_OP(op, model.live)
		if (op->host == demand->host && op->lun == demand->lun && op->in_set &&
		    (op->is_aca_task || !aca_task))
			return op;
	return NULL;
}

static void clear_aca(struct demand *demand)
{
	bool *aca = &model.units[demand->lun].aca[demand->host];
	const struct op *aca_task = find_in_set(demand, true);

	if (aca_task)
		abort_own(demand, aca_task);
	else if (!*aca && under_aca(demand->host, demand->lun))
		demand->response = REJECTED;
	*aca = false;
}

static void clear_task_set(struct demand *demand)
{
	bool tst = model.units[demand->lun].modes[demand->host].tst;

	demand->victims = abort_scope((struct scope){ .actor = demand->host,
						      .hosts = tst ? 1U << demand->host : ALL_HOSTS,
						      .luns = 1U << demand->lun,
						      .for_victims = CLEARED_BY_ANOTHER });
}

static void reset_lu(struct demand *demand)
{
	reset_unit(demand, demand->lun, 0x2903);
}

static void reset_target(struct demand *demand)
{
	for (int lun = 0; lun < LUNS; lun++)
		if (may_reach(demand->host, lun))
			reset_unit(demand, lun, demand->function == COLD_RESET ? 0x2901 : 0x2903);
}

static void query_tasks(struct demand *demand)
{
	if (demand->function == QUERY_TASK
		    ? demand->subject != NULL
		    : find_in_set(demand, false) || count_orphans(demand->host, demand->lun))
		demand->response = SUCCEEDED;
}

static void query_event(struct demand *demand)
{
	uint32_t pending = model.units[demand->lun].attentions[demand->host];

	if (!pending)
		return;
	demand->response = SUCCEEDED;
	demand->information = (pending & (pending - 1) ? 2U : 1U) << DEPTH_SHIFT |
			      (ATTENTION ^ CHECK) | first_attention(demand->host, demand->lun);
}

void model_demand(struct demand *demand)
{
	static void (*const functions[FUNCTION_COUNT])(struct demand *) = {
		[ABORT_TASK] = abort_task,	[ABORT_TASK_SET] = abort_task_set,
		[CLEAR_ACA] = clear_aca,	[CLEAR_TASK_SET] = clear_task_set,
		[LU_RESET] = reset_lu,		[WARM_RESET] = reset_target,
		[COLD_RESET] = reset_target,	[QUERY_TASK] = query_tasks,
		[QUERY_TASK_SET] = query_tasks, [NEXUS_RESET] = model_lose,
		[QUERY_EVENT] = query_event,
	};
	void (*function)(struct demand *) = functions[demand->function];

	demand->live = true;
	contact(demand->host, demand->lun);
	if (may_reach(demand->host, demand->lun) || function == reset_target ||
	    function == model_lose)
		function(demand);
	else
		demand->response = WRONG_LUN;
	model_sample();
}

void model_confirm(struct demand *demand, enum response response, uint32_t information)
{
	if (!demand->live || response != demand->response || information != demand->information)
		violation("host %d gets response %d with %06x, not %d with %06x", demand->host,
			  response, information, demand->response, demand->information);
	check_gone(demand->victims, "a response");
	EACH_OP(op, demand->victims)
		if (op->host == demand->host)
			violation("#%d outlives its own host's abort", slot_of(op));
	demand->live = false;
}

void model_power_loss(void)
{
	model.paused = true;
	abort_scope((struct scope){ .actor = NOBODY, .hosts = ALL_HOSTS, .luns = ~0U });
	for (int lun = 0; lun < LUNS; lun++) {
		model.units[lun].owed = model.units[lun].acknowledged;
		for (int host = 0; host < HOSTS; host++)
			if (!model.units[lun].modes[host].tas)
				attend(host, lun, 0x2f01);
	}
}
