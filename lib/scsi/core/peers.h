/* An LU that other gateways offer too: their ports, and what this one may say of it now. */
#pragma once

#include "scsi/core/lu.h"

/* For the owner */

/*
 * Takes over an allocated array of the other gateways' ports, with their names, gateways, relative
 * identifiers, protocols and states. Call it after any change in the store's `sharing`.
 */
void lu_set_peer_ports(struct lu *lu, struct port *ports, size_t count);
/* Carries out what another gateway has forwarded, and answers it. */
void lu_take_visit(struct lu *lu, struct store_visit *visit);

/* For the core and the device types */

static inline const struct store_sharing *lu_sharing(const struct lu *lu)
{
	return lu->store ? lu->store->info->sharing : NULL;
}

static inline bool lu_is_moving(const struct lu *lu)
{
	return lu_sharing(lu) && lu_sharing(lu)->is_moving;
}

/* Tells whether it has been cut off for so long that hosts should turn to another gateway. */
static inline bool lu_is_stranded(const struct lu *lu)
{
	return lu_sharing(lu) && lu_sharing(lu)->is_stranded;
}

/* Tells whether it seems active, while another gateway may have taken over. */
static inline bool lu_is_in_doubt(const struct lu *lu)
{
	return lu_sharing(lu) && !lu->standby &&
	       (lu->store->info->standby || !store_is_current(lu->store));
}

/* Gives the state of a path through one of the target's own ports, or through a visitor's. */
static inline enum alua_state lu_alua_state(const struct lu *lu, const struct port *port)
{
	if (port->alua == ALUA_UNAVAILABLE || lu_is_stranded(lu))
		return ALUA_UNAVAILABLE;
	if (lu_is_moving(lu))
		return ALUA_TRANSITIONING;
	return lu->standby ? ALUA_STANDBY : port->alua;
}

/* Tells every host to read the port groups again. */
void lu_announce_port_groups(struct lu *lu);

/*
 * These go through the target's ports, and then the other gateways'. They return NULL at the end.
 */
const struct port *lu_next_port(const struct lu *lu, const struct port *previous);
const struct port *lu_find_port_by_id(const struct lu *lu, uint32_t relative_id);
/* If that gateway is not known, it is the target's own port of that name. */
const struct port *lu_find_port(const struct lu *lu, uint32_t gateway, const char *name);

#define lu_for_each_port(item, lu)                                                                 \
	for (const struct port *item = NULL; (item = lu_next_port(lu, item));)
