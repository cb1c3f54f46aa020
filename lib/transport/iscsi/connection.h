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
	PHASE_JOINING, /* It is authorized, and moves to its loop. */
	PHASE_FULL_FEATURE,
	PHASE_CLOSING, /* It sends what is queued, and ignores what comes. */
	PHASE_DEAD,    /* Its deferred work is going to free it. */
};

/* The last is what remains of a PDU that the daemon before an upgrade has given up. */
enum receive_part { PART_HEADER, PART_HEADER_REST, PART_DATA, PART_TRAILER, PART_SKIPPED };

struct receiver {
	enum receive_part part;
	uint32_t have, need; /* These count the bytes of that part. */
	uint32_t digest;
	bool ignored;		  /* The PDU is dropped without an answer. */
	bool after_large_segment; /* The next is worth reading straight into its place. */
	bool is_put_aside;	  /* The PDU goes to the connection's `unread`. */
	bool ends_first; /* It was begun before that is read, and its rest is in the socket. */
	/* The data goes to this task or to that buffer. With neither it is dropped. */
	struct iscsi_task *task;
	uint32_t task_offset;
	struct buffer *buffer;
	uint8_t trailer[3 + DIGEST_SIZE];
	uint8_t header[BHS_SIZE + MAX_AHS + DIGEST_SIZE];
};

struct sender {
	struct list queue;
	size_t bytes, count;
	size_t sent;	   /* This much of the first PDU has gone. */
	size_t turn_bytes; /* This much has gone since the loop last looked at other work. */
	bool blocked;	   /* It waits for room in the socket, or for its next turn. */
};

/* A Text Request and its answer may each take several PDUs. */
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
	struct timer timer; /* This bounds whatever the phase waits for. */
	struct account account;

	struct iscsi_origin origin;
	struct connection_parameters parameters; /* These are all zeros during the login. */
	uint16_t cid;
	uint32_t stat_sn, last_ttt;
	uint32_t exp_cmd_sn; /* This counts only while there is no session. */
	struct login *login;
	struct session *session; /* This is NULL during the login, and for discovery. */
	struct text_exchange text;
	struct iscsi_loop *destination;
	void (*arrive)(struct connection *connection);

	bool heard, sent_some, pinged; /* These count since the timer last fired. */
	struct text unread;	       /* These PDUs were put aside for an upgrade; see hold.c. */
	struct receiver in;
	struct sender out;
};

/* connection.c */
/* Takes over a socket, and starts its login timeout. NULL means no memory. */
struct connection *connection_create(struct iscsi_loop *iscsi, int fd,
				     const struct iscsi_origin *origin);
/* Does the same for one that has logged in before an upgrade. It needs its session next. */
struct connection *connection_adopt(struct iscsi_loop *iscsi, int fd,
				    const struct iscsi_origin *origin);
/* Ends the connection and logs any reason. It is safe anywhere, since the memory goes later. */
void connection_fail(struct connection *connection, const char *reason);
void connection_close_after_sending(struct connection *connection);
/* Frees the connection at once, so none of its own callbacks may call this. */
void connection_destroy(struct connection *connection);
/* Hands it to another loop, on whose thread `arrive` then runs. It must have nothing to send. */
void connection_move(struct connection *connection, struct iscsi_loop *iscsi,
		     void (*arrive)(struct connection *));
/* Stops reading from a peer that leaves too many answers unread, or starts again. */
void connection_update_reading(struct connection *connection);
/* Returns the first of `count` consecutive target transfer tags. */
uint32_t connection_new_ttts(struct connection *connection, uint32_t count);
/* Gets a buffer for data that is no SCSI data. NULL means that it has failed the connection. */
struct buffer *connection_get_buffer(struct connection *connection, size_t size);
void connection_log(const struct connection *connection, enum log_level level, const char *format,
		    ...) PRINTF_LIKE(3, 4);

static inline bool is_discovery(const struct connection *connection)
{
	return !connection->origin.target[0];
}

static inline bool is_held(const struct connection *connection)
{
	return connection->iscsi->hold >= HOLD_COMMANDS && connection->session &&
	       connection->phase == PHASE_FULL_FEATURE;
}

/* Tells whether what was put aside is to be read now, in place of the socket. */
static inline bool has_unread(const struct connection *connection)
{
	return connection->unread.length && !connection->in.ends_first && !is_held(connection);
}

/* Anybody may open a discovery session, so it gets little memory. */
static inline uint32_t our_max_segment(const struct connection *connection)
{
	return is_discovery(connection) ? DEFAULT_MAX_SEGMENT : OUR_MAX_SEGMENT;
}

/* receive.c */
void receiver_init(struct receiver *in);
/* Reads what the socket has, and acts on each whole PDU. */
void connection_receive(struct connection *connection);
/* These run just before a hold begins, and just after it has ended. */
void receiver_begin_hold(struct connection *connection);
void receiver_end_hold(struct connection *connection);
/* Appends what is unread to the raw bytes. Returns how much the socket then has to be dropped. */
uint32_t receiver_export(const struct connection *connection, struct handover *handover);
void receiver_skip(struct connection *connection, uint32_t count);

/* hold.c */
/* These tell whether a connection that is held is to be read from, and a PDU to be acted on. */
bool hold_lets_read(const struct connection *connection);
bool hold_lets_pass(const struct connection *connection, const uint8_t *header);

/* send.c */
enum stat_sn_use { NO_STAT_SN, SHOWS_STAT_SN, TAKES_STAT_SN };

/* Makes a header with the opcode, the F bit and the tag, and zeros elsewhere. */
void pdu_init(uint8_t header[BHS_SIZE], enum opcode opcode, uint32_t itt);
/* These queue a PDU, and fill in its length and sequence numbers. The first copies its data. */
void send_pdu(struct connection *connection, const uint8_t header[BHS_SIZE], enum stat_sn_use use,
	      const void *data, size_t length);
void send_pdu_from(struct connection *connection, const uint8_t header[BHS_SIZE],
		   enum stat_sn_use use, struct buffer *buffer, uint32_t offset, uint32_t length);
void send_reject(struct connection *connection, const uint8_t *header, enum reject_reason reason);
/* Sends as much as the socket takes. */
void send_queued(struct connection *connection);
void send_drop_queue(struct connection *connection);
/* These carry the queue across an upgrade, as the bytes that are left. False means no buffer. */
json_t *send_export(const struct connection *connection, struct handover *handover);
bool send_import(struct connection *connection, const uint8_t *bytes, size_t length);

/* ping.c */
/* Starts to ping the peer whenever it falls silent. */
void ping_start(struct connection *connection);
void ping_receive(struct connection *connection, const uint8_t *header, struct buffer *data);
/* Sends a NOP-In if the command window has moved and no response has said so. */
void ping_announce_window(struct connection *connection);

/* text_request.c */
void text_request_receive(struct connection *connection, const uint8_t *header,
			  struct buffer *data);
