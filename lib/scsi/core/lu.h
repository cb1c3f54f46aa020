/*
 * A logical unit. Its owner, the service, makes it, gives it a store and takes it away again with
 * the functions here, all on the loop of its target.
 */
#pragma once

#include "scsi/core/abort_history.h"
#include "scsi/core/imposed.h"
#include "scsi/core/nexus.h"
#include "scsi/core/state.h"
#include "scsi/core/task_set.h"
#include "store/store.h"
#include "util/log.h"

struct device_type;

/* A command such as FORMAT UNIT has the medium to itself for a long time, and reports progress. */
struct long_operation {
	uint32_t sense_code; /* Other commands get this. It is 0 if no operation is under way. */
	uint64_t done;	     /* The progress is this, out of the LU's number of blocks. */
};

/* These are the reasons for NOT READY. lu_medium_problem() puts them in order. */
struct lu_readiness {
	uint32_t not_ready; /* Commands get this sense code unless it is in service. */
	bool stopped, ejected, awaits_spinup;
	struct long_operation operation;
};

/* task_io.c looks after this part. */
struct lu_io {
	struct list at_store; /* The store has the requests of these tasks, the oldest first. */
	struct timer stall_timer;
	uint64_t last_stall_warning;
	bool is_logged_as_stalled;
	bool watched; /* The device type sets this to have its data_changes() called. */
};

/* pause.c looks after this part. */
struct lu_paused_io {
	struct list tasks; /* These wait to change the medium. */
	struct work *quiet;
};

/* housekeeping.c looks after this part. */
struct power_loss_flush {
	bool under_way;
	bool wanted_again;
};

/* port_names.c looks after this part. */
struct lu_port_names {
	bool unsaved; /* The record describes the ports as they no longer are. */
	bool save_waits;
};

/* peers.c looks after this part. */
struct lu_peers {
	struct port *ports;
	size_t count;
	uint64_t digest;
	bool was_reported; /* A host has read the port groups since it was last told of a change. */
	bool is_stale;	   /* They have changed since then. */
};

/* lu.c looks after this part. */
struct lu_removal {
	struct abort action;
	struct work *gone;
	unsigned users; /* It counts tasks in any state, and an action that is not confirmed. */
};

/* These count from the LU's creation, for the admin and for LOG SENSE. */
struct lu_counters {
	struct io_stats stats[IO_CLASS_COUNT];
	uint64_t aborts[ABORT_CAUSE_COUNT];
	uint64_t medium_errors[IO_CLASS_COUNT];
	unsigned throttled_tasks; /* This many wait for a limit now. */
};

enum { LU_NAME_SIZE = SCSI_MAX_SECTION_NAME + sizeof("/16383") };

struct lu {
	/* The owner may change these two at any time. */
	char name[LU_NAME_SIZE];
	void *owner;

	/* The core sets these, and anyone on the loop may read them. */
	struct target *target;
	uint16_t number;
	uint64_t instance; /* This tells it from an earlier LU with its number. */
	uint64_t lineage;  /* This is the instance that hosts take it for; see lu_succeed(). */
	struct lu_settings settings;
	const struct device_type *type;
	/* This is the top of its stack from lu_serve() until lu_forget_store(), and else NULL. */
	struct store *store;
	uint64_t blocks;
	unsigned block_shift;
	bool absent;  /* It is the stand-in for LUs that are not there. */
	bool standby; /* Another gateway serves it. */
	bool paused;
	bool removed;
	bool is_inherited; /* An upgrade has brought it, and hosts know its medium already. */
	struct list in_target, itls;
	struct lu_counters counters;

	/* The commands of its device type change these as well. */
	void *type_state;
	struct lu_readiness readiness;
	struct lu_state state;
	struct mode_values mode;
	struct itl *reserved_by;    /* This nexus holds it by RESERVE(6) or (10). */
	uint64_t reservation_epoch; /* It goes up whenever the persistent reservations change. */

	/* These parts are the core's. */
	struct hash_node by_number, among_selves;
	struct list among_present;
	struct lu_state proposal; /* This borrows the new parts of a state that is being saved. */
	struct imposers imposers;
	struct abort_history abort_history;
	struct lu_port_names port_names;
	struct lu_peers peers;
	struct limit limit;
	struct task_set task_set;
	struct range_locks medium_locks, state_locks;
	struct lu_io io;
	struct lu_paused_io pause;
	struct power_loss_flush power_loss_flush;
	struct lu_removal removal;
};

