/*
 * How the service and a transport see each other. A transport owns its listeners, its sessions and
 * its ports, and reads its own sections of the configuration. Commands go between it and the SCSI
 * core directly; see scsi/transport.h.
 */
#pragma once

#include <jansson.h>

#include "config/config.h"
#include "scsi/transport.h"
#include "util/runtime.h"

struct target;
struct transport;
struct transport_loop;

/* What the service gives to all transports. */
struct transport_context {
	struct runtime *main_loop;
	int first_passed_socket, passed_sockets; /* that systemd has bound */
	atomic_uint session_count;		 /* of all transports, which keep it */
	atomic_bool stopping;
	struct host_limits host_limits; /* which the sessions of all transports draw on */
	/* On the main loop: the loop that has the target with that name, or NULL. */
	struct transport_loop *(*find_loop)(const struct transport *transport, const char *iqn);
	/* On that loop: the target, or NULL. */
	struct target *(*find_target)(const struct transport_loop *loop, const char *iqn);
};

/* The start of a transport's state on the main loop. The service fills it. */
struct transport {
	const struct transport_ops *ops;
	struct transport_context *context;
	const struct config *config; /* NULL until the first commit() */
};

/* The start of a transport's state on a loop that serves targets. The service fills it. */
struct transport_loop {
	struct transport *transport;
	struct runtime *runtime;
	const struct config *config; /* the one that this loop has applied */
	void *owner;
};

struct transport_ops {
	const char *name;
	unsigned protocol; /* SPC's identifier, which its ports have too */
	/* The service allocates so much zeroed memory for the two structures above. */
	size_t size, loop_size;

	/* These run on the main loop. */
	void (*init)(struct transport *transport);
	void (*init_loop)(struct transport_loop *loop);
	/*
	 * Binds what `config` adds, and reports each failure. A dry run disturbs no listener. Then
	 * comes either roll_back() or commit(), before the loop does anything else.
	 */
	bool (*prepare)(struct transport *transport, const struct config *config, bool dry_run,
			config_report *report, void *context);
	void (*roll_back)(struct transport *transport);
	/* Closes the listeners that the new `transport->config` lacks. */
	void (*commit)(struct transport *transport);
	/* Lets every listener accept, now that the LUs are there. */
	void (*listen)(struct transport *transport);
	/* Closes every listener, and the connections that have no session. It may be repeated. */
	void (*stop_listening)(struct transport *transport);
	/* Adds its members to the answer of lunboxctl status. */
	void (*describe)(const struct transport *transport, json_t *status);
	/* Returns false unless it has ports of that name whose state can be set. It may be NULL. */
	bool (*set_alua)(struct transport *transport, const char *port, enum alua_state state);

	/* These run on a loop while the main loop waits, so they may read what belongs to that. */
	/* Removes the target's ports that `config` lacks or has changed. NULL has none. */
	void (*remove_ports)(struct transport_loop *loop, struct target *target,
			     const struct config_target *config);
	/* Adds those that are missing, and brings the others up to date. */
	void (*add_ports)(struct transport_loop *loop, struct target *target,
			  const struct config_target *config);
	/* Takes the limits of the new `loop->config`, and drops the sessions that it shuts out. */
	void (*review)(struct transport_loop *loop);
	/* Does the second for one session. If this is NULL, review() is cheap enough. */
	void (*review_session)(struct transport_loop *loop, void *session);
	/* Asks its initiators to leave, within `time`. */
	void (*wind_down)(struct transport_loop *loop, uint64_t time);
	/* Ends the sessions that removing their ports would not end. It may be NULL. */
	void (*close_sessions)(struct transport_loop *loop);
	/* Adds this loop's counts to the answer of lunboxctl status. It may be NULL. */
	void (*describe_loop)(const struct transport_loop *loop, json_t *status);

	/* These are for an upgrade. The first three run on the main loop. */
	/* Lets connections wait until the next listen(). Returns whether any login is under way. */
	bool (*pause)(struct transport *transport);
	/* The first adds members to `object`. The second comes before the first prepare(). */
	void (*export)(const struct transport *transport, json_t *object,
		       struct handover *handover);
	void (*import)(struct transport *transport, const struct config *config,
		       const json_t *object, struct handover *handover);
	/* It may be repeated, and with HOLD_DATA ends whatever has come to wait for data since. */
	void (*hold)(struct transport_loop *loop, enum hold hold);
	/* Returns whether a session has something under way beside its tasks, and describes that.
	 */
	bool (*find_work)(const struct transport_loop *loop, char *text, size_t size);
	/* These carry a port's connections and sessions. Neither reads from them or writes. */
	json_t *(*export_port)(const struct port *port, struct handover *handover);
	void (*import_port)(struct transport_loop *loop, struct port *port, const json_t *object,
			    struct handover *handover);

	/* How the peer of a nexus sees an LU. It runs on the LU's loop at any time. */
	struct lu_view (*view)(const struct config_lun *lun, const void *peer);
	/* Names the limits of such a peer, likewise. It may be NULL. */
	void (*name_limits)(const struct config *config, const void *peer, limit_naming *name,
			    void *context);
};

/* Every transport that lunboxd has, and then NULL. */
extern const struct transport_ops *const transport_registry[];
