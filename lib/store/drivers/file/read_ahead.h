/*
 * Read-ahead for a file on which the kernel's own is turned off (see `small_folios`). It finds the
 * streams among the reads, and says what to fetch for them.
 */
#pragma once

#include "util/base.h"

enum { READ_STREAMS = 8, REMEMBERED_MISSES = 32 };

struct read_stream {
	uint64_t next;	  /* Its reader has come so far. */
	uint64_t fetched; /* So far it has been fetched. */
	uint64_t window;  /* It is to be so far ahead. This is 0 while the slot is free. */
	uint64_t last_use;
};

/* All zeros is one that has seen no read. */
struct read_ahead {
	struct read_stream streams[READ_STREAMS];
	uint64_t miss_ends[REMEMBERED_MISSES];
	uint64_t misses, uses;
};

/* Takes note of a read, and returns true if it belongs to a stream. Only a miss begins one. */
bool read_ahead_note(struct read_ahead *ahead, uint64_t offset, uint64_t length, bool missed);
/* Gives the range that is most urgent to fetch, and takes it as fetched. False means none. */
bool read_ahead_next(struct read_ahead *ahead, uint64_t *offset, uint64_t *length);
