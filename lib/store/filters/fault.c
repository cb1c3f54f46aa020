#include "store/filters/fault.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct fault_filter {
	struct store store;
	size_t rule_count;
	struct fault_rule *rules; /* allocated with the first, as most LUs never have one */
	struct list detained;
};

struct detained {
	struct list link;
	struct timer timer;
	struct fault_filter *filter;
	struct store_request *request;
};

static unsigned direction_of(enum store_op op)
{
	if (store_op_modifies(op))
		return FAULT_WRITES;
	if (op == STORE_FLUSH)
		return FAULT_FLUSHES;
	return op == STORE_READ || op == STORE_EXTENT || op == STORE_PREFETCH ? FAULT_READS : 0;
}

static bool matches(const struct fault_rule *rule, const struct store_request *request)
{
	if (request->op == STORE_FLUSH)
		return rule->directions & FAULT_FLUSHES;
	return rule->directions & direction_of(request->op) && request->offset < rule->end &&
	       request->offset + request->length > rule->start;
}

/* Copies out the rule that applies, and counts the hit. */
static bool take_rule(struct fault_filter *filter, const struct store_request *request,
		      struct fault_rule *found)
{
	for (size_t i = filter->rule_count; i--;) {
		struct fault_rule *rule = &filter->rules[i];

		if (!matches(rule, request))
			continue;
		*found = *rule;
		if (rule->count && !--rule->count)
			memmove(rule, rule + 1, (--filter->rule_count - i) * sizeof(*rule));
		return true;
	}
	return false;
}

static void release(struct detained *detained)
{
	struct store_request *request = detained->request;
	struct store *lower = detained->filter->store.lower;

	timer_stop(&detained->timer);
	list_remove(&detained->link);
	free(detained);
	if (store_submit(lower, request))
		request->done(request);
}

static void on_delay_over(struct timer *timer)
{
	release(container_of(timer, struct detained, timer));
}

static bool submit(struct store *store, struct store_request *request)
{
	struct fault_filter *filter = container_of(store, struct fault_filter, store);
	struct fault_rule rule;

	if (!take_rule(filter, request, &rule))
		return store_submit(filter->store.lower, request);

	struct detained *detained = rule.kind == FAULT_ERROR ? NULL : malloc(sizeof(*detained));

	if (!detained) {
		request->error = rule.kind == FAULT_ERROR ? rule.error : ENOMEM;
		return true;
	}
	detained->filter = filter;
	detained->request = request;
	list_append(&filter->detained, &detained->link);
	timer_init(&detained->timer, store->runtime, on_delay_over);
	if (rule.kind == FAULT_DELAY)
		timer_start(&detained->timer, rule.delay);
	return false;
}

static void close_filter(struct store *store, struct work *closed)
{
	struct fault_filter *filter = container_of(store, struct fault_filter, store);

	assert(list_empty(&filter->detained));
	store_close(store->lower, closed);
	free(filter->rules);
	free(filter);
}

static bool has_no_rules(const struct store *store)
{
	return !fault_filter_rule_count(store);
}

static const struct store_ops ops = { .submit = submit,
				      .close = close_filter,
				      .may_be_bypassed = has_no_rules };

static struct fault_filter *filter_of(const struct store *store)
{
	assert_on_loop(store->runtime);
	assert(store->ops == &ops);
	return container_of(store, struct fault_filter, store);
}

struct store *fault_filter_create(struct store *lower)
{
	struct fault_filter *filter = calloc(1, sizeof(*filter));

	if (!filter)
		return NULL;
	store_stack(&filter->store, &ops, lower);
	list_init(&filter->detained);
	return &filter->store;
}

bool fault_filter_add(struct store *store, const struct fault_rule *rule)
{
	struct fault_filter *filter = filter_of(store);

	if (!filter->rules)
		filter->rules = calloc(FAULT_MAX_RULES, sizeof(*rule));
	if (!filter->rules || filter->rule_count == FAULT_MAX_RULES)
		return false;
	filter->rules[filter->rule_count++] = *rule;
	return true;
}

void fault_filter_clear(struct store *store)
{
	filter_of(store)->rule_count = 0;
	fault_filter_release(store);
}

void fault_filter_release(struct store *store)
{
	struct fault_filter *filter = filter_of(store);

	for (struct detained *next; (next = list_take(&filter->detained, struct detained, link));)
		release(next);
}

size_t fault_filter_rule_count(const struct store *store)
{
	return filter_of(store)->rule_count;
}

static const char *const kinds[] = {
	[FAULT_DELAY] = "delay", [FAULT_HOLD] = "hold", [FAULT_ERROR] = "error", NULL
};

static const struct field rule_fields[] = {
	FIELD(struct fault_rule, kind, "kind", .names = kinds),
	FIELD(struct fault_rule, directions, "directions", .most = FAULT_ALL),
	FIELD(struct fault_rule, start, "start"),
	FIELD(struct fault_rule, end, "end"),
	FIELD(struct fault_rule, count, "count"),
	FIELD(struct fault_rule, delay, "delay"),
	FIELD(struct fault_rule, error, "error", .most = EHWPOISON),
	{ 0 },
};

void fault_filter_export(const struct store *store, json_t *object, struct handover *handover)
{
	const struct fault_filter *filter = filter_of(store);
	json_t *list = json_array();

	for (size_t i = 0; i < filter->rule_count; i++)
		handover_add(handover, list,
			     fields_export(handover, rule_fields, &filter->rules[i]));
	handover_set(handover, object, "faults", list);
}

void fault_filter_import(struct store *store, const json_t *object, struct handover *handover)
{
	struct fault_rule rule;

	handover_for_each(item, handover, object, "faults")
		if (fields_import(handover, rule_fields, &rule, item) &&
		    !fault_filter_add(store, &rule))
			handover_reject(handover, "faults");
}
