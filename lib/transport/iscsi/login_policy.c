/* Who may log in and what discovery shows, by the configuration. */
#include <string.h>

#include "config/access.h"
#include "config/hosts.h"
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
	out->chap = access_chap_terms(loop->config, target, &origin->peer);
	if (target && target->alias)
		text_copy(out->alias, sizeof(out->alias), target->alias);
	out->iscsi = home ? iscsi_loop_of(home) : iscsi;
	return (struct verdict){ LOGIN_SUCCESS, NULL };
}

/* If a reload has taken the target away meanwhile, authorize() refuses the login next. */
static const struct chap_credentials *find_account(struct iscsi_loop *iscsi,
						   const struct iscsi_origin *origin,
						   chap_account_test *test, void *context)
{
	const struct transport_loop *loop = base_of(iscsi);

	return access_find_account(loop->config, target_of(loop, origin), &origin->peer, test,
				   context);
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
 * Finds where a host that came to `local` can reach a portal, and returns false if nowhere. A
 * wildcard is shown as that address, if it is of that family. A portal on loopback is of no use to
 * another machine, nor a link-local one on another link. One whose address is not up is shown all
 * the same, since open-iscsi forgets a path that a discovery leaves out.
 */
static bool locate(const struct config_portal *portal, const struct address *local,
		   struct address *address)
{
	*address = portal->listen;
	if (address_is_wildcard(address)) {
		*address = *local;
		address->port = portal->listen.port;
		return address_is_ipv4(&portal->listen) == address_is_ipv4(local);
	}
	if (address_is_link_local(address))
		return !strcmp(address->interface, local->interface);
	return !address_is_loopback(address) || address_is_loopback(local);
}

struct discovery {
	const struct iscsi_origin *origin;
	struct text *answer;
};

/*
 * Only the host knows its interface for a link-local address. So if the target is only where the
 * host has asked, no address is given, and the host takes the one that it has used (RFC 7143 C).
 */
static void add_addresses(const struct discovery *discovery, const struct config_target *target,
			  size_t count)
{
	const struct address *local = &discovery->origin->local;
	char text[ADDRESS_TEXT_SIZE];
	struct address address;

	for (size_t i = 0; i < target->portal_count; i++) {
		const struct config_portal *portal = target->portals[i];

		if (!locate(portal, local, &address) && !portal->advertise)
			continue;
		if (count == 1 && !portal->advertise && address_is_link_local(local) &&
		    address_equal(&address, local))
			return;
		address.interface[0] = '\0';
		text_add_pair(discovery->answer, key_name(KEY_TARGET_ADDRESS), "%s,%u",
			      portal->advertise ? portal->advertise
						: address_format(&address, text),
			      portal->tag);
	}
}

static void add_target(const struct config_target *target, void *context)
{
	const struct discovery *discovery = context;
	struct address address;
	size_t count = 0;

	for (size_t i = 0; i < target->portal_count; i++)
		count += target->portals[i]->advertise ||
			 locate(target->portals[i], &discovery->origin->local, &address);
	if (!count)
		return;
	text_add_pair(discovery->answer, key_name(KEY_TARGET_NAME), "%s", target->shown_iqn);
	add_addresses(discovery, target, count);
}

static void send_targets(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
			 const char *name, struct text *answer)
{
	const struct config *config = base_of(iscsi)->config;
	const struct config_target *wanted = name ? config_find_target_by_iqn(config, name) : NULL;

	if (wanted || !name)
		access_discover(config, wanted, &origin->peer, add_target,
				&(struct discovery){ origin, answer });
}

static bool pings(struct iscsi_loop *iscsi, const struct iscsi_origin *origin)
{
	return host_is_pinged(base_of(iscsi)->config, &origin->peer);
}

const struct login_policy configured_login_policy = {
	terms, find_account, authorize, find_port, send_targets, pings,
};
