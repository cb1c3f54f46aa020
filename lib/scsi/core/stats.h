/* Counters of finished commands, kept for each LU and each nexus. */
#pragma once

#include "util/base.h"

enum io_class { IO_OTHER, IO_READ, IO_WRITE, IO_CLASS_COUNT };

/* The first bucket ends at 16 µs and each other at four times the one before; the last is open. */
enum { LATENCY_BUCKETS = 12 };

struct io_stats {
	uint64_t commands, bytes;
	uint64_t errors;  /* This counts CHECK CONDITION, other than for a unit attention. */
	uint64_t latency; /* This is the sum over all commands. */
	uint64_t buckets[LATENCY_BUCKETS];
};

static inline uint64_t latency_bound(size_t bucket)
{
	return 16 * MICROSECOND << 2 * bucket;
}

static inline void io_stats_add(struct io_stats *stats, uint64_t bytes, bool error,
				uint64_t latency)
{
	size_t bucket = 0;

	while (bucket < LATENCY_BUCKETS - 1 && latency > latency_bound(bucket))
		bucket++;
	stats->commands++;
	stats->bytes += bytes;
	stats->errors += error;
	stats->latency += latency;
	stats->buckets[bucket]++;
}
