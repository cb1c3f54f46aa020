/* Answers the iSCSI layer's questions from the configuration. Each loop has one. */
#pragma once

#include "config/config.h"
#include "transport/iscsi/iscsi_loop.h"

struct server;
struct shard;

struct gate {
	struct iscsi_loop host;
	struct server *server;
	struct shard *shard;	     /* NULL on the main loop */
	const struct config *config; /* the one that its loop has applied */
};

void gate_init(struct gate *gate, struct server *server, struct loop *loop, struct shard *shard);
void gate_configure(struct gate *gate, const struct config *config);
