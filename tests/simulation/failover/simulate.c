/*
 * Plays scenes in which gateways freeze, crash, stop, are cut off and are told to take over, on
 * clocks that drift. It takes the arguments in scenes.h.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "simulation/failover/failover.h"
#include "util/text.h"

struct world world;

static unsigned long terms, replies, failovers, moves, outages;

static struct gateway *any_gateway(void)
{
	return &world.gateways[pick(GATEWAYS)];
}

static bool has_room(void)
{
	return world.client_count < MOST_CLIENTS / 2;
}

/* Steps in disorder */

static bool step_time(void)
{
	cluster_pass_time((chance(4) ? pick(8000) : pick(300)) * MILLISECOND);
	for (size_t i = 0; i < GATEWAYS; i++)
		gateway_review(&world.gateways[i]);
	return true;
}

static bool step_call(void)
{
	struct client *client = chance(16) && world.client_count
					? &world.clients[pick((uint32_t)world.client_count)]
					: any_gateway()->client;

	return client && client_advance(client, chance(128));
}

static bool step_write(void)
{
	struct gateway *gateway = any_gateway();

	if (!gateway_may_write(gateway) || gateway->client->writes > 2)
		return false;
	gateway_write(gateway, NULL);
	return true;
}

static bool toggle(struct gateway *gateway, bool *flag, const char *name)
{
	if (!gateway->client || (!*flag && chance(160)))
		return false;
	*flag = !*flag;
	TELL("gateway %d is %s%s", gateway->number, *flag ? "" : "no longer ", name);
	return true;
}

static bool step_freeze(void)
{
	struct gateway *gateway = any_gateway();

	return toggle(gateway, &gateway->is_frozen, "frozen");
}

static bool step_cut_off(void)
{
	struct gateway *gateway = any_gateway();

	return toggle(gateway, &gateway->is_cut_off, "cut off");
}

static bool step_crash(void)
{
	struct gateway *gateway = any_gateway();

	if (!gateway->client || !has_room())
		return false;
	TELL("gateway %d crashes", gateway->number);
	gateway_end(gateway);
	gateway->boots += chance(128);
	return true;
}

static bool step_stop(void)
{
	struct gateway *gateway = any_gateway();

	if (!is_awake(gateway) || !has_room() ||
	    (gateway->client->own.role != ROLE_CLAIMANT && chance(232)))
		return false;
	TELL("gateway %d stops", gateway->number);
	ownership_yield(&gateway->client->own, pick(GATEWAYS + 1));
	ownership_quit(&gateway->client->own);
	return true;
}

/* It may have been made as a copy of another, state folder and all. */
static bool step_start(void)
{
	struct gateway *gateway = any_gateway();

	if (gateway->client)
		return false;
	TELL("gateway %d starts", gateway->number);
	if (chance(32))
		memmove(gateway->note, any_gateway()->note, sizeof(gateway->note));
	gateway_start(gateway);
	return true;
}

static bool step_take_over(void)
{
	struct gateway *gateway = any_gateway();

	if (!is_awake(gateway) || gateway->client->own.role != ROLE_STANDBY ||
	    gateway->client->own.is_quitting || !has_room())
		return false;
	TELL("gateway %d is told to take over", gateway->number);
	ownership_wish(&gateway->client->own, WISH_TAKE, gateway->clock);
	return true;
}

/* Calm: every call is answered at once, and every write of a gateway that runs lands. */

static bool settle_one(void)
{
	bool any = deliver_all_letters();

	for (size_t i = 0; i < GATEWAYS; i++)
		for (int channel = 0; channel < 2; channel++)
			any |= world.gateways[i].client &&
			       client_advance(world.gateways[i].client, channel);
	for (size_t i = world.write_count; i--;) {
		struct gateway *gateway = world.writes[i].client->gateway;

		if (gateway && may_land(&world.writes[i])) {
			land(i);
			gateway_review(gateway);
			any = true;
			break;
		}
	}
	stage_pass_time(0);
	check_certainty();
	return step_close_client() || any;
}

static void be_calm(uint64_t time)
{
	enum { MOST_ROUNDS = 200 };

	TELL("all is calm for %d ms", (int)(time / MILLISECOND));
	world.is_calm = true;
	for (uint64_t end = stage.now + time; stage.now < end; cluster_pass_time(OWNERSHIP_TICK)) {
		for (size_t i = 0; i < GATEWAYS; i++)
			gateway_review(&world.gateways[i]);
		for (int round = 0; settle_one(); round++)
			if (round == MOST_ROUNDS)
				violation("the gateways never come to rest");
	}
	world.is_calm = false;
}

static struct gateway *find_owner(void)
{
	for (struct gateway *at = world.gateways; at < world.gateways + GATEWAYS; at++)
		if (at->client && at->client->own.role == ROLE_OWNER &&
		    ownership_is_sure(&at->client->own, at->clock))
			return at;
	return NULL;
}

static bool has_automatic(const struct gateway *except)
{
	for (const struct gateway *at = world.gateways; at < world.gateways + GATEWAYS; at++)
		if (at != except && at->client && at->is_automatic)
			return true;
	return false;
}

/* An owner has had the time to add each entry that has ended. */
static void close_gaps(void)
{
	bool is_open[MOST_CLIENTS];
	size_t count = world.client_count;

	for (size_t i = 0; i < count; i++)
		is_open[i] = world.clients[i].is_in_gap;
	be_calm(3 * SECOND);
	for (size_t i = 0; i < count && find_owner(); i++)
		world.clients[i].is_in_gap &= !is_open[i];
	for (size_t i = world.write_count; i--;)
		if (may_land(&world.writes[i]))
			land(i);
}

