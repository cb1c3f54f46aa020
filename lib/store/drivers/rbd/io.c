/* Requests go to librbd's asynchronous calls where it has them, and otherwise to a worker. */
#include <assert.h>
#include <errno.h>

#include "store/drivers/rbd/image.h"

/* Lives in the request's storage. */
struct progress {
	struct job job;
	struct link *link;
};

static_assert(sizeof(struct progress) <= sizeof(((struct store_request *)NULL)->storage),
	      "a request holds its progress");

static struct progress *progress_of(struct store_request *request)
{
	return (void *)request->storage;
}

static struct store_request *request_of(struct work *done)
{
	return container_of(container_of(done, struct progress, job.done), struct store_request,
			    storage);
}

static void finish(struct work *work)
{
	struct store_request *request = request_of(work);
	struct link *link = progress_of(request)->link;
	struct image *image = link->image;

	/* librbd answers EROFS once it knows that the lock has gone. */
	if (request->error == EBLOCKLISTED || (request->error == EROFS && image->info.shared)) {
		request->error = ESHUTDOWN;
		image_lose_link(image, link);
	}
	if (request->op == STORE_RESIZE && !request->error) {
		image->epoch++;
		image_set_size(image, request->length);
	}
	link_release(link);
	request->done(request);
}

/* On one of librbd's threads. */
static void on_complete(rbd_completion_t completion, void *context)
{
	struct store_request *request = context;
	struct progress *progress = progress_of(request);
	ssize_t result = rbd_aio_get_return_value(completion);

	rbd_aio_release(completion);
	if (result < 0)
		request->error = (int)-result;
	else if (request->op == STORE_READ && (uint64_t)result != request->length)
		request->error = EIO; /* the image has just shrunk */
	loop_post(progress->link->image->loop, &progress->job.done);
}

static int start(rbd_image_t image, const struct store_request *request,
		 rbd_completion_t completion)
{
	size_t length = (size_t)request->length;
	char *data = (char *)request->data;

	switch (request->op) {
	case STORE_READ:
		return rbd_aio_read(image, request->offset, length, data, completion);
	case STORE_WRITE:
		return rbd_aio_write(image, request->offset, length, data, completion);
	case STORE_WRITE_SAME:
		return rbd_aio_writesame(image, request->offset, length, data,
					 request->pattern_length, completion, 0);
	case STORE_DISCARD: /* rbd_aio_discard() may leave the ends of the range as they are */
		return rbd_aio_write_zeroes(image, request->offset, length, completion, 0, 0);
	case STORE_ZERO:
		return rbd_aio_write_zeroes(image, request->offset, length, completion,
					    RBD_WRITE_ZEROES_FLAG_THICK_PROVISION, 0);
	default:
		return -EOPNOTSUPP;
	}
}

static int to_librbd(rbd_image_t image, struct store_request *request)
{
	rbd_completion_t completion;
	int error = -rbd_aio_create_completion(request, on_complete, &completion);

	if (error)
		return error;
	error = -start(image, request, completion);
	if (error)
		rbd_aio_release(completion);
	return error;
}

static void run_job(struct job *job)
{
	struct store_request *request = request_of(&job->done);
	const struct client *client = &progress_of(request)->link->client;

	if (request->op == STORE_EXTENT)
		request->error = client_extent(client, request);
	else if (request->op == STORE_RESIZE)
		request->error = client_resize(client, &request->length);
	else
		request->error =
			metadata_save_record(client, request->data, (size_t)request->length);
}

static struct lane *lane_for(struct image *image, enum store_op op)
{
	if (op == STORE_EXTENT)
		return &image->searches;
	return op == STORE_RESIZE || op == STORE_SAVE_RECORD ? &image->changes : NULL;
}

bool image_submit(struct store *store, struct store_request *request)
{
	struct image *image = container_of(store, struct image, store);
	struct progress *progress = progress_of(request);
	struct lane *lane = lane_for(image, request->op);

	/* There is no cache: a write completes when all its replicas are on stable storage. */
	if (request->op == STORE_FLUSH || request->op == STORE_PREFETCH)
		return true;
	/* Who may not grow the image learns its size from the probes. */
	if (request->op == STORE_RESIZE && (image->info.standby || image->read_only))
		return true;
	if (image->info.standby || !image->link) {
		request->error = ESHUTDOWN;
		return true;
	}
	*progress = (struct progress){ .job.run = run_job, .link = image->link };
	work_init(&progress->job.done, finish);

	int error = lane ? 0 : to_librbd(image->link->client.image, request);

	if (error) {
		request->error = error;
		return true;
	}
	image->link->users++;
	if (lane)
		lane_submit(lane, &progress->job);
	return false;
}
