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

/* Returns the new top of the stack, which has no rules yet, or NULL without memory. */
struct store *fault_filter_create(struct store *lower);
/* The newest rule that matches a request applies. Returns false if there are too many. */
bool fault_filter_add(struct store *store, const struct fault_rule *rule);
/* Drops the rules, and lets every delayed or held request go on. */
void fault_filter_clear(struct store *store);
/* Does only the second. */
void fault_filter_release(struct store *store);
size_t fault_filter_rule_count(const struct store *store);
/* For an upgrade. These add the rules to `object` as a member, and take them from there. */
void fault_filter_export(const struct store *store, json_t *object, struct handover *handover);
void fault_filter_import(struct store *store, const json_t *object, struct handover *handover);
