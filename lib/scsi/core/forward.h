/*
 * A gateway in standby has the one that serves carry out reservation commands, mode pages and
 * resets. That one alone enforces them, for a nexus that stands in for the host's; see visit.c.
 * docs/architecture.md has the form of a request and a reply.
 */
#pragma once

#include "scsi/device_type.h"

static inline bool lu_may_forward(const struct lu *lu)
{
	return lu->standby && lu_sharing(lu) && lu->store->info->standby && !lu->removed;
}

/* The pages of a SAS port are that port's alone. */
static inline bool task_may_forward(const struct task *task)
{
	return lu_may_forward(task->lu) && task->command->flags & FORWARDED &&
	       !task->nexus->visited &&
	       (task->command->conflict == CONFLICT_NEVER || !task->nexus->ops->page_count);
}

/* Takes the place of the handler. */
void task_forward(struct task *task);
/* Returns a task of the target's own that has the request at the store, or NULL without memory. */
struct task *forward_function(const struct nexus *actor, struct lu *lu, enum tmf_function function);
/* That task's cleanup must call this. Returns whether no task in the scope is left over there. */
bool forward_function_ended(struct task *task);

/* Both sides use these. */
json_t *json_bytes(const uint8_t *bytes, size_t length);
/* Returns how many bytes the value has, or -1 unless they are hexadecimal digits that fit. */
ptrdiff_t json_read_bytes(const json_t *value, uint8_t *bytes, size_t room);
/* These carry the mode values that each nexus has for itself. */
json_t *json_own_modes(const struct itl *itl);
void json_read_own_modes(const json_t *modes, struct itl *itl);
