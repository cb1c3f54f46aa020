/* The real lunboxctl, aimed at a test's daemon. Words are separated by spaces. */
#pragma once

#include <jansson.h>

#include "support/daemon.h"

/* Returns the exit status. `output` may be NULL. */
int control_try(const struct daemon *daemon, const char *words, char **output);
/* These fail the case unless the command succeeds. Their results live until the case ends. */
char *control(const struct daemon *daemon, const char *words);
json_t *control_json(const struct daemon *daemon, const char *words);
/* Sends a command without arguments straight to the socket. The second gives its answer's text. */
FILE *control_begin(const struct daemon *daemon, const char *command);
char *control_finish(FILE *stream);

/* The entry of "lunboxctl tasks" that has this tag, or NULL. */
json_t *control_find_task(const struct daemon *daemon, uint32_t tag);
void control_await_state(const struct daemon *daemon, uint32_t tag, const char *state);
void control_await_aborted(const struct daemon *daemon, uint32_t tag);
/* Waits until the list that `command` prints, "tasks" or "sessions", has this many entries. */
void control_await_count(const struct daemon *daemon, const char *command, size_t count);
