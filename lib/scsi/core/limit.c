#include "scsi/core/limit.h"

#include <stdlib.h>
#include <string.h>

#include "util/text.h"

/* After a rest, this many seconds' worth may pass at once. It also makes up for late timers. */
#define BURST 0.05
/* A single command may use this much of a rest, or none would pass at once under a low limit. */
#define LONGEST_REST 1.0
/* A claim is for this many seconds' worth, which is longer than a tick of the loop's clock. */
#define SLICE 0.01
/* Less than this is an error of rounding. */
#define NOTHING 1e-6

/* This guards the tables, which only logins, reloads and reports look at. */
static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;

static double least(double a, double b)
{
	return a < b ? a : b;
}

static double most(double a, double b)
{
	return a > b ? a : b;
}

void limit_init(struct limit *limit)
{
	*limit = (struct limit){ 0 };
	pthread_mutex_init(&limit->lock, NULL);
}

void limit_destroy(struct limit *limit)
{
	pthread_mutex_destroy(&limit->lock);
}

/* Another loop may have read the clock later, and come first. */
static void fill(struct bucket *bucket, uint64_t now)
{
	if (now <= bucket->filled)
		return;
	bucket->level += (double)(now - bucket->filled) * bucket->rate / SECOND;
	bucket->level = least(bucket->level, bucket->rate * LONGEST_REST);
	bucket->filled = now;
}

/* Claims that were cut for another rate might take hours at this one. */
static void set_rate(struct bucket *bucket, double rate, uint64_t now)
{
	if (rate == bucket->rate)
		return;
	fill(bucket, now);
	bucket->level =
		least(bucket->rate > 0 ? bucket->level + bucket->claimed : rate * LONGEST_REST,
		      rate * LONGEST_REST);
	bucket->rate = rate;
	bucket->claimed = 0;
	bucket->claimants = 0;
	bucket->generation++;
}

void limit_set(struct limit *limit, struct rate_limits rates, uint64_t now)
{
	pthread_mutex_lock(&limit->lock);
	set_rate(&limit->buckets[MEASURE_COMMANDS], rates.iops, now);
	set_rate(&limit->buckets[MEASURE_BYTES], (double)rates.bandwidth, now);
	pthread_mutex_unlock(&limit->lock);
}

static void close_claim(struct bucket *bucket, struct share *share)
{
	bucket->claimed -= share->claim;
	bucket->claimants--;
	share->claim = 0;
}

static void claim_slice(struct bucket *bucket, struct share *share)
{
	share->claim = most(bucket->rate * SLICE, 1);
	bucket->level -= share->claim;
	bucket->claimed += share->claim;
	bucket->claimants++;
	share->due = bucket->filled + (uint64_t)(-bucket->level * SECOND / bucket->rate);
}

/* Takes what is there now, up to `lack`. */
static double take(struct bucket *bucket, double lack, uint64_t now)
{
	fill(bucket, now);
	bucket->level = least(bucket->level, most(lack, bucket->rate * BURST));

	double taken = least(lack, most(bucket->level, 0));

	bucket->level -= taken;
	return taken;
}

static uint64_t draw(struct bucket *bucket, struct share *share, double cost, uint64_t now)
{
	if (share->generation != bucket->generation)
		*share = (struct share){ .credit = least(share->credit, cost),
					 .generation = bucket->generation };
	if (bucket->rate == 0) {
		share->credit = cost;
		return 0;
	}
	if (share->claim != 0 && share->due <= now) {
		share->credit += share->claim;
		close_claim(bucket, share);
	}
	if (share->claim == 0 && share->credit < cost)
		share->credit += take(bucket, cost - share->credit, now);

	bool lacks = cost - share->credit > NOTHING;

	if (lacks && share->claim == 0)
		claim_slice(bucket, share);
	share->pace = most(bucket->claimants, 1) / bucket->rate;
	return lacks ? max_u64(share->due, now + 1) - now : 0;
}

uint64_t limit_draw(struct limit *limit, struct share shares[MEASURE_COUNT],
		    const double cost[MEASURE_COUNT], uint64_t now)
{
	uint64_t soonest = 0;

	pthread_mutex_lock(&limit->lock);
	for (size_t i = 0; i < MEASURE_COUNT; i++)
		soonest = min_nonzero(soonest, draw(&limit->buckets[i], &shares[i], cost[i], now));
	pthread_mutex_unlock(&limit->lock);
	return soonest;
}

void limit_leave(struct limit *limit, struct share shares[MEASURE_COUNT])
{
	pthread_mutex_lock(&limit->lock);
	for (size_t i = 0; i < MEASURE_COUNT; i++) {
		struct bucket *bucket = &limit->buckets[i];

		if (shares[i].claim != 0 && shares[i].generation == bucket->generation) {
			bucket->level += shares[i].claim;
			close_claim(bucket, &shares[i]);
		}
	}
	pthread_mutex_unlock(&limit->lock);
}

static struct host_limit *find_host(const struct host_limits *table, const char *name)
{
	struct hash_node *node = hash_find(&table->by_name, hash_text(name));

	while (node && strcmp(container_of(node, struct host_limit, by_name)->name, name) != 0)
		node = hash_find_next(node);
	return node ? container_of(node, struct host_limit, by_name) : NULL;
}

static struct host_limit *add_host(struct host_limits *table, const char *name)
{
	struct host_limit *host = calloc(1, sizeof(*host));

	if (!host)
		return NULL;
	if (!table->by_name.count)
		list_init(&table->all);
	limit_init(&host->limit);
	text_copy(host->name, sizeof(host->name), name);
	host->table = table;
	hash_insert(&table->by_name, &host->by_name, hash_text(name));
	list_append(&table->all, &host->link);
	return host;
}

struct host_limit *host_limit_hold(struct host_limits *table, const char *name)
{
	pthread_mutex_lock(&table_lock);

	struct host_limit *host = find_host(table, name);

	if (!host)
		host = add_host(table, name);
	if (host)
		host->holders++;
	pthread_mutex_unlock(&table_lock);
	return host;
}

void host_limit_release(struct host_limit *host)
{
	struct host_limits *table = host->table;

	pthread_mutex_lock(&table_lock);
	if (!--host->holders) {
		hash_remove(&table->by_name, &host->by_name);
		list_remove(&host->link);
		limit_destroy(&host->limit);
		free(host);
	}
	if (!table->by_name.count)
		hash_destroy(&table->by_name);
	pthread_mutex_unlock(&table_lock);
}

void host_limits_visit(struct host_limits *table,
		       void (*visit)(const struct host_limit *host, void *context), void *context)
{
	pthread_mutex_lock(&table_lock);
	if (table->by_name.count)
		list_for_each(host, &table->all, struct host_limit, link)
			visit(host, context);
	pthread_mutex_unlock(&table_lock);
}
