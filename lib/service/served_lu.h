/*
 * A configured LU as it runs. Its life is the state machine in life_cycle.c, and the operations
 * here are the only way to change it. All of it belongs to its target's loop. Once the caller has
 * published, reopened or removed LUs, it tells the hosts with target_review_access().
 */
#pragma once

#include "service/identities.h"
#include "service/served_target.h"
#include "store/open.h"

enum lu_life {
	LU_ABSENT,	/* nobody has tried to open its store yet */
	LU_OPENING,	/* its store is being opened, or its first record saved */
	LU_WAITING,	/* for the next try, since what stopped the last one may pass */
	LU_FAILING,	/* a store that it cannot use is being closed again */
	LU_FAILED,	/* it is out of service, and may try again by itself */
	LU_SERVING,	/* hosts can use it */
	LU_PAUSED,	/* their commands wait */
	LU_STANDING_BY, /* another gateway serves its disk */
	LU_DAMAGED,  /* its data cannot be trusted, and its store stays open until it is reopened */
	LU_DRAINING, /* it is removed, and waits for its tasks and its activities */
	LU_FLUSHING, /* its store is being flushed for the last time */
	LU_CLOSING,  /* its store is being closed */
	LU_GONE,
	LU_LIFE_COUNT
};

enum { LU_PROBLEM_SIZE = STORE_MESSAGE_SIZE + 64 };
/* A problem ends with this if it may pass. */
#define LU_RETRYING "; trying again until it works"

enum lu_outcome { LU_DONE, LU_UNCHANGED, LU_NOT_DONE };

/*
 * How the caller of an operation learns of its end; each operation also takes NULL. The caller
 * owns the memory and initialises `done`, which is deferred exactly once, also if the LU is
 * removed first. work_cancel() on it stops the waiting, and not the operation.
 */
struct lu_operation {
	struct work done;
	enum lu_outcome outcome;
	char *problem; /* NULL, or LU_PROBLEM_SIZE bytes that get the reason for LU_NOT_DONE */
};

/* One caller's pause. The caller owns the memory, from served_lu_pause() to served_lu_resume(). */
struct lu_pause {
	struct list link;
	struct served_lu *served; /* NULL once that has gone */
};

/* What operations wait for. */
enum lu_await { AWAIT_STORE, AWAIT_QUIET, AWAIT_TAKEOVER, AWAIT_END, AWAIT_COUNT };

/* What may be under way beside the commands. A removed LU waits until none is. */
enum lu_activity {
	ACTIVITY_OPEN = 1 << 0,
	ACTIVITY_RESIZE = 1 << 1,
	ACTIVITY_TAKEOVER = 1 << 2,
	ACTIVITY_ABORT = 1 << 3, /* of all its tasks */
	ACTIVITY_FLUSH = 1 << 4,
	ACTIVITY_BACKUP = 1 << 5, /* It has some of backup.h, if only refused ones. */
	ACTIVITY_CLOSE = 1 << 6,
};

/* What the admin is told. Each text may be NULL. */
struct lu_health {
	char *problem; /* why it is out of service, or what it could not do */
	int error;     /* the errno that comes nearest to its last failure, or 0 */
	char *trouble; /* what is amiss for the time being, and ends by itself */
	/* A line for each thing that looks wrong, as of the last opening or reload. */
	char *warnings;
	/* These are for served_lu_take_news(). */
	uint64_t reported_size;
	bool has_come_back;
};

/* What standby.c keeps of a disk that several gateways can reach. */
struct lu_standby {
	char *problem; /* NULL, or what would go wrong if this gateway had to take over */
	json_t *model; /* the profile of the last other gateway that was active, or NULL */
	uint64_t record_turn;
	const char *record_damage;
	bool is_stranded;
};

/* What heritage.c keeps of an RBD image from an upgrade, until the first try to open it has ended.
 */
struct lu_heritage {
	struct lu_pause pause; /* The rest counts only while this lasts. */
	struct bequest bequest;
	uint64_t epoch;
	json_t *faults;
};

/* Others may read this, and only lib/service changes it. */
struct served_lu {
	struct served_target *target;
	struct list link, leaving_link;
	struct hash_node by_number;
	struct config *config;
	const struct config_lun *lun; /* in `config` */
	struct lu *lu;
	bool published;
	bool is_on_trial; /* A put has made it, and may take it back before hosts use it. */
	bool is_from_a_put;
	bool must_create; /* Until it has been served, it takes no disk that is there already. */
	bool is_from_the_start; /* and not from a reload */

