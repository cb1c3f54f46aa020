/* An RBD snapshot that lasts while it is being read, as a store of its own. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/image.h"
#include "util/log.h"

/* There is one name, so that what a crash has left behind is found again. */
#define SNAPSHOT_NAME "lunbox.temporary"

enum { PARALLEL_READS = 8 };

struct image_snapshot {
	struct store store;
	struct link *link;
	struct client client; /* This is the link's, with the snapshot in place of the image. */
	struct lane reads;
	struct job job;
	struct store_snapshot *order;
	struct work *closed;
};

/* Lives in the request's storage. */
struct reading {
	struct job job;
	const struct client *client;
};

static_assert(sizeof(struct reading) <= sizeof(((struct store_request *)NULL)->storage),
	      "a request holds its progress");

static struct store_request *request_of(struct job *job)
{
	return container_of(container_of(job, struct reading, job), struct store_request, storage);
}

static void run_request(struct job *job)
{
	struct store_request *request = request_of(job);
	const struct client *client = container_of(job, struct reading, job)->client;

	if (request->op == STORE_EXTENT) {
		request->error = client_extent(client, request);
		return;
	}

	ssize_t count = rbd_read(client->image, request->offset, (size_t)request->length,
				 (char *)request->data);

	request->error = count < 0 ? (int)-count : (uint64_t)count == request->length ? 0 : EIO;
}

static void on_request_done(struct work *work)
{
	struct store_request *request = request_of(container_of(work, struct job, done));

	request->done(request);
}

static bool submit(struct store *store, struct store_request *request)
{
	struct image_snapshot *snapshot = container_of(store, struct image_snapshot, store);
	struct reading *reading = (void *)request->storage;

	assert(request->op == STORE_READ || request->op == STORE_EXTENT);
	*reading = (struct reading){ .job.run = run_request, .client = &snapshot->client };
	work_init(&reading->job.done, on_request_done);
	lane_submit(&snapshot->reads, &reading->job);
	return false;
}

void image_remove_snapshot(const struct client *client)
{
	uint64_t id;
	int error = -rbd_snap_get_id(client->image, SNAPSHOT_NAME, &id);

	if (!error)
		error = -rbd_snap_remove(client->image, SNAPSHOT_NAME);
	if (error && error != ENOENT)
		log_write(LOG_LEVEL_WARNING, NULL, "cannot remove %s@" SNAPSHOT_NAME ": %s",
			  client->source->path, strerror(error));
}

static void run_creation(struct job *job)
{
	struct image_snapshot *snapshot = container_of(job, struct image_snapshot, job);
	const struct client *client = &snapshot->link->client;

	image_remove_snapshot(client);

	int error = -rbd_snap_create(client->image, SNAPSHOT_NAME);

	if (!error) {
		error = -rbd_open_by_id_read_only(client->pool, client->ids.image,
						  &snapshot->client.image, SNAPSHOT_NAME);
		if (error)
			image_remove_snapshot(client);
	}
	if (error)
		log_write(LOG_LEVEL_WARNING, NULL,
			  "cannot take an RBD snapshot of %s, and copies before each write "
			  "instead: %s",
			  client->source->path, strerror(error));
	snapshot->order->error = error;
}

static void destroy(struct image_snapshot *snapshot)
{
	snapshot->link->snapshots--;
	image_review_soon(snapshot->link->image);
	link_release(snapshot->link);
	free(snapshot);
}

static void on_created(struct work *work)
{
	struct image_snapshot *snapshot = container_of(work, struct image_snapshot, job.done);
	struct store_snapshot *order = snapshot->order;

	order->store = order->error ? NULL : &snapshot->store;
	if (order->error)
		destroy(snapshot);
	order->done.run(&order->done);
}

static void run_removal(struct job *job)
{
	struct image_snapshot *snapshot = container_of(job, struct image_snapshot, job);

	rbd_close(snapshot->client.image);
	image_remove_snapshot(&snapshot->link->client);
}

static void on_removed(struct work *work)
{
	struct image_snapshot *snapshot = container_of(work, struct image_snapshot, job.done);
	struct work *closed = snapshot->closed;

	destroy(snapshot);
	closed->run(closed);
}

static void start(struct image_snapshot *snapshot, void (*run)(struct job *),
		  void (*done)(struct work *))
{
	snapshot->job.run = run;
	work_init(&snapshot->job.done, done);
	lane_submit(&snapshot->reads, &snapshot->job);
}

static void close_snapshot(struct store *store, struct work *closed)
{
	struct image_snapshot *snapshot = container_of(store, struct image_snapshot, store);

	snapshot->closed = closed;
	start(snapshot, run_removal, on_removed);
}

void image_snapshot(struct store *store, struct store_snapshot *order)
{
	static const struct store_ops ops = { .submit = submit, .close = close_snapshot };
	struct image *image = container_of(store, struct image, store);
	bool is_ours = image->link && !image->info.standby;
	struct image_snapshot *snapshot = is_ours ? calloc(1, sizeof(*snapshot)) : NULL;

	if (!snapshot) {
		order->store = NULL;
		order->error = is_ours ? ENOMEM : ESHUTDOWN;
		runtime_defer(store->runtime, &order->done);
		return;
	}
	snapshot->store = (struct store){ &ops, store->info, store->runtime, NULL };
	snapshot->link = image->link;
	snapshot->link->users++;
	snapshot->link->snapshots++;
	snapshot->client = image->link->client;
	snapshot->order = order;
	lane_init(&snapshot->reads, image->changes.workers, PARALLEL_READS);
	start(snapshot, run_creation, on_created);
}
