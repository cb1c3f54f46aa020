/*
 * What an LU keeps across restarts, and its form as a store's record. docs/architecture.md
 * describes the format.
 */
#pragma once

#include <jansson.h>

#include "scsi/core/settings.h"

struct reservations;
struct runtime;

enum { STATE_FORMAT = 1 };

/* A FORMAT UNIT or SANITIZE leaves one of these in the record unless it gets to its end. */
enum unfinished {
	UNFINISHED_NOTHING,
	UNFINISHED_FORMAT,
	UNFINISHED_SANITIZE,
	UNFINISHED_SANITIZE_WITH_AUSE,
	UNFINISHED_COUNT
};

struct lu_state {
	struct lu_identity identity;
	struct reservations *reservations;
	json_t *saved_modes;
	json_t *ports; /* port_names.h describes this, which may be NULL. */
	enum unfinished unfinished;
	/*
	 * That format is a restore. A lunboxd that does not know this keeps hosts off all the same.
	 */
	bool is_restore;
	/* The record has this for the registrations whose `gateway` is 0. It may be 0 too. */
	uint32_t gateway;
};

/* Makes a fresh state with a random identity. It returns false if there is no randomness. */
bool state_generate(struct lu_state *state, struct runtime *runtime);
/* Makes a fresh state with the identity that every gateway gives the store of that name. */
void state_derive(struct lu_state *state, const char *unique_name);
/* Takes a record that another gateway may have written for this one. See `inherited`. */
void state_inherit(struct lu_state *state, uint32_t gateway);
/*
 * Returns NULL, or what is wrong with the record. Reservations without APTPL are dropped if they
 * date from another boot than `boot_id`; an empty one keeps them.
 */
const char *state_decode(struct lu_state *state, const char *text, size_t length,
			 const char *boot_id);
/* Returns text that the caller frees, or NULL without memory. */
char *state_encode(const struct lu_state *state, const char *boot_id);
/* Frees what the state holds, and leaves it empty. */
void state_free(struct lu_state *state);
