/* The iSCSI transport's table, and the port that a target has at each of its portals. */
#include <stdlib.h>
#include <string.h>

#include "config/access.h"
#include "config/hosts.h"
#include "scsi/transport.h"
#include "transport/iscsi/portal.h"
#include "transport/iscsi/session.h"
#include "util/json.h"
#include "util/log.h"

struct portal_port {
	struct port port;
	struct work gone;
};

static void on_port_gone(struct work *work)
{
	struct portal_port *own = container_of(work, struct portal_port, gone);

	port_destroy(&own->port);
	free(own);
}

static bool add_port(struct target *target, const struct portal *portal)
{
	struct portal_port *own = calloc(1, sizeof(*own));

	if (!own)
		return false;

	struct port *port = &own->port;

	work_init(&own->gone, on_port_gone);
	port->ops = &iscsi_port_ops;
	port->protocol = PROTOCOL_ISCSI;
	port->relative_id = portal->tag;
	port->alua = portal->alua;
	text_copy(port->name, sizeof(port->name), portal->name);
	address_format(&portal->address, port->address);
	text_format(port->scsi_name, sizeof(port->scsi_name), "%s,t,0x%04x",
		    target_device_name(target), portal->tag);
	port_add(target, port);
	return true;
}

static void update_port(struct port *port, const struct portal *portal)
{
	char address[ADDRESS_TEXT_SIZE];

	port_move(port, portal->name, address_format(&portal->address, address));
	port_set_alua(port, portal->alua);
}

static void add_ports(struct transport_loop *loop, struct target *target,
		      const struct config_target *config)
{
	for (size_t i = 0; i < config->portal_count; i++) {
		const char *name = config->portals[i]->section.name;
		const struct portal *portal = portal_find(loop->transport, name);
		struct port *port = target_find_port_by_id(target, portal->tag);

		if (port)
			update_port(port, portal);
		else if (!add_port(target, portal))
			log_error(&(struct log_scope){ .target = config->section.name },
				  "no memory for portal %s", name);
	}
}

static bool has_portal(const struct config_target *config, const struct port *port)
{
	char address[ADDRESS_TEXT_SIZE];

	for (size_t i = 0; config && i < config->portal_count; i++) {
		const struct config_portal *portal = config->portals[i];

		if (port_is(port, portal->tag, portal->section.name,
			    address_format(&portal->listen, address)))
			return true;
	}
	return false;
}

static void remove_ports(struct transport_loop *loop, struct target *target,
			 const struct config_target *config)
{
	(void)loop;
	target_for_each_port(port, target)
		if (port->protocol == PROTOCOL_ISCSI && !has_portal(config, port))
			port_remove(port, &container_of(port, struct portal_port, port)->gone);
}

static struct refusals *refusals_of(const struct transport *transport)
{
	return &iscsi_transport_of(transport)->recent_refusals;
}

static void init_loop(struct transport_loop *loop)
{
	iscsi_loop_init(iscsi_loop_of(loop), &configured_login_policy, loop_of(loop->runtime),
			&loop->transport->context->session_count);
	iscsi_loop_of(loop)->recent_refusals = refusals_of(loop->transport);
}

static void follow_portal(const struct config *config, struct iscsi_origin *origin)
{
	const struct config_portal *portal = portal_of_origin(config, origin);

	if (!portal)
		return;
	text_copy(origin->portal, sizeof(origin->portal), portal->section.name);
	origin->portal_address = portal->listen;
}

/* A portal may be renamed by one reload and moved by the next, and is still the same. */
static void follow_portals(struct transport_loop *loop)
{
	struct iscsi_loop *iscsi = iscsi_loop_of(loop);

	list_for_each(connection, &iscsi->logins, struct connection, link)
		follow_portal(loop->config, &connection->origin);
	list_for_each(connection, &iscsi->connections, struct connection, link)
		follow_portal(loop->config, &connection->origin);
	list_for_each(session, &iscsi->sessions, struct session, link)
		follow_portal(loop->config, &session->origin);
}

static void review(struct transport_loop *loop)
{
	const struct config_daemon *daemon = &loop->config->daemon;

	iscsi_loop_of(loop)->limits = (struct iscsi_limits){
		.login_timeout = daemon->login_timeout,
		/* Without pings, the same timer still watches for a peer that does not read. */
		.ping_interval =
			daemon->ping_interval ? daemon->ping_interval : daemon->ping_timeout,
		.ping_timeout = daemon->ping_timeout,
		.max_logins = daemon->max_logins,
		.max_logins_per_address = daemon->max_logins_per_address,
		.max_sessions = daemon->max_sessions,
	};
	follow_portals(loop);
	iscsi_review_sessions(iscsi_loop_of(loop));
}

static void review_session(struct transport_loop *loop, void *session)
{
	iscsi_review_session(iscsi_loop_of(loop), session);
}

static void wind_down(struct transport_loop *loop, uint64_t time)
{
	iscsi_request_logouts(iscsi_loop_of(loop),
			      (uint16_t)min_u64(max_u64(time / SECOND, 1), UINT16_MAX));
}

