/*
 * The service with its real records, between a state folder in memory and an admin who moves,
 * copies, replaces and renumbers disks. The audit knows which data each LU has, and what was done.
 */
#pragma once

#include "service/served_lu.h"
#include "service/service.h"
#include "simulation/scenes.h"
#include "simulation/stage.h"

enum { BLOCK = 512, SIZE = 8 * BLOCK, PATHS = 7, LUNS = 2, SLOTS = 2 * LUNS, NONE = -1 };
enum { MAX_DATA = 16384, MAX_IDENTITIES = 16384 };

/* A file or a device, wherever it is. Its index is its inode or its WWID. */
struct data {
	bool is_device;
	bool is_locked;
	uint64_t size;
};

/* A section, as the admin has last written it. */
struct section {
	int path; /* or NONE if it is not there */
	bool has_size;
};

/* What an LU has opened. */
struct opened {
	int data;
	uint64_t size; /* as it was found */
	bool accepted, is_audited;
};

struct world {
	struct service service;
	bool running;
	struct data data[MAX_DATA];
	int data_count;
	bool was_created[MAX_DATA]; /* by the service */
	int at_path[PATHS];
	struct section written[SLOTS], applied[SLOTS];
	unsigned names; /* Each target's section has this in its name. */
	struct opened opened[SLOTS];
};

extern struct world world;

/* folder.c */
void folder_empty(void);
/* After so many changes the folder takes no more, as if the power had failed. */
void folder_fail_after(unsigned changes);

/* disks.c */
extern const struct service_platform staged_platform;
int data_create(bool is_device, uint64_t size);
look_at_path staged_look;
/* Has every store look at its path and its size. */
void stores_inspect(void);
/* Carries out one opening, save or closing, and returns whether any was waiting. */
bool stores_complete_one(void);

/* admin.c */
extern const struct step admin_steps[];
extern const size_t admin_step_count;
void admin_start(void);
void admin_stop(void);
/* Returns NULL if the section is not being served. */
struct served_lu *find_lu(int slot);

/* audit.c */
void audit_begin_scene(void);
void audit_section_has_gone(int slot);
void audit_forget(int path, bool succeeded);
/* A host has changed the LU's reservations for the last time, so far. */
void audit_note_fence(int slot);
/* Disks may have grown while they were served. */
void audit_note_sizes(void);
/* Checks the LUs that have opened since the last audit. */
void audit(bool after_start);
