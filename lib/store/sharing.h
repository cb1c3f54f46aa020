/* What a store that several gateways can reach has beyond store.h. One of them serves at a time. */
#pragma once

#include <jansson.h>

#include "util/base.h"

enum { STORE_NAME_SIZE = 256, MAX_PEERS = 8, MAX_TERMS_ADDRESSES = 16 };

struct address;

/*
 * STORE_RELAY carries this to the gateway that serves. Beside 0, it ends with one of these errors,
 * and only after the first may a request that `changes` have been carried out:
 *
 *	ECONNRESET	That gateway has stopped serving before its reply came.
 *	EALREADY	This gateway serves now.
 *	ENOENT		Nobody serves, and the request `is_moot_alone`.
 *	ENOTSUP		Whoever has the disk takes no requests.
 *	EBUSY		Nobody has taken it within `patience`.
 *	ECANCELED	It was withdrawn.
 */
struct store_message {
	json_t *request, *reply; /* The caller frees both. */
	uint64_t patience;
	bool changes; /* Once the other has it, nothing ends it while it could still take effect. */
	bool is_moot_alone;
};

/* Such a request, on the gateway that serves. */
struct store_visit {
	const json_t *request;
	/* Call this once, also after a change to standby. It takes the reply; NULL: nothing was
	 * done. */
	void (*answer)(struct store_visit *visit, json_t *reply);
};

/* What the store's owner tells it of this gateway. The store copies all of it. */
struct store_terms {
	const char *label;   /* what the others call it */
	json_t *profile;     /* what else they are to know; the store does not look inside */
	const char *problem; /* NULL, or why a takeover would fail or surprise hosts */
	bool is_automatic;   /* It is to take over by itself. */
	bool is_leaving;     /* It is to hand over, if another gateway is automatic. */
	bool is_closing;     /* It is to give up what it has relayed. */
	/* It is leaving, too, while none of these is up. Without any it can always be reached. */
	const struct address *addresses[MAX_TERMS_ADDRESSES];
	size_t address_count;
	void (*serve)(void *context, struct store_visit *visit);
	void *context;
};

enum peer_role { PEER_STANDBY, PEER_TAKING_OVER, PEER_ACTIVE };

/* Another gateway, as it has last described itself. */
struct store_peer {
	uint32_t gateway;
	enum peer_role role;
	bool is_silent;
	bool is_automatic; /* It would take over by itself. */
	const char *label, *problem;
	json_t *profile;
};

/* This belongs to the driver, and changes only between the turns of its loop's other work. */
struct store_sharing {
	uint32_t gateway; /* This tells this one from its peers, and is not 0. */
	uint64_t epoch;	  /* It counts the times that any gateway has taken the disk. */
	bool is_moving;	  /* The disk is on its way to this gateway, or from it. */
	bool is_won;	  /* It has become ours by itself, and store_take_over() ends standby. */
	bool has_yielded; /* The last change to standby was a handover. */
	/* It has been cut off for so long that another gateway has probably taken over. */
	bool is_stranded;
	bool holder_is_silent;
	bool will_take_over;	  /* Nothing is known to keep it from doing so by itself. */
	bool holder_has_no_lease; /* It is an older lunboxd, or another program. */
	bool is_unreachable;	  /* None of the addresses in its terms is up. */
	const char *obstacle;	  /* NULL, or why a takeover would fail */
	const char *remark;	  /* NULL, or why the next opening would */
	/* In standby, the record as it was last read, or NULL. The number counts its changes. */
	const char *record;
	uint64_t record_turn;
	bool knows_peers;
	size_t peer_count;
	struct store_peer peers[MAX_PEERS];
};
