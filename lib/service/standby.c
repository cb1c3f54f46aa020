/* A disk that two gateways can reach: what each tells the other, and who serves it. */
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "service/life_cycle.h"
#include "util/text.h"

/* A label is "gw1 (portal tags 1 2)". Gateways of other versions read it. */
#define TAGS " (portal tags"

void standby_make_label(const struct served_lu *served, char label[STORE_NAME_SIZE])
{
	const struct config_target *target = served->lun->target;
	char machine[HOST_NAME_MAX + 1] = "";

	(void)gethostname(machine, sizeof(machine) - 1);
	text_format(label, STORE_NAME_SIZE, "%s" TAGS, machine);
	for (size_t i = 0; i < target->portal_count; i++)
		text_append(label, STORE_NAME_SIZE, " %u", target->portals[i]->tag);
	text_append(label, STORE_NAME_SIZE, ")");
}

static bool label_has_tag(const char *label, uint32_t tag)
{
	const char *tags = strstr(label, TAGS);
	char inner[16], last[16];

	text_format(inner, sizeof(inner), " %u ", tag);
	text_format(last, sizeof(last), " %u)", tag);
	return tags && (strstr(tags, inner) || strstr(tags, last));
}

/* A tag is also the number of a target port group, and a host keeps one state for each number. */
static const struct config_portal *find_clash(const struct served_lu *served)
{
	const struct config_target *target = served->lun->target;

	for (size_t i = 0; i < target->portal_count; i++)
		if (label_has_tag(served->store->info->holder, target->portals[i]->tag))
			return target->portals[i];
	return NULL;
}

const char *standby_find_trouble(const struct served_lu *served, char text[STORE_MESSAGE_SIZE])
{
	const struct config_portal *clash = find_clash(served);

	if (served->store->info->trouble || !served->store->info->standby)
		return served->store->info->trouble;
	if (!served->store->info->holder[0])
		text_format(text, STORE_MESSAGE_SIZE,
			    "no gateway serves it; 'lunboxctl takeover %s' makes this one do so",
			    served->lu->name);
	else if (clash)
		text_format(
			text, STORE_MESSAGE_SIZE,
			"the active gateway also has a portal with tag %u, so hosts cannot tell "
			"its path from this one; give [portal %s] another tag",
			clash->tag, clash->section.name);
	else
		return NULL;
	return text;
}

/* Returns NULL, or why the LU cannot go on from where the other gateway stopped. */
static const char *serve_again(struct served_lu *served, struct attempt *attempt)
{
	struct log_scope scope = served_lu_scope(served);

	/* It may have lost the lock without knowing, and what it remembers is stale then. */
	if (life_accepts(served, EVENT_LOCK_LOST))
		life_handle(served, EVENT_LOCK_LOST);
	if (!attempt->opening.store || !attempt_load_record(attempt))
		return attempt->opening.problem;
	if (!hold_identity(served, &served->lu->settings, &attempt->state))
		return "another LU has the same serial or naa";
	lu_adopt_state(served->lu, &attempt->state);
	life_handle(served, EVENT_TAKEN_OVER);
	log_info(&scope, "took over %s", served->lun->path);
	return NULL;
}

static void end_takeover(struct served_lu *served, const char *failure, enum lu_outcome outcome)
{
	if (failure)
		health_set_problem(served, "the takeover failed: %s", failure);
	else
		health_clear_problem(served);
	health_follow_store(served);
	life_complete(served, AWAIT_TAKEOVER,
		      failure || served->life == LU_STANDING_BY ? LU_NOT_DONE : outcome);
}

static void on_taken_over(struct work *work)
{
	struct attempt *attempt = container_of(work, struct attempt, opening.job.done);
	const struct store_opening *opening = &attempt->opening;
	struct served_lu *served = attempt->served;
	bool wanted = life_end(served, ACTIVITY_TAKEOVER);

	if (wanted && opening->only_if_lost)
		end_takeover(served, opening->store ? NULL : opening->problem, LU_UNCHANGED);
	else if (wanted)
		end_takeover(served, serve_again(served, attempt), LU_DONE);
	attempt_free(attempt);
}

/* Even an LU that seems active asks its store, since it may have lost its lock and not know it. */
static void start_takeover(struct served_lu *served)
{
	struct attempt *attempt = attempt_create(served, on_taken_over);

	if (!attempt) {
		end_takeover(served, "out of memory", LU_NOT_DONE);
		return;
	}
	attempt->opening.only_if_lost = served->life != LU_STANDING_BY;
	life_begin(served, ACTIVITY_TAKEOVER);
	store_take_over(served->store, &attempt->opening);
}

void served_lu_take_over(struct served_lu *served, struct lu_operation *operation)
{
	assert_on_loop(runtime_of(served));
	life_await(served, AWAIT_TAKEOVER, operation);
	if (!served_lu_is_in_service(served))
		life_complete(served, AWAIT_TAKEOVER, LU_NOT_DONE);
	else if (!served->store->info->shared)
		life_complete(served, AWAIT_TAKEOVER, LU_UNCHANGED);
	else if (!(served->activities & ACTIVITY_TAKEOVER))
		start_takeover(served);
}
