/* What the files of an LU's life share. Nothing outside lib/service includes this. */
#pragma once

#include "scsi/core/state.h"
#include "service/served_lu.h"
#include "service/service.h"

enum lu_event {
	EVENT_OPEN,
	EVENT_OPENED,
	EVENT_OPENED_IN_STANDBY,
	EVENT_POSTPONED,
	EVENT_FAILED,
	EVENT_DAMAGED,
	EVENT_PAUSE,
	EVENT_RESUME,
	EVENT_LOCK_LOST,
	EVENT_TAKEN_OVER,
	EVENT_REMOVE,
	EVENT_IDLE,
	EVENT_FLUSHED,
	EVENT_CLOSED,
	EVENT_COUNT
};

/* One try to open a store or to take it over. */
struct attempt {
	struct store_opening opening;
	struct served_lu *served;
	/* A change may come while the worker reads the LU's section in the one, and all in the
	 * other. */
	struct config *config, *latest;
	struct lu_state state;
	struct store_request save;
	/* An LU with the same path is leaving, and may still have the store locked. */
	bool succeeds_another;
};

static inline struct runtime *runtime_of(const struct served_lu *served)
{
	return served->target->loop->runtime;
}

static inline struct service *service_of(const struct served_lu *served)
{
	return served->target->loop->service;
}

/* life_cycle.c */

bool life_accepts(const struct served_lu *served, enum lu_event event);
/* Moves to the next state and does what that asks for. The LU must accept the event. */
void life_handle(struct served_lu *served, enum lu_event event);
void life_begin(struct served_lu *served, enum lu_activity activity);
/* Returns false if the LU is leaving. It may then have been freed. */
bool life_end(struct served_lu *served, enum lu_activity activity);
/* Has the operation, which may be NULL, wait for life_complete(). */
void life_await(struct served_lu *served, enum lu_await what, struct lu_operation *operation);
void life_complete(struct served_lu *served, enum lu_await what, enum lu_outcome outcome);
/*
 * Ends the operations that wait for an opening or a resize. If a later change has asked for
 * another, they wait for that.
 */
void life_settle(struct served_lu *served, enum lu_outcome outcome);

/* attempt.c */

/* Writes what records know a section by, which outlasts a change of its name. */
void section_of(const struct config_lun *lun, char section[SECTION_SIZE]);
/* Fills what the configuration alone says of an opening. */
void attempt_describe(struct store_opening *opening, const struct config *config,
		      const struct config_lun *lun, const char *state_dir);
/* Returns NULL without memory. `done` gets `opening.job.done`. */
struct attempt *attempt_create(struct served_lu *served, void (*done)(struct work *));
void attempt_free(struct attempt *attempt);
/* Fills the attempt's state from its record. Returns false, and the problem, if that is damaged. */
bool attempt_load_record(struct attempt *attempt);
/* Returns false if another LU shows part of the identity that these would give. */
bool hold_identity(struct served_lu *served, const struct lu_settings *settings,
		   const struct lu_state *state);

/* backup.c */

#define TAKEN_OVER "another gateway has taken the LU over"

/* Fails the LU's snapshot, restore and freezes. They let go of it later. */
void backups_fail(struct served_lu *served, int error, const char *reason);
/* Fails those for which its store has become too small. */
void backups_check_size(struct served_lu *served);

/* opening.c */

void opening_start(struct served_lu *served);
/* Lays every filter on the driver. Returns false without memory. */
bool opening_stack_filters(struct served_lu *served);
/* Starts the timer if another try is to follow, and ends the operations that wait for this one. */
void opening_end_try(struct served_lu *served);
/* Starts the timer that tells the admin of an opening that takes long. */
void opening_start_patience(struct served_lu *served);
void opening_timer_fired(struct timer *timer);

/* heritage.c: an LU across an upgrade. */

json_t *heritage_export(const struct served_lu *served, struct handover *handover);
/* The LU has just been added. */
void heritage_import(struct served_lu *served, const json_t *object, struct handover *handover);
/* An image has been opened. Returns whether the LU goes on as it was, and not by its record. */
bool heritage_holds(struct served_lu *served);
/* A try has ended, or the LU is leaving. Its commands need not wait for the upgrade any more. */
void heritage_end(struct served_lu *served);

/* closing.c */

void closing_drain(struct served_lu *served);
void closing_flush(struct served_lu *served);
/* EVENT_CLOSED follows, also if there is no store. */
void closing_close(struct served_lu *served);
void closing_free(struct served_lu *served);

/* standby.c */

/* Writes how other gateways will know this one. */
void standby_make_label(const struct served_lu *served, char label[STORE_NAME_SIZE]);
/* Gives what is amiss with the other gateway, or NULL. It may use `text` for that. */
const char *standby_find_trouble(const struct served_lu *served, char text[STORE_MESSAGE_SIZE]);
/* For a store with `sharing`: takes its news of the other gateways, and gives it this one's. */
void standby_follow_store(struct served_lu *served);
/* The LU is leaving, and neither takes over nor serves other gateways any more. */
void standby_close(struct served_lu *served);

/* peers.c */

/* Returns this gateway's profile, or NULL without memory. */
json_t *peers_describe_self(const struct served_lu *served);
void peers_follow_store(struct served_lu *served);
/* These compare that profile with the active gateway's, and describe the first difference. */
bool peers_find_vital_difference(const struct served_lu *served, const json_t *own,
				 char text[STORE_MESSAGE_SIZE]);
bool peers_find_difference(const struct served_lu *served, const json_t *own,
			   char text[STORE_MESSAGE_SIZE]);

/* takeover.c */

/* Ends standby if the store has won its disk by itself. */
void takeover_follow_store(struct served_lu *served);

/* health.c: each logs a text that is new. */

/* Brings the LU in line with what its store has found. */
void health_follow_store(struct served_lu *served);
void health_set_problem(struct served_lu *served, const char *format, ...) PRINTF_LIKE(2, 3);
void health_clear_problem(struct served_lu *served);
/* Logs it if the LU is left with half an image. */
void health_note_unfinished_restore(const struct served_lu *served);
/* NULL ends the trouble. */
void health_set_trouble(struct served_lu *served, const char *trouble);
/* Replaces the warnings with these lines, each of which ends in a newline. */
void health_set_warnings(struct served_lu *served, const char *lines);
/* Makes the warnings the lines of `news`, and the advice on its settings. It needs its store. */
void health_review(struct served_lu *served, const char *news);
