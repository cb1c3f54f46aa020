/* A configured LU as it runs: it opens the store, loads the record, and closes both again. */
#pragma once

#include "node.h"
#include "store/filters/fault.h"
#include "store/open.h"

enum disk_state {
	DISK_CLOSED, /* new, or failed to open */
	DISK_OPENING,
	DISK_SERVING,
	DISK_CLOSING,
};

struct disk {
	struct node *node;
	struct list link;
	struct hash_node by_number;
	struct config *config;
	const struct config_lun *lun; /* in `config` */
	struct lu *lu;
	struct store *store;
	enum disk_state state;
	char *problem; /* why it is out of service, or did not grow */
	char *trouble; /* what is amiss for the time being, and ends without a reload */
	struct identity_claim identity;

	bool published, retired, lu_is_gone;
	bool awaited;  /* counted in the server's awaited_disks */
	bool unserved; /* likewise in unserved_disks */
	bool resizing, flushing, flushed_last, taking_over, takeover_failed;
	unsigned takeovers;
	struct attempt *attempt; /* while its first record is saved */
	struct store_request request;
	struct lu_chore resize;
	struct work lu_gone, closed, store_changed;
	struct timer timer; /* for an opening that takes long, or the next try */
	uint64_t retry_delay;
};

/* NULL without memory. */
struct disk *disk_create(struct node *node, const struct config_lun *lun);
/* Returns false, and changes nothing, if the change needs the store opened afresh. */
bool disk_reconfigure(struct disk *disk, const struct config_lun *lun);
/* Opens it if it is closed, and otherwise grows it or takes its new size. */
void disk_refresh(struct disk *disk);
void disk_publish(struct disk *disk);
/* Takes the LU away, then flushes and closes the store, and frees the disk. */
void disk_retire(struct disk *disk);
void disk_stop_awaiting(struct disk *disk);
/* Starts to take a shared disk from any other holder. That has ended when `taking_over` is false.
 */
void disk_take_over(struct disk *disk);
/* NULL if all is well. */
const char *disk_problem(const struct disk *disk);
struct log_scope disk_log_scope(const struct disk *disk);
/* Logs it if it is new. Takes NULL. */
void disk_set_trouble(struct disk *disk, const char *trouble);

/* standby.c */
/* How other gateways will know this one. */
void disk_make_label(const struct disk *disk, char label[STORE_NAME_SIZE]);
/* Brings the LU in line with what its store has found. */
void disk_follow_store(struct disk *disk);
