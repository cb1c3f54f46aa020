/* A TCP connection: its socket, the PDU that is coming in and those that are going out. */
#pragma once

#include <event2/event_struct.h>

#include "transport/iscsi/iscsi_loop.h"
#include "transport/iscsi/keys.h"
#include "util/log.h"

struct iscsi_task;
struct login;
struct session;

enum connection_phase {
	PHASE_LOGIN,
	PHASE_JOINING, /* authorized; moving to its loop, or waiting for the session that it
			  replaces */
	PHASE_FULL_FEATURE,
	PHASE_CLOSING, /* sends what is queued, and ignores what comes */
	PHASE_DEAD,    /* freed by its deferred work */
};

enum receive_part { PART_HEADER, PART_HEADER_REST, PART_DATA, PART_TRAILER };

struct receiver {
	enum receive_part part;
	uint32_t have, need; /* of that part */
	uint32_t digest;
	bool ignored;		  /* the PDU is dropped without a word */
	bool after_large_segment; /* so the next one is worth reading straight into its place */
	/* Where the data goes. With neither, nowhere. */
	struct iscsi_task *task;
	uint32_t task_offset;
	struct buffer *buffer;
	uint8_t trailer[3 + DIGEST_SIZE];
	uint8_t header[BHS_SIZE + MAX_AHS + DIGEST_SIZE];
};

struct sender {
	struct list queue;
	size_t bytes, count;
	size_t sent;	   /* of the first PDU */
	size_t turn_bytes; /* sent since the loop last looked at other work */
	bool blocked;	   /* waits to be writable, or for its next turn */
};

/* A Text request or its answer, either of which may take several PDUs. */
struct text_exchange {
	struct text request, answer;
	uint32_t itt, ttt;
	bool open;
};

struct connection {
	struct iscsi_loop *iscsi;
	struct list link;
	bool in_logins;
	int fd;
	struct event readable, writable;
	bool reading;
	enum connection_phase phase;
	struct work turn_end;
	struct timer timer; /* for whatever the phase waits for */
	struct account account;

	struct iscsi_origin origin;
	struct parameters parameters;
	bool header_digest, data_digest;
	uint16_t cid;
	uint32_t stat_sn, last_ttt;
	uint32_t exp_cmd_sn; /* while there is no session */
	struct login *login;
	struct session *session; /* NULL for discovery */
	struct session *awaited; /* the one that it replaces */
	struct text_exchange text;
	struct iscsi_loop *destination;
	void (*arrive)(struct connection *connection);

	bool heard, sent_some, pinged; /* since the timer last fired */
	struct receiver in;
	struct sender out;
};

/* connection.c */
struct connection *connection_create(struct iscsi_loop *iscsi, int fd,
				     const struct iscsi_origin *origin);
/* Safe anywhere, since the connection goes only later. The reason is logged unless NULL. */
void connection_fail(struct connection *connection, const char *reason);
void connection_close_after_sending(struct connection *connection);
/* Not from within one of its callbacks. */
void connection_destroy(struct connection *connection);
/* Hands it to another loop, on whose thread `arrive` then runs. It must have nothing to send. */
void connection_move(struct connection *connection, struct iscsi_loop *iscsi,
		     void (*arrive)(struct connection *));
void connection_update_reading(struct connection *connection);
uint32_t connection_new_ttts(struct connection *connection, uint32_t count);
/* For the data of a PDU that is no SCSI data. NULL if it has failed the connection. */
struct buffer *connection_get_buffer(struct connection *connection, size_t size);
void connection_log(const struct connection *connection, enum log_level level, const char *format,
		    ...) PRINTF_LIKE(3, 4);

static inline uint32_t parameter(const struct connection *connection, enum key key)
{
	return connection->parameters.value[key];
}

static inline bool is_discovery(const struct connection *connection)
{
	return !connection->origin.target[0];
}

/* Anybody may open a discovery session, so it gets little memory. */
static inline uint32_t our_max_segment(const struct connection *connection)
{
	return is_discovery(connection) ? DEFAULT_MAX_SEGMENT : OUR_MAX_SEGMENT;
}

/* receive.c */
void receiver_init(struct receiver *in);
void connection_receive(struct connection *connection);

/* send.c */
enum stat_sn_use { NO_STAT_SN, SHOWS_STAT_SN, TAKES_STAT_SN };

/* A header with the opcode, the F bit and the tag, and zeros elsewhere. */
void pdu_init(uint8_t header[BHS_SIZE], enum opcode opcode, uint32_t itt);
/* These fill in the length and the sequence numbers. The first copies its data. */
void send_pdu(struct connection *connection, const uint8_t header[BHS_SIZE], enum stat_sn_use use,
	      const void *data, size_t length);
void send_pdu_from(struct connection *connection, const uint8_t header[BHS_SIZE],
		   enum stat_sn_use use, struct buffer *buffer, uint32_t offset, uint32_t length);
void send_reject(struct connection *connection, const uint8_t *header, enum reject_reason reason);
/* Sends as much as the socket takes. */
void send_queued(struct connection *connection);
void send_drop_queue(struct connection *connection);

/* ping.c */
void ping_start(struct connection *connection);
void ping_receive(struct connection *connection, const uint8_t *header, struct buffer *data);
void ping_announce_window(struct connection *connection);

/* text_request.c */
void text_request_receive(struct connection *connection, const uint8_t *header,
			  struct buffer *data);
