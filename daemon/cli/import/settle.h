/* Makes a plan one that lunboxd accepts. */
#pragma once

#include "cli/import/plan.h"

/*
 * Leaves out, with a note, whatever the loader of lunbox.conf refuses and whatever depends on that.
 * Only the values that are left to the admin stay wrong. Returns false if plan->error is set.
 */
bool settle_plan(struct plan *plan);
