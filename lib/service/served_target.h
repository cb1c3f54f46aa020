/* A configured target as it runs on its loop: the SCSI target, with its ports and its LUs. */
#pragma once

#include "config/config.h"
#include "scsi/core/target.h"

struct served_lu;
struct service_loop;

struct served_target {
	struct service_loop *loop;
	struct list link;
	struct hash_node by_iqn;
	struct target *core;
	struct list lus, leaving_lus;
	struct hash lus_by_number; /* without those that are leaving */
	struct work closed;
};

/* It has no ports and no LUs yet, and may be one that was leaving. Returns NULL without memory. */
struct served_target *served_target_add(struct service_loop *loop,
					const struct config_target *config);
/*
 * Compares the target with its section in the configuration that its loop has now, and adds,
 * changes and removes ports and LUs to match. The operations join the loop's two batches.
 */
void served_target_change(struct served_target *target, const struct config_target *config);
/* Removes its ports and LUs likewise. It is freed after the last of them. */
void served_target_remove(struct served_target *target);

/* Each returns NULL if there is none, or if it is leaving. */
struct served_target *served_target_find(const struct service_loop *loop, const char *iqn);
struct served_lu *served_target_find_lu(const struct served_target *target, uint16_t number);
