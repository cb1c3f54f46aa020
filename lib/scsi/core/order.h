/* Restricted reordering: a nexus's data ends up as if its commands had been ORDERED. */
#pragma once

#include "scsi/core/range_lock.h"

/* This is a task's place among the overlapping tasks of its I_T_L nexus. */
struct task_order {
	struct range_lock lock;
};

/* Gives a task its place as it enters the task set. */
void order_enter(struct task *task);
/* This is the first step of an enabled task. It goes on with task_dispatch(). */
void order_await(struct task *task);
void order_leave(struct task *task);
