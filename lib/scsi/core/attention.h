/* Unit attention conditions, queued for each I_T_L nexus. */
#pragma once

#include "scsi/core/sense.h"

struct itl;
struct lu;

/* These are in SAM's order of precedence, which is the order in which they are reported. */
enum attention {
	UA_NONE,
	UA_POWER_ON_OR_RESET,
	UA_POWER_ON,
	UA_HARD_RESET,
	UA_LU_RESET,
	UA_NEXUS_LOSS,
	UA_CLEARED_BY_POWER_LOSS,
	UA_CLEARED_BY_ANOTHER,
	UA_MEDIUM_CHANGED,
	UA_MODE_PARAMETERS_CHANGED,
	UA_RESERVATIONS_PREEMPTED,
	UA_RESERVATIONS_RELEASED,
	UA_REGISTRATIONS_PREEMPTED,
	UA_ACCESS_STATE_CHANGED,
	UA_CAPACITY_CHANGED,
	UA_PREVIOUS_BUSY,
	UA_PREVIOUS_TASK_SET_FULL,
	UA_PREVIOUS_RESERVATION_CONFLICT,
	UA_INQUIRY_DATA_CHANGED,
	UA_LUNS_CHANGED,
	UA_COUNT
};

/* Makes the condition pending. UA_NONE changes nothing. */
void attention_establish(struct itl *itl, enum attention attention);
/* Does that for every nexus of the LU but `except`, which may be NULL. */
void attention_broadcast(struct lu *lu, const struct itl *except, enum attention attention);
/* Returns the condition that is to be reported next, or UA_NONE. */
enum attention attention_first(const struct itl *itl);
/* Clears the condition, and returns whether it was pending. */
bool attention_clear(struct itl *itl, enum attention attention);
/* Drops the conditions that a pending reset stands for, to a host that begins a session. */
void attention_drop_stale(struct itl *itl);
unsigned attention_count(const struct itl *itl);
/* Returns the sense code by which the condition is reported. */
uint32_t attention_sense(enum attention attention);
