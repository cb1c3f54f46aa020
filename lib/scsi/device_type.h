/*
 * All that a device type needs of the SCSI core: the table that describes it, and what the
 * handlers of its commands may call. spc/spc.h has the rows that every type can list in its table.
 *
 * A command runs as a chain of steps. Each step ends by calling exactly one of the functions below
 * that takes a next step or finishes the task, and returns without touching the task again.
 * Between two steps a task can be aborted, and its next step then never runs.
 */
#pragma once

#include "scsi/core/mode.h"
#include "scsi/core/peers.h"
#include "scsi/core/reservation.h"
#include "scsi/core/target.h"
#include "util/bytes.h"

typedef void task_step(struct task *task);
/* Returns the bytes for which a command counts, by its CDB, which nothing has checked yet. */
typedef uint64_t task_cost(const struct task *task);

/* The table */

enum command_flag {
	HAS_SERVICE_ACTION = 1 << 0,
	/* The CDB has an LBA and a count where READ has them, which go to `lba` and `blocks`. */
	HAS_RANGE = 1 << 1,
	/* A count of zero stands for the rest of the medium. */
	ZERO_MEANS_REST = 1 << 2,
	HAS_FUA = 1 << 3,
	/* It returns parameter data, although its CDB has no allocation length. */
	FIXED_REPLY = 1 << 4,

	/* Any reservation conflicts with it, and so does write protection. */
	CHANGES_MEDIUM = 1 << 5,
	/* It changes the LU for other hosts, so a read-only initiator may not send it. */
	AFFECTS_OTHERS = 1 << 6,
	/* It is refused unless the medium is ready. */
	NEEDS_MEDIUM = 1 << 7,
	/* It is refused unless there is a medium, ready or not. */
	NEEDS_CAPACITY = 1 << 8,
	/* It uses the LU's record, which a gateway in standby does not have. */
	NEEDS_STATE = 1 << 9,
	/* It may preempt the nexus that has an ACA condition, so that does not keep it out. */
	MAY_CLEAR_ACA = 1 << 10,
	/* It sets `lu->readiness.operation`, which then keeps other commands off the medium. */
	LONG_OPERATION = 1 << 11,

	/* It runs for a LUN that has no LU, and never reports a unit attention. */
	WITHOUT_LU = 1 << 12,
	/* It runs while the LU is out of service. */
	WITHOUT_STORE = 1 << 13,
	/* It runs whatever the asymmetric access state of its port. */
	ON_ANY_PATH = 1 << 14,
	/* It runs through a port that is in standby. */
	IN_STANDBY = 1 << 15,
	/* It runs while a long operation is under way. */
	DURING_OPERATION = 1 << 16,
	/* It runs although the record tells of a format, or a sanitize, that never finished. */
	MENDS_FORMAT = 1 << 17,
	MENDS_SANITIZE = 1 << 18,

	/*
	 * Its parameter list names its blocks. The handler may run before older commands on them,
	 * and must call task_await_ranges() before it uses the medium or its `extra_buffer`.
	 */
	RANGES_IN_LIST = 1 << 19,
	/* It never reports a unit attention. */
	NO_ATTENTION = 1 << 20,
	/* A gateway in standby has the one that serves carry it out; see core/forward.h. */
	FORWARDED = 1 << 21,
};

/* This says how a command keeps its place among the overlapping commands of its nexus. */
enum ordering {
	ORDER_NONE,
	ORDER_READ,
	ORDER_WRITE,
	ORDER_AFTER_WRITES, /* It waits as a read does, but nothing waits for it. */
};

/* This locates a big-endian number in a CDB. A size of 0 means that the CDB has no such field. */
struct cdb_field {
	uint8_t at, size;
};

/*
 * A row says all that the core has to know of a command. core/checks.c applies it before the
 * handler runs, and REPORT SUPPORTED OPERATION CODES is read from it.
 */
