#include "scsi/core/peers.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/target.h"

const struct port *lu_next_port(const struct lu *lu, const struct port *previous)
{
	const struct lu_peers *peers = &lu->peers;

	if (previous && previous->gateway)
		return previous + 1 < peers->ports + peers->count ? previous + 1 : NULL;

	const struct port *own = target_next_port(lu->target, previous);

	return own || !peers->count ? own : peers->ports;
}

const struct port *lu_find_port_by_id(const struct lu *lu, uint32_t relative_id)
{
	lu_for_each_port(port, lu)
		if (port->relative_id == relative_id)
			return port;
	return NULL;
}

const struct port *lu_find_port(const struct lu *lu, uint32_t gateway, const char *name)
{
	lu_for_each_port(port, lu)
		if (port->gateway == gateway && !strcmp(port->name, name))
			return port;
	return target_find_port(lu->target, name);
}

void lu_announce_port_groups(struct lu *lu)
{
	attention_broadcast(lu, NULL, UA_ACCESS_STATE_CHANGED);
	lu->peers.was_reported = lu->peers.is_stale = false;
}

/* A gateway in standby that comes or goes changes nothing for a host. */
static uint64_t digest_of(const struct lu *lu)
{
	uint64_t digest = (uint64_t)lu_is_moving(lu) << 1 | lu_is_stranded(lu);

	for (size_t i = 0; i < lu->peers.count; i++) {
		const struct port *port = &lu->peers.ports[i];

		if (port->alua != ALUA_STANDBY)
			digest = digest * UINT64_C(0x9e3779b97f4a7c15) +
				 ((uint64_t)port->relative_id << 8 | port->alua);
	}
	return digest;
}

/* SPC announces the end of a transition, and not its start. */
void lu_set_peer_ports(struct lu *lu, struct port *ports, size_t count)
{
	struct lu_peers *peers = &lu->peers;

	assert_on_loop(lu->target->runtime);
	free(peers->ports);
	peers->ports = ports;
	peers->count = count;

	uint64_t digest = digest_of(lu);

	peers->is_stale |= digest != peers->digest && peers->was_reported;
	peers->digest = digest;
	if (peers->is_stale && !lu_is_moving(lu))
		lu_announce_port_groups(lu);
}
