/*
 * All that a transport needs of the SCSI core: SAM's protocol services, in both directions.
 *
 * A transport adds a port to a target, and opens a nexus for each initiator port that logs in. It
 * hands commands and task management functions to that nexus, and the core answers through the
 * port's `struct port_ops`. Every function that takes a target, port, nexus or task must be called
 * on the loop that owns the target.
 */
#pragma once

#include <jansson.h>

#include "scsi/core/abort_cause.h"
#include "scsi/core/limit.h"
#include "scsi/core/sense.h"
#include "scsi/core/settings.h"
#include "scsi/core/transport_id.h"
#include "util/handover.h"
#include "util/runtime.h"

/* These belong to the core. A transport only passes them back to it. */
struct command;
struct itl;
struct lu;
struct nexus;
struct target;

struct port;

/* Commands */

/* No command transfers more bytes than this. */
enum { MAX_TRANSFER = 32 << 20 };
enum { CDB_SIZE = 16, TASK_CORE_WORDS = 95 };

enum task_attribute {
	ATTRIBUTE_SIMPLE,
	ATTRIBUTE_ORDERED,
	ATTRIBUTE_HEAD_OF_QUEUE,
	ATTRIBUTE_ACA,
	ATTRIBUTE_INVALID
};

enum task_state {
	TASK_ANNOUNCED,	  /* The transport holds it until its turn comes. */
	TASK_THROTTLED,	  /* It waits for a limit of its LU or its host. */
	TASK_DORMANT,	  /* It waits for task attributes, aborted tasks or the end of a pause. */
	TASK_ENABLED,	  /* It is running, or about to. */
	TASK_BLOCKED,	  /* An ACA condition holds it up. */
	TASK_OVERLAPPING, /* It waits for an older lock on its blocks. */
	TASK_STARVED,	  /* It waits for a buffer. */
	TASK_DATA_OUT,	  /* The port is receiving its data. */
	TASK_PAUSED,	  /* Its change to the medium waits for the LU to resume. */
	TASK_AT_STORE,	  /* A store has its request. */
	TASK_DATA_IN,	  /* The port is sending its data. */
	TASK_ABORTING,	  /* It waits for the tasks that it has aborted. */
	TASK_ENDING,	  /* Its status waits until the port has ended the transfer of data. */
	TASK_STATE_COUNT
};

/*
 * A task is one command, from its arrival to its status. The port owns the memory, which it zeroes
 * first, and lends it to the core from task_announce() until command_complete().
 */
struct task {
	/* The port sets these before task_announce(), and nobody changes them afterwards. */
	uint32_t tag;
	uint8_t lun[8];
	uint8_t cdb[CDB_SIZE];
	enum task_attribute attribute;
	uint32_t data_in_size, data_out_size; /* These are the sizes of the initiator's buffers. */
	bool sizes_unknown;		      /* The transport does not carry those sizes. */

	/*
	 * Either side may set this before task_start(), to refuse the task for lack of room. The
	 * port may also do so in place of the data that it was asked to receive.
	 */
	bool busy;
	/* The port sets this to a sense code, at any time before a transfer is done, to fail it. */
	uint32_t transfer_error;

	/* The core sets these, and the port reads them. */
	enum task_state state;
	enum scsi_status status;
	struct sense sense;
	struct buffer *buffer;		/* The port fills or sends it, and drops it at the end. */
	uint32_t wanted_in, wanted_out; /* The command would transfer this, given the room. */
	uint32_t data_length;		/* It does transfer this. */
	bool aborted;
	bool silent; /* The task ends without a status. */

	/*
	 * The core sets these for the device type, and they mean nothing to the port. The first
	 * three come from the CDB, and a handler may change them as it goes.
	 */
	bool fua;
	uint64_t lba, blocks;
	struct target *target;
	struct nexus *nexus;
	struct lu *lu;
	struct itl *itl;
	const struct command *command; /* This is NULL if the LU has no such command. */

	/* Only the core looks inside this. It lies here so that a task is one allocation. */
	uint64_t core[TASK_CORE_WORDS];
};

static inline uint8_t *task_data(const struct task *task)
{
	return task->buffer->data;
}

/* Returns the length of a CDB that starts with this opcode. */
static inline size_t cdb_length(uint8_t opcode)
{
	/* The group code tells. No command here is in a reserved or vendor group. */
	static const uint8_t lengths[8] = { 6, 10, 10, 16, 16, 12, 16, 16 };

	return lengths[opcode >> 5];
}

