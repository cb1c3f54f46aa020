/*
 * The whole service on the stage's clock, between disks that answer only when told, hosts, and an
 * admin. The checks know what each of these has done, and nothing of how the service works.
 */
#pragma once

#include "service/served_lu.h"
#include "service/service.h"
#include "simulation/scenes.h"
#include "simulation/stage.h"

enum { BLOCK = 512, LEAST_BLOCKS = 8, TARGETS = 2, LUNS = 3, SLOTS = TARGETS * LUNS, HOSTS = 2 };
/* The last two are shared with another gateway. */
enum { DISKS = 6, FIRST_SHARED_DISK = 4, NO_DISK = -1 };

/* A target and a LUN, and what the admin has last put there. */
struct slot {
	int disk;
	unsigned blocks;
	bool direct,
		cache;	/* a change of the first reopens the LU, and one of the second does not */
	bool deleted;	/* by an operation, so that only the next reload brings it back */
	unsigned self;	/* counts the LUs that it has had */
	unsigned quiet; /* counts its pauses that have been confirmed */
};

struct disk {
	uint64_t size;
	char *record;
	struct handle *locked_by;
	bool stuck;	    /* nothing that concerns it completes */
	bool is_unfinished; /* its record says so */
	bool foreign;	    /* the other gateway holds it */
};

/* How likely things are in this scene, in 256ths. */
struct weather {
	unsigned slow_store, store_error, open_error, slow_port;
};

struct world {
	struct service service;
	struct weather weather;
	bool calm; /* for now nothing fails */
	struct slot slots[SLOTS];
	struct disk disks[DISKS];
	unsigned open_handles;
	bool reloading;
};

extern struct world world;

static inline bool misfortune(unsigned in_256)
{
	return !world.calm && chance(in_256);
}

/* Each step returns whether there was anything for it to do. */

/* disks.c */
extern const struct service_platform staged_platform;
bool step_complete(void);
bool step_stick(void);
bool step_unstick(void);
bool step_other_gateway(void);
bool step_damage(void);
/* Returns false if the disk has no record. The caller frees the state. */
bool disk_read_record(int disk, struct lu_state *state);
/* Whether that self of the slot has a store open, or is opening one. */
bool slot_has_store(int slot, unsigned self);

/* hosts.c */
extern const struct transport_ops staged_transport;
bool step_command(void);
bool step_transfer(void);
bool step_function(void);
bool step_lose(void);
bool step_log_in(void);
bool step_power_loss(void);
/* A driver has been given the write with this data. */
void write_submitted(const uint8_t *data, int disk);
/* It has returned that write. Returns whether the store must be flushed before it is closed. */
bool write_returned(const uint8_t *data, bool landed);
void check_no_write_at_store(int slot, const char *promise);
void check_no_command_is_left(void);
/* Sends a command, once more for each unit attention, and returns its status and sense code. */
uint32_t ask(int slot, const uint8_t cdb[CDB_SIZE], uint8_t answer[BLOCK]);

/* backups.c */
bool step_back_up(void);
bool step_drive_backup(void);
bool step_interrupt_backup(void);
void check_no_backup_is_left(void);

/* admin.c */
void admin_start(void);
bool step_reload(void);
/* Changes one LU by an edit, or takes the last such change back. */
bool step_put(void);
bool step_confirm(void);
bool step_reopen(void);
/* Reopens one LU that is damaged. */
bool step_accept(void);
bool step_delete(void);
bool step_pause(void);
bool step_resume(void);
bool step_take_over(void);
bool step_hold(void);
bool step_release(void);
void check_no_operation_is_left(void);
/* The service is being stopped, and has dropped the reload under way. */
void admin_give_up(void);
