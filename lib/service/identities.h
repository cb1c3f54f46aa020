/* Keeps two disks from showing the same serial number or NAA identifier. Any thread may call. */
#pragma once

#include <pthread.h>

#include "scsi/core/settings.h"
#include "util/hash.h"

struct identities {
	pthread_mutex_t lock;
	struct hash names;
};

struct identity_name {
	struct hash_node node;
	char text[SCSI_MAX_SERIAL + 16];
};

/* The identity that one LU has taken for itself. All zeros holds none. */
struct identity_hold {
	bool held;
	struct identity_name names[2];
};

void identities_init(struct identities *identities);
void identities_destroy(struct identities *identities);
/* Changes the hold to `identity`. Returns false, and keeps it, if another has part of that. */
bool identities_hold(struct identities *identities, struct identity_hold *hold,
		     const struct lu_identity *identity);
void identities_release(struct identities *identities, struct identity_hold *hold);
