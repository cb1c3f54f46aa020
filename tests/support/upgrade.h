/* lunboxctl upgrade, for a test's daemon. After one, `daemon->pid` is the new process. */
#pragma once

#include "support/control.h"

/* Has a daemon that is not running yet start from a link, which daemon_install() can replace. */
void daemon_make_replaceable(struct daemon *daemon);
/* Puts a shell script there, in which $REAL is the build's lunboxd, or with NULL that itself. */
void daemon_install(const struct daemon *daemon, const char *script);

FILE *upgrade_begin(const struct daemon *daemon);
bool upgrade_has_answer(FILE *stream);
/* Returns NULL if the old daemon has handed over and exited, and else the error. */
const char *upgrade_finish(struct daemon *daemon, FILE *stream);

/* These do both, and fail the case unless it ends so. */
void daemon_upgrade(struct daemon *daemon);
const char *upgrade_refusal(struct daemon *daemon);
