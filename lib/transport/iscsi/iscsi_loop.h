/*
 * The iSCSI connections of one loop. A connection logs in on the main loop, and moves to its
 * target's loop only once it is authorized, so strangers never touch a loop that serves disks.
 */
#pragma once

#include <stdatomic.h>

#include "config/credentials.h"
#include "scsi/transport.h"
#include "transport/iscsi/pdu.h"
#include "transport/iscsi/text.h"
#include "util/loop.h"

/* This says who has come, by which way, and for what. */
struct session;
struct iscsi_origin {
	struct iscsi_peer peer;
	struct address local;
	char portal[PORT_NAME_SIZE];
	struct address portal_address; /* Unlike `local`, this may be a wildcard. */
	uint16_t portal_tag;
	char target[ISCSI_MAX_NAME + 1]; /* empty in a discovery session */
	bool has_spare_descriptor;	 /* so its login must be refused */
};

#define NO_DESCRIPTOR "out of file descriptors; raise LimitNOFILE"

/* This is a refusal, unless the status is LOGIN_SUCCESS. */
struct verdict {
	enum login_status status;
	const char *reason;
};

/* These say where a login to a target goes, and what it must prove. */
struct login_terms {
	struct iscsi_loop *iscsi;
	char alias[256];
	struct chap_terms chap;
};

struct iscsi_loop;
struct refusals;

/* These say who may log in, and to what. */
struct login_policy {
	/* Fills zeroed terms. */
	struct verdict (*terms)(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
				struct login_terms *terms);
	/* Returns the first account that the peer may prove which passes the test, or NULL. */
	const struct chap_credentials *(*find_account)(struct iscsi_loop *iscsi,
						       const struct iscsi_origin *origin,
						       chap_account_test *test, void *context);
	struct verdict (*authorize)(struct iscsi_loop *iscsi, const struct iscsi_origin *origin);
	/* It runs on the target's loop, and returns NULL if the target or the portal has gone. */
	struct port *(*find_port)(struct iscsi_loop *iscsi, const struct iscsi_origin *origin);
	/* Adds the keys that answer SendTargets for one target, or for all if `name` is NULL. */
	void (*send_targets)(struct iscsi_loop *iscsi, const struct iscsi_origin *origin,
			     const char *name, struct text *answer);
	/* Tells whether a peer that has fallen silent must answer a ping. */
	bool (*pings)(struct iscsi_loop *iscsi, const struct iscsi_origin *origin);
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
	REFUSAL_KIND_COUNT,
	/* Discovery has shown no target. No login has failed, so this kind has no counter. */
	REFUSED_IN_DISCOVERY = REFUSAL_KIND_COUNT,
};

struct iscsi_loop {
	const struct login_policy *policy;
	struct loop *loop;
	struct iscsi_limits limits;
	atomic_uint *session_count;	  /* of all loops */
	struct refusals *recent_refusals; /* likewise; the owner may set it */

	struct list logins; /* connections in login or discovery, the oldest first */
	size_t login_count;
	struct list connections; /* the others */
	struct list sessions;
	uint16_t last_tsih;
	enum hold hold;
	uint64_t refusals[REFUSAL_KIND_COUNT];
};

extern const struct port_ops iscsi_port_ops;
/* It ends with NULL. */
extern const char *const refusal_kind_names[];

void iscsi_loop_init(struct iscsi_loop *iscsi, const struct login_policy *policy, struct loop *loop,
		     atomic_uint *session_count);
/* Takes over a non-blocking socket. Only the addresses and the portal of `origin` are set. */
void iscsi_accept(struct iscsi_loop *iscsi, int fd, const struct iscsi_origin *origin);
/* Closes the oldest of `logins`, to get a descriptor back. Returns false if there is none. */
bool iscsi_evict_login(struct iscsi_loop *iscsi, const char *reason);
/* Drops every session that authorize() or find_port() would no longer let in. */
void iscsi_review_sessions(struct iscsi_loop *iscsi);
void iscsi_review_session(struct iscsi_loop *iscsi, struct session *session);
void iscsi_request_logouts(struct iscsi_loop *iscsi, uint16_t seconds);
/* Closes every connection. Each goes once its deferred work has run and its tasks have ended. */
void iscsi_close_all(struct iscsi_loop *iscsi);

/* hold.c: struct transport_ops says what these do. */
void iscsi_hold(struct iscsi_loop *iscsi, enum hold hold);
bool iscsi_find_work(const struct iscsi_loop *iscsi, char *text, size_t size);
