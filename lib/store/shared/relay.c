#include "store/shared/relay.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"

#define REPEAT_INTERVAL (400 * MILLISECOND)

/* What every message has. */
struct envelope {
	const char *type, *caller, *owner;
	json_int_t epoch, number;
	json_int_t oldest; /* The caller has ended all its requests with lower numbers. */
	json_t *body;
};

static void post(struct relay *relay, const struct envelope *envelope)
{
	json_t *message = json_pack("{ss ss ss sI sI sI sO*}", "type", envelope->type, "caller",
				    envelope->caller, "owner", envelope->owner, "epoch",
				    envelope->epoch, "number", envelope->number, "oldest",
				    envelope->oldest, "body", envelope->body);

	if (message)
		relay->send(relay, message);
}

/* The caller's side */

/* Lives in the request's storage. */
struct outgoing {
	struct work done; /* Its link is in `outgoing` until then, in the order of the numbers. */
	uint64_t number, deadline, last_sent;
	uint64_t epoch; /* of the owner that may have it, or 0 */
	uint64_t entrusted;
};

static_assert(sizeof(struct outgoing) <= sizeof(((struct store_request *)NULL)->storage),
	      "a request holds its progress");

static struct store_request *request_of(const struct outgoing *out)
{
	return container_of(out, struct store_request, storage);
}

static void complete(struct work *work)
{
	struct store_request *request = request_of(container_of(work, struct outgoing, done));

	request->done(request);
}

static void end(struct relay *relay, struct outgoing *out, int error)
{
	request_of(out)->error = error;
	list_remove(&out->done.link);
	runtime_defer(relay->runtime, &out->done);
}

static void enqueue(struct relay *relay, struct outgoing *out)
{
	out->number = ++relay->last_number;
	out->epoch = 0;
	list_remove(&out->done.link);
	list_append(&relay->outgoing, &out->done.link);
}

/* Returns the lease if another gateway serves by it, or else NULL. */
static const struct lease *served_lease(const struct relay *relay)
{
	const struct ownership *own = relay->ownership;

	return own && own->role == ROLE_STANDBY && own->lease.state == LEASE_SERVED ? &own->lease
										    : NULL;
}

static void transmit(struct relay *relay, struct outgoing *out, uint64_t now)
{
	const struct lease *lease = served_lease(relay);
	const struct outgoing *oldest = list_first(&relay->outgoing, struct outgoing, done.link);

	if (!lease || (out->epoch && out->epoch != lease->epoch))
		return;
	out->last_sent = now;
	post(relay, &(struct envelope){ out->epoch ? "run" : "offer", relay->name, lease->address,
					(json_int_t)lease->epoch, (json_int_t)out->number,
					(json_int_t)oldest->number,
					out->epoch ? request_of(out)->message->request : NULL });
}

static bool owner_is_alive(const struct relay *relay, uint64_t now)
{
	return served_lease(relay) && ownership_is_informed(relay->ownership, now) &&
	       !ownership_owner_is_silent(relay->ownership, now);
}

/* These two return the errno that ends the request, or 0. */

static int judge_offered(const struct relay *relay, const struct outgoing *out, uint64_t now)
{
	const struct ownership *own = relay->ownership;

	if (relay->is_serving)
		return EALREADY;
	if (relay->leaseless_at && !owner_is_alive(relay, now))
		return ENOTSUP;
	if (request_of(out)->message->is_moot_alone && own && ownership_is_informed(own, now) &&
	    own->lease.state == LEASE_FREE)
		return ENOENT;
	return now >= out->deadline ? EBUSY : 0;
}

/* An owner can change nothing more once it has freed the lease, or its successor has fenced it. */
static int judge_entrusted(const struct relay *relay, const struct outgoing *out, uint64_t now)
{
	const struct ownership *own = relay->ownership;
	const struct lease *lease = own && own->knows_lease ? &own->lease : NULL;

	if (lease && (lease->state == LEASE_FREE ||
		      (lease->state == LEASE_SERVED && lease->epoch != out->epoch)))
		return ECONNRESET;
	if (relay->leaseless_at > out->entrusted)
		return ECONNRESET;
	if (request_of(out)->message->changes || now < out->deadline)
		return 0;
	return owner_is_alive(relay, now) ? 0 : EBUSY;
}

