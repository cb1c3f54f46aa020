/*
 * Carries a request from a gateway in standby to the one that serves, and the reply back, by
 * messages that may be lost, repeated or late. Each is carried out at most once.
 *
 *	offer ->	<- ready	run ->		<- done
 *
 * The first pair shows that the owner is alive, since a request that it may have cannot be taken
 * back. Each message names the owner's epoch, so no later owner runs what an earlier one was sent.
 */
#pragma once

#include "store/shared/ownership.h"
#include "store/store.h"

struct relay {
	/* The user sets these after relay_init(), and may change the last three at any time. */
	char name[CLIENT_ADDRESS_SIZE];			    /* No other relay has ever had it. */
	void (*send)(struct relay *relay, json_t *message); /* It takes the message. */
	void (*serve)(struct relay *relay, struct store_visit *visit);
	const struct ownership *ownership; /* NULL while there is no client */
	bool is_serving;
	/* A survey that began then has found a holder without a lease. Otherwise this is 0. */
	uint64_t leaseless_at;

	struct runtime *runtime;
	struct list outgoing, callers;
	uint64_t last_number;
};

void relay_init(struct relay *relay, struct runtime *runtime);
/* Every request has ended, and every visit has been answered. */
void relay_destroy(struct relay *relay);

/* Takes a STORE_RELAY, which never completes within a call here. */
void relay_submit(struct relay *relay, struct store_request *request, uint64_t now);
/* It passes over a request that it does not have. */
void relay_withdraw(struct relay *relay, const struct store_request *request);
/* Ends every request, whatever may become of it. */
void relay_abandon(struct relay *relay);
/* Repeats what is unanswered, and ends what is over. Call it at each tick and each change. */
void relay_review(struct relay *relay, uint64_t now);
/* Takes any gateway's message, and passes over those that are not for it. */
void relay_receive(struct relay *relay, json_t *message, uint64_t now);
