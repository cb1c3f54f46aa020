/* Who may log in and what discovery shows, by the configuration. */
#include <string.h>

#include "config/access.h"
#include "scsi/transport.h"
#include "transport/iscsi/keys.h"
#include "transport/iscsi/portal.h"
#include "util/text.h"

static const struct verdict no_target = { LOGIN_TARGET_NOT_FOUND, "there is no such target" };

static const struct transport_loop *base_of(const struct iscsi_loop *iscsi)
{
	return &container_of(iscsi, struct iscsi_transport_loop, iscsi)->base;
}

static const struct config_target *target_of(const struct transport_loop *loop,
					     const struct iscsi_origin *origin)
{
	return origin->target[0] ? config_find_target_by_iqn(loop->config, origin->target) : NULL;
}

static struct verdict terms(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
			    struct login_terms *out)
{
	const struct transport_loop *loop = base_of(iscsi);
	const struct config_target *target = target_of(loop, origin);
	struct transport_loop *home =
		target ? loop->transport->context->find_loop(loop->transport, target->iqn) : NULL;

	if (origin->target[0] && !home)
		return no_target;

	const struct chap_credentials *chap =
		access_credentials(loop->config, target, &origin->peer);

	if (chap)
		out->chap = *chap;
	if (target && target->alias)
		text_copy(out->alias, sizeof(out->alias), target->alias);
	out->iscsi = home ? iscsi_loop_of(home) : iscsi;
	return (struct verdict){ LOGIN_SUCCESS, NULL };
}

static struct verdict authorize(struct iscsi_loop *iscsi, const struct iscsi_origin *origin)
{
	const struct transport_loop *loop = base_of(iscsi);
	const struct config_target *target = target_of(loop, origin);
	const struct config_portal *portal = portal_of_origin(loop->config, origin);

	/* Class 3, which makes an initiator try again. */
	if (loop->transport->context->stopping)
		return (struct verdict){ LOGIN_SERVICE_UNAVAILABLE, "lunboxd is stopping" };
	if (!portal)
		return (struct verdict){ LOGIN_SERVICE_UNAVAILABLE,
					 "its portal has been removed or changed" };
	if (origin->target[0] && !target)
		return no_target;

	const char *refusal = access_refusal(loop->config, target, portal, &origin->peer);

	return (struct verdict){ refusal ? LOGIN_NOT_AUTHORIZED : LOGIN_SUCCESS, refusal };
}

static struct port *find_port(struct iscsi_loop *iscsi, const struct iscsi_origin *origin)
{
	const struct transport_loop *loop = base_of(iscsi);
	struct target *target = loop->transport->context->find_target(loop, origin->target);

	return target ? target_find_port_by_id(target, origin->portal_tag) : NULL;
}

/*
 * A wildcard is shown as the address that the initiator came to, if it is of that family. A
 * portal on loopback is of no use to another machine. One whose address is not up is shown all the
 * same, since open-iscsi forgets a path that a discovery leaves out.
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

static void add_target(const struct transport_loop *loop, const struct iscsi_origin *origin,
		       const struct config_target *target, struct text *answer)
{
	size_t before = answer->length;

	if (!target || !access_may_discover(loop->config, target, &origin->peer))
		return;
	text_add_pair(answer, key_name(KEY_TARGET_NAME), "%s", target->iqn);

	size_t named = answer->length;

	for (size_t i = 0; i < target->portal_count; i++)
		add_address(answer, target->portals[i], &origin->local);
	/* Without an address, an initiator would try the portal that it asked at. */
	if (answer->length == named)
		answer->length = before;
}

static void send_targets(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
			 const char *name, struct text *answer)
{
	const struct transport_loop *loop = base_of(iscsi);
	char iqn[ISCSI_MAX_NAME + 1];

	if (!name) {
		for (size_t i = 0; i < loop->config->target_count; i++)
			add_target(loop, origin, loop->config->targets[i], answer);
	} else if (text_copy(iqn, sizeof(iqn), name)) {
		text_lower(iqn);
		add_target(loop, origin, config_find_target_by_iqn(loop->config, iqn), answer);
	}
}

const struct login_policy configured_login_policy = { terms, authorize, find_port, send_targets };
