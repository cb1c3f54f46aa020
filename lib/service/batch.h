/* Operations on the LUs of one loop that are waited for together, but not for ever. */
#pragma once

#include "util/runtime.h"

struct lu_operation;

struct batch {
	struct list members;
	struct timer patience;
	void (*done)(struct batch *batch); /* NULL while nobody waits */
};

void batch_init(struct batch *batch, struct runtime *runtime);
/* Gives an operation to pass on at once. Without memory that is NULL, and is not waited for. */
struct lu_operation *batch_add(struct batch *batch);
/*
 * Calls `done`, perhaps at once, when every operation has ended, or when none has for three
 * seconds. The batch is empty then.
 */
void batch_await(struct batch *batch, void (*done)(struct batch *));
/* Stops waiting and empties it. The operations go on. */
void batch_abandon(struct batch *batch);
