/*
 * The SCSI core on a clock that moves only when told, and on stores in memory that complete their
 * requests only when told. The simulation and the fuzzers play on it, one scene at a time.
 */
#pragma once

#include "scsi/core/target.h"

enum { STAGE_LUS = 3, STAGE_PORTS = 2, STAGE_MAX_HELD = 4096 };

struct memory {
	struct store store;
	struct store_info info;
	uint8_t *bytes;
	struct lu *lu; /* NULL once it has been removed and has gone */
	struct work gone;
};

struct held_request {
	struct memory *memory;
	struct store_request *request;
};

struct stage {
	struct runtime *runtime;
	struct budget budget;
	uint64_t now;
	uint8_t random_fill; /* every "random" byte, after which it goes up */
	struct target *target;
	struct port ports[STAGE_PORTS];
	struct memory memories[STAGE_LUS];
	const struct device_type *type; /* for new LUs; NULL for a plain disk */

	/* Returns true if it has dealt with the request. If NULL, `holding` decides. */
	bool (*submit)(struct memory *memory, struct store_request *request);
	bool holding;
	struct held_request held[STAGE_MAX_HELD];
	size_t held_count;
};

extern struct stage stage;

/* Prints the message and aborts. */
PRINTF_LIKE(1, 2) _Noreturn void stage_fail(const char *format, ...);

#define REQUIRE(condition)                                                                         \
	((condition) ? (void)0 : stage_fail("%s:%d: not so: %s", __FILE__, __LINE__, #condition))

/* Empties the stage, and takes over the clock of `runtime`, which may be NULL. */
void stage_start_clock(struct runtime *runtime);
/* Fails if a timer still runs, or a buffer has not come back. */
void stage_stop_clock(void);

/* Starts the clock, and makes a target with its ports and no LUs. */
void stage_open(struct runtime *runtime, const struct port_ops *ops);
void stage_add_lu(uint16_t number, const struct lu_settings *settings, size_t size);
void stage_remove_lu(uint16_t number);
/* Every nexus must be closed. Fails unless all that was taken has come back. */
void stage_close(void);

/* Runs deferred work, and the timers that come due. */
void stage_pass_time(uint64_t time);
/* Does to the bytes what the request says. */
void memory_execute(struct memory *memory, struct store_request *request);
/* Takes a request out of `held`. */
struct held_request stage_take_held(size_t index);
/* Executes a held request or fails it, and completes it. */
void stage_complete(size_t index, int error);
void stage_complete_all(void);
