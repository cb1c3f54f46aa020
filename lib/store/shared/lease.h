/* Which gateway may serve an image. docs/architecture.md has the format. */
#pragma once

#include "util/boot_id.h"

enum { LEASE_FORMAT = 1, CLIENT_ADDRESS_SIZE = 80, MAX_FENCES = 16 };

enum lease_state {
	LEASE_FREE,    /* Its last owner has nothing under way, and answers nothing. */
	LEASE_CLAIMED, /* Its owner is still shutting out the ones before. */
	LEASE_SERVED,
	LEASE_STATE_COUNT
};

/* All zeros is the lease of an image that has had no owner. */
struct lease {
	uint64_t epoch; /* It counts claims. */
	uint64_t beat;	/* It counts every change, so that no value comes twice. */
	enum lease_state state;
	/* These three describe the owner, or the last one. */
	uint32_t gateway;
	char address[CLIENT_ADDRESS_SIZE];
	char boot_id[BOOT_ID_SIZE];
	uint32_t heir; /* A free lease is meant for this gateway, unless it is 0. */
	/* These clients may have writes under way, and are not known to be shut out for good. */
	size_t fence_count;
	char fences[MAX_FENCES][CLIENT_ADDRESS_SIZE];
};

/* Tells whether that client is its owner or among its fences. */
bool lease_names(const struct lease *lease, const char *address);
/* It passes over an address that is empty or there already. Returns false if there is no room. */
bool lease_add_fence(struct lease *lease, const char *address);
/* Returns text that the caller frees, or NULL without memory. */
char *lease_encode(const struct lease *lease);
/* Returns false if it is damaged or of a later format. No text at all is a lease of zeros. */
bool lease_decode(struct lease *lease, const char *text, size_t length);
