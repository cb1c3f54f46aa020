#include "scsi/spc/pr_change.h"

#include "util/text.h"

static uint32_t invalid_parameter(const struct change *change, size_t byte)
{
	sense_point_at(&change->task->sense, false, byte, -1);
	return SENSE_INVALID_FIELD_IN_PARAMETER_LIST;
}

/* SPC: the registrants are told when a reservation that let them in has gone. */
static void unregister(struct change *change, struct registration *registration)
{
	enum reservation_type type = change->next->type;

	registration_remove(change->next, registration);
	if (change->next->type != type && reservation_admits_registrants(type))
		change->if_kept = UA_RESERVATIONS_RELEASED;
}

static uint32_t register_nexus(struct change *change, const char *initiator,
			       const struct port *port)
{
	struct registration *known = registration_find(change->next, initiator, port);

	if (change->action == REGISTER && known && known->key != change->key)
		return CONFLICT;
	if (known && known->inherited && initiators_are_siblings(initiator, known->initiator)) {
		text_copy(known->initiator, sizeof(known->initiator), initiator);
		known->gateway = port->gateway;
		known->inherited = false;
	}
	if (known && change->action_key)
		known->key = change->action_key;
	else if (known)
		unregister(change, known);
	else if (change->action_key && !registration_add(change->next, initiator, port->name,
							 port->gateway, change->action_key))
		return SENSE_INSUFFICIENT_REGISTRATION_RESOURCES;
	return PROCEED;
}

/* With ALL_TG_PT it is as if the command had come through each port of its kind. */
static uint32_t register_initiator(struct change *change, const char *initiator)
{
	const struct port *own = change->task->nexus->port;
	uint32_t result = PROCEED;

	if (!(change->list[AT_FLAGS] & ALL_TG_PT))
		return register_nexus(change, initiator, own);
	lu_for_each_port(port, change->task->lu)
		if (!result && port->protocol == own->protocol)
			result = register_nexus(change, initiator, port);
	return result;
}

/* Each protocol has its own form of TransportID. */
static bool is_of_protocol(const char *initiator, const struct port *port)
{
	return initiator_is_sas(initiator) == (port->protocol == PROTOCOL_SAS);
}

static uint32_t register_specified(struct change *change)
{
	const struct task *task = change->task;
	const struct port *port = task->nexus->port;
	size_t at = BASIC_LENGTH + 4;
	size_t count = 0;
	uint32_t result = PROCEED;

	if (task->data_length < at ||
	    get_be32(change->list + BASIC_LENGTH) > task->data_length - at)
		return SENSE_PARAMETER_LIST_LENGTH_ERROR;
	for (size_t end = at + get_be32(change->list + BASIC_LENGTH); !result && at < end;) {
		char name[INITIATOR_NAME_SIZE];
		size_t length = transport_id_decode(change->list + at, end - at, name);

		if (++count > MAX_REGISTRATIONS)
			return SENSE_INSUFFICIENT_REGISTRATION_RESOURCES;
		if (!length || !is_of_protocol(name, port) ||
		    registration_find(lu_reservations(task->lu), name, port))
			return invalid_parameter(change, at);
		if (!registration_find(change->next, name, port))
			result = register_initiator(change, name);
		at += length;
	}
	return result;
}

static uint32_t do_register(struct change *change)
{
	bool specified = change->list[AT_FLAGS] & SPEC_I_PT;

	if (change->action == REGISTER && change->key != (change->own ? change->own->key : 0))
		return CONFLICT;
	if (specified && change->own)
		return SENSE_INVALID_FIELD_IN_CDB;
	if (!change->own && !change->action_key)
		return UNCHANGED;
	change->next->aptpl = change->list[AT_FLAGS] & APTPL;

	uint32_t result = register_initiator(change, change->task->nexus->initiator);

	return !result && specified ? register_specified(change) : result;
}

static void grant(struct change *change, struct registration *holder)
{
	change->next->type = change->type;
	holder->holder = !reservation_is_held_by_all(change->type);
}

static uint32_t do_reserve(struct change *change)
{
	const struct reservations *all = change->next;

	if (all->type != RESERVATION_NONE)
		return all->type == change->type && registration_acts_as_holder(all, change->own)
			       ? UNCHANGED
			       : CONFLICT;
	grant(change, change->own);
	return PROCEED;
}

