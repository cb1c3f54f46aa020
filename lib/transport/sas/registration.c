/* The SAS transport's table, and the port of each [sas-port] section. */
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/access.h"
#include "config/hosts.h"
#include "scsi/transport.h"
#include "transport/sas/listener.h"
#include "transport/sas/port.h"
#include "util/json.h"
#include "util/log.h"

struct sas_loop {
	struct transport_loop base;
	struct list ports;
};

struct configured_port {
	struct sas_port sas;
	const struct config_target *target; /* in the configuration that its loop has applied */
	struct list link;
	struct work gone;
};

static struct list *ports_of(const struct transport_loop *loop)
{
	return &container_of(loop, struct sas_loop, base)->ports;
}

/* Gives NULL for no port, or one of another transport. */
static struct configured_port *own_port(struct port *port)
{
	return port && port->protocol == PROTOCOL_SAS
		       ? container_of(port, struct configured_port, sas.port)
		       : NULL;
}

static enum lu_access access_to_target(const struct sas_port *port, uint64_t initiator)
{
	return access_sas_to_target(container_of(port, const struct configured_port, sas)->target,
				    initiator);
}

static void name_limits(const struct config *config, const void *peer, limit_naming *name,
			void *context)
{
	sas_host_name_limits(config, *(const uint64_t *)peer, name, context);
}

static struct lu_view view_of(const struct config_lun *lun, const void *peer)
{
	return access_sas_to_lun(lun, *(const uint64_t *)peer);
}

static void on_gone(struct work *work)
{
	struct configured_port *own = container_of(work, struct configured_port, gone);

	port_destroy(&own->sas.port);
	free(own);
}

static struct configured_port *add_port(struct transport_loop *loop, struct target *target,
					const struct config_sas_port *config)
{
	struct configured_port *own = calloc(1, sizeof(*own));

	if (!own)
		return NULL;

	struct port *port = &own->sas.port;

	work_init(&own->gone, on_gone);
	text_copy(port->name, sizeof(port->name), config->section.name);
	text_copy(port->address, sizeof(port->address), config->socket);
	port->relative_id = (uint16_t)config->tag;
	port->naa = config->address;
	port->device_naa = config->device_name;
	own->sas.loop = loop_of(loop->runtime);
	own->sas.session_count = &loop->transport->context->session_count;
	own->sas.access = access_to_target;
	sas_port_start(&own->sas, target);
	list_append(ports_of(loop), &own->link);
	return own;
}

static void add_ports(struct transport_loop *loop, struct target *target,
		      const struct config_target *config)
{
	for (size_t i = 0; i < loop->config->sas_port_count; i++) {
		const struct config_sas_port *port = loop->config->sas_ports[i];

		if (port->target != config)
			continue;

		struct configured_port *own = own_port(target_find_port_by_id(target, port->tag));

		if (own)
			port_move(&own->sas.port, port->section.name, port->socket);
		else
			own = add_port(loop, target, port);
		if (own)
			own->target = config;
		else
			log_error(&(struct log_scope){ .target = config->section.name },
				  "no memory for SAS port %s", port->section.name);
	}
}

/* A port that hosts know by another SAS address is another port, whatever else has stayed. */
static bool is_configured(const struct config *config, const struct config_target *target,
			  const struct port *port)
{
	for (size_t i = 0; i < config->sas_port_count; i++) {
		const struct config_sas_port *next = config->sas_ports[i];

		if (port_is(port, next->tag, next->section.name, next->socket))
			return next->target == target && next->address == port->naa;
	}
	return false;
}

static void remove_ports(struct transport_loop *loop, struct target *target,
			 const struct config_target *config)
{
	target_for_each_port(port, target) {
		struct configured_port *own = own_port(port);

		if (!own || is_configured(loop->config, config, port))
			continue;
		list_remove(&own->link);
		sas_port_remove(&own->sas, "its port has been removed or changed", &own->gone);
	}
}

void sas_take_link(struct transport_loop *loop, const struct config_sas_port *config, int fd)
{
	struct target *target = loop->transport->context->find_target(loop, config->target->iqn);
	struct configured_port *own =
		target ? own_port(target_find_port(target, config->section.name)) : NULL;

	if (own)
		sas_port_attach(&own->sas, fd);
	else
		close(fd);
}

static void init_loop(struct transport_loop *loop)
{
	list_init(ports_of(loop));
}

static void review(struct transport_loop *loop)
{
	const struct config_daemon *daemon = &loop->config->daemon;

	list_for_each(own, ports_of(loop), struct configured_port, link) {
		own->sas.limits = (struct sas_limits){ daemon->login_timeout, daemon->ping_timeout,
						       daemon->max_sessions };
		sas_port_review(&own->sas);
	}
}

/* SAS has no way to ask an initiator to leave. */
static void wind_down(struct transport_loop *loop, uint64_t time)
{
	(void)time;
	list_for_each(own, ports_of(loop), struct configured_port, link)
		sas_port_wind_down(&own->sas);
}

static void describe(const struct transport *transport, json_t *status)
{
	json_t *list = json_array();

	for (size_t i = 0; i < transport->config->sas_port_count; i++) {
		const struct config_sas_port *port = transport->config->sas_ports[i];

		json_array_append_new(list,
				      json_pack("{ss ss so so si}", "name", port->section.name,
						"target", port->target->section.name, "socket",
						json_text(port->socket), "address",
						json_sprintf("%016" PRIx64, port->address), "tag",
						(int)port->tag));
	}
	json_object_set_new(status, "sas_ports", list);
}

static void hold(struct transport_loop *loop, enum hold how_much)
{
	list_for_each(own, ports_of(loop), struct configured_port, link)
		sas_port_hold(&own->sas, how_much);
}

static bool find_work(const struct transport_loop *loop, char *text, size_t size)
{
	list_for_each(own, ports_of(loop), struct configured_port, link)
		if (sas_port_find_work(&own->sas, text, size))
			return true;
	return false;
}

static json_t *export_port(const struct port *port, struct handover *handover)
{
	return sas_port_export(container_of(port, const struct sas_port, port), handover);
}

static void import_port(struct transport_loop *loop, struct port *port, const json_t *object,
			struct handover *handover)
{
	(void)loop;
	sas_port_import(&own_port(port)->sas, object, handover);
}

const struct transport_ops sas_transport = {
	.name = "sas",
	.protocol = PROTOCOL_SAS,
	.size = sizeof(struct sas_transport),
	.loop_size = sizeof(struct sas_loop),
	.init = sas_listeners_init,
	.init_loop = init_loop,
	.prepare = sas_listeners_prepare,
	.roll_back = sas_listeners_roll_back,
	.commit = sas_listeners_commit,
	.listen = sas_listeners_listen,
	.stop_listening = sas_listeners_close,
	.describe = describe,
	.remove_ports = remove_ports,
	.add_ports = add_ports,
	.review = review,
	.wind_down = wind_down,
	.pause = sas_listeners_pause,
	.export = sas_listeners_export,
	.import = sas_listeners_import,
	.hold = hold,
	.find_work = find_work,
	.export_port = export_port,
	.import_port = import_port,
	.view = view_of,
	.name_limits = name_limits,
};
