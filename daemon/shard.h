/* A thread with a loop, which owns some of the targets and everything in them. */
#pragma once

#include "server.h"
#include "store/engine.h"

struct shard {
	struct server *server;
	pthread_t thread;
	struct loop *loop;
	struct engine *engine;
	int ring_error; /* why there is no io_uring, or 0 */
	struct gate gate;
	struct config *config;
	struct list nodes; /* with those on their way out */
	struct hash nodes_by_iqn;

	/* The main loop's: */
	size_t target_count;
	struct work heartbeat;
	atomic_bool heartbeat_pending;
};

/* All of these are for the main loop. */

void shard_destroy(struct shard *shard);
/*
 * Runs `function` on each shard's thread in turn. The main loop waits meanwhile, so the function
 * may use what belongs to it.
 */
void server_each_shard(struct server *server, void (*function)(struct shard *, void *),
		       void *context);

/* Starts as many shards as `config` will need. Returns NULL, or what went wrong. */
const char *shards_prepare(struct server *server, const struct config *config);
/* A target stays on its shard for as long as it is configured. False if memory ran out. */
bool placements_update(struct server *server, const struct config *config);
/* NULL if there is no such target. */
struct shard *placement_find(const struct server *server, const char *iqn);
void placements_free(struct server *server);
