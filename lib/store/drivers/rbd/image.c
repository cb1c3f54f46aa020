/*
 * The life of an open image. A probe each second finds what no request would: that an idle gateway
 * has lost the lock, that the image has another size or holder, or that the cluster is silent.
 */
#include "store/drivers/rbd/image.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define PROBE_INTERVAL SECOND
#define PROBE_PATIENCE (5 * SECOND)

enum { PARALLEL_SEARCHES = 2, PARALLEL_CLOSINGS = 2 };

static void release_part(struct image *image)
{
	struct work *closed = image->closed;

	if (--image->parts)
		return;
	image_free(image);
	closed->run(closed);
}

static void tell_owner(struct image *image)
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
	tell_owner(image);
}

void image_set_size(struct image *image, uint64_t size)
{
	/* No disk has no blocks. */
	if (size == image->info.size || size < image->block_size)
		return;
	image->info.size = size;
	tell_owner(image);
}

/* Links */

static void run_closing(struct job *job)
{
	client_close(&container_of(job, struct link, closing)->client);
}

static void on_link_closed(struct work *work)
{
	struct link *link = container_of(work, struct link, closing.done);
	struct image *image = link->image;

	free(link);
	release_part(image);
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
	image->epoch++;
	if (link)
		set_trouble(image, "");
}

void image_lose_link(struct image *image, const struct link *link)
{
	if (link != image->link)
		return;
	image_set_link(image, NULL);
	if (image->info.shared && !image->info.standby) {
		image->info.standby = true;
		text_copy(image->info.holder, sizeof(image->info.holder), "another client");
		tell_owner(image);
	}
}

/* Probes */

/* Without a lock to ask about, any question will do that the client cannot answer itself. */
static int ping(const struct client *client)
{
	char *value;
	int error = metadata_get(client, "lunbox.ping", &value);

	free(value);
	return error == ENOENT ? 0 : error;
}

static void run_probe(struct job *job)
{
	struct image *image = container_of(job, struct image, probe.job);
	struct probe *probe = &image->probe;

	if (!probe->link)
		probe->fresh = link_open(image, 0, &probe->failure);
	if (!probe->link && !probe->fresh)
		return;

	const struct client *client = probe->link ? &probe->link->client : &probe->fresh->client;

	if (source_is_snapshot(&image->source))
		probe->error = ping(client);
	else if (probe->standby)
		probe->error = lock_describe_holder(client, probe->holder);
	else
		probe->error = lock_confirm(client);
	if (!probe->error)
		probe->error = client_resize(client, &probe->size);
	if (probe->error)
		fail_errno(&probe->failure, &image->source, "examine", probe->error);
}

static void take_findings(struct image *image, const struct probe *probe)
{
	if (probe->link && probe->error == EBLOCKLISTED) {
		image_lose_link(image, probe->link);
		return;
	}
	set_trouble(image, probe->failure.text);
	if (probe->failure.text[0])
		return;
	if (probe->fresh) {
		probe->fresh->users++;
		image_set_link(image, probe->fresh);
	}
	image_set_size(image, probe->size);
	if (strcmp(image->info.holder, probe->holder) != 0) {
		memcpy(image->info.holder, probe->holder, sizeof(probe->holder));
		tell_owner(image);
	}
}

static void on_probed(struct work *work)
{
	struct image *image = container_of(work, struct image, probe.job.done);
	struct probe *probe = &image->probe;

	probe->running = false;
	if (probe->fresh)
		link_adopt(probe->fresh);
	if (probe->epoch == image->epoch)
		take_findings(image, probe);
	link_release(probe->link);
	link_release(probe->fresh);
	release_part(image);
}

static void start_probe(struct image *image)
{
	struct probe *probe = &image->probe;

	*probe = (struct probe){ .job.run = run_probe,
				 .running = true,
				 .began = runtime_now(&image->loop->runtime),
				 .epoch = image->epoch,
				 .link = image->link,
				 .standby = image->info.standby };
	if (probe->link)
		probe->link->users++;
	image->parts++;
	work_init(&probe->job.done, on_probed);
	lane_submit(&image->probes, &probe->job);
}

static void on_tick(struct timer *timer)
{
	struct image *image = container_of(timer, struct image, timer);

	timer_start(timer, PROBE_INTERVAL);
	if (!image->probe.running)
		start_probe(image);
	else if (!image->trouble[0] &&
		 runtime_now(timer->runtime) - image->probe.began >= PROBE_PATIENCE)
		set_trouble(image, "the Ceph cluster does not answer; I/O waits until it does");
}

static void watch(struct store *store, struct work *changed)
{
	struct image *image = container_of(store, struct image, store);

	image->changed = changed;
	timer_start(&image->timer, PROBE_INTERVAL);
}

static void close_image(struct store *store, struct work *closed)
{
	struct image *image = container_of(store, struct image, store);

	timer_stop(&image->timer);
	image->changed = NULL;
	image->closed = closed;
	image_set_link(image, NULL);
	if (--image->parts)
		return;
	runtime_defer(&image->loop->runtime, closed);
	image_free(image);
}

void image_init(struct image *image, struct engine *engine)
{
	static const struct store_ops ops = { .submit = image_submit,
					      .close = close_image,
					      .watch = watch,
					      .take_over = image_take_over,
					      .snapshot = image_snapshot };

	image->store = (struct store){ &ops, &image->info, &engine->loop->runtime, NULL };
	image->loop = engine->loop;
	image->parts = 1;
	lane_init(&image->changes, engine->library_workers, 1);
	lane_init(&image->searches, engine->library_workers, PARALLEL_SEARCHES);
	lane_init(&image->probes, engine->library_workers, 1);
	lane_init(&image->closings, engine->library_workers, PARALLEL_CLOSINGS);
	timer_init(&image->timer, &image->loop->runtime, on_tick);
}
