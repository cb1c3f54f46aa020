/*
 * A limit on commands and bytes a second, as two token buckets. Sessions on any loop may draw on
 * one limit, and none ever has to wake another.
 *
 * Each drawer has a share. When a bucket is empty, the share claims one slice of what is yet to
 * flow in, and is told when that will be there. It has one claim at a time, so those who wait take
 * turns and get equal amounts, whatever the size and the number of their commands.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "scsi/core/settings.h"
#include "util/hash.h"
#include "util/list.h"

enum measure { MEASURE_COMMANDS, MEASURE_BYTES, MEASURE_COUNT };

struct bucket {
	double rate;	     /* This much flows in each second. With 0 there is no limit. */
	double level;	     /* It is below 0 while claims have yet to be met. */
	double claimed;	     /* This is the sum of the open claims. */
	unsigned claimants;  /* This many shares have one. */
	uint64_t filled;     /* The level is that of this moment. */
	uint64_t generation; /* Each change of the rate raises it, and voids the claims. */
};

struct limit {
	pthread_mutex_t lock;
	struct bucket buckets[MEASURE_COUNT];
	atomic_uint_least64_t waited; /* Tasks under it have waited this long, for any limit. */
};

struct share {
	double credit; /* It has drawn this much, and not spent it. */
	double claim;
	uint64_t due; /* The claim is met at this time. */
	uint64_t generation;
	double pace; /* When it last drew, it could expect this many seconds for each unit. */
};

void limit_init(struct limit *limit);
void limit_destroy(struct limit *limit);
/* It does nothing to a rate that stays the same, so a reload gives no burst. */
void limit_set(struct limit *limit, struct rate_limits rates, uint64_t now);
/* Draws until each share has its `cost` in credit. Returns 0 if they have, or how long to wait. */
uint64_t limit_draw(struct limit *limit, struct share shares[MEASURE_COUNT],
		    const double cost[MEASURE_COUNT], uint64_t now);
/* Gives up the claims of shares that will draw no more. */
void limit_leave(struct limit *limit, struct share shares[MEASURE_COUNT]);

/* Returns the smaller of two waits or limits, of which 0 is none. */
static inline uint64_t min_nonzero(uint64_t a, uint64_t b)
{
	return a && b ? min_u64(a, b) : a | b;
}

/* The limits of hosts go by name, and each lasts while some nexus holds it. */

/* All loops share the table. All zeros is an empty one. */
struct host_limits {
	struct hash by_name;
	struct list all;
};

struct host_limit {
	struct limit limit;
	char name[SCSI_MAX_SECTION_NAME + 1];
	struct host_limits *table;
	struct hash_node by_name;
	struct list link;
	size_t holders;
};

/* Finds or makes the limit with that name. NULL means no memory. */
struct host_limit *host_limit_hold(struct host_limits *table, const char *name);
void host_limit_release(struct host_limit *host);
/* `visit` runs with the table locked. */
void host_limits_visit(struct host_limits *table,
		       void (*visit)(const struct host_limit *host, void *context), void *context);
