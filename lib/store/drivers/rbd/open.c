/* Opening an image and taking it over, which differ only in what they do about a lock. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/drivers/rbd/image.h"
#include "store/drivers/rbd/module.h"

/* What BlueStore allocates and checksums. */
enum { OSD_BLOCK = 4096 };

static void discard_link(struct link *link)
{
	client_close(&link->client);
	free(link);
}

struct link *link_open(struct image *image, uint64_t size, struct failure *failure)
{
	struct link *link = calloc(1, sizeof(*link));

	if (!link) {
		fail_errno(failure, &image->source, "open", ENOMEM);
		return NULL;
	}
	link->image = image;
	if (client_open(&link->client, &image->source, size, failure) &&
	    (!image->unique_name[0] || !strcmp(image->unique_name, link->client.unique_name) ||
	     fail(failure, "%s is another image than it was; 'lunboxctl reopen' serves that one",
		  image->source.path)))
		return link;
	discard_link(link);
	return NULL;
}

/* What a gateway finds once it has or has not got the lock. */
struct attachment {
	struct link *link;
	bool standby;
	uint64_t size;
	char holder[STORE_NAME_SIZE];
};

static bool examine(struct attachment *attachment, struct store_opening *opening,
		    struct failure *failure)
{
	const struct client *client = &attachment->link->client;
	int error = attachment->standby ? lock_describe_holder(client, attachment->holder) : 0;

	attachment->size = attachment->standby || opening->read_only ? 0 : opening->size;
	if (!error)
		error = client_resize(client, &attachment->size);
	if (error)
		return fail_errno(failure, client->source, "grow or examine", error);
	if (attachment->size < opening_block_size(opening, 0))
		return fail(failure, "%s is smaller than one block; give the LU a size",
			    client->source->path);
	return metadata_load_record(client, opening, failure);
}

static bool attach(struct attachment *attachment, struct image *image,
		   struct store_opening *opening, bool force)
{
	struct failure failure = { 0 };
	bool held = true;

	attachment->link =
		link_open(image, force || opening->read_only ? 0 : opening->size, &failure);
	if (attachment->link &&
	    (source_is_snapshot(&image->source) ||
	     lock_acquire(&attachment->link->client, force, opening->label, &held, &failure))) {
		attachment->standby = !held;
		if (examine(attachment, opening, &failure))
			return true;
	}
	if (attachment->link)
		discard_link(attachment->link);
	attachment->link = NULL;
	text_copy(opening->problem, sizeof(opening->problem), failure.text);
	opening->may_pass = failure.passing;
	opening->error = failure.passing ? EBUSY : failure.error;
	return false;
}

static void use_attachment(struct image *image, const struct attachment *attachment)
{
	link_adopt(attachment->link);
	image_set_link(image, attachment->link);
	image->info.size = attachment->size;
	image->info.standby = attachment->standby;
	memcpy(image->info.holder, attachment->holder, sizeof(attachment->holder));
}

void image_free(struct image *image)
{
	if (image->note_guard >= 0)
		close(image->note_guard);
	free(image->source.path);
	free(image->source.config);
	free(image->source.user);
	free(image->source.state_folder);
	free(image);
}

static struct image *create(const struct store_opening *opening)
{
	struct image *image = calloc(1, sizeof(*image));

	if (!image)
		return NULL;

	struct source *source = &image->source;

	image_init(image, opening->engine);
	image->note_guard = -1;
	image->block_size = image->info.block_size = opening_block_size(opening, 0);
	image->read_only = opening->read_only;
	source->path = strdup(opening->path);
	source->config = strdup(opening->ceph_config);
	source->user = strdup(opening->ceph_user);
	source->state_folder = strdup(opening->place.folder);
	text_copy(source->use, sizeof(source->use), opening->place.name);
	if (source->path && source->config && source->user && source->state_folder &&
	    image_name_parse(source->path, &source->name))
		return image;
	image_free(image);
	return NULL;
}

