/* What the stores of one loop share, to reach the kernel without blocking that loop. */
#pragma once

#include "store/aio.h"

struct engine {
	struct loop *loop;
	struct workers *workers;
	struct workers *library_workers; /* with stacks that are enough for anybody's code */
	bool uses_rings;		 /* It goes for `aio` too. */
	struct aio aio;
	size_t watched_stores;
	bool holds_inspections; /* None may begin, since an upgrade waits for their end. */

	size_t requests;  /* So many are at files and devices. */
	size_t lone_run;  /* So many in a row have come while there was no other. */
	unsigned company; /* It is not 0 if the latest requests went to several stores. */
	const void *last_store;

	/* These are engine.c's own. */
	struct lane opening_and_closing;
	struct timer progress_check;
	unsigned started;
};

struct engine *engine_create(struct loop *loop);
/* Every request must be done. */
void engine_destroy(struct engine *engine);
/* Brings `lone_run` and `company` up to date, before `requests` counts this one. */
void engine_note_request(struct engine *engine, const void *store);
/* Runs a job that opens or closes a store. Those that hang hold up the rest for a moment only. */
void engine_open_or_close(struct engine *engine, struct job *job);