/* For the owner */

/* The core defers `done` when it has finished what was asked, with `error` set to an errno or 0. */
struct lu_completion {
	struct work done;
	int error;
};

/* Makes an LU that is NOT READY until lu_serve(). NULL means no memory. */
struct lu *lu_create(struct target *target, uint16_t number, const char *name,
		     const struct lu_settings *settings, const struct device_type *type);
/* If both are drives, hosts take the LU for `former` with another medium. Publish it first. */
void lu_succeed(struct lu *lu, const struct lu *former);
/* Makes the LU visible. Hosts learn of that from target_review_access(). */
void lu_publish(struct lu *lu);
/* Sets the sense code that commands get until lu_serve(), or after it those that use the medium. */
void lu_set_not_ready(struct lu *lu, uint32_t sense_code);
/* Takes over `state`, which it leaves empty, and restores the mode values from it. */
void lu_adopt_state(struct lu *lu, struct lu_state *state);
/* Puts the LU in service on a store, which stays the owner's to close. Adopt its state first. */
void lu_serve(struct lu *lu, struct store *store);
/* Takes new settings. The block size stays, and so does the write protection of the store. */
void lu_configure(struct lu *lu, const struct lu_settings *settings);
/* Reads the store's size again, and tells the hosts if it has changed. */
void lu_update_capacity(struct lu *lu);
/* Does the same after it has grown the store to `size`, if that is smaller. */
void lu_resize(struct lu *lu, uint64_t size, struct lu_completion *completion);
/* Leaves the LU to another gateway, which aborts its tasks, or takes it back. */
void lu_set_standby(struct lu *lu, bool standby);
/*
 * Makes new commands wait, and every change to the medium. `quiet` may be NULL; it is deferred once
 * no store has such a change left, of this LU or of a former self, unless lu_resume() comes first.
 */
void lu_pause(struct lu *lu, struct work *quiet);
void lu_resume(struct lu *lu);
/* Hides the LU and aborts its tasks. It defers `gone` once the last of them has ended. */
void lu_remove(struct lu *lu, struct work *gone);
/* An abort can still find an LU that has gone, so call this before its store is closed. */
void lu_forget_store(struct lu *lu);
/* Frees an LU that has gone, or that was never published. */
void lu_destroy(struct lu *lu);
/* Returns the task that has been at the store for longest, and since when, or else NULL. */
const struct task *lu_oldest_io(const struct lu *lu, uint64_t *since);

/* For everyone */

/* Returns the admin's values where they are set, and else the generated ones. */
struct lu_identity identity_choose(const struct lu_identity *set,
				   const struct lu_identity *generated);
struct lu_identity lu_identity(const struct lu *lu);
const char *lu_type_name(const struct lu *lu);
bool lu_is_thin(const struct lu *lu);
bool itl_is_write_protected(const struct itl *itl);
/* Returns the sense code that says why the medium cannot be used now, or 0. */
uint32_t lu_medium_problem(const struct lu *lu);
/* Does the same for one host, which may have ejected it from a drive. */
uint32_t itl_medium_problem(const struct itl *itl);

static inline uint64_t lu_bytes(const struct lu *lu, uint64_t blocks)
{
	return blocks << lu->block_shift;
}

static inline uint64_t lu_blocks_in(const struct lu *lu, uint64_t bytes)
{
	return bytes >> lu->block_shift;
}

static inline bool lu_has_range(const struct lu *lu, uint64_t lba, uint64_t blocks)
{
	return lba <= lu->blocks && blocks <= lu->blocks - lba;
}

/* For the core */

/* Notes that one of the LU's users has ended. */
void lu_release(struct lu *lu);
/* Defers the `quiet` of lu_pause() for each self of its LUN that has nothing left to wait for. */
void lu_check_quiet(struct lu *lu);
/* Flushes at once, and again when the writes that were aborted have landed. */
void lu_flush_for_power_loss(struct lu *lu);
/* Flushes after a change of the mode pages that no command waits for. */
void lu_flush_if_cache_went_off(struct lu *lu, bool was_on);

/* These clear what a reset or a lost nexus clears, apart from tasks. */
void lu_reset_state(struct lu *lu);
void itl_reset_state(struct itl *itl);
void nexus_reset_state(struct nexus *nexus);
