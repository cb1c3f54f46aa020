#include "gate.h"

#include <string.h>

#include "config/access.h"
#include "node.h"
#include "transport/iscsi/keys.h"
#include "util/text.h"

static const struct verdict no_target = { LOGIN_TARGET_NOT_FOUND, "there is no such target" };

static struct gate *gate_of(struct iscsi_loop *host)
{
	return container_of(host, struct gate, host);
}

static const struct config_target *target_of(const struct gate *gate,
					     const struct iscsi_origin *origin)
{
	return origin->target[0] ? config_find_target_by_iqn(gate->config, origin->target) : NULL;
}

static struct verdict terms(struct iscsi_loop *host, const struct iscsi_origin *origin,
			    struct login_terms *out)
{
	const struct gate *gate = gate_of(host);
	const struct config_target *target = target_of(gate, origin);
	struct shard *shard = target ? placement_find(gate->server, target->iqn) : NULL;

	if (origin->target[0] && !shard)
		return no_target;

	const struct chap_credentials *chap =
		access_credentials(gate->config, target, &origin->peer);

	if (chap)
		out->chap = *chap;
	if (target && target->alias)
		text_copy(out->alias, sizeof(out->alias), target->alias);
	out->iscsi = shard ? &shard->gate.host : host;
	return (struct verdict){ LOGIN_SUCCESS, NULL };
}

static struct verdict authorize(struct iscsi_loop *host, const struct iscsi_origin *origin)
{
	const struct gate *gate = gate_of(host);
	const struct config_target *target = target_of(gate, origin);
	const struct config_portal *portal = config_find_portal(gate->config, origin->portal);

	/* Class 3, which makes an initiator try again. */
	if (gate->server->stopping)
		return (struct verdict){ LOGIN_SERVICE_UNAVAILABLE, "lunboxd is stopping" };
	if (!portal)
		return (struct verdict){ LOGIN_SERVICE_UNAVAILABLE, "its portal has been removed" };
	if (origin->target[0] && !target)
		return no_target;

	const char *refusal = access_refusal(gate->config, target, portal, &origin->peer);

	return (struct verdict){ refusal ? LOGIN_NOT_AUTHORIZED : LOGIN_SUCCESS, refusal };
}

static struct port *find_port(struct iscsi_loop *host, const struct iscsi_origin *origin)
{
	const struct node *node = node_find(gate_of(host)->shard, origin->target);

	return node ? target_find_port(node->target, origin->portal) : NULL;
}

/*
 * A wildcard is shown as the address that the initiator came to, if it is of that family. A
 * portal on loopback is of no use to another machine.
 */
static void add_address(struct text *answer, const struct config_portal *portal,
			const struct address *local)
{
	struct address address = portal->listen;
	char text[ADDRESS_TEXT_SIZE];
	bool usable = !address_is_loopback(&address) || address_is_loopback(local);

	if (address_is_wildcard(&address)) {
		usable = address_is_ipv4(&address) == address_is_ipv4(local);
		memcpy(address.ip, local->ip, sizeof(address.ip));
	}
	if (portal->advertise || usable)
		text_add_pair(answer, key_name(KEY_TARGET_ADDRESS), "%s,%u",
			      portal->advertise ? portal->advertise
						: address_format(&address, text),
			      portal->tag);
}

static void add_target(const struct gate *gate, const struct iscsi_origin *origin,
		       const struct config_target *target, struct text *answer)
{
	size_t before = answer->length;

	if (!target || !access_may_discover(gate->config, target, &origin->peer))
		return;
	text_add_pair(answer, key_name(KEY_TARGET_NAME), "%s", target->iqn);

	size_t named = answer->length;

	for (size_t i = 0; i < target->portal_count; i++)
		add_address(answer, target->portals[i], &origin->local);
	/* Without an address, an initiator would try the portal that it asked at. */
	if (answer->length == named)
		answer->length = before;
}

static void send_targets(struct iscsi_loop *host, const struct iscsi_origin *origin,
			 const char *name, struct text *answer)
{
	const struct gate *gate = gate_of(host);
	char iqn[ISCSI_MAX_NAME + 1];

	if (!name) {
		for (size_t i = 0; i < gate->config->target_count; i++)
			add_target(gate, origin, gate->config->targets[i], answer);
	} else if (text_copy(iqn, sizeof(iqn), name)) {
		text_lower(iqn);
		add_target(gate, origin, config_find_target_by_iqn(gate->config, iqn), answer);
	}
}

void gate_init(struct gate *gate, struct server *server, struct loop *loop, struct shard *shard)
{
	static const struct login_policy ops = { terms, authorize, find_port, send_targets };

	*gate = (struct gate){ .server = server, .shard = shard };
	iscsi_loop_init(&gate->host, &ops, loop, &server->session_count);
}

void gate_configure(struct gate *gate, const struct config *config)
{
	const struct config_daemon *daemon = &config->daemon;

	gate->config = config;
	gate->host.limits = (struct iscsi_limits){
		.login_timeout = daemon->login_timeout,
		.ping_interval = daemon->ping_interval,
		.ping_timeout = daemon->ping_timeout,
		.max_logins = daemon->max_logins,
		.max_logins_per_address = daemon->max_logins_per_address,
		.max_sessions = daemon->max_sessions,
	};
}
