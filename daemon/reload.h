/* Applying a configuration, at the start and on each reload. */
#pragma once

#include <jansson.h>

#include "lunboxd.h"

/* It is lent the JSON that lunboxctl reload prints, or NULL if memory ran out. */
typedef void reload_done(void *context, json_t *outcome);

/*
 * Takes over the configuration. Returns false, after logging why, if the daemon cannot start.
 * `done` may be NULL.
 */
bool reload_begin_first(struct lunboxd *daemon, struct config *config, reload_done *done,
			void *context);
void reload_configure_log(const struct config *config);
/* Reloads take turns. `done` may be NULL, and may run at once. */
void reload_request(struct lunboxd *daemon, bool dry_run, reload_done *done, void *context);
/* Gives the turn to the next reload, or else to the next put or delete. */
void reloads_go_on(struct lunboxd *daemon);
/* Answers the reload under way and those in the queue, without waiting for disks. */
void reloads_abandon(struct lunboxd *daemon);

/* late_state.c: reloads when the volume of the state folder has come with what was put. */
void late_state_await(struct lunboxd *daemon);
void late_state_abandon(struct lunboxd *daemon);

/* reading.c: reads the service's configuration file anew. */
struct reading;
/* It takes over the configuration, which is NULL after an error. */
typedef void reading_done(void *context, struct config *config);

/* Both functions are called later, on the main loop. Returns NULL if no job can start. */
struct reading *reading_start(struct service *service, bool reads_journal, config_report *report,
			      reading_done *done, void *context);
/* Neither will be called. */
void reading_abandon(struct reading *reading);
