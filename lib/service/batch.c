#include "service/batch.h"

#include <stdlib.h>

#include "service/served_lu.h"

#define PATIENCE (3 * SECOND)

struct member {
	struct lu_operation operation;
	struct batch *batch;
	struct list link;
};

static void drop(struct member *member)
{
	work_cancel(&member->operation.done);
	list_remove(&member->link);
	free(member);
}

void batch_abandon(struct batch *batch)
{
	list_for_each(member, &batch->members, struct member, link)
		drop(member);
	timer_stop(&batch->patience);
	batch->done = NULL;
}

static void finish(struct timer *timer)
{
	struct batch *batch = container_of(timer, struct batch, patience);
	void (*done)(struct batch *) = batch->done;

	batch_abandon(batch);
	done(batch);
}

void batch_await(struct batch *batch, void (*done)(struct batch *))
{
	batch->done = done;
	if (list_empty(&batch->members))
		finish(&batch->patience);
	else
		timer_start(&batch->patience, PATIENCE);
}

static void on_member_done(struct work *work)
{
	struct member *member = container_of(work, struct member, operation.done);
	struct batch *batch = member->batch;

	drop(member);
	if (batch->done)
		batch_await(batch, batch->done);
}

struct lu_operation *batch_add(struct batch *batch)
{
	struct member *member = calloc(1, sizeof(*member));

	if (!member)
		return NULL;
	member->batch = batch;
	work_init(&member->operation.done, on_member_done);
	list_append(&batch->members, &member->link);
	return &member->operation;
}

void batch_init(struct batch *batch, struct runtime *runtime)
{
	list_init(&batch->members);
	timer_init(&batch->patience, runtime, finish);
	batch->done = NULL;
}
