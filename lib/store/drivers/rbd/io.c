/*
 * Requests go to librbd's asynchronous calls where it has them, and otherwise to a worker. librbd
 * answers some from what it remembers. So one ends well only while the lease is sure, or for a
 * snapshot once that has been verified.
 */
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

static void complete(struct work *work)
{
	struct store_request *request = request_of(work);

	request->done(request);
}

static void keep(struct list *list, struct store_request *request)
{
	work_init(&progress_of(request)->job.done, complete);
	list_append(list, &progress_of(request)->job.done.link);
}

/* Ends the requests of a list soon. With an `error` of 0 each keeps its own. */
static void end_all(struct image *image, struct list *list, int error)
{
	list_for_each(work, list, struct work, link)
		if (error)
			request_of(work)->error = error;
	list_splice(&image->loop->runtime.deferred, list);
}

static bool is_sure(const struct image *image)
{
	return !image->info.standby && succession_is_current(&image->store);
}

/* Returns whether the request must be kept back. */
static bool take_shared_result(struct image *image, struct link *link,
			       struct store_request *request)
{
	/* librbd answers EROFS once it knows that the lock has gone. */
	if (request->error == EBLOCKLISTED || request->error == EROFS)
		image_lose_link(image, link);
	if (link != image->link)
		request->error = ESHUTDOWN;
	if (request->error || is_sure(image))
		return false;
	keep(&image->held, request);
	return true;
}

static bool take_snapshot_result(struct image *image, const struct link *link,
				 struct store_request *request)
{
	if (request->op != STORE_READ && request->op != STORE_EXTENT)
		return false;
	keep(link == image->link ? &image->held : &image->waiting, request);
	image_review_soon(image);
	return true;
}

static void finish(struct work *work)
{
	struct store_request *request = request_of(work);
	struct link *link = progress_of(request)->link;
	struct image *image = link->image;

	if (!--image->at_cluster && image->sharing.is_moving)
		image_review_soon(image);
	if (request->op == STORE_RESIZE && !request->error) {
		image->epoch++;
		image_set_size(image, request->length);
	}

	bool is_kept = image->info.shared ? take_shared_result(image, link, request)
					  : take_snapshot_result(image, link, request);

	link_release(link);
	if (!is_kept)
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

/* Returns whether it has ended. */
static bool send_off(struct image *image, struct store_request *request)
{
	struct progress *progress = progress_of(request);
	struct lane *lane = lane_for(image, request->op);

	*progress = (struct progress){ .job.run = run_job, .link = image->link };
	work_init(&progress->job.done, finish);

	int error = lane ? 0 : to_librbd(image->link->client.image, request);

	if (error) {
		request->error = error;
		return true;
	}
	image->link->users++;
	image->at_cluster++;
	if (lane)
		lane_submit(lane, &progress->job);
	return false;
}

/* Returns the errno with which requests are refused now, or 0. */
static int refusal(const struct image *image)
{
	const struct failure *failure = &image->found.failure;

	if (image->info.shared)
		return image->info.standby || image->link->ownership.role != ROLE_OWNER ? ESHUTDOWN
											: 0;
	return !image->link && failure->text[0] && !failure->passing ? EIO : 0;
}

static bool may_start(const struct image *image)
{
	return image->info.shared ? is_sure(image) : image->link != NULL;
}

bool image_submit(struct store *store, struct store_request *request)
{
	struct image *image = image_of(store);

	/* There is no cache: a write completes when all its replicas are on stable storage. */
	if (request->op == STORE_FLUSH || request->op == STORE_PREFETCH)
		return true;
	/* Who may not grow the image learns its size from the probes. */
	if (request->op == STORE_RESIZE && (image->info.standby || image->read_only))
		return true;
	if (request->op == STORE_RELAY) {
		relay_submit(&image->relay, request, lease_clock());
		return false;
	}
	request->error = refusal(image);
	if (request->error)
		return true;
	if (may_start(image))
		return request->op == STORE_CONFIRM || send_off(image, request);
	keep(&image->waiting, request);
	return false;
}

static bool withdraw_from(struct image *image, struct list *list,
			  const struct store_request *request)
{
	list_for_each(work, list, struct work, link) {
		if (request_of(work) != request)
			continue;
		/* A record that has been saved must take effect. */
		if (list != &image->held || request->op != STORE_SAVE_RECORD)
			request_of(work)->error = ECANCELED;
		work_cancel(work);
		runtime_defer(&image->loop->runtime, work);
		return true;
	}
	return false;
}

void image_withdraw(struct store *store, const struct store_request *request)
{
	struct image *image = image_of(store);

	if (request->op == STORE_RELAY)
		relay_withdraw(&image->relay, request);
	else if (!withdraw_from(image, &image->waiting, request) &&
		 !withdraw_from(image, &image->held, request))
		withdraw_from(image, &image->verification.requests, request);
}

/* One check serves all reads from a snapshot that have returned before it began. */

static void run_verification(struct job *job)
{
	struct verification *verification = container_of(job, struct verification, job);

	verification->error = lineage_check(&verification->link->client);
}

static void on_verified(struct work *work)
{
	struct image *image = container_of(work, struct image, verification.job.done);
	struct verification *verification = &image->verification;

	if (verification->error == ESTALE || verification->error == EBLOCKLISTED) {
		list_splice(&image->waiting, &verification->requests);
		image_lose_link(image, verification->link);
	}
	end_all(image, &verification->requests, verification->error ? EIO : 0);
	link_release(verification->link);
	verification->link = NULL;
	image_review_soon(image);
}

static void verify_held(struct image *image)
{
	struct verification *verification = &image->verification;

	if (verification->link || list_empty(&image->held))
		return;
	list_splice(&verification->requests, &image->held);
	verification->link = image->link;
	verification->link->users++;
	verification->job.run = run_verification;
	work_init(&verification->job.done, on_verified);
	lane_submit(&image->calls, &verification->job);
}

static void restart_waiting(struct image *image)
{
	struct list waiting;

	list_init(&waiting);
	list_splice(&waiting, &image->waiting);
	for (struct work *work; (work = list_take(&waiting, struct work, link));) {
		struct store_request *request = request_of(work);

		if (store_submit(&image->store, request))
			keep(&image->loop->runtime.deferred, request);
	}
}

void io_review(struct image *image)
{
	if (!image->info.shared)
		verify_held(image);
	else if (is_sure(image))
		end_all(image, &image->held, 0);
	if (refusal(image) || may_start(image))
		restart_waiting(image);
}

void io_lose_link(struct image *image)
{
	if (image->info.shared)
		end_all(image, &image->held, ESHUTDOWN);
	else
		list_splice(&image->waiting, &image->held);
}