/* These convert SAM's eight-byte LUN field. Decoding gives -1 for a form that no LU has. */
int lun_decode(const uint8_t field[8]);
void lun_encode(uint8_t field[8], uint16_t lun);

/* Makes a command known to an open nexus, so that it can be found and aborted. */
void task_announce(struct nexus *nexus, struct task *task);
/*
 * Gives an announced task a buffer for `needed` bytes that come unasked, with room for all its data
 * if that is cheap. If it gets none, the port drops the data, and the task ends with BUSY or TASK
 * SET FULL.
 */
void task_stage(struct task *task, uint32_t needed);
/* Starts an announced task: SAM's SCSI Command Received. It may be complete when this returns. */
void task_start(struct task *task);
/* Takes back a task that was announced and not started. It completes at once, without a status. */
void task_withdraw(struct task *task);
/* Tells the core that the port has finished a transfer, or its end, which it had put off. */
void task_transfer_done(struct task *task);
/* These find the tasks with a tag, or NULL. There are several only after an overlapped command. */
struct task *task_find(const struct nexus *nexus, uint32_t tag);
struct task *task_find_next(const struct task *task);
/* Tells whether the task's session was lost while it was at a store. No tag finds such a task. */
bool task_is_orphan(const struct task *task);
/* Writes the sense data in the format that the nexus has chosen. Returns its length, or 0. */
size_t task_sense_data(const struct task *task, uint8_t out[SENSE_MAX_LENGTH]);

/* Task management functions */

enum tmf_function {
	TMF_ABORT_TASK,
	TMF_ABORT_TASK_SET,
	TMF_CLEAR_ACA,
	TMF_CLEAR_TASK_SET,
	TMF_LOGICAL_UNIT_RESET,
	TMF_TARGET_WARM_RESET,
	TMF_TARGET_COLD_RESET,
	TMF_QUERY_TASK,
	TMF_QUERY_TASK_SET,
	TMF_I_T_NEXUS_RESET,
	TMF_QUERY_ASYNCHRONOUS_EVENT,
	TMF_FUNCTION_COUNT
};

enum tmf_response {
	TMF_COMPLETE,
	TMF_SUCCEEDED,
	TMF_REJECTED,
	TMF_INCORRECT_LUN,
	TMF_NO_SUCH_TASK, /* This is FUNCTION COMPLETE, unless the transport tells them apart. */
};

enum { TMF_CORE_WORDS = 12 };

/*
 * The port owns the memory of a task management function, which it zeroes first, and lends it to
 * the core from tmf_start() until function_executed().
 */
struct tmf {
	/* The port sets these. */
	enum tmf_function function;
	uint8_t lun[8];
	uint32_t managed_tag;

	/* The core sets these, and the port reads them. */
	struct nexus *nexus;
	bool silent; /* The nexus was lost or reset, so the port must send no response. */
	enum tmf_response response;
	uint8_t additional_information[3];

	/* Only the core looks inside this. */
	uint64_t core[TMF_CORE_WORDS];
};

/* This is SAM's Task Management Request Received. The function may be over when it returns. */
void tmf_start(struct nexus *nexus, struct tmf *tmf);
/*
 * Stands in for tmf_start() when a function shares its tag with a task or another function. It ends
 * all functions and tasks of the nexus, and then executes `tmf`, in which the port has set nothing.
 */
void tmf_overlapped(struct nexus *nexus, struct tmf *tmf);
const char *tmf_function_name(enum tmf_function function);

/* Ports */

/* These are SPC's protocol identifiers. */
enum protocol_id { PROTOCOL_ISCSI = 0x5, PROTOCOL_SAS = 0x6 };

enum page_control { PAGE_CURRENT, PAGE_CHANGEABLE, PAGE_DEFAULT, PAGE_SAVED };
enum { MAX_PORT_PAGE = 1024 };

/* A transport may have mode pages of its own, which every LU shows beside its device type's. */
struct port_page {
	uint8_t code, subpage;
	bool shared; /* All ports of the transport have the same values. */
	/* Fills zeroed memory with the whole page, and returns its length. */
	size_t (*sense)(const struct port *port, enum page_control control, uint8_t *page);
	/* Takes a page that differs only in changeable bits. It is NULL if there are none. */
	void (*select)(struct port *port, const uint8_t *page);
};

/*
 * The core calls these in the midst of its work, so they may ask it questions but must not start,
 * finish or end anything. Those that return a bool give true if they are done at once. Otherwise
 * the port calls task_transfer_done() later, unless terminate_data_transfer() or command_complete()
 * comes first.
 */