void relay_review(struct relay *relay, uint64_t now)
{
	list_for_each(out, &relay->outgoing, struct outgoing, done.link) {
		int error = (out->epoch ? judge_entrusted : judge_offered)(relay, out, now);

		if (error)
			end(relay, out, error);
		else if (!out->last_sent || now - out->last_sent >= REPEAT_INTERVAL)
			transmit(relay, out, now);
	}
}

void relay_submit(struct relay *relay, struct store_request *request, uint64_t now)
{
	struct outgoing *out = (void *)request->storage;

	*out = (struct outgoing){ .deadline = now + request->message->patience };
	work_init(&out->done, complete);
	enqueue(relay, out);
	relay_review(relay, now);
}

void relay_withdraw(struct relay *relay, const struct store_request *request)
{
	list_for_each(out, &relay->outgoing, struct outgoing, done.link)
		if (request_of(out) == request && !(out->epoch && request->message->changes))
			end(relay, out, ECANCELED);
}

void relay_abandon(struct relay *relay)
{
	list_for_each(out, &relay->outgoing, struct outgoing, done.link)
		end(relay, out, out->epoch ? ECONNRESET : EBUSY);
}

static struct outgoing *find_outgoing(struct relay *relay, const struct envelope *envelope)
{
	if (strcmp(envelope->caller, relay->name) != 0)
		return NULL;
	list_for_each(out, &relay->outgoing, struct outgoing, done.link)
		if (out->number == (uint64_t)envelope->number)
			return out;
	return NULL;
}

static void on_ready(struct relay *relay, const struct envelope *envelope, uint64_t now)
{
	struct outgoing *out = find_outgoing(relay, envelope);
	const struct lease *lease = served_lease(relay);

	if (!out || out->epoch || !lease || lease->epoch != (uint64_t)envelope->epoch)
		return;
	out->epoch = lease->epoch;
	out->entrusted = now;
	transmit(relay, out, now);
}

/* Without a body it says that nothing was done under that number, and that nothing will be. */
static void on_done(struct relay *relay, const struct envelope *envelope, uint64_t now)
{
	struct outgoing *out = find_outgoing(relay, envelope);

	(void)now;
	if (!out || !out->epoch || out->epoch != (uint64_t)envelope->epoch)
		return;
	request_of(out)->message->reply = json_incref(envelope->body);
	if (envelope->body)
		end(relay, out, 0);
	else
		enqueue(relay, out);
}

/* The owner's side */

struct caller {
	struct list link, calls;
	struct relay *relay;
	char name[CLIENT_ADDRESS_SIZE], owner[CLIENT_ADDRESS_SIZE];
	json_int_t epoch, oldest;
};

/* It is kept until the caller has ended it, so that a repeated message finds it. */
struct incoming {
	struct list link;
	struct store_visit visit;
	struct caller *caller;
	json_int_t number;
	json_t *request, *reply;
	bool is_done;
};

static void send_result(const struct incoming *in)
{
	const struct caller *caller = in->caller;

	post(caller->relay, &(struct envelope){ "done", caller->name, caller->owner, caller->epoch,
						in->number, 0, in->reply });
}

static void answer(struct store_visit *visit, json_t *reply)
{
	struct incoming *in = container_of(visit, struct incoming, visit);

	assert(!in->is_done);
	in->reply = reply;
	in->is_done = true;
	send_result(in);
}

/* Returns whether any is left. */
static bool forget_calls(struct caller *caller, json_int_t below)
{
	list_for_each(in, &caller->calls, struct incoming, link) {
		if (!in->is_done || in->number >= below)
			continue;
		list_remove(&in->link);
		json_decref(in->request);
		json_decref(in->reply);
		free(in);
	}
	return !list_empty(&caller->calls);
}

static void forget_other_epochs(struct relay *relay, json_int_t epoch)
{
	list_for_each(caller, &relay->callers, struct caller, link) {
		if (caller->epoch != epoch && !forget_calls(caller, INT64_MAX)) {
			list_remove(&caller->link);
			free(caller);
		}
	}
}

