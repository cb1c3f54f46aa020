/*
 * The link layer of one phy, for a target or an initiator: identification, connections, credit and
 * acknowledgements. It turns the bytes in `in` into calls, and calls into bytes in `out`. It has no
 * clock; its owner decides how long to wait. docs/sas.md has the rules.
 */
#pragma once

#include "transport/sas/frame.h"

enum sas_link_state {
	LINK_IDENTIFYING, /* waits for the peer's IDENTIFY */
	LINK_RESETTING,	  /* the peer waits for ours, after its HARD_RESET */
	LINK_IDLE,
	LINK_OPENING,
	LINK_CONNECTED,
	LINK_CLOSING,
	LINK_BREAKING,
};

struct sas_link;

/* Any of them may call back into the link. */
struct sas_link_ops {
	/* For an OPEN that the link itself has nothing against: OPEN_ACCEPT or an OPEN_REJECT. */
	enum sas_primitive (*admit)(struct sas_link *link);
	void (*frame)(struct sas_link *link, const struct ssp_frame *frame);
	/* A frame got SAS_NAK, or SAS_BREAK: the connection ended without an answer to it. */
	void (*undelivered)(struct sas_link *link, enum sas_primitive how);
	/* The answer to our OPEN. */
	void (*answered)(struct sas_link *link, enum sas_primitive answer);

	/* These may be NULL. */
	void (*identified)(struct sas_link *link);
	/* A NOTIFY or HARD_RESET. After the latter the owner calls sas_link_identify(). */
	void (*signal)(struct sas_link *link, enum sas_primitive primitive);
	void (*trace)(struct sas_link *link, bool sent, const struct sas_record *record);
};

enum {
	LINK_CREDIT = 128,
	/* Frames stop here, so that there is always room to answer the peer's. */
	LINK_FRAME_ROOM = 64 << 10,
	LINK_OUT_SIZE = LINK_FRAME_ROOM + (8 << 10),
};

struct sas_link {
	const struct sas_link_ops *ops;
	struct sas_identify local, attached;
	uint32_t hashed_local, hashed_attached;
	enum sas_link_state state;
	const char *fault; /* once set, the link is dead */
	bool hung_up;	   /* that fault is the socket's end */
	bool broken;	   /* a BREAK has come since the last OPEN */

	/* Of the latest connection: */
	uint8_t rate;
	uint16_t connection_tag;
	unsigned credit, granted, unanswered;
	bool done_sent, done_received, credit_blocked;

	bool withholds_credit; /* the owner's to set */
	bool cramped;	       /* something waits for room in `out`; the owner clears it */
	size_t in_length, out_length;
	uint8_t in[SAS_MAX_RECORD], out[LINK_OUT_SIZE];
};

/* For zeroed memory. Sends IDENTIFY. */
void sas_link_init(struct sas_link *link, const struct sas_link_ops *ops,
		   const struct sas_identify *local);
/* The first fault stays. NULL is none. */
void sas_link_fail(struct sas_link *link, const char *fault);

/* Neither blocks. Each returns whether any bytes moved. */
bool sas_link_read(struct sas_link *link, int fd);
bool sas_link_write(struct sas_link *link, int fd);
/* Acts on the whole records in `in`, while there is room for the answers. */
void sas_link_parse(struct sas_link *link);

/* Whether a frame can go now. If not, it does what it can to get there, such as send OPEN. */
bool sas_link_prepare(struct sas_link *link);
/* After sas_link_prepare(). The link fills in the hashed addresses. */
void sas_link_send(struct sas_link *link, struct ssp_frame frame);
/* Gives the credit that was withheld. */
void sas_link_grant(struct sas_link *link);
/* Has no more to send in this connection: sends DONE if every frame has its answer. */
void sas_link_finish(struct sas_link *link);
/* Ends any connection, or request for one. */
void sas_link_break(struct sas_link *link);
/* Sends a NOTIFY or HARD_RESET. */
void sas_link_signal(struct sas_link *link, enum sas_primitive primitive);
/* Ends a hard reset. */
void sas_link_identify(struct sas_link *link);
