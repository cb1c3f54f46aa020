/*
 * A SCSI target device with its ports, nexuses and LUs. All of it belongs to one loop.
 *
 * Work is queued and then done by target_run(), which every call from outside ends with. So no
 * step of a task ever runs in the midst of another, or of an abort.
 */
#pragma once

#include "scsi/core/lu.h"
#include "util/boot_id.h"

enum { MAX_IDLE_NEXUSES = 1024, MAX_IDLE_ITLS = 65536 };

struct target {
	struct runtime *runtime;

	/* The owner sets these after target_create(). */
	void *owner;
	char name[LU_NAME_SIZE];
	char device_name[SCSI_NAME_SIZE]; /* Hosts know the target by this name. */
	char boot_id[BOOT_ID_SIZE];	  /* This tells a restart from a reboot. */
	enum lu_access (*access)(const struct lu *lu, const struct nexus *nexus);
	/* Gives the LUN at which the nexus is to see the LU. If it is NULL, that is the LU's
	 * number. */
	uint16_t (*lun_for)(const struct lu *lu, const struct nexus *nexus);
	/* Calls `name` for each limit of the nexus's host. If it is NULL, no host has any. */
	void (*name_limits)(const struct nexus *nexus, limit_naming *name, void *context);
	struct host_limits *host_limits; /* All targets share the limits of those names here. */
	/* Asks the owner to pause each of its LUs, or to resume them. */
	void (*pause_for_power_loss)(struct target *target, bool expected);
	/* Tells the owner that a host has given up its devices. It may be NULL. */
	void (*on_logout)(const struct nexus *nexus);
	uint64_t power_loss_timeout;
	atomic_uint_least64_t *last_session_id; /* All targets share this, which may be NULL. */

	/* The rest is the core's. */
	struct list ports, lus, nexuses;
	struct hash lus_by_number, nexuses_by_name;
	struct hash selves_by_number; /* This has the unpublished and the removed LUs too. */
	struct list present_lus;      /* These are not removed, be they published or not. */
	size_t removed_lus;
	json_t *port_table; /* target_port_table() makes this, and any change to a port drops it. */
	struct list idle_nexuses; /* These are not open, and the oldest comes first. */
	size_t idle_count, idle_itls;
	struct lu *absent;
	struct nexus *self;

	bool running;
	struct list runnable, to_scan, yielded;
	struct timer yield_timer;
	/* Locks, aborts and all else that must be told apart or put in order draw a ticket. */
	uint64_t last_ticket;

	struct list aborts; /* These wait to be confirmed. */
	struct list dying;  /* These tasks are aborted, and still at a store. */
	bool aborts_changed;
	unsigned orphan_count;

	bool power_loss_expected;
	uint64_t selected_power_loss_timeout; /* A host has chosen this, unless it is 0. */
	struct timer power_timer;

	size_t users; /* It counts its ports and LUs, with the absent one. */
	struct work *closed;
};

/* For the owner */

/*
 * Makes a target, or returns NULL without memory. Commands for a LUN without an LU are looked up in
 * the tables of `absent_type`, and only those with WITHOUT_LU run.
 */
struct target *target_create(struct runtime *runtime, const char *name,
			     const struct device_type *absent_type);
/* Defers `closed` once each of the target's ports and LUs has been destroyed. */
void target_close(struct target *target, struct work *closed);
/* Takes back target_close(), whose `closed` must not have run yet. */
void target_reopen(struct target *target);
/* Frees a target that has no ports and no LUs. */
void target_destroy(struct target *target);
/* Applies a change to the LUs or the access rules, and tells the hosts that it affects. */
void target_review_access(struct target *target);

/* For the core and the device types */

/* Returns the published LU with that number, or NULL. */
struct lu *target_find_lu(const struct target *target, int number);
/* Does all the work that is queued, unless a call further up is doing that already. */
void target_run(struct target *target);

/* For the core */

/* Notes that a port or an LU has been destroyed. */
void target_release(struct target *target);
/* Reviews the access of one open nexus, and returns whether it sees other LUs than it did. */
bool nexus_review_access(struct nexus *nexus);
/* Fires when the power loss timeout has passed. */
void target_power_stayed_on(struct timer *timer);
/* Resets the state of each LU that the actor may reach. */
void target_reset_reachable(struct nexus *actor);
