/*
 * The running daemon. Its main loop holds the service, reloads it, stops it, and answers lunboxctl
 * and systemd.
 */
#pragma once

#include "config/journal.h"
#include "service/service.h"
#include "util/loop.h"
#include "vacancy_file.h"

struct change;
struct control;
struct http;
struct late_state;
struct reload;
struct successor;
struct upgrade;

/* An upgrade puts this, with the number of a socket, before the other arguments. */
#define HANDOVER_OPTION "--handover="

/* How lunboxd was started, and how an upgrade starts the next. */
struct program {
	const char *path; /* Whatever is there by then is the next. */
	char *name, **arguments;
	size_t argument_count;
};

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
	struct event *signals;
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
	struct vacancy_file vacancy_file;
	struct late_state *late_state;
	struct stop stop;

	const struct program *program; /* It may be NULL. */
	struct upgrade *upgrade;       /* This daemon is handing over. */
	struct successor *successor;   /* It is taking over. */

	/* What systemd has been told: */
	bool ready;
	char status_line[128];
	struct timer systemd_timer;
};

static inline bool lunboxd_is_stopping(const struct lunboxd *daemon)
{
	return daemon->service.context.stopping;
}

/*
 * lunboxd.c: takes over the configuration, serves until stopped, and returns the exit status. The
 * last two may be NULL.
 */
int lunboxd_run(struct config *config, const struct program *program, struct successor *successor);

/* stop.c: begins the stop, unless that has begun already. */
void lunboxd_stop(struct lunboxd *daemon);

/* systemd.c */
void systemd_set_up_log(void);
void systemd_start(struct lunboxd *daemon);
void systemd_notify_ready(struct lunboxd *daemon);
void systemd_notify_reloading(void);
void systemd_notify_stopping(void);
void systemd_notify_main_process(pid_t pid);
/* Waits a moment for systemd to read all that was said, since it drops that of a process that has
 * gone. */
void systemd_await_notices(void);
/* Whether this is the main process of a unit that takes no notices. */
bool systemd_is_deaf(void);

/* signals.c. Threads that begin after signals_block() leave the signals to the main loop. */
void signals_block(void);
bool signals_open(struct lunboxd *daemon);
void signals_close(struct lunboxd *daemon);
/* Sends those that have come, and have not been acted on. */
void signals_pass_on(pid_t pid);
