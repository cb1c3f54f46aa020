/* Reads the saveconfig.json in which targetcli and rtslib keep the configuration of LIO. */
#pragma once

#include "cli/import/plan.h"

/* Returns false if plan->error is set. */
bool saveconfig_read(struct plan *plan, const void *bytes, size_t length);
