/*
 * All that can fail is checked first, and then nothing has changed yet. After that come three
 * phases: apply the difference and close the disks that go; open and grow the others; show the
 * new ones. Each waits only so long for the disks, so one that hangs holds up no other.
 */
#include "reload.h"

#include <stdlib.h>
#include <string.h>

#include "control/control.h"
#include "disk.h"
#include "listener.h"
#include "sas_ports.h"
#include "util/text.h"

#define DISK_PATIENCE (3 * SECOND)
#define POLL_INTERVAL MILLISECOND

struct reload {
	struct list link;
	struct server *server;
	bool dry_run, applied;
	reload_done *done;
	void *context;
	json_t *changes, *warnings, *errors;

	struct timer timer;
	void (*next_phase)(struct reload *reload);
	unsigned last_awaited;
	uint64_t last_progress;
};

static void note_problem(void *context, bool is_error, const char *message)
{
	const struct reload *reload = context;

	json_array_append_new(is_error ? reload->errors : reload->warnings, json_text(message));
	if (!reload->dry_run)
		log_write(is_error ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING, NULL, "%s", message);
}

static void note_change(void *context, const char *text)
{
	const struct reload *reload = context;

	json_array_append_new(reload->changes, json_text(text));
	if (!reload->dry_run)
		log_info(NULL, "reload: %s", text);
}

static void start_next(struct server *server);

static void answer(struct reload *reload)
{
	json_t *outcome =
		json_pack("{sb so so so}", "applied", reload->applied, "changes", reload->changes,
			  "warnings", reload->warnings, "errors", reload->errors);

	if (reload->done)
		reload->done(reload->context, outcome);
	json_decref(outcome);
	timer_stop(&reload->timer);
	if (reload->server->reload == reload)
		reload->server->reload = NULL;
	free(reload);
}

static void note_disk_problems(struct node *node, void *context)
{
	const struct reload *reload = context;

	list_for_each(disk, &node->disks, struct disk, link) {
		const char *problem = disk->state == DISK_OPENING && !disk->trouble
					      ? "it is still being opened"
				      : disk->retired ? "it is still being closed"
						      : disk_problem(disk);
		char message[STORE_MESSAGE_SIZE + 128];

		if (!problem)
			continue;
		text_format(message, sizeof(message), "lun %s: %s", disk->lu->name, problem);
		json_array_append_new(reload->warnings, json_text(message));
	}
}

static void publish(struct reload *reload)
{
	struct server *server = reload->server;
	/* Who names a file on the command line wants that file or an error. */
	bool hopeless = !server->config->file && server->unserved_disks;

	server_each_shard(server, nodes_publish_disks, NULL);
	server_each_node(server, note_disk_problems, reload);
	answer(reload);
	if (hopeless) {
		server->exit_status = EXIT_FAILURE;
		server_stop(server);
		return;
	}
	listeners_start(server);
	sas_sockets_start(server);
	systemd_notify_ready(server);
	start_next(server);
}

static void poll_disks(struct timer *timer)
{
	struct reload *reload = container_of(timer, struct reload, timer);
	unsigned awaited = reload->server->awaited_disks;
	uint64_t now = monotonic_now();

	if (awaited != reload->last_awaited) {
		reload->last_awaited = awaited;
		reload->last_progress = now;
	}
	if (awaited && now - reload->last_progress < DISK_PATIENCE)
		timer_start(timer, POLL_INTERVAL);
	else
		reload->next_phase(reload);
}

static void await_disks(struct reload *reload, void (*next_phase)(struct reload *))
{
	reload->next_phase = next_phase;
	reload->last_awaited = 0;
	timer_start(&reload->timer, reload->server->awaited_disks ? POLL_INTERVAL : 0);
}

static void open_disks(struct reload *reload)
{
	server_each_shard(reload->server, nodes_open_disks, NULL);
	await_disks(reload, publish);
}

