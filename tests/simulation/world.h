/* The hosts, the port and the stores around the core. They tell the model all that happens. */
#pragma once

#include "simulation/model.h"
#include "simulation/scenes.h"
#include "simulation/stage.h"

enum { BLOCK = 512 };
enum host_state { HOST_AWAY, HOST_PRESENT, HOST_LEAVING, HOST_GONE };

struct host {
	enum host_state state;
	struct nexus *nexus;
	struct demand *demand; /* of its loss */
};

/* A command on the wire. It has the slot of its op. */
struct flight {
	struct task task;
	struct op *op;
	bool moving; /* the core waits for task_transfer_done() */
	uint8_t data[MAX_SPAN * BLOCK];
};

/* How likely things are in this scene, in 256ths. */
struct weather {
	unsigned slow_store, store_error, slow_port, transfer_error;
};

struct world {
	struct weather weather;
	struct host hosts[HOSTS];
	struct flight *flights[SLOTS];
	struct tmf tmfs[SLOTS];
	uint32_t last_tag;
	uint64_t pause_ends;
};

extern struct world world;

/* world.c */
void world_open(const struct setting *setting);
/* Call it before the model is told of anything, and after each step. */
void world_catch_up(void);
void finish_transfer(struct flight *flight);
void finish_request(size_t index);

/* command.c */
void choose_command(struct op *op);
void encode_command(struct flight *flight);
void tell_command(const struct op *op);
struct modes choose_modes(void);

/* Two hosts know the LUs by other LUNs than their numbers: swapped, and moved up by one. */
static inline uint8_t world_lun_for(int host, int number)
{
	return (uint8_t)(host == 1 ? number ^ 1 : host == 2 ? number + 1 : number);
}