static struct caller *find_caller(struct relay *relay, const struct envelope *envelope)
{
	list_for_each(caller, &relay->callers, struct caller, link)
		if (caller->epoch == envelope->epoch && !strcmp(caller->name, envelope->caller))
			return caller;
	return NULL;
}

static struct caller *add_caller(struct relay *relay, const struct envelope *envelope)
{
	struct caller *caller = calloc(1, sizeof(*caller));

	if (!caller)
		return NULL;
	forget_other_epochs(relay, envelope->epoch);
	caller->relay = relay;
	caller->epoch = envelope->epoch;
	text_copy(caller->name, sizeof(caller->name), envelope->caller);
	text_copy(caller->owner, sizeof(caller->owner), envelope->owner);
	list_init(&caller->calls);
	list_append(&relay->callers, &caller->link);
	return caller;
}

static bool is_addressee(const struct relay *relay, const struct envelope *envelope)
{
	const struct ownership *own = relay->ownership;

	return own && own->lease.epoch == (uint64_t)envelope->epoch &&
	       !strcmp(own->address, envelope->owner);
}

static bool takes_requests(const struct relay *relay)
{
	return relay->is_serving && relay->ownership->role == ROLE_OWNER;
}

static void on_offer(struct relay *relay, const struct envelope *envelope, uint64_t now)
{
	struct envelope ready = *envelope;

	ready.type = "ready";
	if (is_addressee(relay, envelope) && takes_requests(relay) &&
	    ownership_is_sure(relay->ownership, now))
		post(relay, &ready);
}

static void start_call(struct relay *relay, struct caller *caller, const struct envelope *envelope)
{
	struct incoming *in = malloc(sizeof(*in));

	if (!in)
		return;
	*in = (struct incoming){ .visit = { envelope->body, answer },
				 .caller = caller,
				 .number = envelope->number,
				 .request = json_incref(envelope->body) };
	list_append(&caller->calls, &in->link);
	if (takes_requests(relay))
		relay->serve(relay, &in->visit);
	else
		answer(&in->visit, NULL);
}

static const struct incoming *find_call(const struct caller *caller, json_int_t number)
{
	list_for_each(in, &caller->calls, struct incoming, link)
		if (in->number == number)
			return in;
	return NULL;
}

static void on_run(struct relay *relay, const struct envelope *envelope, uint64_t now)
{
	(void)now;
	if (!is_addressee(relay, envelope) || !envelope->body)
		return;

	struct caller *caller = find_caller(relay, envelope);

	if (!caller)
		caller = add_caller(relay, envelope);
	if (!caller || envelope->number < caller->oldest)
		return;

	const struct incoming *known = find_call(caller, envelope->number);

	if (!known)
		start_call(relay, caller, envelope);
	else if (known->is_done)
		send_result(known);
	if (envelope->oldest > caller->oldest)
		caller->oldest = envelope->oldest;
	forget_calls(caller, caller->oldest);
}

void relay_receive(struct relay *relay, json_t *message, uint64_t now)
{
	static const struct {
		const char *type;
		void (*take)(struct relay *relay, const struct envelope *envelope, uint64_t now);
	} types[] = {
		{ "offer", on_offer }, { "ready", on_ready }, { "run", on_run }, { "done", on_done }
	};
	struct envelope envelope = { 0 };

	if (json_unpack(message, "{ss ss ss sI sI sI s?o}", "type", &envelope.type, "caller",
			&envelope.caller, "owner", &envelope.owner, "epoch", &envelope.epoch,
			"number", &envelope.number, "oldest", &envelope.oldest, "body",
			&envelope.body) ||
	    strlen(envelope.caller) >= CLIENT_ADDRESS_SIZE || envelope.number == INT64_MAX)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if (!strcmp(envelope.type, types[i].type))
			types[i].take(relay, &envelope, now);
}

void relay_init(struct relay *relay, struct runtime *runtime)
{
	*relay = (struct relay){ .runtime = runtime };
	list_init(&relay->outgoing);
	list_init(&relay->callers);
}

void relay_destroy(struct relay *relay)
{
	forget_other_epochs(relay, -1);
	assert(list_empty(&relay->outgoing) && list_empty(&relay->callers));
}