static void commit(struct reload *reload, struct config *config)
{
	static const enum log_level levels[] = {
		[CONFIG_LOG_ERROR] = LOG_LEVEL_ERROR,
		[CONFIG_LOG_WARNING] = LOG_LEVEL_WARNING,
		[CONFIG_LOG_INFO] = LOG_LEVEL_INFO,
		[CONFIG_LOG_DEBUG] = LOG_LEVEL_DEBUG,
	};
	struct server *server = reload->server;
	struct config *old = server->config;

	reload->applied = true;
	server->config = config;
	server->budget.limit = (size_t)config->daemon.buffer_limit;
	server->budget.account_limit = (size_t)config->daemon.session_buffer_limit;
	log_configure(levels[config->daemon.log_level], config->daemon.log_rate);
	listeners_commit(server, config);
	sas_sockets_commit(server, config);
	http_commit(server);
	gate_configure(&server->gate, config);
	iscsi_review_sessions(&server->gate.host);
	if (!placements_update(server, config))
		note_problem(reload, false, "out of memory: some targets are not served");
	server_each_shard(server, nodes_apply, config);
	if (old)
		config_unref(old);
	await_disks(reload, open_disks);
}

static void note_restart_keys(struct reload *reload, const struct config_daemon *next)
{
	const struct server *server = reload->server;
	const struct {
		bool changed;
		const char *message;
	} keys[] = {
		{ strcmp(next->state_dir, server->state_dir) != 0,
		  "state_dir changes only with a restart" },
		{ strcmp(next->control_socket, server->control_socket) != 0,
		  "control_socket changes only with a restart" },
		{ next->io_engine != server->io_engine, "io_engine changes only with a restart" },
		{ next->threads && next->threads != server->shard_limit,
		  "threads changes only with a restart" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (keys[i].changed)
			note_problem(reload, false, keys[i].message);
}

/* Takes over the configuration, which may be NULL. Returns whether it is being applied. */
static bool attempt(struct reload *reload, struct config *config)
{
	struct server *server = reload->server;

	if (!config)
		return false;
	listeners_assign_tags(server, config);

	bool sound = listeners_prepare(server, config, reload->dry_run, note_problem, reload);
	const char *failure = reload->dry_run ? NULL : shards_prepare(server, config);

	if (failure)
		note_problem(reload, true, failure);
	sound &= sas_sockets_prepare(server, config, note_problem, reload);
	sound &= http_prepare(server, config, note_problem, reload) && !failure;
	note_restart_keys(reload, &config->daemon);
	if (sound && server->config)
		config_describe_changes(server->config, config, note_change, reload);
	if (sound && !reload->dry_run) {
		commit(reload, config);
		return true;
	}
	listeners_roll_back(server);
	sas_sockets_roll_back(server);
	http_roll_back(server);
	config_unref(config);
	return false;
}

static void run(struct reload *reload)
{
	struct server *server = reload->server;
	const char *file = server->config->file;

	server->reload = reload;
	if (!reload->dry_run)
		systemd_notify_reloading();
	if (!file)
		note_problem(reload, true,
			     "lunboxd was started without --config, so it cannot reload");
	if (file && attempt(reload, config_load(file, note_problem, reload)))
		return;
	if (!reload->dry_run) {
		log_error(NULL, "the reload failed, and nothing has changed");
		systemd_notify_ready(server);
	}
	answer(reload);
}

static void start_next(struct server *server)
{
	while (!server->reload && !list_empty(&server->queued_reloads))
		run(container_of(list_pop(&server->queued_reloads), struct reload, link));
}

static struct reload *create(struct server *server)
{
	struct reload *reload = calloc(1, sizeof(*reload));

	if (!reload) {
		log_error(NULL, "cannot load the configuration: out of memory");
		return NULL;
	}
	reload->server = server;
	reload->changes = json_array();
	reload->warnings = json_array();
	reload->errors = json_array();
	timer_init(&reload->timer, &server->loop->runtime, poll_disks);
	return reload;
}

bool reload_begin_first(struct server *server, struct config *config)
{
	struct reload *reload = create(server);

	if (!reload) {
		config_unref(config);
		return false;
	}
	server->reload = reload;
	if (attempt(reload, config))
		return true;
	answer(reload);
	return false;
}

void reloads_abandon(struct server *server)
{
	if (server->reload)
		answer(server->reload);
	for (struct reload *reload;
	     (reload = list_take(&server->queued_reloads, struct reload, link));) {
		json_array_append_new(reload->errors, json_string("lunboxd is stopping"));
		answer(reload);
	}
}

void reload_request(struct server *server, bool dry_run, reload_done *done, void *context)
{
	struct reload *reload = create(server);

	if (!reload) {
		if (done)
			done(context, NULL);
		return;
	}
	reload->dry_run = dry_run;
	reload->done = done;
	reload->context = context;
	list_append(&server->queued_reloads, &reload->link);
	if (server->stopping)
		reloads_abandon(server);
	else
		start_next(server);
}
