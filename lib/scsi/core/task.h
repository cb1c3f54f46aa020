/*
 * A task: one command from its arrival to its status.
 *
 * A command runs as a chain of steps. Each step ends by calling exactly one of the functions below
 * that takes a next step or finishes the task, and returns without touching the task again.
 * Between two steps a task can be aborted, and its next step then never runs.
 */
#pragma once

#include "scsi/core/abort.h"
#include "scsi/core/attention.h"
#include "scsi/core/claim.h"
#include "store/store.h"
#include "util/hash.h"

struct command;

enum { CDB_SIZE = 16, MAX_TRANSFER = 32 << 20 };

enum task_attribute {
	ATTRIBUTE_SIMPLE,
	ATTRIBUTE_ORDERED,
	ATTRIBUTE_HEAD_OF_QUEUE,
	ATTRIBUTE_ACA,
	ATTRIBUTE_INVALID
};

enum task_state {
	TASK_ANNOUNCED,	  /* the transport holds it for its turn */
	TASK_DORMANT,	  /* behind task attributes, aborted tasks or a pause */
	TASK_ENABLED,	  /* running or about to */
	TASK_BLOCKED,	  /* by an ACA condition */
	TASK_OVERLAPPING, /* waits for an older claim on its blocks */
	TASK_STARVED,	  /* waits for a buffer */
	TASK_DATA_OUT,
	TASK_PAUSED, /* its change to the medium waits for the LU to resume */
	TASK_AT_STORE,
	TASK_DATA_IN,
	TASK_ABORTING, /* waits for the tasks that it aborted */
	TASK_ENDING,   /* its status waits for the end of a data transfer */
	TASK_STATE_COUNT
};

typedef void task_step(struct task *task);

/* The port owns the memory, and zeroes it first. The core has it until command_complete(). */
struct task {
	/* From the port: */
	uint32_t tag;
	uint8_t lun[8];
	uint8_t cdb[CDB_SIZE];
	enum task_attribute attribute;
	/* The sizes of the initiator's buffers, unless the transport carries none. */
	uint32_t data_in_size, data_out_size;
	bool sizes_unknown;
	uint32_t transfer_error; /* a sense code, set at any time before the transfer is done */

	/* For the port: */
	bool silent; /* it ends without a status */
	bool aborted;
	enum scsi_status status;
	struct sense sense;
	struct buffer *buffer;
	uint32_t wanted_in, wanted_out; /* what the command would transfer, for residuals */
	uint32_t data_length;		/* what it does transfer */

	/* The core's: */
	enum task_state state;
	struct target *target;
	struct nexus *nexus;
	struct lu *lu;
	struct itl *itl;
	const struct command *command; /* NULL if unknown */
	struct hash_node by_tag;
	struct list in_nexus, in_task_set, in_dying;
	struct list queue;	 /* in whichever list it waits or is runnable */
	task_step *step;	 /* the next */
	task_step *then, *later; /* those that follow the steps of the functions below */
	uint64_t arrived, sent_to_store, abort_serial;
	bool busy;	  /* there was no memory for it */
	bool passes_aca;  /* no ACA condition blocks it */
	bool is_dormant;  /* counted in its LU's `dormant` */
	bool holds_nexus; /* counted in its I_T_L nexus's `draining` */
	bool background;  /* the rest of an IMMED command */
	bool sweeps;	  /* the FORMAT UNIT or SANITIZE that is under way */
	bool is_granted;  /* counted in its I_T_L nexus's `granted` */
	bool fua;
	enum attention reported_attention;
	uint32_t staged, buffer_size;
	struct claim order;    /* among the tasks of its I_T_L nexus */
	struct claim locks[2]; /* on an LU's medium or state; the second is a copy's source */
	struct itl *copy_ends[2];
	struct store_request request;
	struct lu *store_lu; /* whose store has the request */
	struct abort action;