struct command {
	const char *name;
	task_step *run;
	unsigned flags;
	uint8_t service_action;
	enum conflict conflict;
	enum ordering ordering;
	enum io_class io_class;
	/* Only a command that has this counts against the limits of its LU and its host. */
	task_cost *cost;
	/* With this field, `run` finds a reply begun. */
	struct cdb_field allocation_length;
	/* With this one it finds the parameter list received, with `extra_buffer` bytes after. */
	struct cdb_field parameter_length;
	uint32_t extra_buffer;
	/* Tells whether this LU has the command. NULL means that every LU of the type has. */
	bool (*offered)(const struct lu *lu);
	/* These are the valid bits of the bytes between the opcode and CONTROL. */
	uint8_t usage[CDB_SIZE - 2];
	/*
	 * These bits of the same bytes ask for something that is not offered, and are refused. Any
	 * other is refused only in a command that changes the LU; see core/checks.c.
	 */
	uint8_t unsupported[CDB_SIZE - 2];
};

enum { CDB_FUA = 0x08, CDB_SERVICE_ACTION = 0x1f, CONTROL_NACA = 0x04 };
enum { OPCODE_COUNT = 256, MAX_OPCODE_TABLES = 4 };

/* An opcode table has OPCODE_COUNT entries. Each is NULL, or the ROWS() of that opcode. */
#define ROWS(...) ((const struct command[]){ __VA_ARGS__, { 0 } })
/* This hides the rows that a later table has for the opcode. */
#define NO_ROWS ((const struct command[]){ { 0 } })
/* These stand for that many bytes of a usage map in which every bit is valid. */
#define FF2 0xff, 0xff
#define FF4 FF2, FF2
#define FF8 FF4, FF4
#define ACTION(code, more) .service_action = (code), .flags = HAS_SERVICE_ACTION | (more)

struct vpd_page {
	uint8_t code;
	/* Adds what follows the page's four-byte header to the reply. */
	void (*add)(struct task *task);
	/* The page names the LU, so it is refused while the LU's record cannot be read. */
	bool needs_identity;
};

struct mode_page {
	uint8_t code, length;
	/* These `length` bytes never change. mode_fields[] says where the changeable fields lie. */
	const uint8_t *fixed;
};

/* The arguments after the length initialise the page's fixed bytes. */
#define MODE_PAGE(code, length, ...)                                                               \
	{                                                                                          \
		code, length, (const uint8_t[length])                                              \
		{                                                                                  \
			__VA_ARGS__                                                                \
		}                                                                                  \
	}

struct log_page {
	uint8_t code, subpage;
	/* Adds the page's parameters to the reply. */
	void (*add)(struct task *task);
};

struct device_type {
	const char *name;
	/* INQUIRY reports these: the type's code, and the standard of its command set. */
	uint8_t peripheral_device_type;
	uint16_t version_descriptor;

	/* The first of these opcode tables that has rows for an opcode gives all its rows. */
	const struct command *const *commands[MAX_OPCODE_TABLES];
	/* Each list is in the order of its codes, and ends with NULL. */
	const struct vpd_page *const *vpd_pages;
	const struct mode_page *const *mode_pages;
	const struct log_page *const *log_pages;
	/* Mode data has a block descriptor, and these bits in its DEVICE-SPECIFIC PARAMETER. */
	bool has_block_descriptor;
	uint8_t device_specific, write_protect_bit;

	/*
	 * It is a drive for read-only media. An LU that succeeds it at its LUN is the same drive
	 * with another medium, each host has a tray of its own, and nothing is saved.
	 */
	bool is_drive;

	/* Each LU has this many bytes, zeroed at first, at `lu->type_state`. */
	size_t state_size;

	/* The rest may be NULL. */
	/* These set up that state, and free what it has come to hold. */
	void (*create)(struct lu *lu);
	void (*destroy)(struct lu *lu);
	/* Frees `itl->type_state`, when the I_T_L nexus is reset, lost or forgotten. */
	void (*reset_itl)(struct itl *itl);
	/* These carry that state across an upgrade. An `object` may be NULL. */
	json_t *(*export)(const struct lu *lu, struct handover *handover);
	void (*import)(struct lu *lu, const json_t *object, struct handover *handover);
	json_t *(*export_itl)(const struct itl *itl, struct handover *handover);
	void (*import_itl)(struct itl *itl, const json_t *object, struct handover *handover);
	/* Learns that these bytes may change or have changed, while `lu->io.watched` is set. */
	void (*data_changes)(struct lu *lu, uint64_t offset, uint64_t length);
	/* Stands in for store_submit(), for a type that puts something before the store. */
	bool (*submit)(struct task *task, struct lu *lu);
	/* Learns that a task was aborted after submit(). It may only take note and defer work. */
	void (*submitted_task_aborted)(struct task *task, struct nexus *actor);
};