/* Returns the owner, which there must be unless only the admin can make one. */
static struct gateway *come_to_rest(void)
{
	for (struct gateway *at = world.gateways; at < world.gateways + GATEWAYS; at++) {
		at->is_frozen = at->is_cut_off = false;
		if (!at->client)
			gateway_start(at);
	}
	be_calm(25 * SECOND);
	close_gaps();
	for (struct gateway *at = world.gateways; at < world.gateways + GATEWAYS; at++)
		if (at->client && at->client->own.wish)
			violation("gateway %d waits for ever to take over", at->number);
	if (find_owner())
		check_no_request_is_left();
	else if (has_automatic(NULL) && !world.last_was_leaseless)
		violation("no gateway takes over");
	return world.last_was_leaseless ? NULL : find_owner();
}

/* Trials from rest */

static void try_crash(struct gateway *owner)
{
	if (!has_automatic(owner))
		return;
	TELL("the owner %d falls silent", owner->number);
	gateway_write(owner, NULL);
	gateway_end(owner);
	be_calm(7 * SECOND);
	if (!find_owner())
		violation("a failover takes too long");
	failovers++;
}

static void try_move(struct gateway *owner)
{
	struct gateway *heir = &world.gateways[(owner->number + 1) % GATEWAYS];
	unsigned fences = world.fences;

	if (!heir->client || cluster_lease().fence_count)
		return;
	TELL("gateway %d is told to take over from one that is well", heir->number);
	gateway_write(owner, NULL);
	ownership_wish(&heir->client->own, WISH_TAKE, heir->clock);
	be_calm(SECOND);
	if (find_owner() != heir || world.fences != fences)
		violation("a planned move is slow, or blocklists somebody");
	be_calm(3 * LEASE_TIME);
	if (find_owner() != heir)
		violation("an image moves back by itself");
	moves++;
}

/* The owner is the last to get through again. */
static void try_outage(struct gateway *owner)
{
	uint64_t epoch = cluster_lease().epoch;

	TELL("the cluster is out");
	for (size_t i = 0; i < GATEWAYS; i++)
		world.gateways[i].is_cut_off = true;
	be_calm((3 + pick(30)) * SECOND);
	for (size_t i = 0; i < GATEWAYS; i++)
		world.gateways[i].is_cut_off = &world.gateways[i] == owner;
	be_calm(pick(8) * SECOND);
	owner->is_cut_off = false;
	be_calm(3 * LEASE_TIME);
	if (find_owner() != owner || cluster_lease().epoch != epoch)
		violation("an outage moves the image");
	outages++;
}

static bool step_trial(void)
{
	static void (*const trials[])(struct gateway * owner) = { try_crash, try_move, try_outage };

	if (!has_room())
		return false;

	struct gateway *owner = come_to_rest();

	if (owner && gateway_may_write(owner))
		trials[pick(ARRAY_SIZE(trials))](owner);
	return true;
}

static bool take(bool (*step)(void))
{
	bool taken = step();

	stage_pass_time(0);
	check_certainty();
	return taken;
}

static void end_scene(void)
{
	come_to_rest();
	for (size_t i = 0; i < GATEWAYS; i++)
		if (world.gateways[i].client)
			gateway_end(&world.gateways[i]);
	replies = requests_end_scene();
	terms += world.terms;
	for (size_t i = 0; i < world.client_count; i++)
		free(world.clients[i].expected);
	free(world.lease);
	stage_stop_clock();
}

static void play(void)
{
	static const struct step steps[] = {
		{ step_call, 2400 },	 { step_time, 600 },	      { step_deliver, 900 },
		{ step_write, 150 },	 { step_land, 150 },	      { step_request, 40 },
		{ step_withdraw, 15 },	 { step_lose_letter, 25 },    { step_freeze, 12 },
		{ step_cut_off, 12 },	 { step_crash, 4 },	      { step_stop, 29 },
		{ step_start, 30 },	 { step_take_over, 12 },      { step_close_client, 30 },
		{ step_break_lock, 20 }, { step_leaseless_comes, 1 }, { step_leaseless_goes, 8 },
		{ step_trial, 2 },
	};

	stage_start_clock(NULL);
	world.client_count = world.write_count = world.terms = world.fences = 0;
	world.lock[0] = world.holder[0] = '\0';
	world.last_was_leaseless = false;
	world.lease = strdup("");
	for (int i = 0; i < GATEWAYS; i++)
		world.gateways[i] = (struct gateway){ .number = i,
						      .is_automatic = chance(192),
						      .clock = (100 + pick(1000)) * SECOND,
						      .rate = chance(128) ? 900 + pick(2) * 200
									  : 900 + pick(201) };
	take_steps(steps, ARRAY_SIZE(steps), take);
	end_scene();
}

int main(int argc, char **argv)
{
	play_scenes(argc, argv, play);

	bool all = terms && replies && failovers && moves && outages;

	printf("%s 2 - %lu owners served and %lu relayed requests had a reply, with %lu failovers, "
	       "%lu moves and %lu outages from rest\n1..2\n",
	       all ? "ok" : "not ok", terms, replies, failovers, moves, outages);
	return !all;
}
