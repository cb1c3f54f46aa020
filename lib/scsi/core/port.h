/* How a transport and the SCSI core see each other: SAM's protocol services. */
#pragma once

#include <jansson.h>

#include "scsi/core/nexus.h"

enum protocol_id { PROTOCOL_ISCSI = 0x5, PROTOCOL_SAS = 0x6 };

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
	TMF_NO_SUCH_TASK, /* FUNCTION COMPLETE, for a transport that tells them apart */
};

/* The port owns the memory, and zeroes it first. The core has it until function_executed(). */
struct tmf {
	enum tmf_function function;
	uint8_t lun[8];
	uint32_t managed_tag;

	bool silent; /* its nexus was lost; send nothing */
	enum tmf_response response;
	uint8_t additional_information[3];

	struct nexus *nexus;
	struct list link;
	struct abort action;
};

enum page_control { PAGE_CURRENT, PAGE_CHANGEABLE, PAGE_DEFAULT, PAGE_SAVED };
enum { MAX_PORT_PAGE = 1024 };

/* A mode page of the transport. */
struct port_page {
	uint8_t code, subpage;
	bool shared; /* by all ports of the transport */
	/* Fills zeroed memory with the whole page, and returns its length. */
	size_t (*sense)(const struct port *port, enum page_control control, uint8_t *page);
	/* Takes a page that differs only in changeable bits. NULL if there are none. */
	void (*select)(struct port *port, const uint8_t *page);
};

/*
 * The core calls these in the midst of its work, so none of them may call back into it. Those
 * that return a bool give true if they are done at once. Otherwise the port calls
 * task_transfer_done() later, unless terminate_data_transfer() or command_complete() comes first.
 */
struct port_ops {
	/* `data_length` bytes of the buffer. The last of them may wait to go with the status. */
	bool (*send_data_in)(struct task *task);
	/* `data_length` bytes into the buffer, which may have moved. */
	bool (*receive_data_out)(struct task *task);
	/* Comes before every status. Stops sending, and waits for data that is on its way. */
	bool (*terminate_data_transfer)(struct task *task);
	/* Sends the status unless the task is silent. The port drops `buffer` and frees the task.
	 */
	void (*command_complete)(struct task *task);
	void (*function_executed)(struct tmf *tmf);

	/* These may be NULL. */
	/* For the admin: adds what the transport knows of the session. */
	void (*describe)(const struct nexus *nexus, json_t *session);
	/* For the admin: ends the session. Unlike the others, it may call back into the core. */
	void (*drop)(struct nexus *nexus, const char *reason);
	/* Someone else is about to abort this task, and all others of its I_T_L nexus. */
	void (*tasks_cleared)(struct task *first);
	/* TARGET COLD RESET: close the nexus's connections once what is queued has gone. */
	void (*disconnect)(struct nexus *nexus);
	/* The set of LUs that the nexus sees has changed. */
	void (*luns_changed)(struct nexus *nexus);
	/* The target has stopped accepting work, or accepts it again. */
	void (*power_loss)(struct port *port, bool expected);
	const struct port_page *pages;
	size_t page_count;
};

enum { PORT_NAME_SIZE = 48, SCSI_NAME_SIZE = 256 };

/* A target port. The transport owns it and fills the first part. */
struct port {
	const struct port_ops *ops;
	enum protocol_id protocol;
	char name[PORT_NAME_SIZE];	/* stable across restarts: registrations refer to it */
	char scsi_name[SCSI_NAME_SIZE]; /* iSCSI: the target port name */
	uint64_t sas_address, sas_device_name;
	uint16_t relative_id; /* also the number of its target port group */
	enum alua_state alua;

	struct target *target;
	struct list link;
	bool alua_changed;
	unsigned open_nexuses;
	struct work *gone;
};

void port_add(struct target *target, struct port *port);
/* Takes the port out of the target's list. `gone` is deferred once no nexus of it is open. */
void port_remove(struct port *port, struct work *gone);
/* Forgets its nexuses, which must all be closed. */
void port_destroy(struct port *port);
void port_set_alua(struct port *port, enum alua_state state);

/* The session that has that nexus open, or NULL. */
void *nexus_session(const struct port *port, const char *initiator);
/* Finds or makes a nexus that is not open. NULL without memory. */
struct nexus *nexus_open(struct port *port, const char *initiator, void *session, const void *peer);
/* Aborts its tasks and ends its TMFs. `confirmed` runs, maybe at once, when no task is left. */
void nexus_lose(struct nexus *nexus, struct abort *action, enum abort_cause cause,
		void (*confirmed)(struct abort *));
/* After the loss was confirmed, and the port has dropped every buffer. */
void nexus_close(struct nexus *nexus);
/* The port has room to send again. */
void nexus_resume(struct nexus *nexus);

/* Makes a command known, so that it can be found and aborted. */
void task_announce(struct nexus *nexus, struct task *task);
/*
 * Gets a buffer for `needed` bytes that come unasked, with room for all data if that is cheap.
 * Without one the port drops the data, and the task ends with BUSY or TASK SET FULL.
 */
void task_stage(struct task *task, uint32_t needed);
/* SCSI Command Received. The task may be complete when this returns. */
void task_start(struct task *task);
/* Takes back a command that was announced and not started; it completes in silence. */
void task_withdraw(struct task *task);
void task_transfer_done(struct task *task);
/* A task with that tag, or NULL. There are several only after an overlapped command. */
struct task *task_find(const struct nexus *nexus, uint32_t tag);
struct task *task_find_next(const struct task *task);
/* In the format that its nexus has chosen. Returns the length, which is 0 if there is none. */
size_t task_sense_data(const struct task *task, uint8_t out[SENSE_MAX_LENGTH]);

/* Task Management Request Received. The function may be executed when this returns. */
void tmf_start(struct nexus *nexus, struct tmf *tmf);
/*
 * For a tag that a function shares with a task or another function. It ends all of the nexus's
 * functions and tasks; then `tmf`, which has nothing filled in, is executed.
 */
void tmf_overlapped(struct nexus *nexus, struct tmf *tmf);
const char *tmf_function_name(enum tmf_function function);
