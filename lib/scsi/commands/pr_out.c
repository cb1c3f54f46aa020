/*
 * PERSISTENT RESERVE OUT. A service action edits a copy of the reservations; the copy is saved,
 * and only then does it take effect.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "scsi/commands/handlers.h"
#include "scsi/core/state.h"
#include "util/text.h"

enum service_action {
	REGISTER,
	RESERVE,
	RELEASE,
	CLEAR,
	PREEMPT,
	PREEMPT_AND_ABORT,
	REGISTER_AND_IGNORE,
	REGISTER_AND_MOVE,
};

enum {
	BASIC_LENGTH = 24,
	AT_ACTION_KEY = 8,
	AT_FLAGS = 20,
	SPEC_I_PT = 0x08,
	ALL_TG_PT = 0x04,
	APTPL = 0x01,
	MOVE_AT_FLAGS = 17,
	MOVE_AT_PORT = 18,
	MOVE_AT_LENGTH = 20,
	UNREG = 0x02,
};

/* A service action gives one of these, or a sense code. */
enum { PROCEED = 0, UNCHANGED = 1, CONFLICT = 2 };

struct change {
	struct task *task;
	enum service_action action;
	const uint8_t *list;
	uint64_t key, action_key;
	enum reservation_type type;
	struct reservations *next;
	struct registration *own; /* in `next`, until something is removed */
	/* For the other nexuses that were registered: */
	enum attention if_removed, if_kept;
};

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

static uint32_t register_nexus(struct change *change, const char *initiator, const char *port)
{
	struct registration *known = registration_find(change->next, initiator, port);

	if (change->action == REGISTER && known && known->key != change->key)
		return CONFLICT;
	if (known && known->inherited && initiators_are_siblings(initiator, known->initiator)) {
		text_copy(known->initiator, sizeof(known->initiator), initiator);
		known->inherited = false;
	}
	if (known && change->action_key)
		known->key = change->action_key;
	else if (known)
		unregister(change, known);
	else if (change->action_key &&
		 !registration_add(change->next, initiator, port, change->action_key))
		return SENSE_INSUFFICIENT_REGISTRATION_RESOURCES;
	return PROCEED;
}

/* With ALL_TG_PT it is as if the command had come through each port of its kind. */
static uint32_t register_initiator(struct change *change, const char *initiator)
{
	const struct port *own = change->task->nexus->port;
	uint32_t result = PROCEED;

	if (!(change->list[AT_FLAGS] & ALL_TG_PT))
		return register_nexus(change, initiator, own->name);
	list_for_each(port, &own->target->ports, struct port, link)
		if (!result && port->protocol == own->protocol)
			result = register_nexus(change, initiator, port->name);
	return result;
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
		if (!length || initiator_is_sas(name) != (port->protocol == PROTOCOL_SAS) ||
		    registration_find(lu_reservations(task->lu), name, port->name))
			return invalid_parameter(change, at);
		if (!registration_find(change->next, name, port->name))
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
		return all->type == change->type && registration_holds(all, change->own) ? UNCHANGED
											 : CONFLICT;
	grant(change, change->own);
	return PROCEED;
}

