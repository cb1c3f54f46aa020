/* Each gateway does with its client what the RBD store does. */
#include <string.h>

#include "simulation/failover/failover.h"
#include "util/text.h"

static const char *const call_names[] = { "nothing", "read", "swap",  "survey",
					  "fence",   "lock", "unlock" };

static void let_go(struct gateway *gateway, bool closes)
{
	gateway->client->gateway = NULL;
	gateway->client->is_closing = closes;
	gateway->client = NULL;
	gateway->relay.ownership = NULL;
	gateway->relay.is_serving = false;
}

static void connect_client(struct gateway *gateway, const char *predecessor)
{
	struct client *client = &world.clients[world.client_count];
	struct ownership *own = &client->own;

	REQUIRE(world.client_count < MOST_CLIENTS);
	*client = (struct client){ .gateway = gateway };
	own->gateway = (uint32_t)gateway->number + 1;
	text_format(own->address, sizeof(own->address), "%d/%zu", gateway->number,
		    world.client_count++);
	text_copy(own->predecessor, sizeof(own->predecessor), predecessor);
	text_format(own->boot_id, sizeof(own->boot_id), "%d.%u", gateway->number, gateway->boots);
	gateway->client = client;
	gateway->relay.ownership = own;
	TELL("  gateway %d has the client %s", gateway->number, own->address);
}

void gateway_start(struct gateway *gateway)
{
	connect_client(gateway, gateway->note);
	requests_attach(gateway);
	ownership_wish(&gateway->client->own, WISH_IF_FREE, gateway->clock);
}

void gateway_end(struct gateway *gateway)
{
	bool is_orderly = ownership_has_quit(&gateway->client->own);

	requests_detach(gateway);
	let_go(gateway, is_orderly);
	gateway->is_frozen = false;
}

static void replace_client(struct gateway *gateway)
{
	const struct ownership *old = &gateway->client->own;

	let_go(gateway, true);
	connect_client(gateway, old->has_lock ? old->address : old->predecessor);
}

static void send_call(struct client *client, struct cluster_call *call)
{
	int channel = call == &client->own.chore;
	bool is_claim = call->kind == CALL_SWAP && client->own.role == ROLE_STANDBY;

	TELL("  %s sends a %s", client->own.address, call_names[call->kind]);
	REQUIRE(client->stages[channel] == CALL_IS_IDLE);
	if (is_claim && !client->own.wish && client->has_seen_leaseless)
		violation("%s takes the image from a gateway without a lease by itself",
			  client->own.address);
	if (is_claim && !client->own.wish && !client->own.is_automatic &&
	    strcmp(client->own.lease.address, client->own.address) != 0)
		violation("%s is manual, and takes over by itself", client->own.address);
	client->calls[channel] = call;
	client->stages[channel] = CALL_IS_SENT;
}

void gateway_review(struct gateway *gateway)
{
	if (!is_awake(gateway))
		return;
	if (ownership_has_quit(&gateway->client->own)) {
		TELL("  gateway %d has stopped", gateway->number);
		gateway_end(gateway);
		return;
	}
	if (gateway->client->own.role == ROLE_DEPOSED && !gateway->client->own.is_quitting)
		replace_client(gateway);

	struct client *client = gateway->client;
	struct ownership *own = &client->own;

	own->is_automatic = gateway->is_automatic;
	own->is_idle = !client->writes;
	own->may_unlock = world.is_calm || chance(192);
	for (struct cluster_call *call; (call = ownership_next_call(own, gateway->clock));)
		send_call(client, call);
	if (own->is_asking)
		send_letter(gateway, json_pack("{ss sI si}", "type", "yield", "beat",
					       (json_int_t)own->lease.beat, "heir", own->gateway));
	gateway->relay.is_serving = own->role == ROLE_OWNER || own->role == ROLE_YIELDING;
	relay_review(&gateway->relay, gateway->clock);
}

static void take_answer(struct client *client, struct cluster_call *call)
{
	struct ownership *own = &client->own;
	enum role before = own->role;
	enum lease_state state = own->lease.state;
	bool was_swap = call->kind == CALL_SWAP;

	TELL("%s gets %d for its %s", own->address, call->error, call_names[call->kind]);
	ownership_call_done(own, call, client->gateway->clock);
	if (was_swap && own->lease.state != state)
		send_letter(client->gateway, json_pack("{ss}", "type", "news"));
	/* One whose answer is late may have been deposed meanwhile, and then never serves. */
	if (before == ROLE_CLAIMANT && own->role == ROLE_OWNER)
		client->term = ownership_is_sure(own, client->gateway->clock) ? ++world.terms : 0;
	else if (!client->term && ownership_is_sure(own, client->gateway->clock))
		client->term = ++world.terms;
	gateway_review(client->gateway);
}

/* The calls of a client that has gone still reach the cluster. */
bool client_advance(struct client *client, int channel)
{
	const struct gateway *gateway = client->gateway;
	enum call_stage *stage_now = &client->stages[channel];

	if (*stage_now == CALL_IS_IDLE || (gateway && gateway->is_cut_off))
		return false;
	if (*stage_now == CALL_IS_SENT) {
		if (client->is_in_gap && !gateway)
			return false;
		cluster_execute(client, client->calls[channel]);
		*stage_now = CALL_IS_EXECUTED;
		return true;
	}
	if (!gateway || gateway->is_frozen)
		return false;
	*stage_now = CALL_IS_IDLE;
	take_answer(client, client->calls[channel]);
	return true;
}

bool gateway_may_write(const struct gateway *gateway)
{
	return is_awake(gateway) && gateway->client->own.role == ROLE_OWNER &&
	       ownership_is_sure(&gateway->client->own, gateway->clock) &&
	       world.write_count < MOST_WRITES;
}

void gateway_write(struct gateway *gateway, struct request *request)
{
	struct client *client = gateway->client;

	TELL("%s sends a write", client->own.address);
	client->writes++;
	world.writes[world.write_count++] = (struct write){ client, client->term, request };
}

/* A gateway that is frozen would look at its clock as soon as it thaws. */
void check_certainty(void)
{
	for (const struct gateway *at = world.gateways; at < world.gateways + GATEWAYS; at++)
		if (at->client && ownership_is_sure(&at->client->own, at->clock) &&
		    at->client->term != world.terms)
			violation("%s would answer from memory after another has begun to serve",
				  at->client->own.address);
}
