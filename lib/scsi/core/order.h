/*
 * Restricted reordering: a nexus's data ends up as if its commands had been ORDERED.
 *
 * A command with RANGES_IN_LIST claims all blocks until its list is here, and then only those that
 * it names. So it fetches the list before it waits for older tasks. A task that waits for its order
 * must have no granted buffer, which an older task might need, so the list goes to a staged one.
 */
#pragma once

#include "scsi/core/range_lock.h"

struct buffer;

/* This is a task's place among the overlapping tasks of its I_T_L nexus. */
struct task_order {
	struct range_lock lock;
	/* If this is not NULL, the locks in it have taken that one's place. */
	struct buffer *parts;
};

/* Gives a task its place as it enters the task set. */
void order_enter(struct task *task);
/* This is the first step of an enabled task. It goes on with task_dispatch(). */
void order_await(struct task *task);
/* It does nothing to a task that has left already. */
void order_leave(struct task *task);

/* What order.c needs of checks.c */
/* Returns true if the task can get its parameter list, or its refusal, without a granted buffer. */
bool task_stage_parameters(struct task *task);
/* Applies the checks of the task's row. Returns true if one has ended the task. */
bool task_is_refused(struct task *task);

/* What order.c and checks.c need of transfer.c */
/* Returns NULL if the nexus has no room for that much more staged data. */
struct buffer *task_get_staged(const struct task *task, size_t size);
/* Makes room for `size` bytes in a task that has no granted buffer. Returns false if it cannot. */
bool task_restage(struct task *task, size_t size);
/* Gets `extra` bytes after the data that the task has received, which may move. */
void task_reserve_more(struct task *task, size_t extra, void (*next)(struct task *task));