uint32_t cdb_field(const uint8_t *cdb, struct cdb_field field);
/* Returns the row for a CDB, or NULL if the LU does not offer that command. */
const struct command *command_find(const struct lu *lu, const uint8_t *cdb);
/* Returns all rows that the type has for an opcode, offered or not, or NULL. */
const struct command *command_rows(const struct device_type *type, uint8_t opcode);
/* These walk the rows that the LU offers for an opcode, until they return NULL. */
const struct command *command_first(const struct lu *lu, uint8_t opcode);
const struct command *command_next(const struct lu *lu, const struct command *command);
bool command_has_service_actions(const struct lu *lu, uint8_t opcode);

/* Returns the valid bits of any byte but the first of a CDB of `length` bytes. */
static inline uint8_t command_usage(const struct command *command, size_t length, size_t byte)
{
	if (byte == length - 1)
		return CONTROL_NACA;
	return (uint8_t)(command->usage[byte - 1] | (byte == 1 ? command->service_action : 0));
}

/* Steps and endings */

enum { TASK_SCRATCH_SIZE = 24 };

/* Returns TASK_SCRATCH_SIZE bytes, zeroed at first, that last from one step to the next. */
void *task_scratch(const struct task *task);

/* Defines `static type *name(task)`, which gives the scratch of a file's commands its type. */
#define DEFINE_SCRATCH(name, type)                                                                 \
	static type *name(const struct task *task)                                                 \
	{                                                                                          \
		return task_scratch(task);                                                         \
	}                                                                                          \
	static_assert(sizeof(type) <= TASK_SCRATCH_SIZE, #type " must fit in a task")

/* Has `cleanup` run when the task ends, however it does. NULL takes that back. */
void task_set_cleanup(struct task *task, task_step *cleanup);
/* Runs `next` as a step of its own, so that a loop of steps does not deepen the stack. */
void task_continue(struct task *task, task_step *next);
/*
 * Does the same for a step that is costly, and that no transfer of data paces. The loop runs one
 * such step between two looks at its other work.
 */
void task_yield(struct task *task, task_step *next);
/*
 * Makes a task of the target's own, which runs `command` for what this task leaves to do. No task
 * management function stops the heir, but power loss, standby and the LU's removal do. It returns
 * NULL if one of those has aborted this task, or without memory.
 */
struct task *task_spawn_heir(const struct task *task, const struct command *command);
/* Tells whether the task's session has ended, and nobody has asked for its abort. */
bool task_was_only_abandoned(const struct task *task);

void task_good(struct task *task);
void task_finish(struct task *task, enum scsi_status status);
/* Ends with CHECK CONDITION, keeping any information and field pointer in `task->sense`. */
void task_fail(struct task *task, uint32_t sense_code);
void task_fail_at(struct task *task, uint32_t sense_code, uint64_t information);
/* These end with INVALID FIELD IN CDB or IN PARAMETER LIST. A negative `bit` means whole bytes. */
void task_invalid_cdb(struct task *task, size_t byte, int bit);
void task_invalid_parameter(struct task *task, size_t byte, int bit);

/* Aborts other tasks, with this task's nexus as the actor. It does not end the step. */
void task_abort_others(struct task *task, struct abort scope);
/* Runs `next` once none of those tasks is at a store. */
void task_await_aborted(struct task *task, task_step *next);
/* Clears a unit attention that the task reports. It comes back if the task is aborted. */
void task_take_attention(struct task *task, enum attention attention);
/* Returns the status that a command gets while another nexus has an ACA condition. */
enum scsi_status aca_refusal(const struct task *task);
void aca_clear(struct itl *itl);

static inline struct log_scope task_log_scope(const struct task *task)
{
	return (struct log_scope){ task->target->name, task->lu->name, task->nexus->initiator };
}

/* Data. A task gets one buffer, which task_data() points into. */

enum { MAX_REPLY_PART = 1024 };

/* Gets a buffer of at least `size` bytes. */
void task_reserve(struct task *task, size_t size, task_step *next);
/* Receives `length` bytes, into a buffer with `extra` more after them. */
void task_receive(struct task *task, uint32_t length, size_t extra, task_step *next);
/* Sends as much of `length` bytes as the initiator has room for, and then GOOD. */
void task_send(struct task *task, uint32_t length);

/*
 * Adds at most MAX_REPLY_PART zeroed bytes to the parameter data, and returns them. A handler adds
 * all that it has. What lies beyond the allocation length is counted and dropped, so length fields
 * come out right. Pointers into the first 3 KiB stay good.
 */
uint8_t *reply_add(struct task *task, size_t length);
void reply_add_bytes(struct task *task, const void *bytes, size_t length);
/* Returns how many bytes have been added. */
uint32_t reply_length(const struct task *task);
/* Sends the parameter data up to the allocation length, and then GOOD. */
void reply_send(struct task *task);
/* Puts text at the left of a field, and pads it with spaces. */
void put_ascii(uint8_t *field, size_t size, const char *text);

/* Locks. A task holds its locks until task_unlock(), task_send() or its end. */

/*
 * Locks blocks of the task's LU. An exclusive lock makes a command atomic. A shared one waits only
 * for those, and for aborted writes that are still at the store.
 */
void task_lock(struct task *task, uint64_t lba, uint64_t blocks, bool exclusive, task_step *next);
/*
 * Asks for a shared lock on any LU of the task's nexus, whose aborts then take the task as well. It
 * does not end the step. A task may ask for two, the first for the blocks that it writes.
 */
void task_add_lock(struct task *task, struct itl *itl, uint64_t lba, uint64_t blocks);
/* Runs `next` once the task has the locks that it has asked for. */
void task_await_locks(struct task *task, task_step *next);
/* Locks the LU's state, so that changes to it take turns. */
void task_lock_state(struct task *task, task_step *next);
void task_unlock(struct task *task);
/*
 * A command without a range in its CDB is ordered against all blocks of its I_T_L nexus. This cuts
 * that to the blocks from `start` up to `end`, once the handler knows them.
 */
void task_narrow_order(struct task *task, uint64_t start, uint64_t end);

enum { MAX_LISTED_RANGES = 256 };

struct listed_range {
	uint64_t lba, blocks;
	bool written;
};

/*
 * Orders a command with RANGES_IN_LIST against these blocks of its LU and no others, and runs
 * `next` when its turn has come. It overwrites `ranges`, and task_data() may move.
 */
void task_await_ranges(struct task *task, struct listed_range *ranges, size_t count,
		       task_step *next);

/* Limits */

static inline bool itl_is_limited(const struct itl *itl)
{
	return (itl->nexus->limits.count || rates_are_limited(itl->lu->settings.limits)) &&
	       !itl->nexus->limits.are_lifted;
}

/*
 * Runs `next` once the limits of `itl` allow `bytes` beyond the cost in the task's row. The task
 * must have no lock. If `itl` is not the task's own, task_involve() must have named it.
 */
void task_pay(struct task *task, struct itl *itl, uint64_t bytes, task_step *next);
/* Has the aborts of these take the task as well, until task_unlock(). `second` may be NULL. */
void task_involve(struct task *task, struct itl *first, struct itl *second);

/* The store */

/* Reads or changes blocks of the task's LU. An error fails the task, and `next` does not run. */
void task_io(struct task *task, enum store_op op, uint64_t lba, uint64_t blocks, uint8_t *data,
	     task_step *next);
void task_flush(struct task *task, task_step *next);
/* Returns the task's one request, to fill in for task_submit() or to read the result from. */
struct store_request *task_request(const struct task *task);
/* Submits that request to the store of `lu`. `next` runs even after an error, and must look. */
void task_submit(struct task *task, struct lu *lu, task_step *next);
/* Fails the task with the error of its request. */
void task_fail_io(struct task *task);
/*
 * Saves `proposed` as the LU's record, under task_lock_state(). If that works `commit` runs, even
 * if the task was aborted meanwhile, so that memory always agrees with the record. `commit` is no
 * step, and `next` follows it. If the record cannot be saved, the task fails.
 */
void task_save_state(struct task *task, const struct lu_state *proposed, task_step *commit,
		     task_step *next);
