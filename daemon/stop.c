/*
 * A bounded stop. In the first half of stop_timeout initiators may finish their I/O and log out;
 * in the second the rest is aborted and the disks are flushed and closed.
 */
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "control/control.h"
#include "disk.h"
#include "listener.h"
#include "reload.h"
#include "sas_ports.h"

#define POLL_INTERVAL (5 * MILLISECOND)
/* Not every initiator heeds the request, and an idle one loses nothing. */
#define LOGOUT_GRACE SECOND

static void request_logouts(struct shard *shard, void *unused)
{
	uint64_t seconds = shard->server->config->daemon.stop_timeout / 2 / SECOND;

	(void)unused;
	iscsi_request_logouts(&shard->gate.host,
			      (uint16_t)min_u64(max_u64(seconds, 1), UINT16_MAX));
}

static void look_for_tasks(struct node *node, void *found)
{
	list_for_each(lu, &node->target->lus, struct lu, in_target)
		if (lu->task_count)
			*(bool *)found = true;
}

static bool has_tasks(struct server *server)
{
	bool found = false;

	server_each_node(server, look_for_tasks, &found);
	return found;
}

static void name_stuck_disk(const struct disk *disk, bool last_word)
{
	const struct task *task = list_first(&disk->lu->at_store, struct task, queue);
	struct log_scope scope = { disk->node->target->name, disk->lu->name,
				   task ? task->nexus->initiator : NULL };

	if (task)
		log_write(last_word ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING, &scope,
			  "%s is stuck: it has been at the store for %" PRIu64 " ms",
			  task_command_name(task),
			  (monotonic_now() - task->sent_to_store) / MILLISECOND);
	else if (last_word)
		log_error(&scope, "%s is stuck being %s", disk->lun->path,
			  disk->flushing		? "flushed"
			  : disk->state == DISK_OPENING ? "opened"
							: "closed");
}

static void name_stuck(struct shard *shard, void *last_word)
{
	list_for_each(node, &shard->nodes, struct node, link)
		list_for_each(disk, &node->disks, struct disk, link)
			name_stuck_disk(disk, *(bool *)last_word);
}

/* Threads that are stuck in the kernel cannot be joined. */
static void give_up(struct server *server)
{
	server_each_shard(server, name_stuck, &(bool){ true });
	log_error(NULL, "stopping without waiting any longer; see stop_timeout");
	control_close(server);
	log_stop_writer();
	_exit(EXIT_FAILURE);
}

static void poll_stop(struct timer *timer)
{
	struct server *server = container_of(timer, struct server, stop_timer);
	uint64_t elapsed = monotonic_now() - server->stop_began;
	uint64_t timeout = server->config->daemon.stop_timeout;

	if (!server->sessions_closed && (!server->session_count || elapsed >= timeout / 2 ||
					 (elapsed >= LOGOUT_GRACE && !has_tasks(server)))) {
		server->sessions_closed = true;
		server_each_shard(server, name_stuck, &(bool){ false });
		server_each_shard(server, nodes_retire_all, NULL);
	}
	if (server->sessions_closed && !server->live_nodes) {
		log_info(NULL, "stopped");
		server->loop->stopping = true;
	} else if (elapsed >= timeout) {
		give_up(server);
	} else {
		timer_start(timer, POLL_INTERVAL);
	}
}

void server_stop(struct server *server)
{
	if (server->stopping)
		return;
	server->stopping = true;
	server->stop_began = monotonic_now();
	log_info(NULL, "stopping");
	systemd_notify_stopping();
	reloads_abandon(server);
	takeovers_abandon(server);
	listeners_close(server);
	sas_sockets_close(server);
	server_each_node(server, sas_ports_wind_down, NULL);
	iscsi_close_all(&server->gate.host);
	server_each_shard(server, request_logouts, NULL);
	timer_init(&server->stop_timer, &server->loop->runtime, poll_stop);
	timer_start(&server->stop_timer, 0);
}
