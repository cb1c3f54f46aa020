/* The end of an opening, and a takeover. Each waits for the lease, and then reads the record. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/image.h"

/* What BlueStore allocates and checksums. */
enum { OSD_BLOCK = 4096 };

struct takeover {
	struct job job;
	struct image *image;
	struct store_opening *opening;
	void (*then)(struct work *work); /* NULL unless it ends an opening */
	uint64_t asked;
	bool has_wished, has_hurried;

	/* The examination */
	struct link *link;
	bool is_ours;
	uint64_t size;
	struct survey survey;
	char holder[STORE_NAME_SIZE];
	struct failure failure;
};

static void end(struct takeover *takeover, const struct failure *failure)
{
	struct image *image = takeover->image;
	struct store_opening *opening = takeover->opening;
	struct work *done = &opening->job.done;

	opening->store = failure ? NULL : &image->store;
	if (failure) {
		text_copy(opening->problem, sizeof(opening->problem), failure->text);
		opening->may_pass = failure->passing;
		opening->error = failure->passing ? EBUSY : failure->error;
	}
	if (takeover->then)
		work_init(done, takeover->then);
	if (takeover->then && failure)
		store_close(&image->store, done);
	else
		runtime_defer(&image->loop->runtime, done);
	image->takeover = NULL;
	free(takeover);
}

static void end_as_lost(struct takeover *takeover)
{
	struct failure failure = { .error = EBUSY, .passing = true };

	(void)fail(&failure, "another gateway has just taken %s", takeover->image->source.path);
	end(takeover, &failure);
}

/* The examination */

static bool examine(struct takeover *takeover)
{
	const struct client *client = &takeover->link->client;
	struct store_opening *opening = takeover->opening;
	int error =
		takeover->is_ours ? 0 : lock_survey(client, &takeover->survey, takeover->holder);

	takeover->size = takeover->is_ours && !opening->read_only ? opening->size : 0;
	if (!error)
		error = client_resize(client, &takeover->size);
	if (error)
		return fail_errno(&takeover->failure, client->source, "grow or examine", error);
	if (takeover->size < opening_block_size(opening, 0))
		return fail(&takeover->failure, "%s is smaller than one block; give the LU a size",
			    client->source->path);
	return metadata_load_record(client, opening, &takeover->failure);
}

static void run_examination(struct job *job)
{
	struct takeover *takeover = container_of(job, struct takeover, job);
	const struct image *image = takeover->image;

	if (!examine(takeover) || !takeover->then || !image->info.shared)
		return;
	if (!takeover->is_ours)
		lock_save_note(&image->source, image->predecessor);
	/* A gateway that was killed during a snapshot has left that behind. */
	else if (image->info.takes_snapshots)
		image_remove_snapshot(&takeover->link->client);
}

static void take_result(struct image *image, const struct takeover *takeover, bool is_ours)
{
	image->info.size = takeover->size;
	image->info.preferred_block = OSD_BLOCK;
	image->info.discard_granularity = (uint32_t)takeover->link->client.object_size;
	image->info.standby = !is_ours;
	image->sharing.is_won = image->sharing.is_moving = false;
	image->sharing.epoch = takeover->link->ownership.lease.epoch;
	image->epoch++;
	image->found.examined = 0;
	image->found.obstacle[0] = '\0';
	image->relay.leaseless_at = takeover->survey.was_leaseless ? takeover->asked : 0;
	memcpy(image->found.holder, takeover->holder, sizeof(takeover->holder));
	memcpy(image->info.holder, takeover->holder, sizeof(takeover->holder));
}

/* The end of standby and the owner's news of it come in one step, so nothing slips between. */
static void on_examined(struct work *work)
{
	struct takeover *takeover = container_of(work, struct takeover, job.done);
	struct image *image = takeover->image;
	struct link *link = takeover->link;
	struct work *done = &takeover->opening->job.done;
	bool is_ours =
		takeover->is_ours && (!image->info.shared || link->ownership.role == ROLE_OWNER);
	bool is_whole = !takeover->failure.text[0] && (is_ours || takeover->then);

	image->is_being_examined = false;
	image_review_soon(image);
	if (is_whole)
		take_result(image, takeover, is_ours);
	link_release(link);
	if (!is_whole) {
		struct failure failure = takeover->failure;

		if (failure.text[0])
			end(takeover, &failure);
		else
			end_as_lost(takeover);
		return;
	}
	end(takeover, NULL);
	work_cancel(done);
	done->run(done);
}

