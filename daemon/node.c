#include "node.h"

#include <stdlib.h>
#include <string.h>

#include "config/access.h"
#include "disk.h"
#include "listener.h"
#include "sas_ports.h"
#include "util/text.h"

struct portal_port {
	struct port port;
	struct node *node;
	struct work gone;
};

struct node *node_find(const struct shard *shard, const char *iqn)
{
	struct hash_node *found = hash_find(&shard->nodes_by_iqn, hash_text(iqn));

	for (; found; found = hash_find_next(found)) {
		struct node *node = container_of(found, struct node, by_iqn);

		if (!strcmp(node->target->device_name, iqn))
			return node;
	}
	return NULL;
}

static enum lu_access access_of(const struct lu *lu, const struct nexus *nexus)
{
	const struct disk *disk = lu->owner;

	if (nexus->port->protocol == PROTOCOL_SAS)
		return access_sas_to_lun(disk->lun, *(const uint64_t *)nexus->peer);
	return access_to_lun(disk->lun, nexus->peer);
}

static void pause_for_power_loss(struct target *target, bool expected)
{
	list_for_each(lu, &target->lus, struct lu, in_target) {
		if (expected)
			lu_pause(lu, NULL);
		else if (lu->paused)
			lu_resume(lu);
	}
}

static struct node *node_create(struct shard *shard, const struct config_target *config)
{
	struct node *node = calloc(1, sizeof(*node));
	struct target *target =
		node ? target_create(&shard->loop->runtime, config->section.name) : NULL;

	if (!target) {
		free(node);
		return NULL;
	}
	text_copy(target->device_name, sizeof(target->device_name), config->iqn);
	text_copy(target->boot_id, sizeof(target->boot_id), shard->server->boot_id);
	target->access = access_of;
	target->pause_for_power_loss = pause_for_power_loss;
	target->last_session_id = &shard->server->last_session_id;
	*node = (struct node){ .shard = shard, .target = target, .parts = 1 };
	list_init(&node->disks);
	list_append(&shard->nodes, &node->link);
	hash_insert(&shard->nodes_by_iqn, &node->by_iqn, hash_text(config->iqn));
	shard->server->live_nodes++;
	return node;
}

void node_release_part(struct node *node)
{
	if (--node->parts)
		return;
	target_destroy(node->target);
	hash_destroy(&node->disks_by_number);
	list_remove(&node->link);
	node->shard->server->live_nodes--;
	free(node);
}

static void on_port_gone(struct work *work)
{
	struct portal_port *own = container_of(work, struct portal_port, gone);
	struct node *node = own->node;

	port_destroy(&own->port);
	free(own);
	node_release_part(node);
}

static struct port *add_port(struct node *node, const struct config_portal *portal)
{
	struct portal_port *own = calloc(1, sizeof(*own));

	if (!own)
		return NULL;

	struct port *port = &own->port;

	own->node = node;
	work_init(&own->gone, on_port_gone);
	port->ops = &iscsi_port_ops;
	port->protocol = PROTOCOL_ISCSI;
	port->relative_id = (uint16_t)portal->tag;
	port->alua = listener_alua(node->shard->server, portal->section.name);
	text_copy(port->name, sizeof(port->name), portal->section.name);
	text_format(port->scsi_name, sizeof(port->scsi_name), "%s,t,0x%04x",
		    node->target->device_name, portal->tag);
	port_add(node->target, port);
	node->parts++;
	return port;
}

static bool has_portal(const struct config_target *config, const struct port *port)
{
	for (size_t i = 0; config && i < config->portal_count; i++)
		if (!strcmp(config->portals[i]->section.name, port->name))
			return config->portals[i]->tag == port->relative_id;
	return false;
}

/* Here and below, a NULL configuration has nothing in it. */
static void apply_ports(struct node *node, const struct config_target *config)
{
	list_for_each(port, &node->target->ports, struct port, link)
		if (port->protocol == PROTOCOL_ISCSI && !has_portal(config, port))
			port_remove(port, &container_of(port, struct portal_port, port)->gone);
	for (size_t i = 0; config && i < config->portal_count; i++) {
		const char *name = config->portals[i]->section.name;
		struct port *port = target_find_port(node->target, name);

		if (port)
			port_set_alua(port, listener_alua(node->shard->server, name));
		else if (!add_port(node, config->portals[i]))
			log_error(&(struct log_scope){ .target = node->target->name },
				  "no memory for portal %s", name);
	}
}

static struct disk *find_disk(const struct node *node, uint16_t number)
{
	struct hash_node *found = hash_find(&node->disks_by_number, number);

	return found ? container_of(found, struct disk, by_number) : NULL;
}

