/* Which limits of hosts a nexus draws on. */
#include <stdlib.h>
#include <string.h>

#include "scsi/core/target.h"

struct survey {
	struct nexus *nexus;
	struct host_limit **held;
	size_t count;
	struct rate_limits lowest;
};

static void note_rates(struct survey *survey, struct rate_limits rates)
{
	survey->lowest.iops = (uint32_t)min_nonzero(survey->lowest.iops, rates.iops);
	survey->lowest.bandwidth = min_nonzero(survey->lowest.bandwidth, rates.bandwidth);
}

static void add_limit(void *context, const char *name, struct rate_limits rates)
{
	struct survey *survey = context;
	struct target *target = survey->nexus->target;
	struct host_limit **held =
		reallocarray(survey->held, survey->count + 1, sizeof(struct host_limit *));
	struct host_limit *host = held ? host_limit_hold(target->host_limits, name) : NULL;

	if (held)
		survey->held = held;
	if (!host) {
		log_error(&(struct log_scope){ target->name, NULL, survey->nexus->initiator },
			  "out of memory, so the limits of [initiator %s] do not hold for this "
			  "session until the next reload",
			  name);
		return;
	}
	limit_set(&host->limit, rates, runtime_now(target->runtime));
	survey->held[survey->count++] = host;
	note_rates(survey, rates);
}

static bool holds_the_same(const struct nexus_limits *limits, const struct survey *survey)
{
	return limits->count == survey->count &&
	       (!limits->count ||
		!memcmp(limits->held, survey->held, limits->count * sizeof(struct host_limit *)));
}

/* The new ones are held before the old are released, so a limit that stays keeps its level. */
static void adopt(struct nexus *nexus, const struct survey *survey)
{
	struct nexus_limits *limits = &nexus->limits;

	if (!holds_the_same(limits, survey))
		list_for_each(itl, &nexus->itls, struct itl, in_nexus)
			throttle_drop_shares(itl);
	for (size_t i = 0; i < limits->count; i++)
		host_limit_release(limits->held[i]);
	free(limits->held);
	limits->held = survey->held;
	limits->count = survey->count;
	limits->lowest = survey->lowest;
}

static void review_queues(struct nexus *nexus)
{
	list_for_each(itl, &nexus->itls, struct itl, in_nexus)
		throttle_review(itl);
}

void nexus_apply_limits(struct nexus *nexus)
{
	struct survey survey = { .nexus = nexus };

	if (nexus->target->name_limits)
		nexus->target->name_limits(nexus, add_limit, &survey);
	list_for_each(lu, &nexus->target->lus, struct lu, in_target)
		if (rates_are_limited(lu->settings.limits) && nexus_may_reach(nexus, lu))
			note_rates(&survey, lu->settings.limits);
	adopt(nexus, &survey);
	review_queues(nexus);
}

void nexus_review_limits(struct nexus *nexus)
{
	assert_on_loop(nexus->target->runtime);
	nexus_apply_limits(nexus);
	target_run(nexus->target);
}

void nexus_lift_limits(struct nexus *nexus)
{
	assert_on_loop(nexus->target->runtime);
	nexus->limits.are_lifted = true;
	review_queues(nexus);
	target_run(nexus->target);
}

void nexus_drop_limits(struct nexus *nexus)
{
	adopt(nexus, &(struct survey){ .nexus = nexus });
}

bool nexus_is_limited(const struct nexus *nexus)
{
	return rates_are_limited(nexus->limits.lowest);
}