static void open_image(struct store_opening *opening)
{
	struct attachment attachment = { 0 };
	struct image *image = create(opening);

	if (!image) {
		text_copy(opening->problem, sizeof(opening->problem), "out of memory");
		return;
	}
	if (!source_is_snapshot(&image->source) &&
	    !lock_guard_note(&image->source, &image->note_guard)) {
		text_format(opening->problem, sizeof(opening->problem),
			    "another lunboxd with the same state_dir has %s open", opening->path);
		/* It may be this very daemon, which still closes the image for another target. */
		opening->may_pass = true;
		opening->error = EBUSY;
		image_free(image);
		return;
	}
	if (!attach(&attachment, image, opening, false)) {
		image_free(image);
		return;
	}
	use_attachment(image, &attachment);
	memcpy(image->unique_name, attachment.link->client.unique_name, sizeof(image->unique_name));
	image->info.unique_name = image->unique_name;
	image->info.shared = !source_is_snapshot(&image->source);
	image->info.takes_snapshots = image->info.shared && !image->read_only;
	/* A gateway that was killed during a snapshot has left that behind. */
	if (image->info.takes_snapshots && !attachment.standby)
		image_remove_snapshot(&attachment.link->client);
	image->info.preferred_block = OSD_BLOCK;
	image->info.discard_granularity = (uint32_t)attachment.link->client.object_size;
	opening->store = &image->store;
}

__attribute__((visibility("default")))
const struct store_module lunbox_rbd_module = { LUNBOX_VERSION, open_image };

struct takeover {
	struct job job;
	struct image *image;
	struct store_opening *opening;
	struct attachment attachment;
	struct link *doubted;
	int error;
};

static void run_takeover(struct job *job)
{
	struct takeover *takeover = container_of(job, struct takeover, job);

	attach(&takeover->attachment, takeover->image, takeover->opening, true);
}

static void on_taken_over(struct work *work)
{
	struct takeover *takeover = container_of(work, struct takeover, job.done);
	struct store_opening *opening = takeover->opening;

	if (takeover->attachment.link) {
		use_attachment(takeover->image, &takeover->attachment);
		opening->store = &takeover->image->store;
	}
	free(takeover);
	opening->job.done.run(&opening->job.done);
}

static void submit(struct takeover *takeover, void (*run)(struct job *),
		   void (*done)(struct work *))
{
	takeover->job.run = run;
	work_init(&takeover->job.done, done);
	lane_submit(&takeover->image->changes, &takeover->job);
}

/* With a new client, since the old one may be blocklisted without knowing it yet. */
static void seize(struct takeover *takeover)
{
	takeover->opening->only_if_lost = false;
	submit(takeover, run_takeover, on_taken_over);
}

static void run_confirmation(struct job *job)
{
	struct takeover *takeover = container_of(job, struct takeover, job);

	takeover->error = lock_confirm(&takeover->doubted->client);
}

static void on_confirmed(struct work *work)
{
	struct takeover *takeover = container_of(work, struct takeover, job.done);
	struct store_opening *opening = takeover->opening;
	struct image *image = takeover->image;
	struct failure failure = { 0 };

	if (takeover->error == EBLOCKLISTED)
		image_lose_link(image, takeover->doubted);
	link_release(takeover->doubted);
	if (image->info.standby) {
		seize(takeover);
		return;
	}
	if (takeover->error)
		fail_errno(&failure, &image->source, "examine", takeover->error);
	else
		opening->store = &image->store;
	text_copy(opening->problem, sizeof(opening->problem), failure.text);
	on_taken_over(work);
}

void image_take_over(struct store *store, struct store_opening *opening)
{
	struct image *image = container_of(store, struct image, store);
	struct takeover *takeover = malloc(sizeof(*takeover));

	if (!takeover) {
		text_copy(opening->problem, sizeof(opening->problem), "out of memory");
		runtime_defer(&image->loop->runtime, &opening->job.done);
		return;
	}
	*takeover = (struct takeover){ .image = image, .opening = opening };
	if (!opening->only_if_lost || image->info.standby) {
		seize(takeover);
		return;
	}
	takeover->doubted = image->link;
	takeover->doubted->users++;
	submit(takeover, run_confirmation, on_confirmed);
}