static uint32_t do_release(struct change *change)
{
	struct reservations *all = change->next;

	if (!registration_holds(all, change->own))
		return UNCHANGED;
	if (change->task->cdb[2] != all->type)
		return SENSE_INVALID_RELEASE;
	if (reservation_admits_registrants(all->type))
		change->if_kept = UA_RESERVATIONS_RELEASED;
	all->type = RESERVATION_NONE;
	change->own->holder = false;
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
static bool is_preempted(const struct change *change, const struct reservations *all,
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

		if (is_preempted(change, all, registration) &&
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

static const struct port *port_by_id(const struct target *target, uint16_t relative_id)
{
	list_for_each(port, &target->ports, struct port, link)
		if (port->relative_id == relative_id)
			return port;
	return NULL;
}

static uint32_t do_move(struct change *change)
{
	const struct task *task = change->task;
	const struct port *port = port_by_id(task->target, get_be16(change->list + MOVE_AT_PORT));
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
	    initiator_is_sas(name) != (port->protocol == PROTOCOL_SAS) ||
	    registration_find(change->next, name, port->name) == change->own)
		return invalid_parameter(change, BASIC_LENGTH);

	struct registration *heir = registration_find(change->next, name, port->name);

	if (!heir)
		heir = registration_add(change->next, name, port->name, change->action_key);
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

static bool is_victim(const struct change *change, const struct itl *itl)
{
	const struct reservations *all = lu_reservations(itl->lu);

	return is_preempted(change, all, registration_of(all, itl->nexus));
}

/* With one task set, PREEMPT AND ABORT passes only the ACA condition of a nexus that it preempts.
 */
static bool meets_foreign_aca(const struct change *change)
{
	const struct task *task = change->task;

	if (change->action != PREEMPT_AND_ABORT || task->lu->mode.field[MODE_TST])
		return false;
	list_for_each(itl, &task->lu->itls, struct itl, in_lu)
		if (itl->aca && itl->aca_counts && itl != task->itl && !is_victim(change, itl))
			return true;
	return false;
}

static void abort_victims(struct change *change)
{
	struct task *task = change->task;

	list_for_each(itl, &task->lu->itls, struct itl, in_lu)
		itl->marked = is_victim(change, itl);
	task_abort_others(task, (struct abort){ .cause = ABORT_BY_PREEMPT_AND_ABORT,
						.lu = task->lu,
						.marked_only = true });
	list_for_each(itl, &task->lu->itls, struct itl, in_lu) {
		if (itl->marked) {
			aca_clear(itl);
			itl->prevents_removal = false;
		}
		itl->marked = false;
	}
}

static void commit(struct task *task)
{
	struct change *change = task->context;
	struct lu *lu = task->lu;
	struct log_scope scope = task_log_scope(task);

	log_info(&scope, "%s with key %" PRIx64 " and service action key %" PRIx64,
		 task->command->name, change->key, change->action_key);
	if (change->action == PREEMPT_AND_ABORT)
		abort_victims(change);
	list_for_each(itl, &lu->itls, struct itl, in_lu)
		if (itl != task->itl && registration_of(lu_reservations(lu), itl->nexus))
			attention_establish(itl, registration_of(change->next, itl->nexus)
							 ? change->if_kept
							 : change->if_removed);
	free(lu->state.reservations);
	lu->state.reservations = change->next;
	change->next = NULL;
	lu->reservation_epoch++;
}

static void conclude(struct task *task)
{
	const struct change *change = task->context;

	task_unlock(task);
	if (change->action == PREEMPT_AND_ABORT)
		task_await_aborted(task, task_good);
	else
		task_good(task);
}

static uint32_t decide(struct change *change)
{
	const struct task *task = change->task;

	change->own = registration_of(change->next, task->nexus);
	if (task->lu->reserved_by || (actions[change->action].needs_registration &&
				      (!change->own || change->own->key != change->key)))
		return CONFLICT;
	change->next->generation += actions[change->action].counts_generation;
	return actions[change->action].run(change);
}

/* As many as it could add: one for each initiator that it names, at each port. */
static size_t most_additions(const struct task *task)
{
	size_t ports = 0;

	for (const struct list *node = task->target->ports.next; node != &task->target->ports;
	     node = node->next)
		ports++;
	return (1 + (task->data_length - BASIC_LENGTH) / 4) * (ports + 1);
}

static void change_locked(struct task *task)
{
	struct change *change = task->context;
	struct lu_state proposed = task->lu->state;

	proposed.reservations = change->next =
		reservations_copy(proposed.reservations, most_additions(task));
	if (!change->next || meets_foreign_aca(change)) {
		task_finish(task, change->next ? aca_refusal(task) : STATUS_BUSY);
		return;
	}

	uint32_t result = decide(change);

	if (result == PROCEED)
		task_save_state(task, &proposed, commit, conclude);
	else if (result == UNCHANGED)
		task_good(task);
	else if (result == CONFLICT)
		task_finish(task, STATUS_RESERVATION_CONFLICT);
	else
		task_fail(task, result);
}

/* Each name in a list is compared with every registration. */
static void yield_then_change(struct task *task)
{
	task_yield(task, change_locked);
}

static void free_change(struct task *task)
{
	struct change *change = task->context;

	free(change->next);
	free(change);
}

/* Returns false if it has failed the task. */
static bool check_form(struct task *task, enum service_action action)
{
	bool move = action == REGISTER_AND_MOVE;
	bool specified =
		!move && task->data_length >= BASIC_LENGTH && task_data(task)[AT_FLAGS] & SPEC_I_PT;

	/* The scope is always the LU, which is zero. */
	if (action == RESERVE && !reservation_type_name(task->cdb[2]))
		task_invalid_cdb(task, 2, -1);
	else if (specified && action != REGISTER)
		task_invalid_parameter(task, AT_FLAGS, 3);
	else if (move || specified ? task->data_length < BASIC_LENGTH
				   : task->data_length != BASIC_LENGTH)
		task_fail(task, SENSE_PARAMETER_LIST_LENGTH_ERROR);
	else
		return true;
	return false;
}

void persistent_reserve_out(struct task *task)
{
	enum service_action action = (enum service_action)task->command->service_action;

	if (!check_form(task, action))
		return;

	struct change *change = malloc(sizeof(*change));

	if (!change) {
		task_finish(task, STATUS_BUSY);
		return;
	}
	*change = (struct change){
		.task = task,
		.action = action,
		.list = task_data(task),
		.key = get_be64(task_data(task)),
		.action_key = get_be64(task_data(task) + AT_ACTION_KEY),
		.type = (enum reservation_type)task->cdb[2],
	};
	task->context = change;
	task->cleanup = free_change;
	task_lock_state(task, task->data_length > BASIC_LENGTH ? yield_then_change : change_locked);
}
