/* The listening sockets of the SAS ports. */
#include <errno.h>
#include <event2/event.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "sas_ports.h"
#include "util/text.h"
#include "util/unix_socket.h"

#define ACCEPT_PAUSE (100 * MILLISECOND)

struct sas_socket {
	struct list link;
	struct server *server;
	int fd;
	struct event *event;
	struct timer pause;
	bool fresh; /* bound for a reload that has yet to commit */
	char path[];
};

static const struct config_sas_port *port_at(const struct config *config, const char *path)
{
	for (size_t i = 0; i < config->sas_port_count; i++)
		if (!strcmp(config->sas_ports[i]->socket, path))
			return config->sas_ports[i];
	return NULL;
}

struct arrival {
	struct shard *shard;
	const struct config_sas_port *port;
	int fd;
};

static void attach(void *context)
{
	const struct arrival *arrival = context;

	sas_ports_attach(arrival->shard, arrival->port, arrival->fd);
}

static void on_acceptable(evutil_socket_t listening, short what, void *context)
{
	struct sas_socket *socket = context;
	const struct config_sas_port *port = port_at(socket->server->config, socket->path);
	struct shard *shard = port ? placement_find(socket->server, port->target->iqn) : NULL;
	int fd = accept4(listening, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	(void)what;
	if (fd >= 0 && shard) {
		runtime_call(&shard->loop->runtime, attach, &(struct arrival){ shard, port, fd });
	} else if (fd >= 0) {
		close(fd);
	} else if (errno != EAGAIN) {
		/* The socket stays readable, so without a pause the loop would spin. */
		log_error(NULL, "cannot accept a link at %s: %s", socket->path, strerror(errno));
		event_del(socket->event);
		timer_start(&socket->pause, ACCEPT_PAUSE);
	}
}

static void start(struct sas_socket *socket)
{
	if (event_add(socket->event, NULL))
		log_error(NULL, "cannot accept links at %s: out of memory", socket->path);
}

static void on_pause_over(struct timer *timer)
{
	start(container_of(timer, struct sas_socket, pause));
}

static void destroy(struct sas_socket *socket)
{
	timer_stop(&socket->pause);
	unlink(socket->path);
	event_free(socket->event);
	close(socket->fd);
	list_remove(&socket->link);
	free(socket);
}

/* Returns 0 or an errno. */
static int bind_fresh(struct server *server, const char *path)
{
	int fd = unix_listen(path);

	if (fd < 0)
		return errno;

	size_t size = strlen(path) + 1;
	struct sas_socket *socket = calloc(1, sizeof(*socket) + size);

	if (socket)
		socket->event = event_new(server->loop->base, fd, EV_READ | EV_PERSIST,
					  on_acceptable, socket);
	if (!socket || !socket->event) {
		close(fd);
		free(socket);
		return ENOMEM;
	}
	socket->server = server;
	socket->fd = fd;
	socket->fresh = true;
	memcpy(socket->path, path, size);
	timer_init(&socket->pause, &server->loop->runtime, on_pause_over);
	list_append(&server->sas_sockets, &socket->link);
	return 0;
}

static bool is_bound(const struct server *server, const char *path)
{
	list_for_each(socket, &server->sas_sockets, struct sas_socket, link)
		if (!strcmp(socket->path, path))
			return true;
	return false;
}

bool sas_sockets_prepare(struct server *server, const struct config *config, config_report *report,
			 void *context)
{
	bool all = true;

	for (size_t i = 0; i < config->sas_port_count; i++) {
		const struct config_sas_port *port = config->sas_ports[i];
		int error = is_bound(server, port->socket) ? 0 : bind_fresh(server, port->socket);
		char message[2 * PATH_MAX];

		if (!error)
			continue;
		text_format(message, sizeof(message), "%s:%u: cannot listen on %s: %s",
			    port->section.file, port->section.line, port->socket,
			    error == EADDRINUSE ? "another program has it, or it is not a socket"
			    : error == ENOENT	? "its folder does not exist"
						: strerror(error));
		report(context, true, message);
		all = false;
	}
	return all;
}

void sas_sockets_roll_back(struct server *server)
{
	list_for_each(socket, &server->sas_sockets, struct sas_socket, link)
		if (socket->fresh)
			destroy(socket);
}

void sas_sockets_commit(struct server *server, const struct config *config)
{
	list_for_each(socket, &server->sas_sockets, struct sas_socket, link) {
		const struct config_sas_port *port = port_at(config, socket->path);

		if (port && socket->fresh)
			log_info(NULL, "SAS port %s listens on %s", port->section.name,
				 socket->path);
		socket->fresh = false;
		if (!port)
			destroy(socket);
	}
}

void sas_sockets_start(struct server *server)
{
	list_for_each(socket, &server->sas_sockets, struct sas_socket, link)
		start(socket);
}

void sas_sockets_close(struct server *server)
{
	list_for_each(socket, &server->sas_sockets, struct sas_socket, link)
		destroy(socket);
}
