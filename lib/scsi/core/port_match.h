/* Which of a target's ports is the one that a table of port_names.h describes. */
#pragma once

#include <jansson.h>

#include "util/base.h"

struct target;

/* Returns the table of the target's ports, which the target owns, or NULL without memory. */
json_t *target_port_table(struct target *target);
/*
 * Returns an object that gives the name in `now` for each name in `before` that has one, or NULL
 * without memory. With `shared`, `before` may describe the ports of another gateway.
 */
json_t *port_tables_match(json_t *before, json_t *now, bool shared);
