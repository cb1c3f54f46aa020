/* Messages between the gateways of an image, as notifications on its board. Any may be lost. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store/drivers/rbd/image.h"

enum { WATCH_SECONDS = 30, NOTIFY_MILLISECONDS = 1000, MOST_LETTERS = 256 };

struct letter {
	struct job job;
	struct work delivered;
	struct link *link;
	json_t *message; /* that has come */
	char *text;	 /* that is to go */
	unsigned steps;	 /* that are yet to report back to the loop */
};

/* Receiving */

static json_int_t number_in(const json_t *message, const char *member)
{
	return json_integer_value(json_object_get(message, member));
}

static void read_letter(struct image *image, json_t *message)
{
	const char *type = json_string_value(json_object_get(message, "type"));
	struct ownership *own = &image->link->ownership;
	bool is_news = type && !strcmp(type, "news");

	image->found.is_due |= is_news;
	if (is_news)
		ownership_hurry(own);
	else if (type && !strcmp(type, "yield"))
		ownership_take_request(own, (uint32_t)number_in(message, "heir"),
				       (uint64_t)number_in(message, "beat"), lease_clock());
	else
		relay_receive(&image->relay, message, lease_clock());
	image_review_soon(image);
}

/* The link is still there, since its closing waits for the callbacks and is posted after this. */
static void on_arrived(struct work *work)
{
	struct letter *letter = container_of(work, struct letter, delivered);
	struct image *image = letter->link->image;

	if (letter->link == image->link)
		read_letter(image, letter->message);
	json_decref(letter->message);
	free(letter);
}

/* On one of librados's threads. */
static void on_notified(void *context, uint64_t id, uint64_t watch, uint64_t sender, void *data,
			size_t length)
{
	struct link *link = context;
	char name[OBJECT_NAME_SIZE];

	board_name(&link->client, name);
	rados_notify_ack(link->client.pool, name, id, watch, NULL, 0);
	if (sender == rados_get_instance_id(link->client.cluster))
		return;

	struct letter *letter = calloc(1, sizeof(*letter));

	if (!letter)
		return;
	letter->link = link;
	letter->message = json_loadb(data, length, 0, NULL);
	work_init(&letter->delivered, on_arrived);
	loop_post(link->image->loop, &letter->delivered);
}

/* The next probe asks. */
static void on_watch_error(void *context, uint64_t watch, int error)
{
	(void)context, (void)watch, (void)error;
}

void mail_end_watch(struct link *link)
{
	if (!link->watch)
		return;
	rados_unwatch2(link->client.pool, link->watch);
	rados_watch_flush(link->client.cluster);
	link->watch = 0;
}

int mail_keep_watch(struct link *link)
{
	char name[OBJECT_NAME_SIZE];

	if (link->watch && rados_watch_check(link->client.pool, link->watch) >= 0)
		return 0;
	mail_end_watch(link);
	board_name(&link->client, name);

	int error = board_create(&link->client);

	if (!error)
		error = -rados_watch3(link->client.pool, name, &link->watch, on_notified,
				      on_watch_error, WATCH_SECONDS, link);
	if (error)
		link->watch = 0;
	return error;
}

/* Sending */

static void end_step(struct letter *letter)
{
	if (--letter->steps)
		return;
	letter->link->image->letters--;
	link_release(letter->link);
	free(letter->text);
	free(letter);
}

static void on_posted(struct work *work)
{
	end_step(container_of(work, struct letter, job.done));
}

static void on_delivered(struct work *work)
{
	end_step(container_of(work, struct letter, delivered));
}

/* On one of librados's threads. */
static void on_notify_complete(rados_completion_t completion, void *context)
{
	struct letter *letter = context;

	rados_aio_release(completion);
	loop_post(letter->link->image->loop, &letter->delivered);
}

/*
 * A gateway that has died delays the completion, so only the closing of the link waits for that.
 * Even the call itself may wait, for room among the client's requests.
 */
static void run_posting(struct job *job)
{
	struct letter *letter = container_of(job, struct letter, job);
	const struct client *client = &letter->link->client;
	char name[OBJECT_NAME_SIZE];
	rados_completion_t completion;

	board_name(client, name);
	if (rados_aio_create_completion2(letter, on_notify_complete, &completion))
		loop_post(letter->link->image->loop, &letter->delivered);
	else if (rados_aio_notify(client->pool, name, completion, letter->text,
				  (int)strlen(letter->text), NOTIFY_MILLISECONDS, NULL, NULL))
		on_notify_complete(completion, letter);
}

void mail_send(struct image *image, json_t *message)
{
	char *text = message && image->link && image->letters < MOST_LETTERS
			     ? json_dumps(message, JSON_COMPACT)
			     : NULL;
	struct letter *letter = text ? malloc(sizeof(*letter)) : NULL;

	json_decref(message);
	if (!letter) {
		free(text);
		return;
	}
	*letter = (struct letter){
		.job.run = run_posting, .link = image->link, .text = text, .steps = 2
	};
	work_init(&letter->job.done, on_posted);
	work_init(&letter->delivered, on_delivered);
	image->letters++;
	image->link->users++;
	lane_submit(&image->mail, &letter->job);
}

void mail_announce(struct image *image)
{
	mail_send(image, json_pack("{ss}", "type", "news"));
}

void mail_ask_to_yield(struct image *image)
{
	const struct ownership *own = &image->link->ownership;

	mail_send(image, json_pack("{ss sI sI}", "type", "yield", "beat",
				   (json_int_t)own->lease.beat, "heir", (json_int_t)own->gateway));
}
