/*
 * A scripted initiator that can stop anywhere. It reads only inside the calls that wait, and checks
 * all that it reads against RFC 7143: sequence numbers, the window, segment and burst lengths, and
 * that nothing arrives for a task that has ended. Its connection is closed when the case ends.
 */
#pragma once

#include "support/request.h"
#include "support/wire.h"

enum tmf_function {
	ABORT_TASK = 1,
	ABORT_TASK_SET,
	CLEAR_ACA,
	CLEAR_TASK_SET,
	LU_RESET,
	TARGET_WARM_RESET,
	TARGET_COLD_RESET,
	TASK_REASSIGN,
	QUERY_TASK,
	QUERY_TASK_SET,
	I_T_NEXUS_RESET,
	QUERY_ASYNC_EVENT,
};

enum tmf_response {
	FUNCTION_COMPLETE = 0,
	TASK_DOES_NOT_EXIST = 1,
	LUN_DOES_NOT_EXIST = 2,
	REASSIGNMENT_NOT_SUPPORTED = 4,
	FUNCTION_NOT_SUPPORTED = 5,
	FUNCTION_SUCCEEDED = 7,
	FUNCTION_REJECTED = 255,
};

enum logout_reason { CLOSE_SESSION, CLOSE_CONNECTION, REMOVE_FOR_RECOVERY };
enum { ASYNC_LOGOUT_REQUEST = 1, ASYNC_TASKS_TERMINATED = 5 };
enum { MAX_OPEN_R2TS = 64 };

#define LEVEL_2 "iSCSIProtocolLevel=2\n"

struct chap_options {
	const char *user, *secret;
	const char *mutual_user, *mutual_secret; /* what the target must prove, or NULL */
	const char *algorithms;			 /* CHAP_A; the default is "5" */
	bool base64;
};

struct peer_options {
	const char *name;   /* what follows the colon of its IQN; the default is "peer" */
	const char *target; /* the default is STORE_IQN */
	bool discovery;
	unsigned portal;
	uint16_t isid;
	uint32_t cmd_sn;
	const char *keys; /* for the operational stage, each ended by a newline */
	struct chap_options chap;
	struct wire_route route;
	uint64_t sas_address;	/* for ssp.h; the default follows from the name */
	const char *sas_socket; /* likewise; the default is sas0.sock */
	bool keep_attentions;	/* otherwise LOGIN() clears those of LUs 0 and 1 */
};

/* A command, or any other request that gets one answer. */
struct task {
	struct peer *peer;
	struct task *next;
	struct request request;
	uint32_t tag, cmd_sn;
	bool done;
	struct result result; /* of a command */
	struct pdu answer;    /* the PDU that ended it, with its data */
	uint32_t data_sn, burst_length;
	struct pdu *r2ts; /* those not yet answered */
	uint32_t r2t_count;
};

/* Another transport's versions of the functions below. */
struct carrier {
	bool (*step)(struct peer *peer);
	struct task *(*submit)(struct peer *peer, struct request request);
	void (*send_data)(struct task *task);
	struct task *(*start_tmf)(struct peer *peer, enum tmf_function function, uint16_t lun,
				  const struct task *subject);
	void (*sync)(struct peer *peer);
};

struct peer {
	const struct carrier *carrier; /* NULL for iSCSI */
	struct phy *phy;	       /* see ssp.h */
	struct wire wire;
	struct peer_options options;
	const char *iqn;
	const char *negotiated; /* every key that the target sent during login */
	uint16_t tsih;
	unsigned chap_algorithm;

	bool initial_r2t, immediate_data;
	uint32_t send_segment, receive_segment, first_burst, max_burst, max_r2ts;

	uint32_t cmd_sn; /* of the next command; a test may set it */
	uint32_t exp_cmd_sn, max_cmd_sn, exp_stat_sn;
	struct task *tasks;
	bool closed;	   /* by the target */
	bool ignore_pings; /* plays dead */
	bool allow_rejects;
	unsigned pings, rejects, async_messages;
	struct pdu reject, async_message; /* the latest */
};

#define EXPECT(peer, request, outcome) AWAIT(peer_submit(peer, request), outcome)
#define EXPECT_GOOD(peer, request) EXPECT(peer, request, GOOD)
#define AWAIT(task, outcome) check_outcome(&task_wait(task)->result, outcome, __FILE__, __LINE__)

/* A tag that no other task of this program has had. */
uint32_t new_tag(void);
/* A PDU with a new tag and the session's numbers. Unless it is immediate it uses up a CmdSN. */
struct pdu peer_pdu(struct peer *peer, uint8_t opcode, uint8_t flags);
/* Sends any PDU that is answered under its own tag. */
struct task *peer_send(struct peer *peer, const struct pdu *pdu);
/* Takes one PDU, and returns false if the target has closed the connection instead. */
bool peer_step(struct peer *peer);
void peer_await_close(struct peer *peer);
/* A ping: once it returns, all that the target had sent before has been taken. */
void peer_sync(struct peer *peer);

struct task *peer_submit(struct peer *peer, struct request request);
/* Sends a write without its data, and returns once the first R2T has come. */
struct task *peer_stall_write(struct peer *peer, struct request write);
/* Returns the unit attentions of an LU, ended by GOOD, and so clears them. */
const enum outcome *peer_take_attentions(struct peer *peer, uint16_t lun);

/* An immediate TMF. `subject` may be NULL. */
struct pdu peer_tmf_pdu(struct peer *peer, enum tmf_function function, uint16_t lun,
			const struct task *subject);
struct task *peer_start_tmf(struct peer *peer, enum tmf_function function, uint16_t lun,
			    const struct task *subject);
enum tmf_response peer_tmf(struct peer *peer, enum tmf_function function, uint16_t lun,
			   const struct task *subject);
struct task *peer_start_logout(struct peer *peer, enum logout_reason reason);
void peer_logout(struct peer *peer);

struct task *task_wait(struct task *task);
/* Waits, and returns the Response field of a TMF or a logout. */
uint8_t task_response(struct task *task);
void task_await_r2ts(struct task *task, uint32_t count);
/* The Data-Out for part of an R2T, or for unsolicited data if `r2t` is NULL. */
struct pdu task_data_out(const struct task *task, const struct pdu *r2t, uint32_t offset,
			 uint32_t length, uint32_t data_sn);
/* Answers the open R2Ts of a withheld write, and from now on every other. */
void task_send_data(struct task *task);
/* Checks that it has had no status; from now on any PDU for it fails the case. */
void task_retire(struct task *task);
