/* Reservations of both kinds, as SPC has them. */
#include "simulation/model.h"

enum { PREEMPTED = 0x2a03, RELEASED = 0x2a04, REGISTRATION_PREEMPTED = 0x2a05 };
enum { EXCLUSIVE_ACCESS = 3, FIRST_FOR_REGISTRANTS = 5, FIRST_HELD_BY_ALL = 7 };

/* What a PERSISTENT RESERVE OUT would do. */
struct verdict {
	uint32_t outcome;
	bool changes;
	struct persistent next;
	uint32_t if_kept, if_removed; /* the unit attention of each other registrant */
};

static bool holds(const struct persistent *state, int host)
{
	return state->type >= FIRST_HELD_BY_ALL ? state->keys[host] : state->holder == host;
}

static bool is_inside(const struct persistent *state, int host)
{
	return state->type >= FIRST_FOR_REGISTRANTS ? state->keys[host] : state->holder == host;
}

static unsigned registrants(const struct persistent *state)
{
	unsigned hosts = 0;

	for (int host = 0; host < HOSTS; host++)
		hosts |= (unsigned)!!state->keys[host] << host;
	return hosts;
}

bool conflicts(const struct op *op)
{
	const struct unit *unit = &model.units[op->lun];
	unsigned type = unit->persistent.type;
	bool bars_reads = type == EXCLUSIVE_ACCESS || type % 2 == 0;

	if (op->kind == REQUEST_SENSE || op->kind >= RESERVE_6)
		return false;
	if (unit->reserved_by != NOBODY)
		return unit->reserved_by != op->host;
	return type && op->kind != TEST_READY && !is_inside(&unit->persistent, op->host) &&
	       (op->kind != READ || bars_reads);
}

static void set_reservation(struct persistent *state, unsigned type, int host)
{
	state->type = type;
	state->holder = type && type < FIRST_HELD_BY_ALL ? host : NOBODY;
}

static void end_reservation(struct verdict *verdict)
{
	if (verdict->next.type >= FIRST_FOR_REGISTRANTS)
		verdict->if_kept = RELEASED;
	set_reservation(&verdict->next, 0, NOBODY);
}

static unsigned preempted_hosts(const struct op *op)
{
	const struct persistent *state = &model.units[op->lun].persistent;
	unsigned hosts = 0;

	for (int host = 0; host < HOSTS; host++)
		if (op->action_key ? state->keys[host] == op->action_key : host != op->host)
			hosts |= 1U << host;
	return hosts & registrants(state);
}

static void preempt(const struct op *op, struct verdict *verdict)
{
	struct persistent *next = &verdict->next;
	unsigned hosts = preempted_hosts(op);
	bool takes_over = next->type >= FIRST_HELD_BY_ALL
				  ? !op->action_key
				  : next->type && next->keys[next->holder] == op->action_key;

	if (!takes_over && (!op->action_key || !hosts)) {
		verdict->outcome = op->action_key ? CONFLICT : BAD_PARAMETER;
		return;
	}
	for (int host = 0; host < HOSTS; host++)
		if (hosts >> host & 1 && !(takes_over && host == op->host))
			next->keys[host] = 0;
	verdict->if_removed = REGISTRATION_PREEMPTED;
	verdict->if_kept = takes_over && op->type != next->type ? RELEASED : 0;
	if (takes_over || !registrants(next))
		set_reservation(next, takes_over ? op->type : 0, op->host);
}

static bool meets_another_aca(const struct op *op)
{
	const struct unit *unit = &model.units[op->lun];

	for (int host = 0; op->action == PREEMPT_AND_ABORT && host < HOSTS; host++)
		if (unit->aca[host] && host != op->host && !unit->modes[host].tst &&
		    !(preempted_hosts(op) >> host & 1))
			return true;
	return false;
}

static void act(const struct op *op, struct verdict *verdict)
{
	struct persistent *next = &verdict->next;

	if (op->action == REGISTER || op->action == REGISTER_ANYWAY) {
		verdict->changes = next->keys[op->host] || op->action_key;
		next->keys[op->host] = op->action_key;
		if (!op->action_key && (next->holder == op->host || !registrants(next)))
			end_reservation(verdict);
	} else if (op->action == RESERVE) {
		verdict->changes = !next->type;
		if (next->type && (next->type != op->type || !holds(next, op->host)))
			verdict->outcome = CONFLICT;
		set_reservation(next, op->type, op->host);
	} else if (op->action == RELEASE) {
		verdict->changes = holds(next, op->host);
		if (verdict->changes && op->type != next->type)
			verdict->outcome = BAD_RELEASE;
		end_reservation(verdict);
	} else if (op->action == CLEAR) {
		*next = (struct persistent){ .holder = NOBODY };
		verdict->if_removed = PREEMPTED;
	} else {
		preempt(op, verdict);
	}
}

/* Once its record is on its way, only the persistent state counts, and that cannot change. */
static struct verdict judge(const struct op *op)
{
	const struct unit *unit = &model.units[op->lun];
	struct verdict verdict = { .changes = true, .next = unit->persistent };
	uint64_t own = unit->persistent.keys[op->host];

	if (!op->used_store && meets_another_aca(op))
		verdict.outcome = op->naca || op->queueing == ACA ? ACA_ACTIVE : BUSY;
	else if (unit->reserved_by != NOBODY || (op->action != REGISTER_ANYWAY && op->key != own) ||
		 (op->action != REGISTER && op->action != REGISTER_ANYWAY && !own))
		verdict.outcome = CONFLICT;
	else
		act(op, &verdict);
	verdict.changes &= verdict.outcome == GOOD;
	return verdict;
}

bool reserve_changes(const struct op *op)
{
	return judge(op).changes;
}

static uint32_t reserve_6(const struct op *op)
{
	struct unit *unit = &model.units[op->lun];

	if (registrants(&unit->persistent))
		return is_inside(&unit->persistent, op->host) ? GOOD : CONFLICT;
	if (unit->reserved_by != NOBODY && unit->reserved_by != op->host)
		return op->kind == RESERVE_6 ? CONFLICT : GOOD;
	unit->reserved_by = op->kind == RESERVE_6 ? op->host : NOBODY;
	model_sample();
	return GOOD;
}

uint32_t model_reserve(struct op *op)
{
	if (op->kind != RESERVE_OUT)
		return reserve_6(op);

	struct unit *unit = &model.units[op->lun];
	struct verdict verdict = judge(op);
	unsigned fenced = op->action == PREEMPT_AND_ABORT ? preempted_hosts(op) : 0;

	if (!verdict.changes)
		return verdict.outcome;
	abort_for(op, fenced);
	for (int host = 0; host < HOSTS; host++) {
		unit->aca[host] &= !(fenced >> host & 1);
		if (host != op->host && unit->persistent.keys[host])
			attend(host, op->lun,
			       verdict.next.keys[host] ? verdict.if_kept : verdict.if_removed);
	}
	unit->persistent = verdict.next;
	op->took_effect = true;
	model_sample();
	return GOOD;
}
