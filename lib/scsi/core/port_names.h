/*
 * Registrations and saved pages name the port that they were made through, and the admin may rename
 * it. So an LU's state also has a table that describes each port as the LU last saw it:
 *
 *	{ "lan": { "address": "192.0.2.1:3260", "tag": 1 }, "old": { ..., "gone": true } }
 *
 * From that it tells which of today's ports is meant, after a reload or a restart alike.
 */
#pragma once

#include "scsi/core/lu.h"

enum { STRAY_WARNING_SIZE = 1024 };

/*
 * Renames the ports in each LU's state to match those that the target has now, and saves the
 * records that are out of date. Call it once all ports have been changed, and before any command
 * runs.
 */
void target_follow_ports(struct target *target);
/* Writes a warning and returns true if a registration names a port that the target lacks. */
bool lu_find_stray_registration(const struct lu *lu, char *warning, size_t size);

/* For the core */

/* Does the renaming for one LU, and returns whether any name has changed. */
bool port_names_update(struct lu *lu);
/* Does the same for a state that has just been read from the record. */
void port_names_adopt(struct lu *lu);
/* Saves the record if it is out of date and the LU may write it. target_run() must follow. */
void port_names_save(struct lu *lu);
/* Tells whether the state has a registration or a saved page, which may name a port. */
bool state_names_ports(const struct lu_state *state);
