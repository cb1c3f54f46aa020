#include "sas_ports.h"

#include <stdlib.h>
#include <unistd.h>

#include "config/access.h"
#include "transport/sas/port.h"
#include "util/text.h"

struct node_port {
	struct sas_port sas;
	struct node *node;
	struct work gone;
};

/* NULL for no port, or one of another transport. */
static struct node_port *own_port(struct port *port)
{
	return port && port->protocol == PROTOCOL_SAS
		       ? container_of(port, struct node_port, sas.port)
		       : NULL;
}

static enum lu_access access_of(const struct sas_port *port, uint64_t initiator)
{
	const struct node *node = container_of(port, const struct node_port, sas)->node;

	return access_sas_to_target(
		config_find_target_by_iqn(node->shard->config, node->target->device_name),
		initiator);
}

static void on_gone(struct work *work)
{
	struct node_port *own = container_of(work, struct node_port, gone);
	struct node *node = own->node;

	port_destroy(&own->sas.port);
	free(own);
	node_release_part(node);
}

static struct node_port *add(struct node *node, const struct config_sas_port *config)
{
	struct node_port *own = calloc(1, sizeof(*own));

	if (!own)
		return NULL;

	struct port *port = &own->sas.port;

	own->node = node;
	work_init(&own->gone, on_gone);
	text_copy(port->name, sizeof(port->name), config->section.name);
	port->relative_id = (uint16_t)config->tag;
	port->sas_address = config->address;
	port->sas_device_name = config->device_name;
	own->sas.loop = node->shard->loop;
	own->sas.session_count = &node->shard->server->session_count;
	own->sas.access = access_of;
	sas_port_start(&own->sas, node->target);
	node->parts++;
	return own;
}

void sas_ports_remove_stale(struct node *node, const struct config_target *config)
{
	list_for_each(port, &node->target->ports, struct port, link) {
		struct node_port *own = own_port(port);
		const struct config_sas_port *next =
			config_find_sas_port(node->shard->config, port->name);

		if (own && (!next || next->target != config || next->tag != port->relative_id ||
			    next->address != port->sas_address))
			sas_port_remove(&own->sas, "its port has been removed or changed",
					&own->gone);
	}
}

static void apply(struct node *node, const struct config_sas_port *config)
{
	const struct config_daemon *daemon = &node->shard->config->daemon;
	struct node_port *own = own_port(target_find_port(node->target, config->section.name));

	if (!own)
		own = add(node, config);
	if (!own) {
		log_error(&(struct log_scope){ .target = node->target->name },
			  "no memory for SAS port %s", config->section.name);
		return;
	}
	own->sas.limits = (struct sas_limits){ daemon->login_timeout, daemon->ping_timeout,
					       daemon->max_sessions };
	sas_port_review(&own->sas);
}

void sas_ports_apply(struct node *node, const struct config_target *config)
{
	const struct config *all = node->shard->config;

	for (size_t i = 0; i < all->sas_port_count; i++)
		if (all->sas_ports[i]->target == config)
			apply(node, all->sas_ports[i]);
}

void sas_ports_wind_down(struct node *node, void *unused)
{
	(void)unused;
	list_for_each(port, &node->target->ports, struct port, link)
		if (own_port(port))
			sas_port_wind_down(&own_port(port)->sas);
}

void sas_ports_attach(struct shard *shard, const struct config_sas_port *config, int fd)
{
	const struct node *node = node_find(shard, config->target->iqn);
	struct node_port *own =
		node ? own_port(target_find_port(node->target, config->section.name)) : NULL;

	if (own)
		sas_port_attach(&own->sas, fd);
	else
		close(fd);
}
