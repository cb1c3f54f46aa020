/*
 * The running daemon. Its main loop holds the service, reloads it, stops it, and answers lunboxctl
 * and systemd.
 */
#pragma once

#include "config/journal.h"
#include "service/service.h"
#include "util/loop.h"

struct change;
struct control;
struct http;
struct late_state;
struct reload;

enum { SIGNAL_COUNT = 4 };

/* How far the stop has come; see stop.c. */
struct stop {
	uint64_t began;
	uint64_t grace; /* Hosts are asked to log out only after this. */
	struct timer timer;
	struct work closed;
};

struct lunboxd {
	struct loop *loop;
	struct budget budget;
	struct service service;
	struct event *signals[SIGNAL_COUNT];
	uint64_t started;
	int exit_status;

	char *control_socket; /* as it was at the start */
	struct control *control;
	struct http *http, *next_http;
	struct list waiting_calls;

	/* Reloads and changes take turns, so at most one of these two is set. */
	struct reload *reload;
	struct change *change;
	struct list queued_reloads, queued_changes, departures;
	struct work next_turn;
	struct journal journal;
	struct late_state *late_state;
	struct stop stop;

	/* What systemd has been told: */
	bool ready;
	char status_line[128];
	struct timer systemd_timer;
};

static inline bool lunboxd_is_stopping(const struct lunboxd *daemon)
{
	return daemon->service.context.stopping;
}

/* lunboxd.c: takes over the configuration, serves until stopped, and returns the exit status. */
int lunboxd_run(struct config *config);

/* stop.c: begins the stop, unless that has begun already. */
void lunboxd_stop(struct lunboxd *daemon);

/* systemd.c */
void systemd_set_up_log(void);
void systemd_start(struct lunboxd *daemon);
void systemd_notify_ready(struct lunboxd *daemon);
void systemd_notify_reloading(void);
void systemd_notify_stopping(void);
