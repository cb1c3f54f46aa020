/*
 * What an LU keeps across restarts, and its form as a store's record. docs/architecture.md
 * describes the format.
 */
#pragma once

#include "scsi/core/lu.h"

enum { STATE_FORMAT = 1 };

/* A fresh state with a random identity. */
bool state_generate(struct lu_state *state, struct runtime *runtime);
/* A fresh state with the identity that every gateway gives the disk of that name. */
void state_derive(struct lu_state *state, const char *unique_name);
/* For a record that another gateway may have written; see struct registration. */
void state_mark_inherited(struct lu_state *state);
/*
 * Returns NULL, or what is wrong with the record. Reservations without APTPL are dropped if they
 * date from another boot than `boot_id`; an empty one keeps them.
 */
const char *state_decode(struct lu_state *state, const char *text, size_t length,
			 const char *boot_id);
/* Text that the caller frees, or NULL without memory. */
char *state_encode(const struct lu_state *state, const char *boot_id);
void state_free(struct lu_state *state);

/* Takes over `state`, and restores the mode values from it. */
void lu_adopt_state(struct lu *lu, struct lu_state *state);

/* Changes to the state take turns; the lock lasts until task_unlock(). */
void task_lock_state(struct task *task, task_step *next);
/*
 * Saves `proposed`. If that works `commit` runs, even if the task was aborted meanwhile, so that
 * memory always agrees with the record; then `next`. If not, the task fails.
 */
void task_save_state(struct task *task, const struct lu_state *proposed, task_step *commit,
		     task_step *next);
