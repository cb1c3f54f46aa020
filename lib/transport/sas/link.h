/*
 * The link layer of one phy, for a target or an initiator: identification, connections, credit and
 * acknowledgements. It turns the bytes in `in` into calls, and calls into bytes in `out`. It has no
 * clock; its owner decides how long to wait. docs/sas.md has the rules.
 */
#pragma once

#include "transport/sas/frame.h"

enum sas_link_state {
	LINK_IDENTIFYING, /* It waits for the peer's IDENTIFY. */
	LINK_RESETTING,	  /* The peer has sent HARD_RESET, and waits for our IDENTIFY. */
	LINK_IDLE,
	LINK_OPENING,
	LINK_CONNECTED,
	LINK_CLOSING,
	LINK_BREAKING,
};

struct sas_link;

/* Any of them may call back into the link. */
struct sas_link_ops {
	/* Returns OPEN_ACCEPT or an OPEN_REJECT for an OPEN that the link has nothing against. */
	enum sas_primitive (*admit)(struct sas_link *link);
	void (*frame)(struct sas_link *link, const struct ssp_frame *frame);
	/* Learns that a frame got SAS_NAK, or no answer before its connection ended: SAS_BREAK. */
	void (*undelivered)(struct sas_link *link, enum sas_primitive how);
	/* Takes the answer to our OPEN. */
	void (*answered)(struct sas_link *link, enum sas_primitive answer);

	/* These may be NULL. */
	void (*identified)(struct sas_link *link);
	/* Takes a NOTIFY or HARD_RESET. After the latter the owner calls sas_link_identify(). */
	void (*signal)(struct sas_link *link, enum sas_primitive primitive);
	void (*trace)(struct sas_link *link, bool sent, const struct sas_record *record);
};

enum {
	LINK_CREDIT = 128,
	/* Frames stop here, so that there is always room to answer the peer's. */
	LINK_FRAME_ROOM = 64 << 10,
	LINK_OUT_SIZE = LINK_FRAME_ROOM + (8 << 10),
	/* There is always room for the largest record. */
	LINK_MOST_UNSENT = LINK_OUT_SIZE - SAS_RECORD_HEADER - SSP_MAX_FRAME,
};

struct sas_link {
	const struct sas_link_ops *ops;
	struct sas_identify local, attached;
	uint32_t hashed_local, hashed_attached;
	enum sas_link_state state;
	const char *failure; /* Once this gives a reason, the link is dead. */
	bool hung_up;	     /* That reason is the end of the socket. */
	bool broken;	     /* A BREAK has come since the last OPEN. */

	/* These describe the latest connection. */
	uint8_t rate;
	uint16_t connection_tag;
	unsigned credit, granted, unanswered;
	bool done_sent, done_received, credit_blocked;

	bool withholds_credit; /* The owner sets this. */
	bool cramped;	       /* Something waits for room in `out`. The owner clears this. */
	size_t in_length, out_length;
	uint8_t in[SAS_MAX_RECORD], out[LINK_OUT_SIZE];
};

/* Sets up a link in zeroed memory, and sends IDENTIFY. */
void sas_link_init(struct sas_link *link, const struct sas_link_ops *ops,
		   const struct sas_identify *local);
/* Kills the link, unless the reason is NULL. The first reason stays. */
void sas_link_fail(struct sas_link *link, const char *failure);

/* Neither blocks. Each returns whether any bytes moved. */
bool sas_link_read(struct sas_link *link, int fd);
bool sas_link_write(struct sas_link *link, int fd);
/* Acts on the whole records in `in`, while there is room for the answers. */
void sas_link_parse(struct sas_link *link);

/* Tells whether a frame can go now. If not, it works towards that, as by sending OPEN. */
bool sas_link_prepare(struct sas_link *link);
/* Sends a frame that sas_link_prepare() has allowed, and fills in its hashed addresses. */
void sas_link_send(struct sas_link *link, struct ssp_frame frame);
/* Gives the credit that was withheld. */
void sas_link_grant(struct sas_link *link);
/* Says that this connection has no more to send. DONE goes if every frame has its answer. */
void sas_link_finish(struct sas_link *link);
/* Ends any connection, or request for one. */
void sas_link_break(struct sas_link *link);
/* Sends a NOTIFY or HARD_RESET. */
void sas_link_signal(struct sas_link *link, enum sas_primitive primitive);
/* Ends a hard reset. */
void sas_link_identify(struct sas_link *link);
