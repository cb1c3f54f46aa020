/* The hosts that were turned away lately and have not got in since. All loops share one list. */
#pragma once

#include <pthread.h>

#include "config/config.h"
#include "transport/iscsi/iscsi_loop.h"

enum { MAX_RECENT_REFUSALS = 32, REFUSAL_REASON_SIZE = 256 };

struct recent_refusal {
	/* Both are as they came, so they may hold any bytes. They are empty if none came. */
	char initiator[ISCSI_MAX_NAME + 1], target[ISCSI_MAX_NAME + 1];
	struct address address; /* It has no port and no interface. */
	char portal[PORT_NAME_SIZE];
	enum refusal_kind kind;
	char reason[REFUSAL_REASON_SIZE];
	uint64_t count, time;
};

struct refusals {
	pthread_mutex_t lock; /* Nothing is allocated or written out under it. */
	atomic_size_t count;  /* A login reads it without the lock. */
	struct recent_refusal entries[MAX_RECENT_REFUSALS]; /* The newest comes first. */
};

void refusals_init(struct refusals *refusals);
/* These two run on any loop, and do nothing if that keeps no list. */
void refusals_note(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
		   enum refusal_kind kind, const char *reason);
/* The host has logged in to its target, or discovery has shown it one. */
void refusals_forget(struct iscsi_loop *iscsi, const struct iscsi_origin *origin);

/* Gives the list for lunboxctl status. */
json_t *refusals_describe(struct refusals *refusals, const struct config *config);
void refusals_export(struct refusals *refusals, json_t *object, struct handover *handover);
/* It comes before any connection. */
void refusals_import(struct refusals *refusals, const json_t *object, struct handover *handover);
