/* The latest aborts at each LU, for the admin. Nothing depends on them, so some may be lost. */
#pragma once

#include "scsi/core/abort.h"
#include "scsi/core/transport_id.h"
#include "util/handover.h"

enum { MAX_RECENT_ABORTS = 8 };

/* This is what one action has done at one LU, or several that were alike. */
struct recent_abort {
	struct recent_abort *older;
	enum abort_cause cause;
	uint64_t time, tasks;
	uint32_t victims; /* This many nexuses other than the actor's have lost tasks or a key. */
	/* These name initiator ports, and are empty if there is none. */
	char actor[INITIATOR_NAME_SIZE], victim[INITIATOR_NAME_SIZE];

	/* These count only until the action has ended. */
	struct lu *lu;
	const struct abort_notes *notes;
	struct recent_abort *next_in_notes;
	const struct nexus *last_victim;
};

struct abort_history {
	struct recent_abort *newest;
	struct recent_abort *drafts; /* One action may set off another, so this is a stack. */
};

/* These gather an action's entries while it runs. The caller sets `abort` and zeroes the rest. */
struct abort_notes {
	const struct abort *abort;
	struct recent_abort *drafts;
};

/* Counts a task that the action is about to abort. */
void abort_notes_add(struct abort_notes *notes, const struct task *task);
/* Ends the action. With `even_if_idle`, the LUs in its scope that lost no task get an entry too. */
void abort_notes_file(struct abort_notes *notes, struct target *target, bool even_if_idle);

void abort_history_free(struct abort_history *history);
void abort_history_export(const struct lu *lu, json_t *object, struct handover *handover);
void abort_history_import(struct lu *lu, const json_t *object, struct handover *handover);
