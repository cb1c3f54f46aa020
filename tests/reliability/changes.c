/*
 * Eight clients put and delete at once, and kill -9 comes at random moments. LUNBOX_TEST_ROUNDS
 * says how often.
 */
#include <limits.h>
#include <pthread.h>
#include <sys/socket.h>
#include <unistd.h>

#include "reliability/stamps.h"
#include "support/control.h"
#include "util/text.h"
#include "util/unix_socket.h"

enum { CLIENTS = 8, DISKS = 3, DEFAULT_ROUNDS = 10, LONGEST_LIFE_US = 300000, CALM_CHANGES = 25 };

/* A queue depth stands for the content of its section, and 0 for none. */
struct disk {
	char path[PATH_MAX], name[32];
	char naa[33]; /* once it has been confirmed */
	unsigned confirmed, sent;
	bool may_be_forgotten;
};

/* cmocka's checks are not for threads, so it keeps its complaint for later. */
struct client {
	pthread_t thread;
	const char *socket;
	unsigned seed, changes, limit;
	struct disk disks[DISKS];
	char complaint[1024];
};

struct history {
	struct daemon *daemon;
	struct client clients[CLIENTS];
	unsigned long changes;
};

/* Takes over the arguments. Returns NULL if the daemon has gone. */
static json_t *ask(const struct client *client, const char *command, json_t *arguments)
{
	json_t *request = json_pack("{ss so}", "command", command, "arguments", arguments);
	char *line = json_dumps(request, JSON_COMPACT);
	int fd = unix_connect(client->socket);
	bool sent = fd >= 0 && send(fd, line, strlen(line), MSG_NOSIGNAL) > 0 &&
		    send(fd, "\n", 1, MSG_NOSIGNAL) > 0;
	json_t *answer = sent ? json_loadfd(fd, JSON_DISABLE_EOF_CHECK, NULL) : NULL;

	if (fd >= 0)
		close(fd);
	free(line);
	json_decref(request);
	return answer;
}

static const char *text_in(const json_t *object, const char *member)
{
	const char *value = json_string_value(json_object_get(object, member));

	return value ? value : "";
}

static json_t *send_change(struct client *client, struct disk *disk)
{
	unsigned choice = (unsigned)rand_r(&client->seed) % 4;

	if (disk->confirmed && choice < 2) {
		disk->sent = 0;
		disk->may_be_forgotten = choice;
		return ask(client, "delete",
			   json_pack("[sss*]", "lun", disk->name, choice ? "--forget" : NULL));
	}
	disk->sent = disk->confirmed % 1000 + 1;
	return ask(client, "put",
		   json_pack("[ss s+ s o]", "lun", "store", "path=", disk->path, "size=1M",
			     json_sprintf("queue_depth=%u", disk->sent)));
}

static void confirm(struct client *client, struct disk *disk, const json_t *result)
{
	const char *naa = text_in(result, "naa");

	if (disk->sent && disk->naa[0] && strcmp(naa, disk->naa) != 0)
		text_format(client->complaint, sizeof(client->complaint), "%s has another identity",
			    disk->path);
	if (disk->sent || disk->may_be_forgotten)
		text_copy(disk->naa, sizeof(disk->naa), naa);
	text_copy(disk->name, sizeof(disk->name), text_in(result, "name"));
	disk->confirmed = disk->sent;
	disk->may_be_forgotten = false;
	client->changes++;
}

static void *keep_changing(void *context)
{
	struct client *client = context;

	for (client->changes = 0; client->changes < client->limit && !client->complaint[0];) {
		struct disk *disk = &client->disks[rand_r(&client->seed) % DISKS];
		json_t *answer = send_change(client, disk);

		if (!answer)
			break;
		if (json_object_get(answer, "result"))
			confirm(client, disk, json_object_get(answer, "result"));
		else
			text_format(client->complaint, sizeof(client->complaint), "%s: %s",
				    disk->path, text_in(answer, "error"));
		json_decref(answer);
	}
	return NULL;
}

static void start_clients(struct history *history, unsigned limit)
{
	for (struct client *client = history->clients; client < history->clients + CLIENTS;
	     client++) {
		client->limit = limit;
		assert_int_equal(pthread_create(&client->thread, NULL, keep_changing, client), 0);
	}
}

