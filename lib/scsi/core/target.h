/*
 * A SCSI target device: its ports, nexuses and LUs. All of it belongs to one thread.
 *
 * Work is queued and then done by target_run(), which every call from outside ends with. So no
 * step of a task ever runs in the midst of another, or of an abort.
 */
#pragma once

#include "scsi/core/lu.h"

enum { MAX_IDLE_NEXUSES = 1024, MAX_IDLE_ITLS = 65536, BOOT_ID_SIZE = 40 };

struct target {
	struct runtime *runtime;
	void *owner;
	char name[LU_NAME_SIZE];
	char device_name[SCSI_NAME_SIZE]; /* the iSCSI name */
	char boot_id[BOOT_ID_SIZE];	  /* tells a restart from a reboot */
	enum lu_access (*access)(const struct lu *lu, const struct nexus *nexus);
	/* Asks the owner to pause each of its LUs, or to resume them. */
	void (*pause_for_power_loss)(struct target *target, bool expected);
	uint64_t power_loss_timeout;
	atomic_uint_least64_t *last_session_id; /* shared by all targets; may be NULL */

	struct list ports, lus, nexuses;
	struct hash lus_by_number, nexuses_by_name;
	struct list idle_nexuses; /* the oldest first */
	size_t idle_count, idle_itls;
	struct lu *absent;
	struct nexus *self;

	bool running;
	struct list runnable, to_scan, yielded;
	struct timer yield_timer;
	uint64_t last_serial;

	struct list aborts; /* that wait to be confirmed */
	struct list dying;  /* aborted tasks at the store */
	bool aborts_changed;

	bool power_loss_expected;
	uint64_t selected_power_loss_timeout; /* by MODE SELECT; 0 means the host's */
	struct timer power_timer;

	size_t users; /* its ports and LUs, with the absent one */
	struct work *closed;
};

/* NULL without memory. The owner then sets the names, the two callbacks and the timeout. */
struct target *target_create(struct runtime *runtime, const char *name);
/* Defers `closed` once each of its ports and LUs has been destroyed. Then call target_destroy(). */
void target_close(struct target *target, struct work *closed);
/* For the core: a port or an LU has been destroyed. */
void target_release(struct target *target);
/* It must have no ports and no LUs. */
void target_destroy(struct target *target);
void target_run(struct target *target);
struct lu *target_find_lu(const struct target *target, int number);
struct port *target_find_port(const struct target *target, const char *name);

/* After any change to the LUs or the access rules: applies it, and tells the hosts that it affects.
 */
void target_review_access(struct target *target);
/* The same for one open nexus. Returns whether it sees other LUs than it did. */
bool nexus_review_access(struct nexus *nexus);

/* reset.c */
void target_expect_power_loss(struct target *target);
uint64_t target_power_loss_timeout(const struct target *target);
void target_power_stayed_on(struct timer *timer);
/* A hard reset through one of the actor's ports. `confirmed` may run at once. */
void target_hard_reset(struct nexus *actor, struct abort *action,
		       void (*confirmed)(struct abort *));
void target_enable_spinup(struct target *target);
/* In silence. */
void nexus_end_tmfs(struct nexus *nexus);
/* Resets the state of each LU that the actor may reach. */
void target_reset_reachable(struct nexus *actor);

static inline struct log_scope task_log_scope(const struct task *task)
{
	return (struct log_scope){ task->target->name, task->lu->name, task->nexus->initiator };
}
