/* A configured target as it runs on its shard: the SCSI target, its ports and its disks. */
#pragma once

#include "scsi/core/target.h"
#include "shard.h"

struct disk;

struct node {
	struct shard *shard;
	struct list link;
	struct hash_node by_iqn;
	struct target *target;
	struct list disks; /* with those on their way out */
	struct hash disks_by_number;
	size_t parts;	 /* disks and ports, likewise */
	size_t retiring; /* disks */
	bool retired;
};

/* On the shard, while the main loop waits. Each is a phase of a reload; see reload.c. */
void nodes_apply(struct shard *shard, void *context);
void nodes_open_disks(struct shard *shard, void *unused);
void nodes_publish_disks(struct shard *shard, void *unused);
void nodes_retire_all(struct shard *shard, void *unused);

struct node *node_find(const struct shard *shard, const char *iqn);
/* A disk or a port has gone. A retired node goes with its last. */
void node_release_part(struct node *node);

/* For the main loop: runs `function` for each node in service, on its shard. */
void server_each_node(struct server *server, void (*function)(struct node *, void *),
		      void *context);
/* Likewise for the disk with that name, such as "store/0". False if there is none. */
bool server_with_disk(struct server *server, const char *name,
		      void (*function)(struct disk *, void *), void *context);
