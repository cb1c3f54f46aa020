/* Asks a running target, of any make, what it shows to some hosts. */
#pragma once

#include "cli/import/plan.h"

/*
 * `hosts` are the iSCSI names to log in with. Without any, the host is left for the admin to name.
 * Returns 0, or lunboxctl's exit status with plan->error set.
 */
int running_read(struct plan *plan, const char *url, const char *const *hosts, size_t count);
