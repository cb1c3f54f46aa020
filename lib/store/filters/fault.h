/* Fault injection: a filter that delays, holds or fails requests on their way to a store. */
#pragma once

#include "store/store.h"

enum fault_kind { FAULT_DELAY, FAULT_HOLD, FAULT_ERROR };
enum fault_direction { FAULT_READS = 1, FAULT_WRITES = 2, FAULT_FLUSHES = 4, FAULT_ALL = 7 };
enum { FAULT_MAX_RULES = 16 };

struct fault_rule {
	enum fault_kind kind;
	unsigned directions;
	uint64_t start, end; /* bytes; a flush touches them all */
	uint64_t count;	     /* how many more requests it hits; 0: no limit */
	uint64_t delay;
	int error;
};

struct fault_filter {
	struct store store; /* only its ops are valid */
	struct store *lower;
	struct runtime *runtime;
	struct fault_rule rules[FAULT_MAX_RULES];
	size_t rule_count;
	struct list detained;
};

void fault_filter_init(struct fault_filter *filter, struct runtime *runtime, struct store *lower);
/* The newest rule that matches a request applies. False if there are too many. */
bool fault_filter_add(struct fault_filter *filter, const struct fault_rule *rule);
/* Drops the rules, and lets every delayed or held request go on. */
void fault_filter_clear(struct fault_filter *filter);
