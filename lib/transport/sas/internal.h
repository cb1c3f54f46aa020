/*
 * The parts of the SSP target port. The core's calls only change queues and ask for a turn. In a
 * turn the port parses what has arrived, sends what it can, and writes to its sockets.
 */
#pragma once

#include <event2/event_struct.h>

#include "transport/sas/link.h"
#include "transport/sas/port.h"
#include "util/log.h"

struct sas_phy {
	struct sas_port *port;
	struct sas_session *session; /* This is the attached address's, or NULL. */
	int fd;
	struct event readable, writable;
	struct timer timeout;
	bool progressed; /* Bytes have moved since the timeout was started. */
	bool awaited;	 /* A frame waits for this phy. */
	bool refused;	 /* A refusal has been logged for it. */
	struct sas_link link;
};

/* A session is an open I_T nexus. It outlives its phys by the I_T NEXUS LOSS TIME. */
struct sas_session {
	struct sas_port *port;
	struct list link;
	uint64_t address;
	struct nexus *nexus;
	bool ending;
	struct timer loss_timer, retry_timer;
	struct work cold_reset, drained;

	/*
	 * Exchanges send one after the other, and each waits for the answers to the one before.
	 * That is SSP's interlock, and it keeps their order across the phys of a wide link.
	 */
	struct list queue;
	struct sas_exchange *current; /* This is the first in the queue, once it has begun. */
	struct sas_phy *sender;	      /* This phy sent the latest frame. */
	size_t exchanges;
	uint16_t last_transfer_tag;
	struct list held; /* These frames wait for the end of an upgrade. */
	size_t held_count;
};

/* An exchange is a command or a task management function, up to its RESPONSE. */
struct sas_exchange {
	struct sas_session *session; /* This is NULL once its task is an orphan. */
	struct list in_queue;
	uint16_t tag, transfer_tag;
	uint8_t phy; /* It came through this phy. */

	enum ssp_frame_type sending;
	bool all_sent;
	uint32_t failure; /* This sense code tells of a frame that was not delivered. */
	unsigned retransmissions;
	uint32_t offset; /* The next DATA frame, in either direction, has this offset. */
	bool awaits_data;
	struct timer data_timer;
	bool overlapped;
	size_t response_length;
	uint8_t response[RESPONSE_IU + SENSE_MAX_LENGTH];

	union {
		struct task task;
		struct tmf tmf;
	};
};

static inline struct runtime *sas_runtime(const struct sas_port *port)
{
	return &port->loop->runtime;
}

static inline void sas_ask_for_turn(struct sas_port *port)
{
	runtime_defer(sas_runtime(port), &port->turn);
}

/* The body may destroy `phy`. */
#define sas_for_each_phy(phy, port)                                                                \
	for (struct sas_phy **phy##_slot = (struct sas_phy **)(port)->phys, *phy;                  \
	     phy##_slot < (port)->phys + SAS_MAX_PHYS; phy##_slot++)                               \
		if ((phy = *phy##_slot))

/* port.c */
void sas_log(const struct sas_port *port, uint64_t initiator, enum log_level level,
	     const char *format, ...) PRINTF_LIKE(4, 5);

/* phy.c */
/* Parses what has arrived at the port, sends what it can, and writes to the sockets. */
void sas_take_turn(struct work *turn);
/* Makes a phy in a free slot, which takes over the socket. NULL means no memory. */
struct sas_phy *sas_phy_create(struct sas_port *port, int fd, uint8_t slot);
/* Frees the phy, which must not be in use. sas_link_fail() is safe anywhere. */
void sas_phy_destroy(struct sas_phy *phy);

/* session.c */
/* Lets a phy that has just been identified join the session of its address. */
void sas_session_join(struct sas_phy *phy);
/* Takes the phy out of its session, whose I_T NEXUS LOSS TIME starts with its last phy. */
void sas_session_leave(struct sas_phy *phy);
/* Gives the phy a session, or says why not. */
enum sas_primitive sas_session_admit(struct sas_phy *phy);
/* Opens a session from before an upgrade. NULL means no access or no memory, or that it is open. */
struct sas_session *sas_session_recreate(struct sas_port *port, uint64_t address);
void sas_session_open_answered(struct sas_session *session, enum sas_primitive answer);
void sas_session_hard_reset(struct sas_session *session);
bool sas_session_has_phy(const struct sas_session *session);
/* Ends the session as an I_T nexus loss. Its phys stay. */
void sas_session_end(struct sas_session *session, const char *reason);
/* Does the same, and closes them. */
void sas_session_drop(struct sas_session *session, const char *reason);

/* send.c */
/* NULL means no memory. */
struct sas_exchange *sas_exchange_create(struct sas_session *session, uint8_t phy, uint16_t tag);
void sas_exchange_destroy(struct sas_exchange *exchange);
void sas_exchange_enqueue(struct sas_exchange *exchange, enum ssp_frame_type type);
/* Stops the exchange's data, in either direction. */
void sas_exchange_withdraw(struct sas_exchange *exchange);
/* Sends the RESPONSE, and then destroys the exchange. */
void sas_exchange_respond(struct sas_exchange *exchange, const struct ssp_response *response);
void sas_send_queued(struct sas_session *session);
/* Fails the exchange whose latest frame got NAK or no answer. */
void sas_note_undelivered(struct sas_phy *phy, enum sas_primitive how);
/* Destroys the exchanges that have only their RESPONSE left to send. */
void sas_drop_responses(struct sas_session *session);

/* transport.c */
void sas_take_frame(struct sas_phy *phy, const struct ssp_frame *frame);
/* Acts on a COMMAND or TASK frame that has come through that phy. False means no memory. */
bool sas_take_request(struct sas_session *session, uint8_t phy, const struct ssp_frame *frame);
/* Ends the commands that wait for data with BUSY. */
void sas_give_up_data(struct sas_session *session);
/* Returns a mask in which bit N says that a TASK frame can ask for tmf_function N. */
unsigned sas_functions(void);
/* Takes DATA frames for the exchange, and starts the timeout for the next. */
void sas_await_data(struct sas_exchange *exchange);
/* These are the members of `struct port_ops` that have the same names. */
bool sas_send_data_in(struct task *task);
bool sas_receive_data_out(struct task *task);
bool sas_terminate_data_transfer(struct task *task);
void sas_task_orphaned(struct task *task);
void sas_command_complete(struct task *task);
void sas_function_executed(struct tmf *tmf);

/* handover.c */
/* Puts such a frame aside. False means no memory. */
bool sas_hold_frame(struct sas_session *session, uint8_t phy, const struct ssp_frame *frame);
/* These act on the frames that were put aside, or forget them as an abort of them all would. */
void sas_start_held(struct sas_session *session);
void sas_drop_held(struct sas_session *session);

/* pages.c */
enum { SAS_PAGE_COUNT = 4, SAS_DEFAULT_NEXUS_LOSS_TIME = 2000, SAS_NEXUS_NEVER_LOST = 0xffff };
extern const struct port_page sas_pages[SAS_PAGE_COUNT];
void sas_pages_reset(struct sas_port *port);
