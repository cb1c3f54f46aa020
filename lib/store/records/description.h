/*
 * What a record says of its disk's data, and the form of a record's file: format 2 wraps the LU's
 * state, which stores do not look into. docs/architecture.md describes it.
 */
#pragma once

#include "store/records/place.h"

enum { DATA_KEY_SIZE = 320, DATA_QUALIFIER_SIZE = 64, SECTION_SIZE = 256 };

/* What the system knows data by, wherever it is. */
struct data_id {
	char key[DATA_KEY_SIZE]; /* It is empty if the system has nothing of the kind. */
	/* This cannot always be had, so it tells two apart only if both have it. */
	char qualifier[DATA_QUALIFIER_SIZE];
};

/* What is at a path now. */
struct sighting {
	bool is_device;
	struct data_id id;
	uint64_t device;	 /* The same id on another device is a clone, such as a snapshot. */
	uint64_t size, modified; /* These are known only of what is open. */
};

/* How a disk was when this daemon last closed it. */
struct last_use {
	uint64_t modified;    /* in seconds since 1970, if it had been deleted; else 0 */
	bool was_elsewhere;   /* It had left its path, but was not gone. */
	bool has_lost_writes; /* A flush had failed. */
};

struct description {
	char *path;		    /* It is NULL in format 1, which describes nothing. */
	char section[SECTION_SIZE]; /* "IQN/LUN", or empty */
	bool is_device;
	struct data_id id;
	uint64_t size;
	uint32_t block_size;
	/*
	 * The data that had the record before, so that a mistake can be undone: its key, or for
	 * want of one the stem of the record's name then.
	 */
	char former_key[DATA_KEY_SIZE], former_stem[RECORD_NAME_SIZE];
};

bool data_id_matches(const struct data_id *a, const struct data_id *b);
bool description_equals(const struct description *a, const struct description *b);
/*
 * Reads a record's file of any format. Returns NULL, or what is wrong with it. The caller frees the
 * description's path and the state, which may be NULL if it is not wanted.
 */
const char *description_decode(struct description *description, char **state, const char *text,
			       size_t length);
/* Returns the file's text, which the caller frees, or NULL without memory. */
char *description_encode(const struct description *from, const char *state);
