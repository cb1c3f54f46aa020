/*
 * Three gateways run the real ownership and relay against a model of Ceph. Beside them are a
 * gateway without a lease, as release 0.1.0 is, and a job that breaks the lock of a silent holder.
 */
#pragma once

#include "simulation/scenes.h"
#include "simulation/stage.h"
#include "store/shared/relay.h"

enum { GATEWAYS = 3, MOST_CLIENTS = 400, MOST_WRITES = 64, MOST_LETTERS = 48, MOST_REQUESTS = 600 };

#define LEASELESS "leaseless"
#define FOR_GOOD UINT64_MAX

enum call_stage { CALL_IS_IDLE, CALL_IS_SENT, CALL_IS_EXECUTED };

struct client {
	struct ownership own;
	struct gateway *gateway; /* NULL once that has let go of it */
	struct cluster_call *calls[2];
	enum call_stage stages[2];
	char *expected;
	uint64_t blocklisted_until; /* 0 if it is not */
	/* Its short entry has ended, and no owner has had the time to add it again. */
	bool is_in_gap;
	bool is_closing;
	unsigned writes;
	unsigned term; /* when it last began to serve, as `world.terms` counts */
	bool has_seen_leaseless;
};

struct gateway {
	int number;
	struct client *client; /* NULL unless it runs */
	struct relay relay;
	bool is_frozen, is_cut_off, is_automatic;
	uint64_t clock, rate; /* in thousandths */
	unsigned boots;
	char note[CLIENT_ADDRESS_SIZE];
};

struct request;

struct write {
	struct client *client;
	unsigned term;
	struct request *request; /* for which it saves the record, or NULL */
};

struct world {
	struct gateway gateways[GATEWAYS];
	struct client clients[MOST_CLIENTS];
	size_t client_count;
	struct write writes[MOST_WRITES];
	size_t write_count;

	char *lease; /* as text */
	char lock[CLIENT_ADDRESS_SIZE];
	/* The last gateway to take the lock, which alone can save the record. */
	char holder[CLIENT_ADDRESS_SIZE];
	bool last_was_leaseless;
	unsigned terms, fences;
	bool is_calm; /* No call fails by chance. */
};

extern struct world world;

static inline bool is_awake(const struct gateway *gateway)
{
	return gateway->client && !gateway->is_frozen;
}

/* cluster.c */
struct lease cluster_lease(void);
void cluster_execute(struct client *client, struct cluster_call *call);
void cluster_pass_time(uint64_t time);
bool may_land(const struct write *write);
void land(size_t index);
bool step_land(void);
bool step_close_client(void);
bool step_break_lock(void);
bool step_leaseless_comes(void);
bool step_leaseless_goes(void);

/* gateways.c */
void gateway_start(struct gateway *gateway);
void gateway_end(struct gateway *gateway);
/* Lets it do what it would on its loop. */
void gateway_review(struct gateway *gateway);
/* Moves one of its calls on by a stage. Returns false if it cannot. */
bool client_advance(struct client *client, int channel);
bool gateway_may_write(const struct gateway *gateway);
void gateway_write(struct gateway *gateway, struct request *request);
void check_certainty(void);

/* requests.c */
void requests_attach(struct gateway *gateway);
void requests_detach(struct gateway *gateway);
void send_letter(const struct gateway *sender, json_t *message);
bool deliver_all_letters(void);
void request_has_landed(struct request *request, bool has_landed);
void check_no_request_is_left(void);
/* Returns how many requests have had a reply. */
unsigned long requests_end_scene(void);
bool step_request(void);
bool step_withdraw(void);
bool step_deliver(void);
bool step_lose_letter(void);
