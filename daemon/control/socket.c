#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/control.h"
#include "util/acceptor.h"
#include "util/files.h"
#include "util/log.h"
#include "util/socket_file.h"
#include "util/text.h"
#include "util/unix_socket.h"

enum { MAX_CLIENTS = 64, CLIENT_TIMEOUT_SECONDS = 30 };

struct control {
	struct lunboxd *daemon;
	struct acceptor acceptor;
	struct list clients;
	size_t client_count;
};

struct client {
	struct call call;
	struct list link;
	struct bufferevent *stream;
	bool executing;
};

static void drop(struct client *client)
{
	client->call.daemon->control->client_count--;
	list_remove(&client->link);
	bufferevent_free(client->stream);
	free(client);
}

static void on_sent(struct bufferevent *stream, void *client)
{
	(void)stream;
	drop(client);
}

static void on_trouble(struct bufferevent *stream, short what, void *client)
{
	(void)stream, (void)what;
	drop(client);
}

static int append(const char *text, size_t length, void *buffer)
{
	return evbuffer_add(buffer, text, length);
}

static void send_answer(struct call *call, json_t *answer)
{
	struct client *client = container_of(call, struct client, call);
	struct evbuffer *output = bufferevent_get_output(client->stream);

	client->executing = false;
	bufferevent_setcb(client->stream, NULL, on_sent, on_trouble, client);
	if (!answer || json_dump_callback(answer, append, output, JSON_COMPACT) ||
	    evbuffer_add(output, "\n", 1))
		drop(client);
	json_decref(answer);
}

static void on_input(struct bufferevent *stream, void *context)
{
	struct client *client = context;
	struct evbuffer *input = bufferevent_get_input(stream);
	size_t length;
	char *line = evbuffer_readln(input, &length, EVBUFFER_EOL_LF);

	if (!line && evbuffer_get_length(input) < MAX_REQUEST)
		return;
	/* No event can free the client from here until its answer. */
	bufferevent_disable(stream, EV_READ);
	client->executing = true;
	if (line)
		control_execute(&client->call, line, length);
	else
		call_refuse(&client->call, ERROR_INVALID, "the request is too long");
	free(line);
}

/* A client that says nothing must not keep out one that has something to say. */
static bool make_room(struct control *control)
{
	list_for_each(client, &control->clients, struct client, link)
		if (control->client_count >= MAX_CLIENTS && !client->executing)
			drop(client);
	return control->client_count < MAX_CLIENTS;
}

/* Takes over the socket. NULL means no room or no memory. */
static struct client *add_client(struct lunboxd *daemon, int fd)
{
	struct client *client = make_room(daemon->control) ? calloc(1, sizeof(*client)) : NULL;
	struct timeval timeout = { .tv_sec = CLIENT_TIMEOUT_SECONDS };

	if (client)
		client->stream =
			bufferevent_socket_new(daemon->loop->base, fd, BEV_OPT_CLOSE_ON_FREE);
	if (!client || !client->stream) {
		close(fd);
		free(client);
		return NULL;
	}
	client->call = (struct call){ .daemon = daemon, .fd = fd, .answer = send_answer };
	list_append(&daemon->control->clients, &client->link);
	daemon->control->client_count++;
	bufferevent_setcb(client->stream, on_input, NULL, on_trouble, client);
	bufferevent_setwatermark(client->stream, EV_READ, 0, MAX_REQUEST);
	bufferevent_set_timeouts(client->stream, &timeout, &timeout);
	return client;
}

static void on_client(struct acceptor *acceptor, int fd, const struct sockaddr_storage *peer)
{
	struct client *client =
		add_client(container_of(acceptor, struct control, acceptor)->daemon, fd);

	(void)peer;
	if (client)
		bufferevent_enable(client->stream, EV_READ);
}

/* Takes over the socket. Returns false without memory. */
static bool create(struct lunboxd *daemon, int fd)
{
	struct control *control = calloc(1, sizeof(*control));

	if (!control)
		close(fd);
	if (!control || !acceptor_open(&control->acceptor, daemon->loop, fd, on_client)) {
		free(control);
		return false;
	}
	control->daemon = daemon;
	list_init(&control->clients);
	daemon->control = control;
	return true;
}

static int listen_at(const char *path)
{
	char folder[PATH_MAX];

	text_format(folder, sizeof(folder), "%.*s", (int)(strrchr(path, '/') - path), path);
	errno = make_folders(folder, 0750);
	return errno ? -1 : unix_listen(path);
}

bool control_open(struct lunboxd *daemon, bool required)
{
	int fd = listen_at(daemon->control_socket);

	if (fd < 0) {
		log_write(required ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING, NULL,
			  "cannot open the control socket %s: %s", daemon->control_socket,
			  errno == EADDRINUSE ? "another lunboxd has it, or it is not a socket"
					      : strerror(errno));
		return !required;
	}
	if (!create(daemon, fd)) {
		log_error(NULL, "cannot open the control socket: out of memory");
		return false;
	}
	control_resume(daemon);
	return true;
}

size_t control_pause(struct lunboxd *daemon)
{
	acceptor_pause(&daemon->control->acceptor);
	return daemon->control->client_count;
}

void control_resume(struct lunboxd *daemon)
{
	acceptor_start(&daemon->control->acceptor);
}

size_t control_count_calls(const struct lunboxd *daemon)
{
	size_t count = 0;

	list_for_each(client, &daemon->control->clients, struct client, link)
		count += client->executing;
	return count;
}

void control_export(const struct lunboxd *daemon, const struct call *call, json_t *state,
		    struct handover *handover)
{
	handover_set(handover, state, "control",
		     handover_put_fd(handover, acceptor_fd(&daemon->control->acceptor)));
	handover_set(handover, state, "caller", handover_put_fd(handover, call->fd));
}

struct call *control_import(struct lunboxd *daemon, const json_t *state, struct handover *handover)
{
	int listener = handover_take_fd(handover, state, "control");
	int caller = handover_take_fd(handover, state, "caller");
	struct client *client = handover_is_sound(handover) && create(daemon, listener)
					? add_client(daemon, caller)
					: NULL;

	if (!client) {
		handover_fail(handover, "out of memory");
		return NULL;
	}
	client->executing = true;
	return &client->call;
}

void control_close(struct lunboxd *daemon)
{
	struct control *control = daemon->control;

	if (!control)
		return;
	list_for_each(client, &control->clients, struct client, link)
		drop(client);
	socket_file_remove(daemon->control_socket);
	acceptor_close(&control->acceptor);
	free(control);
	daemon->control = NULL;
}
