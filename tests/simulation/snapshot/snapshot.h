/*
 * The SCSI core on the snapshot filter, between hosts that write, discard, copy and abort, and
 * disks that hold real bytes and answer in any order. The checks compare bytes, and know nothing of
 * how the filter works.
 */
#pragma once

#include "simulation/scenes.h"
#include "simulation/stage.h"
#include "store/filters/snapshot.h"

enum { BLOCK = 512, DISKS = 2, HOSTS = 2, MOST_BLOCKS = 160, MOST_BYTES = MOST_BLOCKS * BLOCK };

struct disk {
	struct store store, fixed; /* the driver, and its own snapshot */
	struct store *top;
	struct memory *memory;
	uint8_t fixed_bytes[MOST_BYTES];
	bool has_failed; /* a read, since its snapshot began */
};

struct world {
	struct disk disks[DISKS];
	unsigned slow_store, read_error; /* in 256ths */
};

extern struct world world;

/* Each step returns whether there was anything for it to do. */

/* disks.c */
void disk_add(uint16_t number, unsigned blocks);
void disk_close(struct disk *disk);
bool step_complete(void);

/* hosts.c */
extern const struct port_ops host_port;
void hosts_log_in(void);
void hosts_log_out(void);
bool step_command(void);
bool step_function(void);
void check_no_function_is_left(void);
void check_no_command_is_left(void);
