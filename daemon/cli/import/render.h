/* A plan as the text of a lunbox.conf. */
#pragma once

#include <stdio.h>

#include "cli/import/plan.h"

/*
 * Writes the sections, and appends [kind, name, key] to `origins` for each line, unless that is
 * NULL. A value that cannot be written is left empty, which the loader refuses.
 */
void render_sections(const struct plan *plan, FILE *out, json_t *origins);
/* The notes as comments, and then the sections. The caller frees it. NULL means no memory. */
char *render_plan(const struct plan *plan);
/* The values that the admin has to fill in. */
size_t render_count_blanks(const struct plan *plan);