	/* The command's: */
	uint64_t lba, blocks;
	uint64_t done;	/* how far a long command has come */
	uint32_t index; /* of the descriptor or pass at hand */
	enum store_op fill_op;
	uint32_t reply_length;
	void *context;
	task_step *cleanup; /* runs when the task ends, however it does */
	task_step *commit;  /* runs when the store returns, even if the task was aborted */
};

static inline uint8_t *task_data(const struct task *task)
{
	return task->buffer->data;
}

/* task.c: steps and endings */
void task_continue(struct task *task, task_step *next);
/*
 * Before a step that is costly, and that no transfer of data paces. The loop runs one such step
 * between two looks at its other work.
 */
void task_yield(struct task *task, task_step *next);
void task_wait_on(struct task *task, struct list *list, enum task_state state);
/* Aborts with the task's nexus as the actor. It does not end the step; waiting for them does. */
void task_abort_others(struct task *task, struct abort scope);
void task_await_aborted(struct task *task, task_step *next);
void task_good(struct task *task);
void task_finish(struct task *task, enum scsi_status status);
/* Keeps any information and field pointer that is in `task->sense` already. */
void task_fail(struct task *task, uint32_t sense_code);
void task_fail_at(struct task *task, uint32_t sense_code, uint64_t information);
/* INVALID FIELD IN CDB or IN PARAMETER LIST. A negative `bit` means whole bytes. */
void task_invalid_cdb(struct task *task, size_t byte, int bit);
void task_invalid_parameter(struct task *task, size_t byte, int bit);
/* For the abort module: ends a task that is not at the store. */
void task_end_aborted(struct task *task);
/* A task of the target's own, outside the task set. NULL without memory. */
struct task *task_spawn(struct lu *lu, task_step *first);
const char *task_state_name(const struct task *task);
const char *task_command_name(const struct task *task);

/* transfer.c: buffers and data. A task gets one buffer. */
void task_reserve(struct task *task, size_t size, task_step *next);
/* Receives `length` bytes, into a buffer with `extra` more after them. */
void task_receive(struct task *task, uint32_t length, size_t extra, task_step *next);
/* Sends as much of `length` bytes as the initiator has room for, then GOOD. */
void task_send(struct task *task, uint32_t length);
void nexus_feed_starved(struct nexus *nexus);

/* medium.c: locks and the store */
/* Exclusive locks make a command atomic. Shared ones only wait for those and for aborted writes. */
void task_lock(struct task *task, uint64_t lba, uint64_t blocks, bool exclusive, task_step *next);
/* Waits for `task->locks`, which the caller has entered. */
void task_await_locks(struct task *task, task_step *next);
void task_unlock(struct task *task);
/* Submits `task->request` to the store of `lu`. The next step looks at its error. */
void task_submit(struct task *task, struct lu *lu, task_step *next);
/* A request for blocks of the task's own LU. An error fails the task. */
void task_io(struct task *task, enum store_op op, uint64_t lba, uint64_t blocks, uint8_t *data,
	     task_step *next);
void task_flush(struct task *task, task_step *next);
/* Fails the task with the error of its request. */
void task_fail_io(struct task *task);
void lu_check_for_stall(struct timer *timer);

/* task_set.c: attributes and ACA */
void task_set_enter(struct task *task);
void task_set_leave(struct task *task);
/* Asks for a look at the dormant tasks, which task_set_scan() takes. */
void task_set_changed(struct lu *lu);
void task_set_scan(struct lu *lu);
bool task_has_naca(const struct task *task);
bool aca_blocks(const struct task *task);
/* What a command gets while another nexus has the ACA condition. */
enum scsi_status aca_refusal(const struct task *task);
void aca_establish(struct itl *itl);
void aca_clear(struct itl *itl);

/* checks.c: from the opcode table to the device server */
void task_decode(struct task *task);
void task_dispatch(struct task *task);
/* Clears a unit attention that the task reports. It comes back if the task is aborted. */
void task_take_attention(struct task *task, enum attention attention);
