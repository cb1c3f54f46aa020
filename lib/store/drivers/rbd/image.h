/* The store on an RBD image. It outlives its clients: each takeover or reconnection makes one. */
#pragma once

#include "store/drivers/rbd/client.h"

/* A client, which is closed when the last of its users on the loop lets go. */
struct link {
	struct client client;
	struct image *image;
	unsigned users;
	struct job closing;
};

/* A regular question to the cluster, on a worker. */
struct probe {
	struct job job;
	bool running;
	uint64_t began, epoch;
	struct link *link, *fresh; /* without the first it makes the second */
	bool standby;

	int error;
	struct failure failure;
	uint64_t size;
	char holder[STORE_NAME_SIZE];
};

struct image {
	struct store store;
	struct store_info info;
	struct loop *loop;
	struct source source;
	char unique_name[STORE_NAME_SIZE];
	uint32_t block_size;
	bool read_only;
	int note_guard;	   /* see lock_guard_note() */
	struct link *link; /* NULL from a blocklisting until the next probe has got through */

	/* Each has threads of its own, so that a silent cluster holds up nothing else. */
	struct lane changes, searches, probes, closings;
	unsigned parts; /* links, a running probe, and the owner's use */
	uint64_t epoch; /* counts the changes that make a running probe's findings stale */

	struct probe probe;
	struct timer timer;
	char trouble[STORE_MESSAGE_SIZE];
	struct work *changed, *closed;
};

/* open.c. It blocks, and gives NULL after a failure. The loop must then adopt the link. */
struct link *link_open(struct image *image, uint64_t size, struct failure *failure);
void image_take_over(struct store *store, struct store_opening *opening);
void image_free(struct image *image);

/* These are in image.c. They run on the loop, but image_init() may be called anywhere. */
void image_init(struct image *image, struct engine *engine);
void link_adopt(struct link *link);
void link_release(struct link *link);
/* Takes over the caller's use of `link`, which may be NULL. */
void image_set_link(struct image *image, struct link *link);
/* Notes that Ceph has shut that client out. */
void image_lose_link(struct image *image, const struct link *link);
void image_set_size(struct image *image, uint64_t size);

/* snapshot.c */
void image_snapshot(struct store *store, struct store_snapshot *order);
/* Removes the snapshot that image_snapshot() makes, if it is there. It blocks. */
void image_remove_snapshot(const struct client *client);

/* io.c */
bool image_submit(struct store *store, struct store_request *request);
