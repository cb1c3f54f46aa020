/*
 * What is being served. The service lives on the main loop, and spreads its targets over loops of
 * their own. It reaches threads, sockets and disks only through its platform and its transports,
 * so a test can drive all of it step by step.
 */
#pragma once

#include "service/batch.h"
#include "service/calls.h"
#include "service/identities.h"
#include "service/vacancies.h"
#include "transport/registry.h"
#include "util/boot_id.h"

struct catalog;
struct engine;
struct lu_operation;
struct served_lu;
struct served_target;
struct service;
struct service_job;
struct service_loop;
struct store_opening;

enum { MAX_TRANSPORTS = 4 };

/* Where loops and stores come from. */
struct service_platform {
	/* Sets the loop's `runtime`, and its `engine` if any. Returns NULL, or what went wrong. */
	const char *(*start_loop)(struct service_loop *loop);
	/* It works as store_open() does. */
	void (*open_store)(struct store_opening *opening);
	/* Runs the job off the main loop, and then its `done` on it. False means no memory. */
	bool (*start_job)(struct service_job *job);

	/* The rest may be NULL. */
	/* On the loop: takes what its new `config` says about the loop itself. */
	void (*configure_loop)(struct service_loop *loop);
	/* Lets the loop run the work that it has, and ends it. */
	void (*stop_loop)(struct service_loop *loop);
	/* The service is being destroyed, and has no job left. */
	void (*end_jobs)(struct service *service);
	/*
	 * Takes the semaphore, or returns false at the deadline, which is in the main loop's time.
	 * Without this the loops share the main loop's thread, and none can be silent.
	 */
	bool (*wait)(sem_t *semaphore, uint64_t deadline);
};

/* threads.c: a thread with libevent for each loop, and real stores. */
extern const struct service_platform threaded_platform;

/* A loop that serves targets. It owns them with all their sessions and LUs. */
struct service_loop {
	struct service *service;
	struct runtime *runtime;
	struct engine *engine;
	void *thread;	       /* the platform's own */
	struct config *config; /* the one that it has applied */
	struct transport_loop *transports[MAX_TRANSPORTS + 1];
	struct list targets, leaving_targets, leaving_lus;
	struct hash targets_by_iqn;

	/* Its part in a change of the configuration, or in the end; see rollout.c. */
	const struct config_scope *scope; /* only while it applies an edit */
	struct batch closings, openings;
	bool holds_openings, closing;
	struct list held_openings;
	struct work step_done, closed;

	enum hold hold; /* for an upgrade; see handover.h */
	struct line line;
	size_t target_count; /* the main loop's */
};

/* How far a change of the configuration, or the end, has come. */
struct rollout {
	void (*next_step)(struct service *service); /* NULL if no change is under way */
	size_t loops_at_work, loops_closing;
	struct config *edited; /* It has the scope of the last change, if that was an edit. */
	bool must_create;      /* See service_apply_creation(). */
	bool is_closing;
	struct batch sweep; /* of the links of the sections that have gone */
	struct work *done;
};

struct service {
	const struct service_platform *platform;
	struct config *config;	       /* NULL until the first is applied */
	const struct config *prepared; /* the next, during service_prepare() */
	struct transport *transports[MAX_TRANSPORTS + 1];
	struct service_loop **loops;
	size_t loop_count;
	struct hash placements; /* each target's loop, by its name */
	struct list all_placements;
	struct rollout rollout;
	struct list jobs;
	void *workers; /* the platform's own */

	/* These stay as they were at the start, so any loop may read them. */
	char *state_dir;
	bool state_dir_was_missing;
	struct catalog *catalog;
	char boot_id[BOOT_ID_SIZE];
	enum config_io_engine io_engine;
	size_t loop_limit;

	/* All loops share these. */
	struct transport_context context;
	struct identities identities;
	struct vacancies vacancies;
	atomic_uint_least64_t last_session_id;
	atomic_uint unserved_lus; /* configured, and not in service */
	atomic_bool has_started;  /* Hosts have been shown the LUs of the first configuration. */
	atomic_bool has_lost_a_flush; /* The last one of some LU failed during the stop. */
};