struct port_ops {
	/* Sends `data_length` bytes of the buffer. The last may wait to go with the status. */
	bool (*send_data_in)(struct task *task);
	/* Receives `data_length` bytes into the buffer, which may have moved since task_stage(). */
	bool (*receive_data_out)(struct task *task);
	/* Stops sending, and waits for data that is on its way. It comes before every status. */
	bool (*terminate_data_transfer)(struct task *task);
	/* Sends the status unless the task is silent, drops its buffer, and frees the task. */
	void (*command_complete)(struct task *task);
	/* Sends the response unless the function is silent, and frees it. */
	void (*function_executed)(struct tmf *tmf);

	/* The rest may be NULL. */
	/*
	 * Cuts a task loose from its lost session, which may go before command_complete() comes.
	 * By then the core has dropped the task's buffer.
	 */
	void (*task_orphaned)(struct task *task);
	/* Adds what the transport knows of the session to a report for the admin. */
	void (*describe)(const struct nexus *nexus, json_t *session);
	/* Ends the session for the admin. Unlike the others, it may call anything in the core. */
	void (*drop)(struct nexus *nexus, const char *reason);
	/* Learns that someone else is about to abort this task and the rest of its I_T_L nexus. */
	void (*tasks_cleared)(struct task *first);
	/* Closes the nexus's connections for a TARGET COLD RESET, once their queues have gone. */
	void (*disconnect)(struct nexus *nexus);
	/* Learns that the nexus now sees other LUs than it did. */
	void (*luns_changed)(struct nexus *nexus);
	/* Learns that the target has stopped accepting work, or accepts it again. */
	void (*power_loss)(struct port *port, bool expected);
	const struct port_page *pages;
	size_t page_count;
};

enum { PORT_NAME_SIZE = SCSI_MAX_SECTION_NAME + 1, PORT_ADDRESS_SIZE = 112, SCSI_NAME_SIZE = 256 };

/* The transport owns the memory of a target port, from before port_add() until port_destroy(). */
struct port {
	/* The transport sets these before port_add(). */
	const struct port_ops *ops;
	enum protocol_id protocol;
	/*
	 * Registrations go by these three, and only port_move() changes the first two afterwards.
	 */
	char name[PORT_NAME_SIZE];
	char address[PORT_ADDRESS_SIZE]; /* Hosts connect to this. */
	uint16_t relative_id;		 /* This is also the number of its target port group. */
	enum alua_state alua;		 /* Only port_set_alua() changes this afterwards. */
	/* The Device Identification VPD page lists those of these that are not empty or 0. */
	char scsi_name[SCSI_NAME_SIZE];
	uint64_t naa, device_naa;

	/* The core sets these, and the transport may read them. */
	uint32_t gateway; /* This is 0, unless the port is another gateway's. */
	struct target *target;
	unsigned open_nexuses;

	/* Only the core uses these. */
	struct list link;
	bool alua_changed;
	uint64_t changed; /* This ticket tells when it was last added, moved or removed. */
	struct work *gone;
};

void port_add(struct target *target, struct port *port);
/* Takes the port out of the target's list, and defers `gone` once none of its nexuses is open. */
void port_remove(struct port *port, struct work *gone);
/* Forgets the port's nexuses, which must all be closed. The transport may then free it. */
void port_destroy(struct port *port);
/* Gives the port another name or address, or the same. Its nexuses stay as they are. */
void port_move(struct port *port, const char *name, const char *address);
/* Tells whether a section describes this port: with its identifier, and its name or its address. */
bool port_is(const struct port *port, uint32_t relative_id, const char *name, const char *address);
/* Changes the port's asymmetric access state, and tells the hosts. */
void port_set_alua(struct port *port, enum alua_state state);
/* Returns the session that has the nexus of that initiator port open, lost or not, or NULL. */
void *port_find_session(const struct port *port, const char *initiator);
/* Walks the port's open nexuses, from a `previous` of NULL until it returns NULL. */
struct nexus *port_next_nexus(const struct port *port, const struct nexus *previous);

/* Nexuses */

/* A transport says this of the session for which it opens a nexus. */
struct nexus_terms {
	void *session;		     /* The core only hands this back. */
	const void *peer;	     /* The owner's access rules look at this. */
	uint16_t version_descriptor; /* INQUIRY names the transport's standard with this. */
	unsigned functions;	     /* Bit N says that the session can send tmf_function N. */
};

