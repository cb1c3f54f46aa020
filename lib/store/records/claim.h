/* A record that a store has to itself. Only lib/store/records includes this. */
#pragma once

#include "store/records/index.h"

struct record {
	struct catalog *catalog;
	pthread_mutex_t lock;
	struct entry *entry;	 /* It is claimed, and describes the file as it is. */
	struct description disk; /* The next save writes this. */
	char *state;		 /* It is NULL until a new record is saved. */
	uint64_t folder_device;	 /* The folder was on this when the record was found. */
	char link[RECORD_NAME_SIZE];
	bool is_described, is_linked; /* The entry and the link are up to date. */
	bool is_new;		      /* The disk had none before this opening. */
	bool is_behind;		      /* The last save has failed. */
};

/* Gives 0 if the folder is not there. */
uint64_t record_folder_device(const struct catalog *catalog);