#define for_each_in_array(type, item, array)                                                       \
	for (type *const *item##_at = (array), *item; (item = *item##_at); item##_at++)
#define for_each_transport(item, service)                                                          \
	for_each_in_array(struct transport, item, (service)->transports)
#define for_each_transport_loop(item, loop)                                                        \
	for_each_in_array(struct transport_loop, item, (loop)->transports)

/* The rest is for the main loop, unless it says otherwise. */

/*
 * The caller has zeroed the service, and set `platform`, `boot_id`, `state_dir_was_missing`,
 * `loop_limit`, and the context's `main_loop` and passed sockets. Returns false without memory;
 * service_destroy() is due either way.
 */
bool service_init(struct service *service, const struct transport_ops *const *transports,
		  const struct config_daemon *config);
/* It must have no targets: either none was ever applied, or service_close() is done. */
void service_destroy(struct service *service);

/*
 * Does all that can fail in taking a configuration, and reports each failure. Nothing that is
 * served has changed yet. A silent loop is a failure. Then comes service_roll_back() or
 * service_apply().
 */
bool service_prepare(struct service *service, struct config *config, bool dry_run,
		     config_report *report, void *context);
void service_roll_back(struct service *service);
/*
 * rollout.c: takes over the configuration, and defers `done` when hosts see its LUs. It waits only
 * so long for a disk, but for a loop that falls silent until that is back. One change runs at a
 * time. Returns false if memory ran out for some target.
 */
bool service_apply(struct service *service, struct config *config, struct work *done);
/*
 * Does the same, and looks only at the scope of `edited`. `config` is that, or its base to take the
 * edit back. An LU that is new or reopened stays on trial: hosts cannot use it, and its removal
 * leaves nothing that its opening has made.
 */
bool service_apply_edit(struct service *service, struct config *config, struct config *edited,
			struct work *done);
/* Does that for an edit that adds an LU, which then fails unless it makes its disk itself. */
bool service_apply_creation(struct service *service, struct config *config, struct work *done);
/*
 * These are the two halves of a first service_apply(), for an upgrade. The first runs `then` on
 * each loop, whose LUs have yet to be opened or published, and leaves it parked.
 */
bool service_apply_and_park(struct service *service, struct config *config, loop_function *then,
			    void *context);
void service_open_rest(struct service *service, struct work *done);
/* Ends the trial of service_apply_edit(), also after an edit has been taken back. */
void service_confirm_edit(struct service *service);
/* Accepts connections on every listener. */
void service_listen(struct service *service);

/*
 * Takes no more connections, and gives up any change. It starts to hand LUs over to the gateways
 * that would take them, and returns whether there are any.
 */
bool service_begin_stop(struct service *service);
/* Does that unless it has been done, and asks initiators to leave within `time`. */
void service_wind_down(struct service *service, uint64_t time);
/* After that: ends every session and removes every target. `done` is deferred when all are gone. */
void service_close(struct service *service, struct work *done);

/* A silent loop follows these two when it is back. */
void service_expect_power_loss(struct service *service);
/* Sets the state of each port with that name. Returns false if there is no such portal. */
bool service_set_alua(struct service *service, const char *port, enum alua_state state);

/* These run `function` on the loop that owns each object; see calls.h. */
/* It passes over targets that are leaving. Returns false if it has passed over a silent loop. */
bool service_each_target(struct service *service, void (*function)(struct served_target *, void *),
			 void *context);
/* The same for each LU that has been removed or reopened, and has yet to be closed. */
bool service_each_leaving_lu(struct service *service, void (*function)(struct served_lu *, void *),
			     void *context);
/* Returns false if there is none, or it is silent. */
bool service_with_target(struct service *service, const char *iqn,
			 void (*function)(struct served_target *, void *), void *context);
/* The name is a section's, such as "store/0". Returns false if there is none, or it is silent. */
bool service_with_lu(struct service *service, const char *name,
		     void (*function)(struct served_lu *, void *), void *context);

/* jobs.c */
/* Removes the links of the sections that `service->config` lacks. The operation may be NULL. */
void service_sweep_links(struct service *service, struct lu_operation *operation);
/* Does the same after an edit, for only those that `old` had within its scope. */
void service_drop_links(struct service *service, const struct config *old,
			const struct config_scope *scope, struct lu_operation *operation);

/* placement.c: a target stays on its loop for as long as it is configured. */
/* These two return false if memory ran out. The first asks every loop about `service->prepared`. */
bool placements_prepare(struct service *service);
/* The scope may be NULL. */
bool placements_update(struct service *service, const struct config_scope *scope);
/* Returns NULL if there is no such target. */
struct service_loop *placement_find(const struct service *service, const char *iqn);
void placements_free(struct service *service);

/* rollout.c: for lib/service, on the loop itself. */
/* Defers work that opens or grows a store, until a change has closed the stores that go. */
void service_loop_defer_opening(struct service_loop *loop, struct work *work);
/* Ends the sessions that removing their ports would not end. */
void service_loop_close_sessions(struct service_loop *loop);
/* On the main loop: a loop has closed or a job has ended, and the service may have closed. */
void service_check_closed(struct service *service);
/* A target of the loop has gone. */
void service_loop_check_closed(struct service_loop *loop);
