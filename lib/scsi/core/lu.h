/* A logical unit. */
#pragma once

#include <jansson.h>

#include "scsi/core/port.h"
#include "util/log.h"

struct command;
struct reservations;

/* What turns commands into work on the store: the disk, or the SAT layer. */
struct device_server {
	/* The rows for an opcode, ended by one without a name; NULL if there are none. */
	const struct command *(*commands)(uint8_t opcode);

	/* The rest may be NULL. */
	/* Returns false without memory. */
	bool (*create)(struct lu *lu);
	void (*destroy)(struct lu *lu);
	/* Stands in for store_submit() for the requests of tasks. */
	bool (*submit)(struct task *task, struct lu *lu);
	/* Called in the midst of an abort, so it may only take note and defer. */
	void (*store_task_aborted)(struct task *task, struct nexus *actor);
	/* Fills the body of VPD page 89h. */
	void (*ata_information)(struct task *task);
};

extern const struct device_server disk_server;

/* What a FORMAT UNIT or SANITIZE leaves behind unless it gets to its end. */
enum unfinished {
	UNFINISHED_NOTHING,
	UNFINISHED_FORMAT,
	UNFINISHED_SANITIZE,
	UNFINISHED_SANITIZE_WITH_AUSE,
	UNFINISHED_COUNT
};

/* What a record holds; see state.h. */
struct lu_state {
	struct lu_identity identity;
	struct reservations *reservations;
	json_t *saved_modes;
	enum unfinished unfinished;
};

/* A FORMAT UNIT or SANITIZE that is under way. */
struct sweep {
	uint32_t sense_code; /* what other commands get; 0 if there is none */
	uint64_t done;
};

enum { LU_NAME_SIZE = 48 };

struct lu {
	struct target *target;
	char name[LU_NAME_SIZE];
	uint16_t number;
	struct lu_settings settings;
	const struct device_server *server;
	void *server_context;
	void *owner;	 /* the host's */
	uint64_t serial; /* tells it from an earlier LU with its number */
	bool absent;	 /* the stand-in for LUs that are not there */
	bool removed;	 /* and on its way out */
	struct hash_node by_number;
	struct list in_target, itls;

	/* The medium */
	struct store *store; /* the top of its stack; NULL while out of service */
	uint32_t not_ready;  /* the sense code while there is no store */
	uint64_t blocks;
	unsigned block_shift;
	bool standby; /* another gateway serves it */
	bool stopped, ejected, awaits_spinup;
	bool flushes_for_power_loss, must_flush_anew;
	struct sweep sweep;
	struct claims medium_locks;
	struct list tokens;
	unsigned token_count;

	/* The task set, or those of all nexuses together */
	struct list tasks, blocked, in_scan_queue;
	unsigned task_count, dormant, barriers, aca_count;
	struct scan_mark scan;

	bool paused;
	struct list paused_tasks; /* whose change to the medium waits */
	struct work *quiet;

	struct lu_state state;
	struct claims state_locks;
	uint64_t reservation_epoch;
	struct itl *reserved_by; /* RESERVE(6) or (10) */
	struct mode_values mode;

	struct list at_store; /* tasks, oldest first */
	struct timer stall_timer;
	uint64_t last_stall_warning;
	struct io_stats stats[IO_CLASS_COUNT];
	uint64_t idle, idle_since; /* time with an empty task set, counted from its first task */
	uint64_t aborts[ABORT_CAUSE_COUNT];
	uint64_t medium_errors[IO_CLASS_COUNT];

	struct abort removal;
	struct work *gone;
	unsigned users; /* tasks in any state, and a removal that is not confirmed */
};

/* Something that the host asked of an LU. `done` is deferred, and finds an errno or 0. */
struct lu_chore {
	struct work done;
	int error;
};

/* The LU is NOT READY until lu_serve(). NULL without memory. */
struct lu *lu_create(struct target *target, uint16_t number, const char *name,
		     const struct lu_settings *settings, const struct device_server *server);
/* Makes it visible. Hosts learn of that from target_review_access(). */
void lu_publish(struct lu *lu);
/* Sets what commands get until lu_serve(), as a sense code. */
void lu_set_not_ready(struct lu *lu, uint32_t sense_code);
/* Puts it in service on a store, which stays the host's to close. Its state must be loaded. */
void lu_serve(struct lu *lu, struct store *store);
/* Takes the settings that may change in service: all but block_size and read_only. */
void lu_configure(struct lu *lu, const struct lu_settings *settings);
/* Takes the store's size again. */
void lu_update_capacity(struct lu *lu);
/* Going to standby aborts its tasks. */
void lu_set_standby(struct lu *lu, bool standby);
/* Hides it and aborts its tasks. `gone` is deferred when the store is idle; then lu_destroy(). */
void lu_remove(struct lu *lu, struct work *gone);
void lu_destroy(struct lu *lu);
/* For the core: one of its users has ended. */
void lu_release(struct lu *lu);

/* chores.c */
/* Grows the store to `size` if smaller, and takes its size again. */
void lu_resize(struct lu *lu, uint64_t size, struct lu_chore *chore);
void lu_flush_for_power_loss(struct lu *lu);
/* For a change of the mode pages that no command waits for. */
void lu_flush_if_cache_went_off(struct lu *lu, bool was_on);

/* pause.c */

/*
 * New commands wait, and so does every change to the medium. `quiet` may be NULL; it is deferred
 * once the store has no such change left, unless lu_resume() comes first.
 */
void lu_pause(struct lu *lu, struct work *quiet);
void lu_resume(struct lu *lu);
/* For the core: the store of a paused LU has returned a request. */
void lu_check_quiet(struct lu *lu);

/* The admin's values where they are set, else the generated ones. */
struct lu_identity identity_choose(const struct lu_identity *set,
				   const struct lu_identity *generated);
struct lu_identity lu_identity(const struct lu *lu);
bool lu_is_thin(const struct lu *lu);
bool itl_is_write_protected(const struct itl *itl);
enum alua_state lu_alua_state(const struct lu *lu, const struct port *port);
/* Why the medium cannot be used now, as a sense code, or 0. */
uint32_t lu_medium_problem(const struct lu *lu);

static inline uint64_t lu_bytes(const struct lu *lu, uint64_t blocks)
{
	return blocks << lu->block_shift;
}

static inline bool lu_has_range(const struct lu *lu, uint64_t lba, uint64_t blocks)
{
	return lba <= lu->blocks && blocks <= lu->blocks - lba;
}

/* reset.c: what a reset or a lost nexus clears, beside tasks */
void lu_reset_state(struct lu *lu);
void itl_reset_state(struct itl *itl);
void nexus_reset_state(struct nexus *nexus);
