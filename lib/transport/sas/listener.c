#include "transport/sas/listener.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/acceptor.h"
#include "util/log.h"
#include "util/socket_file.h"
#include "util/text.h"
#include "util/unix_socket.h"

/* So that sockets do not pile up for a loop that does not answer. */
enum { MAX_ARRIVALS = 256 };

struct listener {
	struct list link;
	struct transport *transport;
	struct acceptor acceptor;
	atomic_uint references; /* the list's, and one for each arrival */
	bool fresh;		/* bound for a reload that has yet to commit */
	char path[];
};

static struct list *listeners_of(const struct transport *transport)
{
	return &container_of(transport, struct sas_transport, base)->listeners;
}

static const struct config_sas_port *port_in(const struct config *config,
					     const struct listener *listener)
{
	for (size_t i = 0; config && i < config->sas_port_count; i++)
		if (!strcmp(config->sas_ports[i]->socket, listener->path))
			return config->sas_ports[i];
	return NULL;
}

static void release(struct listener *listener)
{
	if (atomic_fetch_sub(&listener->references, 1) == 1)
		free(listener);
}

/* A socket on its way to its port's loop. */
struct arrival {
	struct work work;
	struct listener *listener;
	struct transport_loop *loop;
	int fd;
};

static void arrive(struct work *work)
{
	struct arrival *arrival = container_of(work, struct arrival, work);
	const struct config_sas_port *port = port_in(arrival->loop->config, arrival->listener);

	if (port)
		sas_take_link(arrival->loop, port, arrival->fd);
	else
		close(arrival->fd);
	release(arrival->listener);
	free(arrival);
}

static void on_accepted(struct acceptor *acceptor, int fd, const struct sockaddr_storage *peer)
{
	struct listener *listener = container_of(acceptor, struct listener, acceptor);
	const struct transport *transport = listener->transport;
	const struct config_sas_port *port = port_in(transport->config, listener);
	struct transport_loop *loop =
		port ? transport->context->find_loop(transport, port->target->iqn) : NULL;
	struct arrival *arrival =
		loop && listener->references <= MAX_ARRIVALS ? malloc(sizeof(*arrival)) : NULL;

	(void)peer;
	if (!arrival) {
		close(fd);
		return;
	}
	*arrival = (struct arrival){ .listener = listener, .loop = loop, .fd = fd };
	listener->references++;
	work_init(&arrival->work, arrive);
	runtime_post(loop->runtime, &arrival->work);
}

static void destroy(struct listener *listener)
{
	socket_file_remove(listener->path);
	acceptor_close(&listener->acceptor);
	list_remove(&listener->link);
	release(listener);
}

/* Takes over the socket. Returns false without memory. */
static bool create(struct transport *transport, const char *path, int fd, bool fresh)
{
	size_t length = strlen(path);
	struct listener *listener = calloc(1, sizeof(*listener) + length + 1);
	struct loop *loop = loop_of(transport->context->main_loop);

	if (!listener)
		close(fd);
	if (!listener || !acceptor_open(&listener->acceptor, loop, fd, on_accepted)) {
		free(listener);
		return false;
	}
	listener->transport = transport;
	listener->references = 1;
	listener->fresh = fresh;
	memcpy(listener->path, path, length + 1);
	list_append(listeners_of(transport), &listener->link);
	return true;
}

/* Returns 0 or an errno. */
static int bind_fresh(struct transport *transport, const char *path)
{
	/* At the start nobody is kept waiting, so a slow disk may take its time. */
	int fd = transport->config ? socket_file_listen(path) : unix_listen(path);

	if (fd < 0)
		return errno;
	return create(transport, path, fd, true) ? 0 : ENOMEM;
}

static bool is_bound(struct transport *transport, const char *path)
{
	list_for_each(listener, listeners_of(transport), struct listener, link)
		if (!strcmp(listener->path, path))
			return true;
	return false;
}

void sas_listeners_init(struct transport *transport)
{
	list_init(listeners_of(transport));
}

bool sas_listeners_prepare(struct transport *transport, const struct config *config, bool dry_run,
			   config_report *report, void *context)
{
	bool all = true;

	(void)dry_run;
	for (size_t i = 0; i < config->sas_port_count; i++) {
		const struct config_sas_port *port = config->sas_ports[i];
		int error =
			is_bound(transport, port->socket) ? 0 : bind_fresh(transport, port->socket);
		char message[2 * PATH_MAX];

		if (!error)
			continue;
		config_locate(message, sizeof(message), &port->section);
		text_append(message, sizeof(message), "cannot listen on %s: %s", port->socket,
			    error == EADDRINUSE	 ? "another program has it, or it is not a socket"
			    : error == ENOENT	 ? "its folder does not exist"
			    : error == ETIMEDOUT ? "the storage of its folder does not answer"
						 : strerror(error));
		report(context, true, message);
		all = false;
	}
	return all;
}

void sas_listeners_roll_back(struct transport *transport)
{
	list_for_each(listener, listeners_of(transport), struct listener, link)
		if (listener->fresh)
			destroy(listener);
}

void sas_listeners_commit(struct transport *transport)
{
	list_for_each(listener, listeners_of(transport), struct listener, link) {
		const struct config_sas_port *port = port_in(transport->config, listener);

		if (port && listener->fresh)
			log_info(NULL, "SAS port %s listens on %s", port->section.name,
				 listener->path);
		listener->fresh = false;
		if (!port)
			destroy(listener);
	}
}

void sas_listeners_listen(struct transport *transport)
{
	list_for_each(listener, listeners_of(transport), struct listener, link)
		acceptor_start(&listener->acceptor);
}

/* A socket that is on its way to its loop gets there before any call that follows. */
bool sas_listeners_pause(struct transport *transport)
{
	list_for_each(listener, listeners_of(transport), struct listener, link)
		acceptor_pause(&listener->acceptor);
	return false;
}

void sas_listeners_export(const struct transport *transport, json_t *object,
			  struct handover *handover)
{
	json_t *sockets = json_object();

	list_for_each(listener, listeners_of(transport), struct listener, link)
		handover_set(handover, sockets, port_in(transport->config, listener)->section.name,
			     handover_put_fd(handover, acceptor_fd(&listener->acceptor)));
	handover_set(handover, object, "sockets", sockets);
}

void sas_listeners_import(struct transport *transport, const struct config *config,
			  const json_t *object, struct handover *handover)
{
	for (size_t i = 0; i < config->sas_port_count; i++) {
		const struct config_sas_port *port = config->sas_ports[i];
		int fd = handover_take_fd(handover, json_object_get(object, "sockets"),
					  port->section.name);

		if (fd >= 0 && !create(transport, port->socket, fd, false))
			handover_fail(handover, "out of memory");
	}
}

void sas_listeners_close(struct transport *transport)
{
	list_for_each(listener, listeners_of(transport), struct listener, link)
		destroy(listener);
}
