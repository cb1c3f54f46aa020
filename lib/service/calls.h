/*
 * The main loop's calls into the other loops. It waits meanwhile, so the function may use what
 * belongs to it. But it waits only so long for a loop to begin: that loop is then silent, and costs
 * no further wait until it reports back.
 */
#pragma once

#include <semaphore.h>

#include "util/runtime.h"

struct service;
struct service_loop;

typedef void loop_function(struct service_loop *loop, void *context);

enum { SILENCE_TEXT_SIZE = 512 };

/* The line from the main loop to another. It outlives every call, and has one at a time. */
struct line {
	struct work call, back, ping;
	loop_function *function;
	void *context;
	atomic_int state;
	sem_t returned, unparked;
	bool parks; /* The loop waits for `unparked` after this call. */
	atomic_bool ping_is_pending;

	/* The main loop's: */
	bool is_silent, is_parked;
	uint64_t asked; /* when the loop was first asked what it has not answered */
	struct list orders;
};

void line_init(struct line *line);
/* The loop has ended. */
void line_destroy(struct line *line);

/* Returns false if the loop is silent. The function has not run then, and never will. */
bool service_call(struct service_loop *loop, loop_function *function, void *context);
/* Likewise, and then the loop runs nothing until service_unpark(). It must be a thread's. */
bool service_park(struct service_loop *loop, loop_function *function, void *context);
void service_unpark(struct service *service);
/* Makes a call into every loop. Returns whether none was passed over. */
bool service_each_loop(struct service *service, loop_function *function, void *context);
/* Here a silent loop runs the function when it is back, with a copy of the context. */
void service_order_loops(struct service *service, loop_function *function, void *context,
			 size_t size);

/* Pings every loop without waiting. Returns whether all have answered the ping before. */
bool service_ping_loops(struct service *service);
/* Returns false if no loop is silent, and else writes a sentence that names their targets. */
bool service_describe_silence(const struct service *service, char out[SILENCE_TEXT_SIZE]);
