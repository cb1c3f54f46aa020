/* The life of an open image and of its clients. */
#include "store/drivers/rbd/image.h"

#include <stdlib.h>
#include <string.h>

enum { PARALLEL_SEARCHES = 2, PARALLEL_CLOSINGS = 2, PARALLEL_CALLS = 2 };

void image_release_part(struct image *image)
{
	struct work *closed = image->closed;
	struct runtime *runtime = &image->loop->runtime;

	if (--image->parts)
		return;
	timer_stop(&image->timer);
	work_cancel(&image->review);
	image_free(image);
	runtime_defer(runtime, closed);
}

void image_tell_owner(struct image *image)
{
	if (image->changed)
		runtime_defer(&image->loop->runtime, image->changed);
}

static void set_trouble(struct image *image, const char *trouble)
{
	if (!strcmp(image->trouble, trouble))
		return;
	text_copy(image->trouble, sizeof(image->trouble), trouble);
	image->info.trouble = trouble[0] ? image->trouble : NULL;
	image->info.is_cut_off = trouble[0];
	image_tell_owner(image);
}

void image_set_size(struct image *image, uint64_t size)
{
	/* No disk has no blocks. */
	if (size == image->info.size || size < image->block_size)
		return;
	image->info.size = size;
	image_tell_owner(image);
}

/* Links */

static void run_closing(struct job *job)
{
	struct link *link = container_of(job, struct link, closing);

	mail_end_watch(link);
	client_close(&link->client);
}

static void on_link_closed(struct work *work)
{
	struct link *link = container_of(work, struct link, closing.done);
	struct image *image = link->image;

	free(link->lease_text);
	free(link);
	image_release_part(image);
}

void link_adopt(struct link *link)
{
	link->users = 1;
	link->image->parts++;
	link->closing.run = run_closing;
	work_init(&link->closing.done, on_link_closed);
}

void link_release(struct link *link)
{
	if (link && !--link->users)
		lane_submit(&link->image->closings, &link->closing);
}

void image_set_link(struct image *image, struct link *link)
{
	link_release(image->link);
	image->link = link;
	image->relay.ownership = link ? &link->ownership : NULL;
	image->epoch++;
	image->found.is_due = true;
	if (link && image->info.shared)
		succession_start(link);
	image_review_soon(image);
}

void image_lose_link(struct image *image, struct link *link)
{
	if (link != image->link)
		return;
	if (image->info.shared) {
		ownership_depose(&link->ownership);
		if (link->ownership.has_lock)
			memcpy(image->predecessor, link->client.address, CLIENT_ADDRESS_SIZE);
		takeover_lose_link(image);
		succession_enter_standby(image, false);
	}
	io_lose_link(image);
	image_set_link(image, NULL);
}

/* Closing */

static void run_farewell(struct job *job)
{
	struct image *image = container_of(job, struct image, farewell);

	board_write_entry(&image->link->client, image->sharing.gateway, NULL);
}

static void let_go(struct image *image)
{
	timer_stop(&image->timer);
	image_set_link(image, NULL);
	image_release_part(image);
}

static void on_farewell(struct work *work)
{
	struct image *image = container_of(work, struct image, farewell.done);

	mail_announce(image);
	let_go(image);
}

/* The lease is freed first, and the entry goes once no probe could write it again. */
static void go_on_closing(struct image *image)
{
	struct link *link = image->link;

	if (image->probe.running ||
	    (link && image->info.shared && !ownership_has_quit(&link->ownership)))
		return;
	image->farewell.run = run_farewell;
	work_init(&image->farewell.done, on_farewell);
	if (link && image->found.entry)
		lane_submit(&image->changes, &image->farewell);
	else
		let_go(image);
}

static void close_image(struct store *store, struct work *closed)
{
	struct image *image = image_of(store);

	image->changed = NULL;
	image->closed = closed;
	if (image->link && image->info.shared)
		ownership_quit(&image->link->ownership);
	image_review_soon(image);
}

/* Reviews */

static void review(struct work *work)
{
	struct image *image = container_of(work, struct image, review);
	uint64_t now = lease_clock();

	if (image->farewell.run)
		return;
	if (!image->timer.running)
		timer_start(&image->timer, OWNERSHIP_TICK);
	if (image->info.shared)
		succession_review(image, now);
	if (image->closed) {
		go_on_closing(image);
		return;
	}
	probe_review(image, now);
	set_trouble(image, probe_find_trouble(image, now));
	io_review(image);
}

void image_review_soon(struct image *image)
{
	runtime_defer(&image->loop->runtime, &image->review);
}

static void on_tick(struct timer *timer)
{
	image_review_soon(container_of(timer, struct image, timer));
}

static void watch(struct store *store, struct work *changed)
{
	image_of(store)->changed = changed;
}

static bool is_idle(const struct store *store)
{
	const struct image *image = image_of(store);

	return image->link && !image->takeover &&
	       (image->info.standby || !image->info.shared || succession_is_current(store));
}

/*
 * The successor takes the image as after a crash, which never frees the lease. With the guard it
 * knows that no other client of this gateway lives.
 */
static json_t *export(const struct store *store, struct handover *handover)
{
	json_t *object = json_pack("{sb}", "image", true);
	const struct image *image = image_of(store);
	int guard = image->note_guard;

	if (store->info->standby)
		handover_set(handover, object, "idle_client",
			     json_string(image->link->client.address));
	if (guard >= 0)
		handover_set(handover, object, "guard", handover_put_fd(handover, guard));
	return object;
}

static void send_for_relay(struct relay *relay, json_t *message)
{
	mail_send(container_of(relay, struct image, relay), message);
}

static void serve_for_relay(struct relay *relay, struct store_visit *visit)
{
	const struct store_terms *terms = &container_of(relay, struct image, relay)->terms.given;

	if (terms->serve)
		terms->serve(terms->context, visit);
	else
		visit->answer(visit, NULL);
}

void image_init(struct image *image, struct engine *engine)
{
	static const struct store_ops ops = { .submit = image_submit,
					      .close = close_image,
					      .watch = watch,
					      .take_over = takeover_start,
					      .set_terms = succession_set_terms,
					      .is_current = succession_is_current,
					      .snapshot = image_snapshot,
					      .withdraw = image_withdraw,
					      .is_idle = is_idle,
					      .export = export };
	struct runtime *runtime = &engine->loop->runtime;

	image->store = (struct store){ &ops, &image->info, runtime, NULL };
	image->loop = engine->loop;
	image->parts = 1;
	lane_init(&image->changes, engine->library_workers, 1);
	lane_init(&image->searches, engine->library_workers, PARALLEL_SEARCHES);
	lane_init(&image->probes, engine->library_workers, 1);
	lane_init(&image->calls, engine->library_workers, PARALLEL_CALLS);
	lane_init(&image->mail, engine->library_workers, 1);
	lane_init(&image->closings, engine->library_workers, PARALLEL_CLOSINGS);
	list_init(&image->waiting);
	list_init(&image->held);
	list_init(&image->verification.requests);
	relay_init(&image->relay, runtime);
	image->relay.send = send_for_relay;
	image->relay.serve = serve_for_relay;
	timer_init(&image->timer, runtime, on_tick);
	work_init(&image->review, review);
}
