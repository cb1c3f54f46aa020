/*
 * What the target must do, from SAM, SPC and docs/task-management.md. It is told all that crosses
 * the port and the store, and fails the run at the first thing that is not allowed. It includes
 * nothing of the SCSI core.
 */
#pragma once

#include "simulation/scenes.h"

enum { HOSTS = 4, LUNS = 2, BLOCKS = 8, MAX_SPAN = 3, SLOTS = 32, MAX_WRITES = 4096, NOBODY = -1 };

/* A status in the top byte, and any sense key, ASC and ASCQ below. */
enum outcome {
	GOOD = 0,
	CHECK = 0x02000000,
	BUSY = 0x08000000,
	CONFLICT = 0x18000000,
	SET_FULL = 0x28000000,
	ACA_ACTIVE = 0x30000000,
	ABORTED = 0x40000000,
	SILENCE = 0x7f000000,
	ATTENTION = CHECK | 0x060000,
	BAD_OPCODE = CHECK | 0x052000,
	BAD_PARAMETER = CHECK | 0x052600,
	BAD_RELEASE = CHECK | 0x052604,
	BAD_ATTRIBUTE = CHECK | 0x054900,
	OVERLAPPED = CHECK | 0x0b4e00,
	MISCOMPARE = CHECK | 0x0e1d00,
};

enum kind {
	READ,
	WRITE,
	COMPARE_AND_WRITE,
	SYNCHRONIZE,
	TEST_READY,
	REQUEST_SENSE,
	UNKNOWN_COMMAND,
	SELECT_CONTROL,
	SELECT_CACHING,
	RESERVE_6,
	RELEASE_6,
	RESERVE_OUT,
	KIND_COUNT
};

enum action { REGISTER, RESERVE, RELEASE, CLEAR, PREEMPT, PREEMPT_AND_ABORT, REGISTER_ANYWAY };
enum queueing { SIMPLE, ORDERED, HEAD_OF_QUEUE, ACA };

enum function {
	ABORT_TASK,
	ABORT_TASK_SET,
	CLEAR_ACA,
	CLEAR_TASK_SET,
	LU_RESET,
	WARM_RESET,
	COLD_RESET,
	QUERY_TASK,
	QUERY_TASK_SET,
	NEXUS_RESET,
	QUERY_EVENT,
	FUNCTION_COUNT
};

enum response { COMPLETE, SUCCEEDED, REJECTED, WRONG_LUN, NO_SUCH_TASK };

struct modes {
	uint8_t tas, tst, qerr, interlock, wce;
};

struct persistent {
	uint64_t keys[HOSTS]; /* 0: not registered */
	unsigned type;
	int holder;
};

/* A command. Whoever sends it fills in the first part. */
struct op {
	int host, lun;
	enum kind kind;
	enum queueing queueing;
	bool naca, fua, overlaps, no_room;
	unsigned lba, span;
	uint32_t stamp;	   /* what it writes into each block */
	uint32_t compared; /* what COMPARE AND WRITE expects */
	struct modes modes;
	enum action action;
	unsigned type;
	uint64_t key, action_key;

	bool live, in_set, passes_aca, is_aca_task;
	bool active, at_store, storing, saving, used_store, failed, took_effect, decided,
		fired_qerr;
	bool holds_host;	  /* was aborted by more than ABORT TASK */
	bool orphan;		  /* was at the store when its session was lost */
	bool found_clear, let_in; /* at some moment: no unit attention; no conflict */
	uint64_t started, aborted, submitted, landed, owed;
	uint64_t floor[MAX_SPAN];
	uint32_t refusal, outcome, attention;
	uint32_t victims; /* slots whose writes its status confirms */
};

/* A task management function, or the loss of a nexus. */
struct demand {
	int host, lun;
	enum function function;
	struct op *subject; /* may be NULL */
	bool live;
	enum response response;
	uint32_t information, victims;
};