static uint32_t do_release(struct change *change)
{
	struct reservations *all = change->next;

	if (!registration_acts_as_holder(all, change->own))
		return UNCHANGED;
	if (change->task->cdb[2] != all->type)
		return SENSE_INVALID_RELEASE;
	if (reservation_admits_registrants(all->type))
		change->if_kept = UA_RESERVATIONS_RELEASED;
	all->type = RESERVATION_NONE;
	for (size_t i = 0; i < all->count; i++)
		all->registrations[i].holder = false;
	return PROCEED;
}

static uint32_t do_clear(struct change *change)
{
	change->next->count = 0;
	change->next->type = RESERVATION_NONE;
	change->if_removed = UA_RESERVATIONS_PREEMPTED;
	return PROCEED;
}

/* A key of zero, which only an all registrants reservation allows, names everyone else. */
bool change_preempts(const struct change *change, const struct reservations *all,
		     const struct registration *registration)
{
	if (!registration)
		return false;
	return change->action_key ? registration->key == change->action_key
				  : registration != registration_of(all, change->task->nexus);
}

static uint32_t do_preempt(struct change *change)
{
	struct reservations *all = change->next;
	const struct nexus *nexus = change->task->nexus;
	const struct registration *holder = reservation_holder(all);
	enum reservation_type old_type = all->type;
	size_t old_count = all->count;
	bool takes_over = holder ? holder->key == change->action_key
				 : old_type != RESERVATION_NONE && !change->action_key;

	if (!change->action_key && !takes_over)
		return invalid_parameter(change, AT_ACTION_KEY);
	if (takes_over && !reservation_type_name(change->task->cdb[2])) {
		sense_point_at(&change->task->sense, true, 2, -1);
		return SENSE_INVALID_FIELD_IN_CDB;
	}
	for (size_t i = all->count; i--;) {
		struct registration *registration = &all->registrations[i];

		if (change_preempts(change, all, registration) &&
		    !(takes_over && registration == registration_of(all, nexus)))
			registration_remove(all, registration);
	}
	change->if_removed = UA_REGISTRATIONS_PREEMPTED;
	if (!takes_over)
		return all->count == old_count ? CONFLICT : PROCEED;
	grant(change, registration_of(all, nexus));
	if (change->type != old_type)
		change->if_kept = UA_RESERVATIONS_RELEASED;
	return PROCEED;
}

static uint32_t do_move(struct change *change)
{
	const struct task *task = change->task;
	const struct port *port =
		lu_find_port_by_id(task->lu, get_be16(change->list + MOVE_AT_PORT));
	uint32_t length = get_be32(change->list + MOVE_AT_LENGTH);
	char name[INITIATOR_NAME_SIZE];

	if (!change->own->holder)
		return CONFLICT;
	if (length > task->data_length - BASIC_LENGTH)
		return SENSE_PARAMETER_LIST_LENGTH_ERROR;
	if (!change->action_key)
		return invalid_parameter(change, AT_ACTION_KEY);
	if (!port)
		return invalid_parameter(change, MOVE_AT_PORT);
	if (!transport_id_decode(change->list + BASIC_LENGTH, length, name) ||
	    !is_of_protocol(name, port) ||
	    registration_find(change->next, name, port) == change->own)
		return invalid_parameter(change, BASIC_LENGTH);

	struct registration *heir = registration_find(change->next, name, port);

	if (!heir)
		heir = registration_add(change->next, name, port->name, port->gateway,
					change->action_key);
	if (!heir)
		return SENSE_INSUFFICIENT_REGISTRATION_RESOURCES;
	heir->holder = true;
	change->own->holder = false;
	change->next->aptpl = change->list[MOVE_AT_FLAGS] & APTPL;
	if (change->list[MOVE_AT_FLAGS] & UNREG)
		registration_remove(change->next, change->own);
	return PROCEED;
}

static const struct {
	uint32_t (*run)(struct change *change);
	bool needs_registration, counts_generation;
} actions[] = {
	[REGISTER] = { do_register, false, true },
	[RESERVE] = { do_reserve, true, false },
	[RELEASE] = { do_release, true, false },
	[CLEAR] = { do_clear, true, true },
	[PREEMPT] = { do_preempt, true, true },
	[PREEMPT_AND_ABORT] = { do_preempt, true, true },
	[REGISTER_AND_IGNORE] = { do_register, false, true },
	[REGISTER_AND_MOVE] = { do_move, true, true },
};

uint32_t change_decide(struct change *change)
{
	const struct task *task = change->task;

	change->own = registration_of(change->next, task->nexus);
	if (task->lu->reserved_by || (actions[change->action].needs_registration &&
				      (!change->own || change->own->key != change->key)))
		return CONFLICT;
	change->next->generation += actions[change->action].counts_generation;
	return actions[change->action].run(change);
}
