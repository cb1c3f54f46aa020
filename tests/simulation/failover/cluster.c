/* What Ceph keeps: the lease, the image's lock and the blocklist, and the writes on their way. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "simulation/failover/failover.h"
#include "util/text.h"

static struct client *client_at(const char *address)
{
	for (size_t i = 0; i < world.client_count; i++)
		if (!strcmp(world.clients[i].own.address, address))
			return &world.clients[i];
	return NULL;
}

struct lease cluster_lease(void)
{
	struct lease lease;

	REQUIRE(lease_decode(&lease, world.lease, strlen(world.lease)));
	return lease;
}

static void remember_lease(struct client *client)
{
	free(client->expected);
	client->expected = strdup(world.lease);
}

static int swap(struct client *client, const struct lease *lease)
{
	if (strcmp(client->expected, world.lease) != 0)
		return ECANCELED;
	free(world.lease);
	world.lease = lease_encode(lease);
	TELL("  the lease is %s", world.lease);
	/* The answer may be lost. */
	if (!world.is_calm && chance(2))
		return EIO;
	remember_lease(client);
	return 0;
}

/* Of two entries the first stays. */
static void fence(struct cluster_call *call)
{
	struct client *victim = client_at(call->address);

	if (victim && !victim->blocklisted_until) {
		TELL("  %s is blocklisted", call->address);
		victim->blocklisted_until = FOR_GOOD;
		victim->is_in_gap = false;
		world.fences++;
	}
	call->is_lasting = !victim || victim->blocklisted_until == FOR_GOOD;
}

static int lock(struct client *client, const struct lease *lease)
{
	if (world.lock[0] && !lease_names(lease, world.lock))
		return EBUSY;
	text_copy(world.lock, sizeof(world.lock), client->own.address);
	text_copy(world.holder, sizeof(world.holder), world.lock);
	world.last_was_leaseless = false;
	if (client->gateway)
		text_copy(client->gateway->note, sizeof(client->gateway->note), world.lock);
	return 0;
}

static void unlock(const struct client *client)
{
	if (!strcmp(world.lock, client->own.address))
		world.lock[0] = '\0';
}

void cluster_execute(struct client *client, struct cluster_call *call)
{
	if (client->blocklisted_until) {
		call->error = ESHUTDOWN;
	} else if (!world.is_calm && chance(1)) {
		call->error = EIO;
	} else if (call->kind == CALL_READ) {
		call->lease = cluster_lease();
		remember_lease(client);
	} else if (call->kind == CALL_SWAP) {
		call->error = swap(client, &call->lease);
	} else if (call->kind == CALL_SURVEY) {
		call->survey = (struct survey){ .was_leaseless = world.last_was_leaseless };
		text_copy(call->survey.holder, sizeof(call->survey.holder), world.lock);
		client->has_seen_leaseless = world.last_was_leaseless;
	} else if (call->kind == CALL_FENCE) {
		fence(call);
	} else if (call->kind == CALL_LOCK) {
		call->error = lock(client, &call->lease);
	} else {
		unlock(client);
	}
}

void cluster_pass_time(uint64_t time)
{
	stage.now += time;
	for (size_t i = 0; i < GATEWAYS; i++)
		world.gateways[i].clock += time / 1000 * world.gateways[i].rate;
	for (struct client *client = world.clients; client < world.clients + world.client_count;
	     client++) {
		if (!client->blocklisted_until || client->blocklisted_until > stage.now)
			continue;
		TELL("  the entry of %s ends", client->own.address);
		client->blocklisted_until = 0;
		client->is_in_gap = true;
	}
}

/* The gap is a limit that docs/ceph.md names, so data waits until an owner could have closed it. */
bool may_land(const struct write *write)
{
	const struct client *client = write->client;

	return !(client->is_in_gap && !write->request && write->term != world.terms) &&
	       !(client->gateway && client->gateway->is_cut_off);
}

void land(size_t index)
{
	struct write write = world.writes[index];
	struct client *client = write.client;
	bool lands = !client->blocklisted_until &&
		     (!write.request || !strcmp(world.holder, client->own.address));

	world.writes[index] = world.writes[--world.write_count];
	TELL("a write of %s %s", client->own.address, lands ? "lands" : "is refused");
	if (lands && write.term != world.terms)
		violation("a write of %s lands after another has begun to serve",
			  client->own.address);
	client->writes--;
	if (!lands)
		ownership_depose(&client->own);
	if (write.request)
		request_has_landed(write.request, lands);
}

/* A write of a gateway that does not run is likely to be late. */
bool step_land(void)
{
	size_t index = pick(MOST_WRITES) % (world.write_count + 1);
	const struct write *write = &world.writes[index];

	if (index == world.write_count || !may_land(write) ||
	    (!(write->client->gateway && is_awake(write->client->gateway)) && chance(250)))
		return false;
	land(index);
	return true;
}

bool step_close_client(void)
{
	struct client *client = client_at(world.lock);

	if (!client || !client->is_closing || client->writes || client->blocklisted_until)
		return false;
	TELL("%s is closed, and lets go of the lock", client->own.address);
	unlock(client);
	return true;
}

bool step_break_lock(void)
{
	struct client *client = client_at(world.lock);
	const struct gateway *gateway = client ? client->gateway : NULL;

	if (!client || (gateway && is_awake(gateway) && !gateway->is_cut_off))
		return false;
	TELL("a job breaks the lock of %s", client->own.address);
	if (!client->blocklisted_until)
		client->blocklisted_until = stage.now + (1 + pick(60)) * SECOND;
	world.lock[0] = '\0';
	return true;
}

/* It blocklists whoever has the lock, and knows of nobody else. */
bool step_leaseless_comes(void)
{
	struct client *holder = client_at(world.lock);

	TELL("the gateway without a lease takes over");
	if (holder && !holder->blocklisted_until)
		holder->blocklisted_until = FOR_GOOD;
	text_copy(world.lock, sizeof(world.lock), LEASELESS);
	text_copy(world.holder, sizeof(world.holder), world.lock);
	world.last_was_leaseless = true;
	return true;
}

bool step_leaseless_goes(void)
{
	if (strcmp(world.lock, LEASELESS) != 0)
		return false;
	TELL("the gateway without a lease stops");
	world.lock[0] = '\0';
	return true;
}