/* The core calls this once no task that an action has aborted is at a store any more. */
typedef void nexus_confirmed(struct nexus *nexus);

/*
 * Finds or makes the nexus of an initiator port. NULL means no memory. A session that has it open
 * must have lost it, and is then done with it: that loss is never confirmed, and it closes nothing.
 */
struct nexus *nexus_open(struct port *port, const char *initiator, struct nexus_terms terms);
/*
 * Aborts the nexus's tasks and ends its functions. The tasks that are at a store become orphans,
 * and the others end. `confirmed` waits for every orphan, and may run before this returns.
 */
void nexus_lose(struct nexus *nexus, enum abort_cause cause, nexus_confirmed *confirmed);
/*
 * Resets every LU that the nexus may reach. `confirmed` may run before this returns, and never runs
 * if the nexus is lost or sends another hard reset first.
 */
void nexus_hard_reset(struct nexus *nexus, nexus_confirmed *confirmed);
/* Closes a nexus whose loss has been confirmed, once the port has dropped all its buffers. */
void nexus_close(struct nexus *nexus);
/* Says that the port has no room to send, so that no more of the nexus's tasks get a buffer. */
void nexus_congest(struct nexus *nexus);
/* Says that the port has room to send again. */
void nexus_resume(struct nexus *nexus);

/* Takes the limits that the owner has for the nexus's host now, also for the tasks that wait. */
void nexus_review_limits(struct nexus *nexus);
/* Lets its tasks pass every limit from now on, so that a stop neither waits for nor fails them. */
void nexus_lift_limits(struct nexus *nexus);
/* Tells whether a limit of its host, or of an LU that it may reach, can make its commands wait. */
bool nexus_is_limited(const struct nexus *nexus);
/*
 * These estimate how many more commands such a nexus can take, so that none waits longer than
 * `time`, or so that each has a buffer for the data that it brings. Neither gives 0 unless a task
 * waits, whose end is then the time to ask again.
 */
uint32_t nexus_room_in_time(const struct nexus *nexus, uint64_t time);
uint32_t nexus_room_in_buffers(const struct nexus *nexus, uint32_t unasked);

struct port *nexus_port(const struct nexus *nexus);
/* Returns the name of the initiator port, in the form that core/transport_id.h describes. */
const char *nexus_initiator(const struct nexus *nexus);
/* These return what nexus_open() was given, and NULL once the nexus is closed. */
void *nexus_session(const struct nexus *nexus);
const void *nexus_peer(const struct nexus *nexus);
/* Tells whether the terms of the nexus include the function. */
bool nexus_has_function(const struct nexus *nexus, enum tmf_function function);
/* Counts the tasks of its present session. */
size_t nexus_task_count(const struct nexus *nexus);
/* These walk what the nexus has under way, from a `previous` of NULL until they return NULL. */
struct task *nexus_next_task(const struct nexus *nexus, const struct task *previous);
struct tmf *nexus_next_tmf(const struct nexus *nexus, const struct tmf *previous);

/* Targets */

struct runtime *target_runtime(const struct target *target);
/* Returns the admin's name for the target. */
const char *target_name(const struct target *target);
/* Returns SAM's name of the SCSI target device, by which hosts know it. */
const char *target_device_name(const struct target *target);
/* Returns the port with that name, or NULL. */
struct port *target_find_port(const struct target *target, const char *name);
/* Returns the port with that relative identifier, or NULL. */
struct port *target_find_port_by_id(const struct target *target, uint32_t relative_id);
/* Returns the port after `previous`, of whichever transport, or the first after NULL. */
struct port *target_next_port(const struct target *target, const struct port *previous);

/* The body may remove `item`, but no other port. */
#define target_for_each_port(item, target)                                                         \
	for (struct port *item = target_next_port(target, NULL), *item##_next;                     \
	     item && (item##_next = target_next_port(target, item), 1); item = item##_next)

/* Aborts every task, flushes, and takes no work until the power loss timeout has passed. */
void target_expect_power_loss(struct target *target);
/* Tells whether that timeout is running. */
bool target_awaits_power_loss(const struct target *target);
/* These return the timeout that is in force, and the one that the admin has set. */
uint64_t target_power_loss_timeout(const struct target *target);
uint64_t target_default_power_loss_timeout(const struct target *target);
/* Takes a host's choice of the timeout. With 0 the admin's is in force again. */
void target_select_power_loss_timeout(struct target *target, uint64_t timeout);
/* Lets the LUs that wait for permission to spin up become ready. */
void target_enable_spinup(struct target *target);
