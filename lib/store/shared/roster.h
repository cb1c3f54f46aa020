/* The gateways of an image. Each keeps an entry beside the lease, and rewrites it to show life. */
#pragma once

#include "store/shared/lease.h"
#include "store/sharing.h"

#define ENTRY_PREFIX "gateway."
#define ENTRY_INTERVAL (3 * SECOND)

enum { ENTRY_FORMAT = 1, ENTRY_KEY_SIZE = sizeof(ENTRY_PREFIX) + 8 };

struct roster {
	size_t count;
	struct roster_entry {
		uint32_t gateway;
		json_t *value;
		uint64_t changed;
	} entries[MAX_PEERS];
};

void entry_key(char key[ENTRY_KEY_SIZE], uint32_t gateway);
/* Returns NULL without memory. Its member "beat" is for the caller to set. */
json_t *entry_create(const char *label, const char *problem, bool is_automatic, json_t *profile);

/* Takes an object with every entry by its key. It passes over `own`, and what it cannot read. */
void roster_update(struct roster *roster, json_t *entries, uint32_t own, uint64_t now);
/* Brings the peers up to date, which point into the roster. Silence counts only up to `read`. */
void roster_show(const struct roster *roster, const struct lease *lease, uint64_t read,
		 struct store_sharing *sharing);
/* Returns a gateway that has been silent for so long that its entry should go, or 0. */
uint32_t roster_find_departed(const struct roster *roster, uint64_t read);
void roster_free(struct roster *roster);