	enum lu_life life;
	unsigned activities;
	struct list waiting[AWAIT_COUNT]; /* operations */
	struct list pauses, backups;
	struct lu_pause power_loss, trial;
	struct lu_health health;
	struct lu_standby standby;
	struct lu_heritage heritage;
	struct identity_hold identity;

	struct store *store;	 /* the top of the stack; the LU borrows it while in service */
	struct store *faults;	 /* the filter in that stack that injects faults */
	struct store *snapshots; /* the one that takes snapshots */

	char *record_location; /* NULL if no record has been found or saved */

	struct lu_operation refresh; /* It may wait for the end of the LU's former self. */
	struct work quiet, store_changed, tasks_gone, closed;
	struct timer timer;	     /* for an opening that takes long, or for the next try */
	uint64_t retry_delay;	     /* It is 0 unless another try is to follow. */
	uint64_t first_try, removal; /* when each began */
	bool is_behind;		     /* A change has come during the try that is under way. */
	/* These are for the first try after served_lu_accept(). */
	bool accepts, succeeds_damage;
	struct lu_completion resize;
	struct store_request flush;
};

/*
 * Makes an LU at a free number and opens its store. The operation ends with the first try. Hosts
 * see the LU only after served_lu_publish(). Returns NULL without memory.
 */
struct served_lu *served_lu_add(struct served_target *target, const struct config_lun *lun,
				struct lu_operation *operation);
/*
 * Takes the LU's section in the configuration that its loop has now. If that names another disk
 * or device type, this reopens the LU. Otherwise an LU in service grows or takes its store's new
 * size, and one that could not be opened tries again. A damaged one waits for another path.
 */
void served_lu_change(struct served_lu *served, const struct config_lun *lun,
		      struct lu_operation *operation);
/* Tells whether served_lu_change() would reopen an LU that is not damaged. */
bool lun_needs_reopening(const struct config_lun *old, const struct config_lun *next);
/* Does only the first of served_lu_change(), for a section whose own keys are the same. */
void served_lu_follow(struct served_lu *served, const struct config_lun *lun);
/*
 * Removes the LU, and adds a successor at its number, which hosts see at once and which keeps its
 * pauses. The operation is the successor's. Returns that, or NULL without memory.
 */
struct served_lu *served_lu_reopen(struct served_lu *served, const struct config_lun *lun,
				   struct lu_operation *operation);
/*
 * Reopens the LU for an admin who accepts what is at its path now. The successor waits for the old
 * store to close, and then takes a disk even if it is shorter than its record says.
 */
struct served_lu *served_lu_accept(struct served_lu *served, struct lu_operation *operation);
/*
 * Hides the LU, aborts its tasks, flushes and closes its store, and frees it, but never within
 * this call. The operation ends when no write can land. For an LU that is leaving it only waits.
 */
void served_lu_remove(struct served_lu *served, struct lu_operation *operation);
/* Holds its commands until every pause has ended. The operation ends when no write can land. */
void served_lu_pause(struct served_lu *served, struct lu_pause *pause,
		     struct lu_operation *operation);
/* It does nothing to a pause that has ended, or whose LU has gone. */
void served_lu_resume(struct lu_pause *pause);
/* Takes a shared disk from any other holder. LU_UNCHANGED means that it was ours already. */
void served_lu_take_over(struct served_lu *served, struct lu_operation *operation);
/* Lets hosts see the LU. It may be repeated. */
void served_lu_publish(struct served_lu *served);

/* Whether it is serving, paused or standing by. */
bool served_lu_is_in_service(const struct served_lu *served);
/* Whether it has been removed. */
bool served_lu_is_leaving(const struct served_lu *served);
/* Counts the gateways in standby that would take the LU over by themselves. */
unsigned served_lu_count_heirs(const struct served_lu *served);
const char *lu_life_name(enum lu_life state);
/* Says whether it has come back or grown since the last call. Returns false if neither. */
bool served_lu_take_news(struct served_lu *served, char *text, size_t size);
/* Returns NULL if all is well. */
const char *served_lu_problem(const struct served_lu *served);
struct log_scope served_lu_scope(const struct served_lu *served);
