/*
 * The values of the changeable mode fields. Each I_T_L nexus has a copy of those that apply to it.
 *
 * Saved values are a JSON object: the key "shared", or "PORT INITIATOR" for a page of one nexus,
 * gives an object of the fields that were saved with another value than their default.
 */
#pragma once

#include "scsi/core/lu.h"

enum { MODE_PAGE_CACHING = 0x08, MODE_PAGE_CONTROL = 0x0a, MAX_SAVED_PAGES = 256 };

struct mode_field_layout {
	const char *name;
	uint8_t page, byte, mask;
	uint8_t valid; /* Bit N says that the value N is allowed. */
	bool always_shared;
};

extern const struct mode_field_layout mode_fields[MODE_FIELD_COUNT];

/* Tells whether all nexuses have one value of the field. */
bool mode_is_shared(const struct lu *lu, size_t field);
/* Returns the values that the record has for the nexus, or else the default ones. */
struct mode_values mode_saved(const struct itl *itl);
/* Gives a new I_T_L nexus its values. */
void mode_init_itl(struct itl *itl);
/* Returns everyone to the saved values, or else the default ones. */
void mode_restore(struct lu *lu);
/* Sets the actor's values, and tells the other nexuses whose values change with them. */
void mode_select(struct itl *actor, const struct mode_values *values);
/* The admin's new defaults take effect at once. */
void mode_defaults_changed(struct lu *lu, const struct lu_settings *old);
/* Returns the saved values as they would be with these. NULL means no memory or no room. */
json_t *mode_saved_with(const struct itl *itl, const struct mode_values *values);
/* Writes the name of the port in a key of the saved values. It returns false if there is none. */
bool mode_key_port(const char *key, char port[PORT_NAME_SIZE]);
/* Gives each port in the keys of `saved`, which may be NULL, the name that `names` has for it. */
void mode_rename_ports(json_t *saved, const json_t *names);
/* Tells whether saved values from a record have only known fields and allowed values. */
bool mode_saved_is_valid(json_t *saved);