static void close_sessions(struct transport_loop *loop)
{
	iscsi_close_all(iscsi_loop_of(loop));
}

static void describe_loop(const struct transport_loop *loop, json_t *status)
{
	const struct iscsi_loop *iscsi = iscsi_loop_of(loop);

	json_add_count(status, "logins", iscsi->login_count);
	for (size_t i = 0; i < REFUSAL_KIND_COUNT; i++)
		json_add_count(json_object_get(status, "refused_logins"), refusal_kind_names[i],
			       iscsi->refusals[i]);
}

static struct transport_loop *main_loop_of(const struct transport *transport)
{
	return &iscsi_transport_of(transport)->main_loop.base;
}

static void init(struct transport *transport)
{
	list_init(&iscsi_transport_of(transport)->portals);
	refusals_init(refusals_of(transport));
	*main_loop_of(transport) =
		(struct transport_loop){ .transport = transport,
					 .runtime = transport->context->main_loop };
	init_loop(main_loop_of(transport));
}

static void commit(struct transport *transport)
{
	portals_commit(transport);
	main_loop_of(transport)->config = transport->config;
	review(main_loop_of(transport));
}

static void stop_listening(struct transport *transport)
{
	portals_close(transport);
	close_sessions(main_loop_of(transport));
}

static void describe(const struct transport *transport, json_t *status)
{
	json_t *list = json_array();
	char address[ADDRESS_TEXT_SIZE];

	list_for_each(portal, &iscsi_transport_of(transport)->portals, struct portal, link)
		json_array_append_new(
			list, json_pack("{ss ss si ss ss?}", "name", portal->name, "listen",
					address_format(&portal->address, address), "tag",
					portal->tag, "alua", config_alua_names[portal->alua],
					"problem", portal_problem(portal)));
	json_object_set_new(status, "portals", list);
	json_object_set_new(status, "recent_refusals",
			    refusals_describe(refusals_of(transport), transport->config));
	describe_loop(main_loop_of(transport), status);
}

static bool set_alua(struct transport *transport, const char *name, enum alua_state state)
{
	struct portal *portal = portal_find(transport, name);

	if (portal)
		portal->alua = state;
	return portal;
}

static void name_limits(const struct config *config, const void *peer, limit_naming *name,
			void *context)
{
	host_name_limits(config, peer, name, context);
}

static struct lu_view view_of(const struct config_lun *lun, const void *peer)
{
	return access_to_lun(lun, peer);
}

/* The service has the other loops add their counts. */
static void export(const struct transport *transport, json_t *object, struct handover *handover)
{
	portals_export(transport, object, handover);
	refusals_export(refusals_of(transport), object, handover);
	json_object_set_new(object, "refused_logins", json_object());
	describe_loop(main_loop_of(transport), object);
}

static void import(struct transport *transport, const struct config *config, const json_t *object,
		   struct handover *handover)
{
	const json_t *refusals = json_object_get(object, "refused_logins");

	portals_import(transport, config, object, handover);
	refusals_import(refusals_of(transport), object, handover);
	for (size_t i = 0; i < REFUSAL_KIND_COUNT; i++)
		iscsi_loop_of(main_loop_of(transport))->refusals[i] = (uint64_t)json_integer_value(
			json_object_get(refusals, refusal_kind_names[i]));
}

static void hold(struct transport_loop *loop, enum hold how_much)
{
	iscsi_hold(iscsi_loop_of(loop), how_much);
}

static bool find_work(const struct transport_loop *loop, char *text, size_t size)
{
	return iscsi_find_work(iscsi_loop_of(loop), text, size);
}

static json_t *export_port(const struct port *port, struct handover *handover)
{
	json_t *object = json_object(), *sessions = json_array();

	for (const struct nexus *nexus = NULL; (nexus = port_next_nexus(port, nexus));)
		handover_add(handover, sessions, session_export(nexus_session(nexus), handover));
	handover_set(handover, object, "sessions", sessions);
	return object;
}

static void import_port(struct transport_loop *loop, struct port *port, const json_t *object,
			struct handover *handover)
{
	handover_for_each(item, handover, object, "sessions")
		session_import(iscsi_loop_of(loop), port, item, handover);
}

const struct transport_ops iscsi_transport = {
	.name = "iscsi",
	.protocol = PROTOCOL_ISCSI,
	.size = sizeof(struct iscsi_transport),
	.loop_size = sizeof(struct iscsi_transport_loop),
	.init = init,
	.init_loop = init_loop,
	.prepare = portals_prepare,
	.roll_back = portals_roll_back,
	.commit = commit,
	.listen = portals_listen,
	.stop_listening = stop_listening,
	.describe = describe,
	.set_alua = set_alua,
	.remove_ports = remove_ports,
	.add_ports = add_ports,
	.review = review,
	.review_session = review_session,
	.wind_down = wind_down,
	.close_sessions = close_sessions,
	.describe_loop = describe_loop,
	.pause = portals_pause,
	.export = export,
	.import = import,
	.hold = hold,
	.find_work = find_work,
	.export_port = export_port,
	.import_port = import_port,
	.view = view_of,
	.name_limits = name_limits,
};
