/*
 * The store on an RBD image. It outlives its clients, since one that is shut out must be replaced.
 */
#pragma once

#include "store/drivers/rbd/client.h"
#include "store/shared/relay.h"
#include "store/shared/roster.h"
#include "util/address.h"

/* One of the calls of `struct ownership`, on a worker. */
struct call_job {
	struct job job;
	struct link *link;
	struct cluster_call *call;
	struct failure failure;
};

/* A client, which is closed when the last of its users on the loop lets go. */
struct link {
	struct client client;
	struct image *image;
	unsigned users;
	struct job closing;

	/* A snapshot has none of the rest. */
	struct ownership ownership;
	struct call_job lease_job, chore_job;
	char *lease_text;	     /* as the last reading or swap has left it */
	char label[STORE_NAME_SIZE]; /* for the chore that is under way */
	struct failure failure;	     /* of the last call that failed */
	uint64_t last_asked;	     /* when it last asked the owner to yield */
	uint64_t watch;		     /* 0 if there is none */
	bool may_not_blocklist;
	unsigned lockless_probes;
	unsigned snapshots; /* of snapshot.c, which use the image until they are closed */
};

/* Regular questions to the cluster, on a worker. */
struct probe {
	struct job job;
	bool running;
	uint64_t began, epoch;
	struct link *link, *fresh; /* without the first it makes the second */
	bool standby, is_thorough;
	char *entry; /* to write, or NULL */
	bool entry_is_news;
	uint32_t departed;
	struct address addresses[MAX_TERMS_ADDRESSES];
	size_t address_count;

	int error;
	struct failure failure, obstacle, remark;
	uint64_t size;
	struct survey survey;
	char holder[STORE_NAME_SIZE];
	json_t *entries;
	char *record;
	bool is_reachable;
};

/* What the probes have found. */
struct findings {
	uint64_t probed, examined, entry_written;
	bool is_due;
	json_t *entry;
	json_int_t entry_beat;
	struct failure failure; /* of the last one */
	uint64_t failed;
	char obstacle[STORE_MESSAGE_SIZE], remark[STORE_MESSAGE_SIZE];
	char holder[STORE_NAME_SIZE];
	bool has_stranger; /* That holder is not in the lease, and has not been for a while. */
	char *record;
	struct roster roster;
	uint64_t roster_read;
	unsigned unreachable_probes;
};

/* A check that the reads from a snapshot were right. */
struct verification {
	struct job job;
	struct link *link; /* NULL unless it is under way */
	struct list requests;
	int error;
};

/* struct store_terms, with copies of what that points to. */
struct terms {
	struct store_terms given;
	char label[STORE_NAME_SIZE], problem[STORE_MESSAGE_SIZE];
	struct address addresses[MAX_TERMS_ADDRESSES];
};

struct takeover;

struct image {
	struct store store;
	struct store_info info;
	struct store_sharing sharing;
	struct loop *loop;
	struct source source;
	char unique_name[STORE_NAME_SIZE];
	uint32_t block_size;
	bool read_only;
	int note_guard; /* see lock_guard_note() */
	/* These two are for the `struct ownership` of each link. */
	char predecessor[CLIENT_ADDRESS_SIZE], boot_id[BOOT_ID_SIZE];
	char idle_client[CLIENT_ADDRESS_SIZE]; /* of its bequest, until the first probe */
	struct link *link; /* NULL from a blocklisting until the next probe has got through */

	/* Each has threads of its own, so that a silent cluster holds up nothing else. */
	struct lane changes, searches, probes, calls, mail, closings;
	unsigned parts; /* links, running jobs, and the owner's use */
	uint64_t epoch; /* counts the changes that make a running probe's findings stale */

	/* Requests wait in the first until they may start, and in the second until they may end. */
	struct list waiting, held;
	unsigned at_cluster;
	struct verification verification;

	struct terms terms;
	struct relay relay;
	unsigned letters; /* that are on their way out */
	struct takeover *takeover;
	bool is_being_examined; /* for that */
	struct probe probe;
	struct findings found;
	uint64_t last_informed, last_told, last_reviewed, woken;

	struct timer timer;
	struct work review;
	char trouble[STORE_MESSAGE_SIZE], damage[STORE_MESSAGE_SIZE];
	struct work *changed, *closed;
	struct job farewell;

	/* The opening hands these from its worker to the loop. */
	struct link *first_link;
	void (*on_opened)(struct work *work);
};

/* It goes on while the machine is suspended, as the other gateways' clocks do. */
static inline uint64_t lease_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

static inline struct image *image_of(const struct store *store)
{
	return container_of(store, struct image, store);
}

/* open.c. The first blocks, and gives NULL after a failure. The loop must then adopt the link. */
struct link *link_open(struct image *image, uint64_t size, struct failure *failure);
bool link_may_blocklist(const struct link *link, struct failure *failure);
void image_free(struct image *image);

/* All the rest runs on the loop, unless it says otherwise. */

/* image.c */
/* It may be called anywhere. */
void image_init(struct image *image, struct engine *engine);
/* Brings everything up to date soon, and from then on at each tick. */
void image_review_soon(struct image *image);
void image_tell_owner(struct image *image);
void image_release_part(struct image *image);
void link_adopt(struct link *link);
void link_release(struct link *link);
/* Takes over the caller's use of `link`, which may be NULL. */
void image_set_link(struct image *image, struct link *link);
/* Notes that this client can no longer be used. */
void image_lose_link(struct image *image, struct link *link);
void image_set_size(struct image *image, uint64_t size);

/* probe.c */
void probe_review(struct image *image, uint64_t now);
/* Returns what keeps requests from being carried out, or an empty text. */
const char *probe_find_trouble(const struct image *image, uint64_t now);
void findings_free(struct findings *found);

/* succession.c: it runs the link's `struct ownership`, and shows the outcome in `sharing`. */
void succession_start(struct link *link);
void succession_review(struct image *image, uint64_t now);
void succession_set_terms(struct store *store, const struct store_terms *given);
bool succession_is_current(const struct store *store);
/* Tells whether this gateway would take over by itself now. */
bool succession_is_automatic(const struct image *image);
/* Tells whether it would give the image to another at once. */
bool succession_would_hand_back(const struct image *image);
void succession_enter_standby(struct image *image, bool has_yielded);

/* takeover.c */
/* Ends the opening of an image that has its first link. `then` runs on the loop in any case. */
void takeover_open(struct image *image, struct store_opening *opening, void (*then)(struct work *));
void takeover_start(struct store *store, struct store_opening *opening);
void takeover_review(struct image *image, uint64_t now);
/* The image's link is about to go. */
void takeover_lose_link(struct image *image);

/* mail.c: messages to the other gateways of the image. The first two block. */
int mail_keep_watch(struct link *link);
void mail_end_watch(struct link *link);
/* It takes the message, which may be NULL. */
void mail_send(struct image *image, json_t *message);
/* Has the others look at the lease and the entries now. */
void mail_announce(struct image *image);
void mail_ask_to_yield(struct image *image);

/* snapshot.c */
void image_snapshot(struct store *store, struct store_snapshot *order);
/* Removes the snapshot that image_snapshot() makes, if it is there. It blocks. */
void image_remove_snapshot(const struct client *client);

/* io.c */
bool image_submit(struct store *store, struct store_request *request);
void image_withdraw(struct store *store, const struct store_request *request);
/* Lets go of the requests that need not wait any longer. */
void io_review(struct image *image);
/* The image's link is about to go, and with it all trust in what that has answered. */
void io_lose_link(struct image *image);
