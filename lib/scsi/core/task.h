/*
 * What the core keeps in a task, which no transport or device type sees. Each concern has a part,
 * and the file that its comment names looks after it.
 *
 * Between two steps a task rests in one state and on at most one list, which is what lets abort.c
 * end any task with the same code.
 */
#pragma once

#include "scsi/core/order.h"
#include "scsi/device_type.h"

/* task_set.c looks after this part. */
struct task_set_entry {
	struct list link;
	bool passes_aca; /* No ACA condition blocks it. */
	bool is_dormant; /* Its task set counts it in `dormant`. */
};

/* transfer.c looks after this part, and reply.c after `reply_length`. */
struct task_transfer {
	task_step *after_buffer, *after_data;
	uint32_t staged; /* This much data came unasked, and must move to any new buffer. */
	uint32_t wanted_size;
	uint32_t reply_length;
	bool is_granted; /* Its I_T_L nexus counts it in `granted`. */
};

enum { MAX_TASK_LOCKS = 2, OP_TEST_UNIT_READY = 0x00 };

/* task_locks.c looks after this part. */
struct task_locks {
	task_step *after_locks;
	struct range_lock held[MAX_TASK_LOCKS];
	struct itl *through[MAX_TASK_LOCKS]; /* task_add_lock() and task_involve() set these. */
};

/* task_io.c looks after this part. */
struct task_io {
	union {
		struct {
			task_step *after_success;
			/* It runs once a record is saved, even if the task was aborted. */
			task_step *commit;
			struct lu *lu; /* This LU's store has the request. */
			uint64_t submitted;
		};
		/* A throttled task has no request, and a task has no room for both. */
		struct task_throttle throttle;
	};
	struct store_request request;
};

/* abort.c looks after this part. */
struct task_abort {
	struct abort action; /* With this the task aborts others. */
	struct list in_dying;
	uint64_t ticket; /* The action with this ticket has aborted the task. */
	enum attention reported_attention;
	bool holds_nexus;      /* Its I_T_L nexus counts it in `draining`. */
	bool is_unwanted;      /* An action other than the end of its session has hit it. */
	bool stops_background; /* An action has hit it that would also have stopped its heir. */
};

struct task_core {
	/* task.c looks after these. */
	struct list queue; /* With this it is runnable, or on the list where it waits. */
	task_step *step;   /* This runs when it next comes off the runnable list. */
	task_step *cleanup;
	struct list in_nexus;
	struct hash_node by_tag;
	uint64_t arrived;

	struct task_set_entry set;
	struct task_order order;
	struct task_transfer transfer;
	struct task_locks locks;
	struct task_io io;
	struct task_abort abort;
	struct task_orphan orphan;
	uint64_t scratch[TASK_SCRATCH_SIZE / sizeof(uint64_t)];
};

static_assert(sizeof(struct task_core) <= TASK_CORE_WORDS * sizeof(uint64_t),
	      "TASK_CORE_WORDS must grow with struct task_core");

static inline struct task_core *core_of(const struct task *task)
{
	return (struct task_core *)(void *)task->core;
}

static inline struct task *task_of(const struct task_core *core)
{
	return container_of(core, struct task, core);
}

static inline struct task *task_of_queue(const struct list *node)
{
	return task_of(container_of(node, struct task_core, queue));
}

/* A task that is on a list has ended its step already, and must not be sent on a second time. */
#define assert_in_step(task)                                                                       \
	do {                                                                                       \
		assert_on_loop((task)->target->runtime);                                           \
		assert(!list_linked(&core_of(task)->queue));                                       \
	} while (0)

/* This is task_continue() for the core, where the caller has checked the thread already. */
static inline void task_run_next(struct task *task, task_step *next)
{
	struct task_core *core = core_of(task);

	assert(!list_linked(&core->queue));
	task->state = TASK_ENABLED;
	core->step = next;
	/* At the front, a task finishes while its data is still in the CPU's cache. */
	list_prepend(&task->target->runnable, &core->queue);
}

/* task.c */
void task_wait_on(struct task *task, struct list *list, enum task_state state);
/* Makes a task of the target's own, outside the task set. NULL means no memory. */
struct task *task_spawn(struct lu *lu, task_step *first);

/* task_status.c */
/* Ends an aborted task that is not at the store. */
void task_end_aborted(struct task *task);
/* Stops counting the task in the `draining` and `granted` of its I_T_L nexus. */
void task_release_nexus(struct task *task);

/* task_set.c */
void task_set_init(struct task_set *set);
void task_set_enter(struct task *task);
/* Gives a task that has entered its place among the others, once no limit keeps it waiting. */
void task_set_join(struct task *task);
void task_set_leave(struct task *task);
/* Takes an orphan out of every order. It keeps the LU busy until task_set_leave(). */
void task_set_step_aside(struct task *task);
/* Asks for a look at the dormant and blocked tasks, which target_run() has task_set_scan() take. */
void task_set_changed(struct lu *lu);
/* Does the same for every self of its LUN. */
void lun_task_sets_changed(struct lu *lu);
void task_set_scan(struct lu *lu);
bool task_has_naca(const struct task *task);
bool task_jumps_queue(const struct task *task);
void aca_establish(struct itl *itl);

static inline bool task_is_barrier(const struct task *task)
{
	return task->attribute == ATTRIBUTE_ORDERED || task->attribute == ATTRIBUTE_HEAD_OF_QUEUE;
}

static inline bool itl_is_under_aca(const struct itl *itl)
{
	return itl->aca || (itl->lu->task_set.aca_count && !itl->lu->mode.field[MODE_TST]);
}

static inline bool aca_blocks(const struct task *task)
{
	return itl_is_under_aca(task->itl) && !core_of(task)->set.passes_aca;
}

/* checks.c */
/* Reads the task's range of blocks from its CDB. */
void task_decode(struct task *task);
/* Applies the checks of the task's row, and runs its handler if it passes. */
void task_dispatch(struct task *task);

/* transfer.c */
/* Wakes the first task that waits for a buffer, which wakes the next. */
void nexus_feed_starved(struct nexus *nexus);

/* reply.c */
/* Gets a buffer for parameter data, and then runs the handler. */
void reply_begin(struct task *task, task_step *handler);

/* task_locks.c */
/* Lets go of the task's locks, and of its place among the overlapping tasks of its nexus. */
void task_release_blocks(struct task *task);

/* task_io.c */
void lu_io_init(struct lu *lu);
/* Tells the device type that these bytes may change, if it has asked to know. */
void lu_note_change(struct lu *lu, uint64_t offset, uint64_t length);
