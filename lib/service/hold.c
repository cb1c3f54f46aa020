/* Brings the service to rest for an upgrade, and says what keeps it from that. */
#include <inttypes.h>

#include "scsi/core/handover.h"
#include "scsi/core/peers.h"
#include "service/handover.h"
#include "service/life_cycle.h"
#include "store/drivers/rbd/name.h"

#define STALL SECOND

static void hold_loop(struct service_loop *loop, void *context)
{
	enum hold hold = *(enum hold *)context;
	bool lifts = hold >= HOLD_COMMANDS, lifted = loop->hold >= HOLD_COMMANDS;

	loop->hold = hold;
	loop->engine->holds_inspections = hold;
	for_each_transport_loop(own, loop)
		own->transport->ops->hold(own, hold);
	/* A command may wait for a limit much longer than the others could wait for it. */
	if (lifts != lifted)
		list_for_each(target, &loop->targets, struct served_target, link)
			target_lift_limits(target->core, lifts);
	if (hold == HOLD_DATA)
		list_for_each(target, &loop->targets, struct served_target, link)
			target_refuse_starved(target->core);
}

bool service_hold(struct service *service, enum hold hold)
{
	bool has_logins = false;

	assert_on_loop(service->context.main_loop);
	service_order_loops(service, hold_loop, &hold, sizeof(hold));
	if (!hold)
		service_listen(service);
	else
		for_each_transport(transport, service)
			has_logins |= transport->ops->pause(transport);
	return has_logins;
}

/* These return NULL, or what follows the LU's name. */

static const char *find_lasting_obstacle(const struct served_lu *served)
{
	const struct store_info *info = served->store ? served->store->info : NULL;
	uint64_t since;

	if (served->activities & ACTIVITY_BACKUP)
		return "has a snapshot, restore or freeze under way";
	if (served->lu->readiness.operation.sense_code)
		return "is being formatted or sanitized";
	if (served->target->core->power_loss_expected)
		return "expects a power loss";
	if (lu_oldest_io(served->lu, &since) && runtime_now(runtime_of(served)) - since >= STALL)
		return "is stalled: its storage does not answer";
	if (info && info->is_cut_off)
		return "cannot reach its Ceph cluster";
	if (info && info->damage && path_is_image(served->lun->path))
		return "is damaged, and a Ceph image cannot be handed over so";
	return NULL;
}

static const char *find_passing_obstacle(const struct served_lu *served)
{
	if (served->activities & ACTIVITY_TAKEOVER || lu_is_moving(served->lu))
		return "is moving between gateways";
	if (served->activities || served->life == LU_ABSENT || !list_empty(&served->pauses))
		return "is being opened or changed";
	if (served->store && !store_is_idle(served->store))
		return "waits for its storage or for the state folder";
	return NULL;
}

static bool find_in_target(const struct served_target *target, char text[HANDOVER_PROBLEM_SIZE])
{
	enum hold hold = target->loop->hold;

	list_for_each(served, &target->lus, struct served_lu, link) {
		const char *obstacle = find_lasting_obstacle(served);

		if (!obstacle && hold)
			obstacle = find_passing_obstacle(served);
		if (obstacle) {
			text_format(text, HANDOVER_PROBLEM_SIZE, "LU %s %s", served->lu->name,
				    obstacle);
			return true;
		}
	}
	return hold >= HOLD_COMMANDS && target_find_work(target->core, text, HANDOVER_PROBLEM_SIZE);
}

bool service_loop_find_obstacle(const struct service_loop *loop, char text[HANDOVER_PROBLEM_SIZE])
{
	const struct served_lu *leaving =
		list_first(&loop->leaving_lus, struct served_lu, leaving_link);

	if (loop->hold && (leaving || !list_empty(&loop->leaving_targets))) {
		text_format(text, HANDOVER_PROBLEM_SIZE, "%s%s is still being closed",
			    leaving ? "LU " : "a target", leaving ? leaving->lu->name : "");
		return true;
	}
	list_for_each(target, &loop->targets, struct served_target, link)
		if (find_in_target(target, text))
			return true;
	for_each_transport_loop(own, loop)
		if (loop->hold >= HOLD_COMMANDS &&
		    own->transport->ops->find_work(own, text, HANDOVER_PROBLEM_SIZE))
			return true;
	return false;
}

static void find_on_loop(struct service_loop *loop, void *context)
{
	char *text = context;

	if (!text[0])
		service_loop_find_obstacle(loop, text);
}

bool service_find_obstacle(struct service *service, char text[HANDOVER_PROBLEM_SIZE])
{
	static_assert((size_t)SILENCE_TEXT_SIZE <= HANDOVER_PROBLEM_SIZE, "silence is an obstacle");
	text[0] = '\0';
	if (!service_each_loop(service, find_on_loop, text))
		service_describe_silence(service, text);
	return text[0];
}
