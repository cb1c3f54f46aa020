/* The core's part in an upgrade. No task crosses one, so only what outlasts tasks is carried. */
#pragma once

#include "scsi/core/target.h"

/* For the owner */

/* Returns false if nothing is under way at the target, and else describes one such thing. */
bool target_find_work(const struct target *target, char *text, size_t size);
/* Lets the tasks of every nexus pass their limits, or ends that. */
void target_lift_limits(struct target *target, bool lifted);
/* Ends the tasks that wait for a buffer with BUSY, since a host that does not read frees none. */
void target_refuse_starved(struct target *target);

/* These change nothing. The target must have no work. */
json_t *lu_export(const struct lu *lu, struct handover *handover);
/* Adds its nexuses and more to `object`. */
void target_export(const struct target *target, json_t *object, struct handover *handover);

/* Takes a fresh LU. Hosts will notice nothing of its lu_serve(). */
bool lu_import(struct lu *lu, const json_t *object, struct handover *handover);
/* Its LUs must be published and its sessions open, and no command may have come yet. */
bool target_import(struct target *target, const json_t *object, struct handover *handover);

/* For the core */

json_t *modes_export(const struct mode_values *values, struct handover *handover);
void modes_import(struct mode_values *values, const json_t *object, struct handover *handover);
/* These go by the members "other", "read" and "write" of `object`. */
void stats_export(const struct io_stats stats[IO_CLASS_COUNT], json_t *object,
		  struct handover *handover);
void stats_import(struct io_stats stats[IO_CLASS_COUNT], const json_t *object,
		  struct handover *handover);
