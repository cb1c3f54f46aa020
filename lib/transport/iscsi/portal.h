/* The iSCSI transport as the service sees it: its portals, and its state on each loop. */
#pragma once

#include "transport/iscsi/iscsi_loop.h"
#include "transport/iscsi/refusals.h"
#include "transport/registry.h"
#include "util/acceptor.h"
#include "util/address_watch.h"

/* A listening socket. It is known by its address, so it outlives a change of its name. */
struct portal {
	struct list link;
	struct iscsi_transport *owner;
	struct address address;
	struct acceptor acceptor;
	struct address_watch watch;
	/* A link-local portal has no socket until its interface is there, and follows that. */
	bool has_socket, accepts;
	unsigned interface_index;
	int bind_error; /* of the last try to bind to a new index */
	struct timer interface_timer;
	bool fresh;  /* bound for a reload that has yet to commit */
	bool passed; /* by systemd */
	char name[CONFIG_MAX_NAME + 1];
	uint16_t tag;
	/* The portal owns the state that its ports show. lunboxctl may change the first. */
	enum alua_state alua, configured_alua;
};

/* A loop's connections, with what the login policy needs to know of that loop. */
struct iscsi_transport_loop {
	struct transport_loop base;
	struct iscsi_loop iscsi;
};

struct iscsi_transport {
	struct transport base;
	struct iscsi_transport_loop main_loop; /* has logins and discovery, and no targets */
	struct list portals;
	struct refusals recent_refusals;
};

extern const struct transport_ops iscsi_transport;
/* login_policy.c: it answers from the configuration that the asking loop has applied. */
extern const struct login_policy configured_login_policy;

static inline struct iscsi_transport *iscsi_transport_of(const struct transport *transport)
{
	return container_of(transport, struct iscsi_transport, base);
}

static inline struct iscsi_loop *iscsi_loop_of(const struct transport_loop *loop)
{
	return &container_of(loop, struct iscsi_transport_loop, base)->iscsi;
}

/* portal.c: struct transport_ops says what most of these do. */
bool portals_prepare(struct transport *transport, const struct config *config, bool dry_run,
		     config_report *report, void *context);
void portals_roll_back(struct transport *transport);
void portals_commit(struct transport *transport);
void portals_listen(struct transport *transport);
bool portals_pause(struct transport *transport);
void portals_export(const struct transport *transport, json_t *object, struct handover *handover);
void portals_import(struct transport *transport, const struct config *config, const json_t *object,
		    struct handover *handover);
void portals_close(struct transport *transport);
/* Returns NULL if there is none. */
struct portal *portal_find(const struct transport *transport, const char *name);
/* Returns the section of the portal that a connection came by, or NULL if that is no more. */
const struct config_portal *portal_of_origin(const struct config *config,
					     const struct iscsi_origin *origin);
/* Returns why hosts cannot reach the portal now, or NULL. */
const char *portal_problem(struct portal *portal);
