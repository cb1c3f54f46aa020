/*
 * How one Ceph client comes to own an image, keeps it and gives it up. This only decides: its user
 * makes the calls to the cluster and tells the time, so a simulation can run it.
 *
 * Two things keep a former owner harmless:
 * - Its writes are stopped by the blocklist, whatever any clock does. Nobody serves before every
 *   client that may have one under way is fenced.
 * - What it answers from memory is stopped by the lease. It trusts that for LEASE_TRUST from
 *   when it sent its last good renewal, and nobody serves before LEASE_TIME from when it first saw
 *   that one. So only the rates of the clocks matter, and they may differ by a fifth.
 */
#pragma once

#include "store/shared/lease.h"

#define LEASE_TIME (5 * SECOND)
#define LEASE_TRUST (4 * SECOND)
/* The user asks for the next call at least this often. */
#define OWNERSHIP_TICK (250 * MILLISECOND)

enum role {
	ROLE_STANDBY,
	ROLE_CLAIMANT, /* It has the lease, and shuts out the owners before. */
	ROLE_OWNER,
	ROLE_YIELDING,	/* It takes no new request, and waits until it `is_idle`. */
	ROLE_RELEASING, /* It gives the lock back once it `may_unlock`, and then the lease. */
	ROLE_DEPOSED,	/* The client may be blocklisted or have the lock, and must be replaced. */
};

enum wish {
	WISH_NONE,
	/* An opening takes an image that nobody has, or that its own crash has left. */
	WISH_IF_FREE,
	WISH_TAKE, /* The admin wants it here, whoever has it. */
};

enum call_kind {
	CALL_NONE,
	CALL_READ, /* Fills `lease`. */
	CALL_SWAP, /* Writes `lease`, or fails with ECANCELED unless the last one seen is there. */
	CALL_SURVEY, /* Fills `survey`. It fails or waits unless `lease` could be taken. */
	CALL_FENCE,  /* Sees to it that `address` is blocklisted, and sets `is_lasting`. */
	CALL_LOCK,   /* Breaks the lock if `lease` names its holder, and else asks. EBUSY: no. */
	CALL_UNLOCK,
};

/* Gateways of release 0.1.0 and other programs know only the image's lock. */
struct survey {
	char holder[CLIENT_ADDRESS_SIZE]; /* empty if the lock is free */
	bool was_leaseless;		  /* The last gateway to serve it was such a one. */
	/* That gateway, if somebody else has broken its lock and blocklisted it for a while. */
	char outcast[CLIENT_ADDRESS_SIZE];
};

/* Any of them fails with ESHUTDOWN if the client is blocklisted. */
struct cluster_call {
	enum call_kind kind;
	uint64_t began;
	int error;
	struct lease lease;
	struct survey survey;
	char address[CLIENT_ADDRESS_SIZE];
	/* A short entry cannot be lengthened, but only replaced when it has ended. */
	bool is_lasting;
};

enum fence_state { FENCE_UNKNOWN, FENCE_FOR_NOW, FENCE_LASTING };

struct ownership {
	/* The user sets these in zeroed memory, and may change the last three at any time. */
	uint32_t gateway;
	char address[CLIENT_ADDRESS_SIZE];
	/*
	 * This is the gateway's last client that had the image. It has ended, if its boot is this.
	 */
	char predecessor[CLIENT_ADDRESS_SIZE];
	char boot_id[BOOT_ID_SIZE];
	bool is_automatic, is_idle, may_unlock;

	/* The user may read these. */
	enum role role;
	enum wish wish; /* It ends when the client owns the image, or will not. */
	int failure;	/* The errno that has ended the last wish or claim, or 0. */
	bool is_asking; /* The user is to ask the owner to yield, again and again. */
	bool knows_lease;
	struct lease lease;
	/* When the last good renewal was sent, or in standby the last reading. */
	uint64_t confirmed;

	/* A renewal never waits behind a chore. */
	struct cluster_call lease_call, chore;
	bool must_read, must_renew, has_lock, has_stalled, has_seen_life, has_survey, is_quitting;
	bool survey_counts;   /* The lease has not changed hands since the last survey began. */
	uint64_t first_seen;  /* when this client first saw the lease as it is */
	uint64_t prompt_from; /* An owner has renewed without a stall since this beat. */
	uint64_t watched_from, last_answer, surveyed, wished, released, not_before, safe_from;
	struct survey survey;
	enum fence_state fenced[MAX_FENCES];
	uint32_t heir;
};

/* Returns a call that is to be made now, or NULL. Two may be under way. */
struct cluster_call *ownership_next_call(struct ownership *own, uint64_t now);
void ownership_call_done(struct ownership *own, struct cluster_call *call, uint64_t now);

/* It must be in standby. */
void ownership_wish(struct ownership *own, enum wish wish, uint64_t now);
/* Has it read or renew the lease at once. */
void ownership_hurry(struct ownership *own);
/* An owner hands the image to that gateway, or with 0 to any. In other roles it does nothing. */
void ownership_yield(struct ownership *own, uint32_t heir);
/* Yields to a gateway that has asked when it saw that beat, unless that may be long ago. */
void ownership_take_request(struct ownership *own, uint32_t heir, uint64_t beat, uint64_t now);
/* The user has found that the client is blocklisted, or that its lock has gone. */
void ownership_depose(struct ownership *own);
/* Has it give up what it has, and take nothing more. */
void ownership_quit(struct ownership *own);
bool ownership_has_quit(const struct ownership *own);

/* Tells whether the lease has not changed for LEASE_TIME. */
bool ownership_lease_is_old(const struct ownership *own, uint64_t now);
/* Tells whether that is so, and another client has it. */
bool ownership_owner_is_silent(const struct ownership *own, uint64_t now);
/* Tells whether the image is on its way to this client, or from it. */
bool ownership_is_moving(const struct ownership *own, uint64_t now);

static inline bool ownership_is_letting_go(const struct ownership *own)
{
	return own->role == ROLE_YIELDING || own->role == ROLE_RELEASING;
}

/* Tells whether `lease` is recent. */
static inline bool ownership_is_informed(const struct ownership *own, uint64_t now)
{
	return own->knows_lease && own->role != ROLE_DEPOSED && now - own->confirmed < LEASE_TRUST;
}

/* Tells whether no other gateway can have served since this client began to. */
static inline bool ownership_is_sure(const struct ownership *own, uint64_t now)
{
	return (own->role == ROLE_OWNER || own->role == ROLE_YIELDING) &&
	       ownership_is_informed(own, now);
}