static void apply_disk(struct node *node, const struct config_lun *lun)
{
	struct disk *disk = find_disk(node, lun->number);
	bool replaces = disk && !disk_reconfigure(disk, lun);

	if (replaces)
		disk_retire(disk);
	if (disk && !replaces)
		return;
	disk = disk_create(node, lun);
	if (!disk)
		log_error(&(struct log_scope){ .lu = lun->section.name }, "out of memory");
	else if (replaces) /* A host waits for an LU that is becoming ready, but not for a missing
			      one. */
		disk_publish(disk);
}

static void apply_disks(struct node *node, const struct config_target *config)
{
	for (size_t i = 0; config && i < config->lun_count; i++)
		apply_disk(node, config->luns[i]);
	list_for_each(disk, &node->disks, struct disk, link)
		if (!disk->retired && (!config || disk->lun->target != config))
			disk_retire(disk);
}

static void apply(struct node *node, const struct config_target *config)
{
	sas_ports_remove_stale(node, config);
	apply_ports(node, config);
	apply_disks(node, config);
	sas_ports_apply(node, config);
	if (config) {
		text_copy(node->target->name, sizeof(node->target->name), config->section.name);
		node->target->power_loss_timeout = node->shard->config->daemon.power_loss_timeout;
		return;
	}
	node->retired = true;
	hash_remove(&node->shard->nodes_by_iqn, &node->by_iqn);
	node_release_part(node);
}

static void stop_awaiting(struct shard *shard)
{
	list_for_each(node, &shard->nodes, struct node, link)
		list_for_each(disk, &node->disks, struct disk, link)
			disk_stop_awaiting(disk);
}

static void review_access(struct shard *shard)
{
	list_for_each(node, &shard->nodes, struct node, link)
		target_review_access(node->target);
}

void nodes_apply(struct shard *shard, void *context)
{
	struct config *config = context, *old = shard->config;

	shard->config = config_ref(config);
	shard->loop->poll = config->daemon.poll;
	gate_configure(&shard->gate, config);
	for (size_t i = 0; i < config->target_count; i++) {
		const struct config_target *target = config->targets[i];

		if (placement_find(shard->server, target->iqn) == shard &&
		    !node_find(shard, target->iqn) && !node_create(shard, target))
			log_error(&(struct log_scope){ .target = target->section.name },
				  "out of memory");
	}
	list_for_each(node, &shard->nodes, struct node, link)
		if (!node->retired)
			apply(node, config_find_target_by_iqn(config, node->target->device_name));
	iscsi_review_sessions(&shard->gate.host);
	review_access(shard);
	if (old)
		config_unref(old);
}

void nodes_open_disks(struct shard *shard, void *unused)
{
	(void)unused;
	stop_awaiting(shard);
	list_for_each(node, &shard->nodes, struct node, link)
		list_for_each(disk, &node->disks, struct disk, link)
			disk_refresh(disk);
}

void nodes_publish_disks(struct shard *shard, void *unused)
{
	(void)unused;
	stop_awaiting(shard);
	list_for_each(node, &shard->nodes, struct node, link)
		list_for_each(disk, &node->disks, struct disk, link)
			disk_publish(disk);
	review_access(shard);
}

void nodes_retire_all(struct shard *shard, void *unused)
{
	(void)unused;
	iscsi_close_all(&shard->gate.host);
	list_for_each(node, &shard->nodes, struct node, link)
		if (!node->retired)
			apply(node, NULL);
}

struct node_visit {
	void (*function)(struct node *, void *);
	void *context;
};

static void visit_nodes(struct shard *shard, void *context)
{
	const struct node_visit *visit = context;

	list_for_each(node, &shard->nodes, struct node, link)
		if (!node->retired)
			visit->function(node, visit->context);
}

void server_each_node(struct server *server, void (*function)(struct node *, void *), void *context)
{
	server_each_shard(server, visit_nodes, &(struct node_visit){ function, context });
}

struct disk_visit {
	const struct config_lun *lun;
	void (*function)(struct disk *, void *);
	void *context;
	bool found;
};

static void visit_disk(struct shard *shard, void *context)
{
	struct disk_visit *visit = context;
	const struct node *node = node_find(shard, visit->lun->target->iqn);
	struct disk *disk = node ? find_disk(node, visit->lun->number) : NULL;

	if (disk) {
		visit->found = true;
		visit->function(disk, visit->context);
	}
}

bool server_with_disk(struct server *server, const char *name,
		      void (*function)(struct disk *, void *), void *context)
{
	struct disk_visit visit = { config_find_lun(server->config, name), function, context,
				    false };

	if (visit.lun)
		server_each_shard(server, visit_disk, &visit);
	return visit.found;
}