struct setting {
	struct modes modes;
	bool page_per_nexus, restricted_reordering;
	unsigned queue_depth;
	bool little_memory; /* so that one orphan may have too much of it */
	int barred_host;    /* may not reach LU 1 */
};

struct unit {
	struct modes modes[HOSTS];
	bool known[HOSTS], aca[HOSTS];
	uint32_t attentions[HOSTS];
	struct persistent persistent;
	int reserved_by;
	bool tst_changed;
	uint32_t medium[BLOCKS];
	uint64_t floor[BLOCKS]; /* a write that was over before this can no longer be read */
	uint64_t acknowledged, flushed, owed; /* times of landing */
};

struct model {
	struct setting setting;
	uint64_t time; /* counts events */
	bool paused;
	uint32_t live; /* a bit for each slot */
	struct op ops[SLOTS];
	struct demand demands[SLOTS];
	struct unit units[LUNS];
	uint64_t over[MAX_WRITES]; /* by stamp: when the write ended, or 0 */
};

extern struct model model;

/* The body sees the live ops whose bits were in `mask` when the loop began. */
#define EACH_OP(name, mask)                                                                        \
	for (uint32_t name##_left = (mask); name##_left; name##_left &= name##_left - 1)           \
		for (struct op *name = &model.ops[__builtin_ctz(name##_left)]; (name);             \
		     (name) = NULL)

static inline int slot_of(const struct op *op)
{
	return (int)(op - model.ops);
}

/* model.c: the life of a command */
void model_start(const struct setting *setting);
void model_announce(struct op *op);
void model_deliver(struct op *op);
/* The target has asked for its data, or gone to the store with it. */
void model_act(struct op *op);
/* The target has chosen its status. */
void model_decide(struct op *op, uint32_t outcome);
void model_end(struct op *op, uint32_t outcome);
void model_sense(struct op *op, uint32_t sense_code);
/* Between two steps, when the target has done all that it can. */
void model_rest(void);
/* Call it after any change that lets in a command which was kept out. */
void model_sample(void);
bool under_aca(int host, int lun);
bool may_reach(int host, int lun);
void contact(int host, int lun);

/* model_abort.c: aborts and unit attentions */
void model_demand(struct demand *demand);
void model_lose(struct demand *loss);
void model_log_in(int host);
void model_confirm(struct demand *demand, enum response response, uint32_t information);
void model_power_loss(void);
void model_qerr(struct op *op);
/* Aborts the commands of these hosts on `cause`'s LU, for a command that then confirms that. */
void abort_for(struct op *cause, unsigned hosts);
void check_gone(uint32_t victims, const char *confirmation);
void attend(int host, int lun, uint32_t code);
/* The first pending unit attention, as ASC and ASCQ, or 0. */
uint32_t first_attention(int host, int lun);
void take_attention(struct op *op);

/* model_orphan.c: what a lost session leaves at the store */
/* Call it after model_lose(), if the session has ended. */
void model_orphan(int host);
unsigned count_orphans(int host, int lun);
/* Whether an orphan keeps the command from starting. */
bool awaits_orphan(const struct op *op);
/* Between two steps, the target has left the command dormant, or waiting for its victims. */
void model_dormant(const struct op *op);
void model_aborting(const struct op *op);

/* model_reserve.c */
bool conflicts(const struct op *op);
/* Carries out a reservation command, and returns its outcome. */
uint32_t model_reserve(struct op *op);
bool reserve_changes(const struct op *op);

/* model_medium.c. `op` is NULL for a flush of the target's own. */
enum access { READING, WRITING, FLUSHING, SAVING };
void model_submit(struct op *op, enum access access, bool fua);
void model_return(struct op *op, enum access access, bool failed);
void model_flushed(int lun, uint64_t submitted, bool failed);
void model_read(const struct op *op, unsigned index, uint32_t stamp);
void medium_deliver(struct op *op);
void medium_end(const struct op *op, uint32_t outcome);
void select_modes(struct op *op);
