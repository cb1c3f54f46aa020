/* What one PERSISTENT RESERVE OUT does to a copy of the reservations. */
#pragma once

#include "scsi/device_type.h"

enum service_action {
	REGISTER,
	RESERVE,
	RELEASE,
	CLEAR,
	PREEMPT,
	PREEMPT_AND_ABORT,
	REGISTER_AND_IGNORE,
	REGISTER_AND_MOVE,
};

enum {
	BASIC_LENGTH = 24,
	AT_ACTION_KEY = 8,
	AT_FLAGS = 20,
	SPEC_I_PT = 0x08,
	ALL_TG_PT = 0x04,
	APTPL = 0x01,
	MOVE_AT_FLAGS = 17,
	MOVE_AT_PORT = 18,
	MOVE_AT_LENGTH = 20,
	UNREG = 0x02,
};

/* A service action gives one of these, or a sense code. */
enum { PROCEED = 0, UNCHANGED = 1, CONFLICT = 2 };

struct change {
	struct task *task;
	enum service_action action;
	const uint8_t *list;
	uint64_t key, action_key;
	enum reservation_type type;
	struct reservations *next;
	struct registration *own; /* This points into `next`, until something is removed. */
	/* The other nexuses that were registered are told one of these. */
	enum attention if_removed, if_kept;
};

/* Carries out the service action on `change->next`, and returns its result. */
uint32_t change_decide(struct change *change);
/* Tells whether a PREEMPT names this registration among `all`. It takes NULL. */
bool change_preempts(const struct change *change, const struct reservations *all,
		     const struct registration *registration);
