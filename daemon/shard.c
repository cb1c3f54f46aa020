#include "shard.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "util/log.h"
#include "util/text.h"

struct placement {
	struct hash_node by_iqn;
	struct list link;
	struct shard *shard;
	char iqn[ISCSI_MAX_NAME + 1];
};

static void *run(void *context)
{
	struct shard *shard = context;

	pthread_setname_np(pthread_self(), "lunbox-loop");
	loop_run(shard->loop);
	return NULL;
}

static void release(struct shard *shard)
{
	if (shard->engine)
		engine_destroy(shard->engine);
	if (shard->loop)
		loop_destroy(shard->loop);
	if (shard->config)
		config_unref(shard->config);
	hash_destroy(&shard->nodes_by_iqn);
	free(shard);
}

static bool start_thread(struct shard *shard)
{
	pthread_attr_t attributes;
	sigset_t all;

	sigfillset(&all);
	pthread_attr_init(&attributes);
	pthread_attr_setsigmask_np(&attributes, &all);
	errno = pthread_create(&shard->thread, &attributes, run, shard);
	pthread_attr_destroy(&attributes);
	return !errno;
}

static void use_ring(void *context)
{
	struct shard *shard = context;

	shard->ring_error = engine_use_ring(shard->engine);
}

static struct shard *shard_create(struct server *server)
{
	struct shard *shard = calloc(1, sizeof(*shard));

	if (!shard)
		return NULL;
	shard->server = server;
	list_init(&shard->nodes);
	shard->loop = loop_create(&server->budget);
	shard->engine = shard->loop ? engine_create(shard->loop) : NULL;
	if (shard->engine)
		gate_init(&shard->gate, server, shard->loop, shard);
	if (!shard->engine || !start_thread(shard)) {
		release(shard);
		return NULL;
	}
	if (server->io_engine != IO_ENGINE_THREADS)
		runtime_call(&shard->loop->runtime, use_ring, shard);
	return shard;
}

/* A login that was on its way here has arrived by now, since posts keep their order. */
static void stop(void *context)
{
	struct shard *shard = context;

	iscsi_close_all(&shard->gate.host);
	shard->loop->stopping = true;
}

void shard_destroy(struct shard *shard)
{
	runtime_call(&shard->loop->runtime, stop, shard);
	pthread_join(shard->thread, NULL);
	release(shard);
}

struct visit {
	struct shard *shard;
	void (*function)(struct shard *, void *);
	void *context;
};

static void visit_shard(void *context)
{
	const struct visit *visit = context;

	visit->function(visit->shard, visit->context);
}

void server_each_shard(struct server *server, void (*function)(struct shard *, void *),
		       void *context)
{
	for (size_t i = 0; i < server->shard_count; i++)
		runtime_call(&server->shards[i]->loop->runtime, visit_shard,
			     &(struct visit){ server->shards[i], function, context });
}

const char *shards_prepare(struct server *server, const struct config *config)
{
	while (server->shard_count < min_size(config->target_count, server->shard_limit)) {
		struct shard *shard = shard_create(server);

		if (!shard)
			return "cannot start a thread";
		if (shard->ring_error && server->io_engine == IO_ENGINE_IO_URING) {
			shard_destroy(shard);
			return "io_uring is not available here; set io_engine = auto";
		}
		if (shard->ring_error && !server->shard_count)
			log_info(NULL, "io_uring is not available (%s), so threads do its work",
				 strerror(shard->ring_error));
		server->shards[server->shard_count++] = shard;
	}
	return NULL;
}

struct shard *placement_find(const struct server *server, const char *iqn)
{
	struct hash_node *node = hash_find(&server->placements, hash_text(iqn));

	for (; node; node = hash_find_next(node)) {
		const struct placement *placement = container_of(node, struct placement, by_iqn);

		if (!strcmp(placement->iqn, iqn))
			return placement->shard;
	}
	return NULL;
}

static bool place(struct server *server, const char *iqn)
{
	struct placement *placement = malloc(sizeof(*placement));

	if (!placement)
		return false;
	placement->shard = server->shards[0];
	for (size_t i = 1; i < server->shard_count; i++)
		if (server->shards[i]->target_count < placement->shard->target_count)
			placement->shard = server->shards[i];
	placement->shard->target_count++;
	text_copy(placement->iqn, sizeof(placement->iqn), iqn);
	hash_insert(&server->placements, &placement->by_iqn, hash_text(iqn));
	list_append(&server->all_placements, &placement->link);
	return true;
}

bool placements_update(struct server *server, const struct config *config)
{
	bool whole = true;

	list_for_each(placement, &server->all_placements, struct placement, link) {
		if (config_find_target_by_iqn(config, placement->iqn))
			continue;
		placement->shard->target_count--;
		hash_remove(&server->placements, &placement->by_iqn);
		list_remove(&placement->link);
		free(placement);
	}
	for (size_t i = 0; i < config->target_count; i++)
		if (!placement_find(server, config->targets[i]->iqn))
			whole &= place(server, config->targets[i]->iqn);
	return whole;
}

void placements_free(struct server *server)
{
	list_for_each(placement, &server->all_placements, struct placement, link)
		free(placement);
	hash_destroy(&server->placements);
}
