/*
 * How the daemon and the iSCSI layer see each other. Each loop has one host. A connection logs in
 * on the host that accepted it, and moves to its target's host only once it is authorized, so
 * strangers never touch a loop that serves disks.
 */
#pragma once

#include <stdatomic.h>

#include "config/credentials.h"
#include "scsi/core/port.h"
#include "transport/iscsi/pdu.h"
#include "transport/iscsi/text.h"
#include "util/loop.h"

/* Who has come, by which way, and for what. */
struct iscsi_origin {
	struct iscsi_peer peer;
	struct address local;
	char portal[PORT_NAME_SIZE];
	uint16_t portal_tag;
	char target[ISCSI_MAX_NAME + 1]; /* empty in a discovery session */
};

/* A refusal, unless the status is LOGIN_SUCCESS. */
struct verdict {
	enum login_status status;
	const char *reason;
};

/* What a login to a target involves. */
struct login_terms {
	struct iscsi_host *host;
	char alias[256];
	struct chap_credentials chap;
};

struct iscsi_host;

struct iscsi_host_ops {
	/* Fills zeroed terms. */
	struct verdict (*terms)(struct iscsi_host *host, const struct iscsi_origin *origin,
				struct login_terms *terms);
	struct verdict (*authorize)(struct iscsi_host *host, const struct iscsi_origin *origin);
	/* On the target's host. NULL if the target or the portal has gone. */
	struct port *(*find_port)(struct iscsi_host *host, const struct iscsi_origin *origin);
	/* Adds the keys that answer SendTargets for one target, or for all if `name` is NULL. */
	void (*send_targets)(struct iscsi_host *host, const struct iscsi_origin *origin,
			     const char *name, struct text *answer);
};

struct iscsi_limits {
	uint64_t login_timeout, ping_interval, ping_timeout;
	uint32_t max_logins, max_logins_per_address, max_sessions;
};

enum refusal_kind {
	REFUSED_AUTHENTICATION,
	REFUSED_AUTHORIZATION,
	REFUSED_NO_TARGET,
	REFUSED_PROTOCOL,
	REFUSED_RESOURCES,
	REFUSED_TIMEOUT,
	REFUSAL_KIND_COUNT
};

struct iscsi_host {
	const struct iscsi_host_ops *ops;
	struct loop *loop;
	struct iscsi_limits limits;
	atomic_uint *session_count; /* of all hosts */

	struct list guests; /* connections in login or discovery, the oldest first */
	size_t guest_count;
	struct list connections; /* the others */
	struct list sessions;
	uint16_t last_tsih;
	uint64_t refusals[REFUSAL_KIND_COUNT];
};

extern const struct port_ops iscsi_port_ops;
extern const char *const refusal_kind_names[REFUSAL_KIND_COUNT];

void iscsi_host_init(struct iscsi_host *host, const struct iscsi_host_ops *ops, struct loop *loop,
		     atomic_uint *session_count);
/* Takes over a non-blocking socket. Only the addresses and the portal of `origin` are set. */
void iscsi_accept(struct iscsi_host *host, int fd, const struct iscsi_origin *origin);
/* Closes the oldest guest, to get a descriptor back. False if there is none. */
bool iscsi_evict_guest(struct iscsi_host *host, const char *reason);
/* Drops every session that authorize() or find_port() would no longer let in. */
void iscsi_review_sessions(struct iscsi_host *host);
void iscsi_request_logouts(struct iscsi_host *host, uint16_t seconds);
/* They are gone once the deferred work has run and their tasks have left the store. */
void iscsi_close_all(struct iscsi_host *host);
