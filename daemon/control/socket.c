#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/control.h"
#include "store/record.h"
#include "util/log.h"
#include "util/text.h"
#include "util/unix_socket.h"

enum { MAX_CLIENTS = 64, CLIENT_TIMEOUT_SECONDS = 30 };

#define ACCEPT_PAUSE (100 * MILLISECOND)

struct control {
	struct evconnlistener *listener;
	struct timer pause;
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
	client->call.server->control->client_count--;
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
		call_fail(&client->call, "the request is too long");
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

static void on_client(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *address,
		      int length, void *context)
{
	struct server *server = context;
	struct client *client = make_room(server->control) ? calloc(1, sizeof(*client)) : NULL;
	struct timeval timeout = { .tv_sec = CLIENT_TIMEOUT_SECONDS };

	(void)listener, (void)address, (void)length;
	if (client)
		client->stream =
			bufferevent_socket_new(server->loop->base, fd, BEV_OPT_CLOSE_ON_FREE);
	if (!client || !client->stream) {
		close(fd);
		free(client);
		return;
	}
	client->call = (struct call){ .server = server, .fd = fd, .answer = send_answer };
	list_append(&server->control->clients, &client->link);
	server->control->client_count++;
	bufferevent_setcb(client->stream, on_input, NULL, on_trouble, client);
	bufferevent_setwatermark(client->stream, EV_READ, 0, MAX_REQUEST);
	bufferevent_set_timeouts(client->stream, &timeout, &timeout);
	bufferevent_enable(client->stream, EV_READ);
}

static void on_pause_over(struct timer *timer)
{
	evconnlistener_enable(container_of(timer, struct control, pause)->listener);
}

static void on_accept_error(struct evconnlistener *listener, void *context)
{
	struct server *server = context;

	evconnlistener_disable(listener);
	timer_start(&server->control->pause, ACCEPT_PAUSE);
}

static int listen_at(const char *path)
{
	char folder[PATH_MAX];

	text_format(folder, sizeof(folder), "%.*s", (int)(strrchr(path, '/') - path), path);
	errno = make_folders(folder, 0750);
	return errno ? -1 : unix_listen(path);
}

bool control_open(struct server *server, bool required)
{
	int fd = listen_at(server->control_socket);

	if (fd < 0) {
		log_write(required ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING, NULL,
			  "cannot open the control socket %s: %s", server->control_socket,
			  errno == EADDRINUSE ? "another lunboxd has it, or it is not a socket"
					      : strerror(errno));
		return !required;
	}

	struct control *control = calloc(1, sizeof(*control));

	if (control)
		control->listener =
			evconnlistener_new(server->loop->base, on_client, server,
					   LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, fd);
	if (!control || !control->listener) {
		log_error(NULL, "cannot open the control socket: out of memory");
		close(fd);
		free(control);
		return false;
	}
	evconnlistener_set_error_cb(control->listener, on_accept_error);
	timer_init(&control->pause, &server->loop->runtime, on_pause_over);
	list_init(&control->clients);
	server->control = control;
	return true;
}

void control_close(struct server *server)
{
	struct control *control = server->control;

	if (!control)
		return;
	list_for_each(client, &control->clients, struct client, link)
		drop(client);
	timer_stop(&control->pause);
	unlink(server->control_socket);
	evconnlistener_free(control->listener);
	free(control);
	server->control = NULL;
}
