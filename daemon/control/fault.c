/* lunboxctl fault LU delay TIME|hold|error [ERRNO]|clear [OPTION...] */
#include <errno.h>
#include <string.h>
#include <strings.h>

#include "control/control.h"
#include "service/served_lu.h"
#include "store/filters/fault.h"
#include "util/text.h"

struct order {
	bool clear;
	struct fault_rule rule;
	uint64_t first, last; /* blocks */
	const char *failure;
	char description[256];
};

static bool parse_range(const char *text, struct order *order)
{
	char first[32];
	size_t length = strcspn(text, "-");

	return text_format(first, sizeof(first), "%.*s", (int)length, text) &&
	       text_parse_number(first, &order->first) &&
	       text_parse_number(text[length] ? text + length + 1 : first, &order->last) &&
	       order->first <= order->last;
}

static unsigned direction_named(const char *option)
{
	return !strcmp(option, "--read")    ? FAULT_READS
	       : !strcmp(option, "--write") ? FAULT_WRITES
	       : !strcmp(option, "--flush") ? FAULT_FLUSHES
					    : 0;
}

/* These two return NULL, or what is wrong. */

static const char *parse_options(const struct call *call, size_t at, struct order *order)
{
	bool ranged = false;

	for (; at < call->count; at++) {
		const char *option = call->arguments[at];
		const char *value = at + 1 < call->count ? call->arguments[at + 1] : "";

		if (direction_named(option)) {
			order->rule.directions |= direction_named(option);
			continue;
		}
		at++;
		if (!strcmp(option, "--lba")) {
			ranged = true;
			if (!parse_range(value, order))
				return "--lba takes FIRST or FIRST-LAST";
		} else if (!strcmp(option, "--count")) {
			if (!text_parse_number(value, &order->rule.count) || !order->rule.count)
				return "--count takes a number above 0";
		} else {
			return "the options are --read, --write, --flush, --lba and --count";
		}
	}
	if (!order->rule.directions)
		order->rule.directions = ranged ? FAULT_READS | FAULT_WRITES : FAULT_ALL;
	return NULL;
}

static const char *parse(const struct call *call, struct order *order)
{
	const char *kind = call->arguments[1], *value = call->count > 2 ? call->arguments[2] : "";

	order->clear = !strcmp(kind, "clear");
	if (order->clear)
		return call->count > 2 ? "clear takes no options" : NULL;
	if (!strcmp(kind, "delay")) {
		order->rule.kind = FAULT_DELAY;
		return text_parse_time(value, &order->rule.delay) &&
				       order->rule.delay <= 86400 * SECOND
			       ? parse_options(call, 3, order)
			       : "delay takes a time of up to a day, such as 2s or 500ms";
	}
	if (!strcmp(kind, "error")) {
		bool full = !strcasecmp(value, "enospc");

		order->rule.kind = FAULT_ERROR;
		order->rule.error = full ? ENOSPC : EIO;
		return parse_options(call, full || !strcasecmp(value, "eio") ? 3 : 2, order);
	}
	order->rule.kind = FAULT_HOLD;
	return strcmp(kind, "hold") != 0 ? "the fault is delay, hold, error or clear"
					 : parse_options(call, 2, order);
}

static void inject(struct served_lu *served, void *context)
{
	struct order *order = context;
	struct lu *lu = served->lu;
	uint64_t most = UINT64_MAX >> lu->block_shift;

	order->rule.start = lu_bytes(lu, min_u64(order->first, most));
	order->rule.end = lu_bytes(lu, min_u64(order->last, most - 1) + 1);
	if (order->clear && served->faults)
		fault_filter_clear(served->faults);
	else if (!served_lu_is_in_service(served))
		order->failure = order->clear ? NULL : "the LU is out of service";
	else if (!fault_filter_add(served->faults, &order->rule))
		order->failure = "the LU has too many faults; clear them first";
	if (!order->failure)
		log_warning(&(struct log_scope){ lu->target->name, lu->name, NULL }, "fault%s",
			    order->description);
}

void command_fault(struct call *call)
{
	struct order order = { .last = UINT64_MAX };

	order.failure = parse(call, &order);
	for (size_t i = 1; i < call->count; i++)
		text_append(order.description, sizeof(order.description), " %s",
			    call->arguments[i]);
	if (!order.failure && !call_find_lun(call, call->arguments[0]))
		return;
	if (!order.failure &&
	    !service_with_lu(&call->daemon->service, call->arguments[0], inject, &order)) {
		if (call_fail_if_silent(call))
			return;
		order.failure = "the LU is not running";
	}
	if (order.failure)
		call_fail(call, "%s", order.failure);
	else
		call_succeed(call, json_object());
}
