/* lunboxctl takeover LU...|--all. It answers when the LUs are served here, or have failed. */
#include <stdlib.h>
#include <string.h>

#include "control/control.h"
#include "disk.h"
#include "store/drivers/rbd/name.h"
#include "util/text.h"

#define POLL_INTERVAL (10 * MILLISECOND)
#define PATIENCE (30 * SECOND)

struct takeover {
	struct list link;
	struct call *call;
	struct timer timer;
	uint64_t began;
	json_t *pending; /* for the name of each LU, how often it had been taken over */
	json_t *taken, *errors;
};

static void note_error(struct takeover *takeover, const char *name, const char *problem)
{
	char text[STORE_MESSAGE_SIZE + 128];

	text_format(text, sizeof(text), "%s: %s", name, problem);
	json_array_append_new(takeover->errors, json_text(text));
}

static void note_failure(struct takeover *takeover, const struct disk *disk)
{
	const char *problem = disk_problem(disk);

	note_error(takeover, disk->lu->name, problem ? problem : "it is not ready; try again");
}

static void begin(struct disk *disk, void *context)
{
	struct takeover *takeover = context;

	if (disk->state != DISK_SERVING) {
		note_failure(takeover, disk);
	} else if (disk->store->info->shared) {
		/* Even one that seems active: it may have lost its lock and not know it yet. */
		json_object_set_new(takeover->pending, disk->lu->name,
				    json_integer(disk->takeovers));
		disk_take_over(disk);
	}
}

static void begin_all(struct node *node, void *takeover)
{
	list_for_each(disk, &node->disks, struct disk, link)
		if (!disk->retired && path_is_image(disk->lun->path))
			begin(disk, takeover);
}

static void collect(struct node *node, void *context)
{
	struct takeover *takeover = context;

	list_for_each(disk, &node->disks, struct disk, link) {
		json_t *before = json_object_get(takeover->pending, disk->lu->name);

		if (disk->retired || disk->taking_over || !before)
			continue;
		if (disk->state != DISK_SERVING || disk->lu->standby || disk->takeover_failed)
			note_failure(takeover, disk);
		else if (json_integer_value(before) != disk->takeovers)
			json_array_append_new(takeover->taken, json_string(disk->lu->name));
		json_object_del(takeover->pending, disk->lu->name);
	}
}

static void answer(struct takeover *takeover, const char *for_the_rest)
{
	const char *name;
	json_t *unused;

	json_object_foreach(takeover->pending, name, unused)
		note_error(takeover, name, for_the_rest);
	call_succeed(takeover->call,
		     json_pack("{so so}", "taken", takeover->taken, "errors", takeover->errors));
	json_decref(takeover->pending);
	timer_stop(&takeover->timer);
	list_remove(&takeover->link);
	free(takeover);
}

static void poll_disks(struct timer *timer)
{
	struct takeover *takeover = container_of(timer, struct takeover, timer);

	server_each_node(takeover->call->server, collect, takeover);
	if (json_object_size(takeover->pending) && monotonic_now() - takeover->began < PATIENCE)
		timer_start(timer, POLL_INTERVAL);
	else
		answer(takeover, "the cluster does not answer; the takeover goes on when it does");
}

void takeovers_abandon(struct server *server)
{
	list_for_each(takeover, &server->takeovers, struct takeover, link)
		answer(takeover, "lunboxd is stopping");
}

/* So that a typing mistake moves no LU at all. */
static bool check_names(struct call *call)
{
	for (size_t i = 0; i < call->count; i++) {
		const char *name = call->arguments[i];
		const struct config_lun *lun = config_find_lun(call->server->config, name);

		if (!lun)
			call_fail(call, "there is no LU %s; 'lunboxctl status' shows their names",
				  name);
		else if (!path_is_image(lun->path))
			call_fail(call, "%s is not an RBD image, so no other gateway has it", name);
		else
			continue;
		return false;
	}
	return true;
}

void command_takeover(struct call *call)
{
	struct server *server = call->server;
	bool all = call->count == 1 && !strcmp(call->arguments[0], "--all");

	if (!all && !check_names(call))
		return;

	struct takeover *takeover = server->stopping ? NULL : malloc(sizeof(*takeover));

	if (!takeover) {
		call_fail(call, "lunboxd is %s", server->stopping ? "stopping" : "out of memory");
		return;
	}
	*takeover = (struct takeover){ .call = call,
				       .began = monotonic_now(),
				       .pending = json_object(),
				       .taken = json_array(),
				       .errors = json_array() };
	list_append(&server->takeovers, &takeover->link);
	if (all)
		server_each_node(server, begin_all, takeover);
	for (size_t i = 0; !all && i < call->count; i++)
		if (!server_with_disk(server, call->arguments[i], begin, takeover))
			note_error(takeover, call->arguments[i], "it is not running");
	timer_init(&takeover->timer, &server->loop->runtime, poll_disks);
	timer_start(&takeover->timer, 0);
}