static void start_examination(struct takeover *takeover, bool is_ours)
{
	struct image *image = takeover->image;

	takeover->link = image->link;
	takeover->link->users++;
	takeover->is_ours = is_ours;
	takeover->job.run = run_examination;
	work_init(&takeover->job.done, on_examined);
	image->is_being_examined = true;
	lane_submit(&image->changes, &takeover->job);
}

/* Waiting for the lease */

/* A gateway that seems active may have been deposed, so only a later renewal counts. */
static void review_as_owner(struct takeover *takeover, struct ownership *own, uint64_t now)
{
	if (own->confirmed < takeover->asked || !ownership_is_sure(own, now)) {
		if (!takeover->has_hurried)
			ownership_hurry(own);
		takeover->has_hurried = true;
	} else if (takeover->opening->only_if_lost) {
		end(takeover, NULL);
	} else {
		start_examination(takeover, true);
	}
}

static void review_in_standby(struct takeover *takeover, struct link *link, uint64_t now)
{
	struct ownership *own = &link->ownership;

	if (own->wish)
		return;
	if (!takeover->has_wished && succession_would_hand_back(takeover->image)) {
		end(takeover, &(struct failure){ .text = "hosts could not use any portal here, so "
							 "it would move back at once",
						 .error = ENETDOWN });
	} else if (!takeover->has_wished && !takeover->opening->only_if_won) {
		takeover->has_wished = true;
		link->failure = (struct failure){ 0 };
		ownership_wish(own, takeover->then ? WISH_IF_FREE : WISH_TAKE, now);
	} else if (takeover->then && (!own->failure || own->failure == EBUSY)) {
		start_examination(takeover, false);
	} else if (own->failure && link->failure.text[0]) {
		end(takeover, &link->failure);
	} else {
		end_as_lost(takeover);
	}
}

void takeover_review(struct image *image, uint64_t now)
{
	struct takeover *takeover = image->takeover;
	struct link *link = image->link;

	if (!takeover || image->is_being_examined)
		return;
	takeover->opening->only_if_lost &= !image->info.standby;
	if (!link && image->found.failure.text[0] && image->found.failed >= takeover->asked)
		end(takeover, &image->found.failure);
	else if (link && link->ownership.role == ROLE_OWNER)
		review_as_owner(takeover, &link->ownership, now);
	else if (link && link->ownership.role == ROLE_STANDBY)
		review_in_standby(takeover, link, now);
}

/* A client may have been blocklisted long before it was asked, and the next one tries again. */
void takeover_lose_link(struct image *image)
{
	struct takeover *takeover = image->takeover;
	const struct link *link = image->link;

	if (!takeover || image->is_being_examined)
		return;
	if (!takeover->has_wished || !link->ownership.failure ||
	    (takeover->then && link->ownership.failure == EBUSY))
		takeover->has_wished = takeover->has_hurried = false;
	else if (link->ownership.failure == EBUSY)
		end_as_lost(takeover);
	else
		end(takeover, &link->failure);
}

static struct takeover *begin(struct image *image, struct store_opening *opening,
			      void (*then)(struct work *))
{
	image->takeover = malloc(sizeof(*image->takeover));
	if (image->takeover)
		*image->takeover = (struct takeover){
			.image = image, .opening = opening, .then = then, .asked = lease_clock()
		};
	else
		text_copy(opening->problem, sizeof(opening->problem), "out of memory");
	image_review_soon(image);
	return image->takeover;
}

void takeover_open(struct image *image, struct store_opening *opening, void (*then)(struct work *))
{
	struct takeover *takeover = begin(image, opening, then);

	if (!takeover) {
		work_init(&opening->job.done, then);
		store_close(&image->store, &opening->job.done);
	} else if (!image->info.shared) {
		start_examination(takeover, true);
	}
}

void takeover_start(struct store *store, struct store_opening *opening)
{
	if (!begin(image_of(store), opening, NULL))
		runtime_defer(store->runtime, &opening->job.done);
}
