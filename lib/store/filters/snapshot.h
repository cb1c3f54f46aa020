/*
 * Copy-before-write: a filter that hands out a disk's contents as of one moment, piece by piece,
 * while writes go on. It sweeps the disk from its start, and reads ahead of that what a write is
 * about to change. It holds a bounded amount. If that is not taken in time, the snapshot fails and
 * the writes go on.
 */
#pragma once

#include "store/store.h"

enum { SNAPSHOT_PIECE = 128 << 10 };

enum piece_kind {
	PIECE_DATA, /* at most SNAPSHOT_PIECE bytes */
	PIECE_HOLE,
	/*
	 * The taker copies this from the disk's file by itself, and then confirms it. Later pieces
	 * replace whatever hosts may have changed meanwhile.
	 */
	PIECE_SHARED,
};

struct snapshot_piece {
	enum piece_kind kind;
	uint64_t offset, length;
	uint8_t *data;
};

/* Where the data that no write has asked for comes from. */
enum snapshot_method { SNAPSHOT_BY_COPY, SNAPSHOT_BY_SHARING, SNAPSHOT_BY_DRIVER };

struct snapshot_terms {
	uint64_t size;
	uint32_t
		granule; /* The least that is read for a write: a power of two, and whole blocks. */
	size_t room;	 /* It holds about this many bytes at most. */
};

struct snapshot;

/* Returns the new top of the stack, or NULL without memory. It costs nothing without a snapshot. */
struct store *snapshot_filter_create(struct store *lower);

/*
 * Fixes the moment. The filter must have no snapshot, and no write may be at the store. `news` is
 * deferred whenever one of the functions below may have another answer. NULL means no memory.
 */
struct snapshot *snapshot_begin(struct store *store, const struct snapshot_terms *terms,
				struct work *news);
/* Starts the sweep. If the driver's snapshot cannot be had, it copies. */
void snapshot_sweep(struct snapshot *snapshot, enum snapshot_method method);
enum snapshot_method snapshot_method(const struct snapshot *snapshot);
/* Returns the next piece, or NULL if there is none yet. Each must be put back. */
struct snapshot_piece *snapshot_take(struct snapshot *snapshot);
void snapshot_put_back(struct snapshot *snapshot, struct snapshot_piece *piece);
/* The oldest PIECE_SHARED has been copied. Returns false if none is due. */
bool snapshot_confirm(struct snapshot *snapshot);
/* Tells whether every piece has been taken, put back and confirmed. */
bool snapshot_is_whole(const struct snapshot *snapshot);
/* Returns 0, ENOBUFS if the pieces were not taken in time, or why the disk could not be read. */
int snapshot_error(const struct snapshot *snapshot);
/* Lets all writes go on, and frees it. `gone` is deferred once it has nothing left at the store. */
void snapshot_end(struct snapshot *snapshot, struct work *gone);
