/* The [sas-port] sections: their sockets on the main loop, and their ports on the shards. */
#pragma once

#include "node.h"

/* For the main loop. These go with the portals' functions in listener.h, and work like them. */
bool sas_sockets_prepare(struct server *server, const struct config *config, config_report *report,
			 void *context);
void sas_sockets_roll_back(struct server *server);
void sas_sockets_commit(struct server *server, const struct config *config);
void sas_sockets_start(struct server *server);
void sas_sockets_close(struct server *server);

/* On the node's shard. A NULL configuration has no ports. */
void sas_ports_remove_stale(struct node *node, const struct config_target *config);
/* Adds those that are missing, and applies the limits and the access rules. */
void sas_ports_apply(struct node *node, const struct config_target *config);
void sas_ports_wind_down(struct node *node, void *unused);
/* Takes over the socket. */
void sas_ports_attach(struct shard *shard, const struct config_sas_port *config, int fd);
