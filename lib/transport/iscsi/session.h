/*
 * A normal session: the CmdSN window and the requests in it. It outlives its connection until its
 * aborted tasks have left the store, or until a new session takes over its nexus.
 */
#pragma once

#include "transport/iscsi/connection.h"

enum { COMMAND_WINDOW = 1024, MAX_IMMEDIATE = 1024 };

/* A status waits this long for data, and a TMF for commands, that may never come. */
#define STRAGGLER_WAIT (2 * SECOND)

/* Anything that has a CmdSN is a request. */
struct request {
	struct list link; /* It is in `held` while it waits for its turn. */
	uint32_t cmd_sn;
	bool immediate, delivered;
	/* This runs when its turn has come, or with `wanted` false when that never will. */
	void (*deliver)(struct request *request, bool wanted);
};

struct iscsi_task {
	struct task task;
	struct request request;
	struct session *session; /* This is NULL once the task is an orphan. */
	struct list link;	 /* It may be in `streaming` or in `stragglers`. */
	uint64_t deadline;
	uint32_t expected_length;
	uint32_t data_sn; /* The next Data-In, or Data-Out of this sequence, has this number. */
	uint32_t segment; /* Data-In keeps this length, although a Text Request may change it. */
	uint32_t sent, received;
	uint32_t solicited_start, first_ttt, r2ts_sent, r2ts_answered;
	bool core_waits; /* The core waits for task_transfer_done(). */
	bool has_data_in, unsolicited_open;
};

static_assert(sizeof(struct iscsi_task) <= KIB, "the pool would give each task twice as much");

enum session_state { SESSION_ACTIVE, SESSION_ENDING, SESSION_DRAINED };

struct session {
	struct iscsi_loop *iscsi;
	struct list link;
	struct connection *connection; /* This is NULL once the connection has closed. */
	struct nexus *nexus;
	struct iscsi_origin origin;
	struct session_parameters parameters;
	uint16_t tsih;
	bool is_open_iscsi; /* Its ISID says so. */

	enum session_state state;
	struct work settle;
	bool owes_logout_response;
	uint32_t logout_itt;

	uint32_t exp_cmd_sn, announced_max_cmd_sn;
	uint32_t outstanding, immediates;      /* These are delivered and not yet answered. */
	uint64_t arrived[COMMAND_WINDOW / 64]; /* This has a bit for each CmdSN in the window. */
	struct list held;		       /* These wait for their turn, in CmdSN order. */

	struct list tmfs, waiting_tmfs;
	struct timer tmf_timer;
	struct list streaming;	/* These tasks have more Data-In than the socket takes. */
	struct list stragglers; /* The status of these waits for Data-Out, the oldest first. */
	struct timer straggler_timer;
};

static inline struct pool *session_pool(const struct session *session)
{
	return &session->iscsi->loop->runtime.pool;
}

static inline struct iscsi_task *iscsi_task_of(struct task *task)
{
	return container_of(task, struct iscsi_task, task);
}

/* session.c */
/*
 * Opens the nexus for a connection that has logged in, and ends and frees any session that has it
 * open. It returns false without memory.
 */
bool session_create(struct connection *connection, struct port *port, const char *initiator,
		    struct session_parameters parameters);
/* Ends the session because its connection is going, and has nothing left to send. */
void session_detach(struct session *session);
/* Aborts its tasks at once, and closes its connection. */
void session_drop(struct session *session, const char *reason);
/* Asks the initiator to log out within that time. */
void session_request_logout(struct session *session, uint16_t seconds);
void logout_receive(struct connection *connection, const uint8_t *header, struct buffer *data);
uint16_t iscsi_new_tsih(struct iscsi_loop *iscsi);

/* sequence.c keeps the CmdSN order of RFC 7143 §4.2.2.1. */
uint32_t sequence_max_cmd_sn(const struct session *session);
/* Tells whether the window has opened so far that it is worth a PDU of its own. */
bool sequence_has_news(const struct session *session);
/* Fills in the request, and says whether it is to be taken. It rejects one too many. */
bool sequence_admits(struct session *session, const uint8_t *header, struct request *request);
/* Delivers the request now or in its turn. */
void sequence_submit(struct session *session, struct request *request);
/* Counts a CmdSN as received, with nothing to deliver. */
void sequence_skip(struct session *session, uint32_t cmd_sn);
bool sequence_in_window(const struct session *session, uint32_t cmd_sn);
/* Gives a request's place back. Call it before the response, which announces the window. */
void sequence_retire(struct session *session, struct request *request);
void sequence_drop_held(struct session *session);
/* Takes any PDU of the full feature phase but a session's commands and data. */
void sequence_receive(struct connection *connection, const uint8_t *header, struct buffer *data);

/* command.c */
/* These run when a SCSI Command's header has come, and when its data has. */
void command_begin(struct session *session, struct receiver *in);
void command_end(struct session *session, struct receiver *in, bool intact);
/* These are the port's send_data_in(), task_orphaned() and command_complete(). */
bool command_send_data_in(struct task *task);
void command_orphaned(struct task *task);
void command_complete(struct task *task);
/* Goes on with the Data-In that was waiting for room in the socket. */
void session_resume_sending(struct session *session);

/* data_out.c */
/* Looks at the command's flags and immediate data, and stages a buffer. */
void data_out_prepare(struct iscsi_task *task, const uint8_t *header);
/* These run when a Data-Out's header has come, and when its data has. */
void data_out_begin(struct session *session, struct receiver *in);
void data_out_end(struct receiver *in, bool intact);
/* These two are the port's receive_data_out() and terminate_data_transfer(). */
bool data_out_request(struct task *task);
bool data_out_terminate(struct task *task);
/* Tells the core if it waits for this task's transfer and that is over. */
void data_out_check(struct iscsi_task *task);
/* Takes the initiator's word (FastAbort) that it sends no more for that LU's aborted tasks. */
void data_out_stopped(struct session *session, const uint8_t lun[8]);
/* Lets each status go that has waited too long for the last Data-Out. */
void data_out_expire_stragglers(struct timer *timer);
/* Fails each task whose initiator has sent no data for too long. */
void data_out_expire_silent(struct session *session);
/* Returns the task that expects a Data-Out with this header, or NULL. */
struct iscsi_task *data_out_find_taker(const struct session *session, const uint8_t *header);
/* Tells whether any task has data to come. */
bool data_out_is_awaited(const struct session *session);
/* Ends the tasks that wait for data: with BUSY, unless they have another status already. */
void data_out_give_up(struct session *session);

/* handover.c */
json_t *session_export(const struct session *session, struct handover *handover);
void session_import(struct iscsi_loop *iscsi, struct port *port, const json_t *object,
		    struct handover *handover);

/* task_management.c */
void tmf_receive(struct session *session, const uint8_t *header);
/* This is the port's function_executed(). */
void tmf_executed(struct tmf *tmf);
/* Tells whether a TMF that waits for earlier commands is going to abort this one. */
bool tmf_awaits(const struct session *session, const struct iscsi_task *task);
/* Starts the waiting TMFs whose earlier commands have all arrived. */
void tmf_start_ready(struct session *session);
/* Counts the commands that the waiting TMFs miss as received, so that those can start. */
void tmf_stop_waiting(struct timer *timer);
void tmf_drop_waiting(struct session *session);
