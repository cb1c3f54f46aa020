/* The ports of a target. */
#include <string.h>

#include "scsi/core/target.h"
#include "util/text.h"

struct port *target_find_port(const struct target *target, const char *name)
{
	assert_on_loop(target->runtime);
	list_for_each(port, &target->ports, struct port, link)
		if (!strcmp(port->name, name))
			return port;
	return NULL;
}

struct port *target_find_port_by_id(const struct target *target, uint32_t relative_id)
{
	assert_on_loop(target->runtime);
	list_for_each(port, &target->ports, struct port, link)
		if (port->relative_id == relative_id)
			return port;
	return NULL;
}

struct port *target_next_port(const struct target *target, const struct port *previous)
{
	assert_on_loop(target->runtime);
	return list_item(&target->ports, previous ? previous->link.next : target->ports.next,
			 offsetof(struct port, link));
}

static void note_change(struct port *port)
{
	port->changed = ++port->target->last_ticket;
	json_decref(port->target->port_table);
	port->target->port_table = NULL;
}

void port_add(struct target *target, struct port *port)
{
	assert_on_loop(target->runtime);
	assert(port->ops);
	port->target = target;
	note_change(port);
	target->users++;
	list_append(&target->ports, &port->link);
}

bool port_is(const struct port *port, uint32_t relative_id, const char *name, const char *address)
{
	return port->relative_id == relative_id &&
	       (!strcmp(port->name, name) || !strcmp(port->address, address));
}

void port_move(struct port *port, const char *name, const char *address)
{
	assert_on_loop(port->target->runtime);
	if (!strcmp(port->name, name) && !strcmp(port->address, address))
		return;
	text_copy(port->name, sizeof(port->name), name);
	text_copy(port->address, sizeof(port->address), address);
	note_change(port);
}

void port_remove(struct port *port, struct work *gone)
{
	assert_on_loop(port->target->runtime);
	assert(!port->gone);
	list_remove(&port->link);
	port->gone = gone;
	note_change(port);
	if (!port->open_nexuses)
		runtime_defer(port->target->runtime, gone);
}

void port_destroy(struct port *port)
{
	assert_on_loop(port->target->runtime);
	assert(!port->open_nexuses);
	list_remove(&port->link);
	list_for_each(nexus, &port->target->nexuses, struct nexus, in_target)
		if (nexus->port == port)
			nexus_destroy(nexus);
	target_release(port->target);
}

void port_set_alua(struct port *port, enum alua_state state)
{
	assert_on_loop(port->target->runtime);
	if (port->alua == state)
		return;
	port->alua = state;
	port->alua_changed = true;
	list_for_each(lu, &port->target->lus, struct lu, in_target)
		attention_broadcast(lu, NULL, UA_ACCESS_STATE_CHANGED);
}