static void join_clients(struct history *history)
{
	for (size_t i = 0; i < CLIENTS; i++)
		pthread_join(history->clients[i].thread, NULL);
	for (size_t i = 0; i < CLIENTS; i++) {
		assert_string_equal(history->clients[i].complaint, "");
		history->changes += history->clients[i].changes;
	}
}

static const json_t *find_by(const json_t *array, const char *outer, const char *path)
{
	const json_t *entry;
	size_t index;

	json_array_foreach(array, index, entry)
		if (!strcmp(text_in(outer ? json_object_get(entry, outer) : entry, "path"), path))
			return entry;
	return NULL;
}

/* What was sent and not confirmed may have happened or not, and from now on it is the one. */
static void check_disk(struct disk *disk, const json_t *sections, const json_t *served)
{
	const json_t *section = find_by(sections, "keys", disk->path);
	const json_t *lu = find_by(served, NULL, disk->path);
	unsigned depth = (unsigned)strtoul(text_in(json_object_get(section, "keys"), "queue_depth"),
					   NULL, 10);

	if (depth != disk->confirmed && depth != disk->sent)
		give_up("%s is at %u, though %u was confirmed and %u sent", disk->path, depth,
			disk->confirmed, disk->sent);
	assert_int_equal(!lu, !section);
	if (lu)
		assert_string_equal(text_in(lu, "state"), "ready");
	if (lu && disk->confirmed) {
		assert_string_equal(text_in(lu, "name"), disk->name);
		assert_string_equal(text_in(lu, "naa"), disk->naa);
	}
	if (lu || disk->may_be_forgotten)
		text_copy(disk->naa, sizeof(disk->naa), text_in(lu, "naa"));
	text_copy(disk->name, sizeof(disk->name), text_in(lu, "name"));
	disk->confirmed = disk->sent = depth;
	disk->may_be_forgotten = false;
}

static void check_all(struct history *history)
{
	const json_t *sections =
		json_object_get(control_json(history->daemon, "get lun"), "sections");
	const json_t *served = json_object_get(control_json(history->daemon, "status"), "luns");

	assert_int_equal(json_array_size(sections), json_array_size(served));
	for (size_t i = 0; i < (size_t)CLIENTS * DISKS; i++)
		check_disk(&history->clients[i / DISKS].disks[i % DISKS], sections, served);
}

static struct history *begin(void)
{
	struct history *history = scratch(sizeof(*history));

	history->daemon = SERVE(0);
	for (size_t i = 0; i < CLIENTS; i++) {
		struct client *client = &history->clients[i];

		client->socket = daemon_path(history->daemon, "control.sock");
		client->seed = random_below(UINT32_MAX);
		for (size_t j = 0; j < DISKS; j++)
			text_format(client->disks[j].path, PATH_MAX, "%s/%zu-%zu.img",
				    history->daemon->folder, i, j);
	}
	return history;
}

TEST(eight_clients_and_reloads_at_once_leave_what_was_confirmed)
{
	struct history *history = begin();

	start_clients(history, CALM_CHANGES);
	for (int i = 0; i < CALM_CHANGES; i++)
		control_try(history->daemon, "reload", NULL);
	join_clients(history);
	assert_int_equal(history->changes, CLIENTS * CALM_CHANGES);
	check_all(history);
	assert_string_equal(control(history->daemon, "reload"), "No changes.\n");
}

static void live_and_die(void *context)
{
	struct history *history = context;

	start_clients(history, UINT_MAX);
	usleep(random_below(LONGEST_LIFE_US));
	daemon_kill(history->daemon);
	join_clients(history);
	daemon_start(history->daemon);
	check_all(history);
}

TEST(kill_9_loses_no_put_and_no_delete_that_was_confirmed)
{
	struct history *history = begin();
	unsigned long rounds = number_from_environment("LUNBOX_TEST_ROUNDS", DEFAULT_ROUNDS);

	for (unsigned long round = 0; round < rounds; round++)
		run_round(live_and_die, history);
	printf("# %lu rounds, %lu confirmed changes\n", rounds, history->changes);
	assert_true(history->changes > 0);
}
