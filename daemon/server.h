/*
 * The running daemon. The main loop listens, logs initiators in, reloads and answers lunboxctl.
 * Targets run on shards, each a thread with a loop of its own.
 */
#pragma once

#include "config/config.h"
#include "gate.h"
#include "identities.h"

struct control;
struct http;
struct reload;
struct shard;

enum { SIGNAL_COUNT = 4 };

struct server {
	struct loop *loop;
	struct config *config;
	struct gate gate;
	uint64_t started;
	char boot_id[40];
	/* These stay as they were at the start. */
	char *state_dir, *control_socket;
	enum config_io_engine io_engine;
	size_t shard_limit;

	/* Shared with the shards: */
	struct budget budget;
	struct identities identities;
	atomic_uint session_count;
	atomic_uint_least64_t last_session_id;
	atomic_uint awaited_disks; /* what the reload's phase at hand waits for */
	atomic_uint live_nodes, unserved_disks;
	atomic_bool stopping;

	struct shard **shards;
	size_t shard_count;
	struct hash placements; /* by target name */
	struct list all_placements;
	struct list listeners, sas_sockets;
	int passed_sockets; /* by systemd */
	struct control *control;
	struct http *http, *next_http;
	struct event *signals[SIGNAL_COUNT];

	bool ready;
	struct reload *reload; /* the one under way */
	struct list queued_reloads, takeovers;
	struct timer accept_timer, stop_timer, systemd_timer;
	uint64_t stop_began;
	bool sessions_closed;
	char status_line[128];
	int exit_status;
};

/* server.c: takes over the configuration, serves until stopped, and returns the exit status. */
int server_run(struct config *config);
void server_expect_power_loss(struct server *server);

/* stop.c */
void server_stop(struct server *server);

/* systemd.c */
void systemd_set_up_log(void);
void systemd_start(struct server *server);
void systemd_notify_ready(struct server *server);
void systemd_notify_reloading(void);
void systemd_notify_stopping(void);
