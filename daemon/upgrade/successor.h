/*
 * The new daemon's side of an upgrade. Until the old one says "go", whatever goes wrong here ends
 * the process at once, so that nothing is cleaned up that the old one still serves.
 */
#pragma once

#include "lunboxd.h"

/* Goes on in a new process, and greets the old daemon on that socket. */
struct successor *successor_begin(int socket);
/* Takes what is wrong with the configuration. */
config_report successor_report;
/* Checks all that can be checked while the old daemon serves. The configuration may be NULL. */
void successor_check(struct successor *successor, const struct config *config);
int successor_passed_sockets(const struct successor *successor);

/* Stands in for control_open() and reload_begin_first(). It returns when this daemon serves. */
void successor_take_over(struct lunboxd *daemon, struct config *config);
/* In the midst of that, this stands in for service_apply(). */
void successor_apply(struct lunboxd *daemon, struct config *config, struct work *done);
