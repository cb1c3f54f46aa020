/* Relayed requests, and the messages between gateways, which are lost, repeated and reordered. */
#include <errno.h>
#include <string.h>

#include "simulation/failover/failover.h"

struct request {
	struct store_request request;
	struct store_message message;
	struct gateway *caller, *server;
	struct store_visit *visit; /* until it is answered */
	bool has_run, has_landed, has_ended, is_abandoned;
};

static struct request requests[MOST_REQUESTS];
static size_t request_count;
static unsigned long replies;

static struct letter {
	json_t *message;
	struct gateway *addressee;
} letters[MOST_LETTERS];
static size_t letter_count;

static int number_of(const struct request *request)
{
	return (int)(request - requests);
}

/* Letters */

static void drop_letter(size_t index)
{
	json_decref(letters[index].message);
	letters[index] = letters[--letter_count];
}

void send_letter(const struct gateway *sender, json_t *message)
{
	for (struct gateway *to = world.gateways; to < world.gateways + GATEWAYS; to++) {
		if (to == sender || !to->client || sender->is_cut_off)
			continue;
		if (letter_count == MOST_LETTERS)
			drop_letter(pick(MOST_LETTERS));
		letters[letter_count++] = (struct letter){ json_incref(message), to };
	}
	json_decref(message);
}

static json_int_t number_in(const json_t *object, const char *member)
{
	return json_integer_value(json_object_get(object, member));
}

static bool deliver(size_t index, bool repeats)
{
	struct gateway *gateway = letters[index].addressee;

	if (!is_awake(gateway) || gateway->is_cut_off)
		return false;

	json_t *message = json_incref(letters[index].message);
	const char *type = json_string_value(json_object_get(message, "type"));
	struct ownership *own = &gateway->client->own;

	if (!repeats)
		drop_letter(index);
	TELL("gateway %d gets \"%s\" with the number %d", gateway->number, type,
	     (int)number_in(message, "number"));
	if (!strcmp(type, "news"))
		ownership_hurry(own);
	else if (strcmp(type, "yield") != 0)
		relay_receive(&gateway->relay, message, gateway->clock);
	else
		ownership_take_request(own, (uint32_t)number_in(message, "heir"),
				       (uint64_t)number_in(message, "beat"), gateway->clock);
	json_decref(message);
	/* One that asks would never stop answering its own kind. */
	if (!own->is_asking)
		gateway_review(gateway);
	return true;
}

bool step_deliver(void)
{
	return letter_count && deliver(pick((uint32_t)letter_count), chance(64));
}

bool step_lose_letter(void)
{
	if (!letter_count)
		return false;
	drop_letter(pick((uint32_t)letter_count));
	return true;
}

bool deliver_all_letters(void)
{
	bool any = false;

	while (letter_count) {
		if (deliver(letter_count - 1, false))
			any = true;
		else
			drop_letter(letter_count - 1);
	}
	return any;
}

/* The owner's side */

static void answer(struct request *request, json_t *reply)
{
	struct store_visit *visit = request->visit;

	request->visit = NULL;
	if (visit)
		visit->answer(visit, reply);
	else
		json_decref(reply);
}

static void serve(struct relay *relay, struct store_visit *visit)
{
	struct gateway *gateway = container_of(relay, struct gateway, relay);
	struct request *request = &requests[json_integer_value(visit->request)];

	if (!gateway_may_write(gateway) || (!world.is_calm && chance(16))) {
		visit->answer(visit, NULL);
		return;
	}
	TELL("  gateway %d runs request %d", gateway->number, number_of(request));
	if (request->has_run)
		violation("request %d is carried out twice", number_of(request));
	request->has_run = true;
	request->server = gateway;
	request->visit = visit;
	gateway_write(gateway, request);
}

void request_has_landed(struct request *request, bool has_landed)
{
	request->has_landed = has_landed;
	if (has_landed && request->has_ended && request->message.changes && !request->is_abandoned)
		violation("request %d takes effect after it has ended with %d", number_of(request),
			  request->request.error);
	answer(request, has_landed ? json_integer(number_of(request)) : json_false());
}

/* The caller's side */

static void on_done(struct store_request *done)
{
	struct request *request = container_of(done, struct request, request);
	const json_t *reply = request->message.reply;

	TELL("  request %d ends with %d", number_of(request), done->error);
	request->has_ended = true;
	replies += !done->error;
	if (!done->error && !json_is_false(reply) &&
	    (!request->has_landed || json_integer_value(reply) != number_of(request)))
		violation("request %d has a reply that is not its own", number_of(request));
	if (done->error && done->error != ECONNRESET && request->message.changes &&
	    request->has_run)
		violation("request %d is said not to have run", number_of(request));
}

bool step_request(void)
{
	struct gateway *gateway = &world.gateways[pick(GATEWAYS)];
	struct request *request = &requests[request_count];

	if (!is_awake(gateway) || gateway->relay.is_serving || request_count == MOST_REQUESTS)
		return false;
	*request = (struct request){
		.request = { .op = STORE_RELAY, .message = &request->message, .done = on_done },
		.message = { .request = json_integer((json_int_t)request_count++),
			     .patience = (1 + pick(10)) * SECOND,
			     .changes = chance(192),
			     .is_moot_alone = chance(64) },
		.caller = gateway,
	};
	TELL("gateway %d relays request %d", gateway->number, number_of(request));
	relay_submit(&gateway->relay, &request->request, gateway->clock);
	return true;
}

bool step_withdraw(void)
{
	struct request *request =
		request_count ? &requests[request_count - 1 - pick(4) % request_count] : NULL;

	if (!request || request->has_ended || !is_awake(request->caller))
		return false;
	TELL("request %d is withdrawn", number_of(request));
	relay_withdraw(&request->caller->relay, &request->request);
	return true;
}

static void send_for_relay(struct relay *relay, json_t *message)
{
	send_letter(container_of(relay, struct gateway, relay), message);
}

void requests_attach(struct gateway *gateway)
{
	relay_init(&gateway->relay, stage.runtime);
	memcpy(gateway->relay.name, gateway->client->own.address, sizeof(gateway->relay.name));
	gateway->relay.send = send_for_relay;
	gateway->relay.serve = serve;
	gateway->relay.ownership = &gateway->client->own;
}

/* What it has been running gets no answer. */
void requests_detach(struct gateway *gateway)
{
	bool was_cut_off = gateway->is_cut_off;

	gateway->is_cut_off = true;
	for (struct request *request = requests; request < requests + request_count; request++) {
		request->is_abandoned |= request->caller == gateway && !request->has_ended;
		if (request->server == gateway)
			answer(request, json_false());
	}
	gateway->is_cut_off = was_cut_off;
	relay_abandon(&gateway->relay);
	stage_pass_time(0);
	relay_destroy(&gateway->relay);
}

void check_no_request_is_left(void)
{
	for (struct request *request = requests; request < requests + request_count; request++)
		if (!request->has_ended)
			violation("request %d never ends", number_of(request));
}

unsigned long requests_end_scene(void)
{
	while (letter_count)
		drop_letter(0);
	for (; request_count; request_count--) {
		json_decref(requests[request_count - 1].message.request);
		json_decref(requests[request_count - 1].message.reply);
	}
	return replies;
}
