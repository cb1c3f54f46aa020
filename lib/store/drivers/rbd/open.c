/* The part of an opening that blocks. takeover.c has the rest. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/drivers/rbd/image.h"
#include "store/drivers/rbd/module.h"
#include "util/hash.h"

struct link *link_open(struct image *image, uint64_t size, struct failure *failure)
{
	struct link *link = calloc(1, sizeof(*link));

	if (!link) {
		fail_errno(failure, &image->source, "open", ENOMEM);
		return NULL;
	}
	link->image = image;
	if (!client_open(&link->client, &image->source, size, failure)) {
		free(link);
		return NULL;
	}
	link->may_not_blocklist = image->info.shared && blocklist_is_forbidden(&link->client);
	return link;
}

bool link_may_blocklist(const struct link *link, struct failure *failure)
{
	return !link->may_not_blocklist ||
	       fail(failure,
		    "client.%s may not blocklist; give it the capability mon 'profile rbd', and "
		    "reopen the LU",
		    link->client.source->user);
}

void image_free(struct image *image)
{
	if (image->note_guard >= 0)
		close(image->note_guard);
	if (image->loop)
		relay_destroy(&image->relay);
	findings_free(&image->found);
	json_decref(image->terms.given.profile);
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

	if (!opening->rehearsal)
		image_init(image, opening->engine);
	image->note_guard = -1;
	image->block_size = image->info.block_size = opening_block_size(opening, 0);
	image->read_only = opening->read_only;
	source->must_create = opening->must_create;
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

/* The label has the machine's name and the portals' tags, which no two gateways may share. */
static uint32_t gateway_of(const struct store_opening *opening)
{
	uint64_t digest = hash_text(opening->label) * 31 + hash_text(opening->place.folder);

	return (uint32_t)(digest ^ digest >> 32) | 1;
}

/* Without the guard, nothing shows that the gateway's last client has ended. */
static bool prepare_sharing(struct image *image, struct store_opening *opening)
{
	if (opening->bequest.guard > 0) {
		image->note_guard = fcntl(opening->bequest.guard, F_DUPFD_CLOEXEC, 0);
	} else if (!lock_guard_note(&image->source, &image->note_guard)) {
		opening->error = EBUSY;
		/* It may be this very daemon, which still closes the image for another target. */
		return opening_wait(opening, "another lunboxd with the same state_dir has %s open",
				    opening->path);
	}
	lock_load_note(&image->source, image->predecessor);
	text_copy(image->idle_client, sizeof(image->idle_client), opening->bequest.idle_client);
	if (image->note_guard >= 0)
		text_copy(image->boot_id, sizeof(image->boot_id), opening->boot_id);
	text_copy(image->terms.label, sizeof(image->terms.label), opening->label);
	image->sharing.gateway = gateway_of(opening);
	image->info.sharing = &image->sharing;
	image->info.shared = image->info.standby = true;
	image->info.takes_snapshots = !image->read_only;
	return true;
}

static bool connect_first(struct image *image, struct store_opening *opening)
{
	struct failure failure = { 0 };
	struct link *link = link_open(image, opening->read_only ? 0 : opening->size, &failure);

	if (!link) {
		opening->may_pass = failure.passing;
		opening->error = failure.passing ? EBUSY : failure.error;
		return opening_fail(opening, "%s", failure.text);
	}
	image->first_link = link;
	image->source.ids = link->client.ids;
	memcpy(image->relay.name, link->client.address, sizeof(image->relay.name));
	memcpy(image->unique_name, link->client.unique_name, sizeof(image->unique_name));
	image->info.unique_name = image->unique_name;
	return true;
}

static void on_connected(struct work *work)
{
	struct store_opening *opening = container_of(work, struct store_opening, job.done);
	struct image *image = image_of(opening->store);

	opening->store = NULL;
	link_adopt(image->first_link);
	image_set_link(image, image->first_link);
	takeover_open(image, opening, image->on_opened);
}

/* It takes nothing. An active gateway's successor has to blocklist the client before it. */
static void rehearse(struct image *image, struct store_opening *opening)
{
	struct failure failure = { 0 };

	image->info.shared = !source_is_snapshot(&image->source);

	struct link *link = link_open(image, 0, &failure);

	if (!link || (opening->rehearsal->is_active && !link_may_blocklist(link, &failure)))
		text_copy(opening->problem, sizeof(opening->problem), failure.text);
	else if (strcmp(link->client.unique_name, opening->rehearsal->unique_name) != 0)
		(void)opening_fail(opening, "%s is no longer the image that is being served",
				   opening->path);
	if (link)
		client_close(&link->client);
	free(link);
	image_free(image);
}

/* The opening goes on from the loop, so this puts itself between the job and its caller. */
static void open_image(struct store_opening *opening)
{
	struct image *image = create(opening);

	if (!image) {
		text_copy(opening->problem, sizeof(opening->problem), "out of memory");
		return;
	}
	if (opening->rehearsal) {
		rehearse(image, opening);
		return;
	}
	if ((!source_is_snapshot(&image->source) && !prepare_sharing(image, opening)) ||
	    !connect_first(image, opening)) {
		image_free(image);
		return;
	}
	image->on_opened = opening->job.done.run;
	opening->job.done.run = on_connected;
	opening->store = &image->store;
}

__attribute__((visibility("default")))
const struct store_module lunbox_rbd_module = { LUNBOX_VERSION, open_image };
