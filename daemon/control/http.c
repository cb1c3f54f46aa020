/*
 * GET /metrics. Anyone who can reach the port may ask, so requests are small, connections few and
 * short, and all who ask within a moment share one answer.
 */
#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/control.h"
#include "listener.h"
#include "util/log.h"
#include "util/text.h"

enum { MAX_HEADERS = 8192, TIMEOUT_SECONDS = 5, MAX_CONNECTIONS = 8 };

struct http {
	struct server *server;
	struct address address;
	struct evhttp *evhttp;
	struct evconnlistener *listener;
	struct timer pause;
	bool suspended;
	struct evbuffer *answer;
	uint64_t answer_expires;
	/* The newest connections. Each has a reference, so it can be looked at after it has closed.
	 */
	struct bufferevent *connections[MAX_CONNECTIONS];
	size_t next_connection;
};

/* The one that serves. evhttp keeps the context of its listener's callbacks for itself. */
static struct http *serving;

/* An answer is kept for ten times as long as it took, which caps the load that strangers cause. */
static bool refresh_answer(struct http *http)
{
	uint64_t start = monotonic_now();

	if (http->answer && start < http->answer_expires)
		return true;
	if (http->answer)
		evbuffer_free(http->answer);
	http->answer = evbuffer_new();
	if (!http->answer || !metrics_write(http->server, http->answer))
		return false;
	http->answer_expires = start + 10 * (monotonic_now() - start);
	return true;
}

static void on_metrics(struct evhttp_request *request, void *context)
{
	struct http *http = context;
	struct evkeyvalq *headers = evhttp_request_get_output_headers(request);

	if (!refresh_answer(http) ||
	    evbuffer_add_buffer_reference(evhttp_request_get_output_buffer(request),
					  http->answer)) {
		evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
		return;
	}
	evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
	evhttp_add_header(headers, "Connection", "close");
	evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

/* evhttp clears a stream's callbacks when it has done with it. */
static void retire_connection(struct bufferevent **slot)
{
	bufferevent_event_cb on_event = NULL;

	if (!*slot)
		return;
	bufferevent_getcb(*slot, NULL, NULL, &on_event, NULL);
	if (on_event)
		bufferevent_trigger_event(*slot, BEV_EVENT_READING | BEV_EVENT_ERROR, 0);
	bufferevent_decref(*slot);
	*slot = NULL;
}

/* libevent 2.1 has no limit on connections, so each new one pushes out an old one. */
static struct bufferevent *on_connection(struct event_base *base, void *context)
{
	struct http *http = context;
	struct bufferevent **slot = &http->connections[http->next_connection++ % MAX_CONNECTIONS];

	retire_connection(slot);
	/* The stream watches its descriptor while we hold it, so evhttp must not close that. */
	*slot = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
	if (*slot) {
		bufferevent_incref(*slot);
		bufferevent_setwatermark(*slot, EV_READ, 0, 2 * MAX_HEADERS);
	}
	return *slot;
}

/* Without a descriptor for it, a connection would wake the loop again at once. */
static void on_accept_error(struct evconnlistener *listener, void *context)
{
	(void)context;
	evconnlistener_disable(listener);
	timer_start(&serving->pause, ACCEPT_PAUSE);
}

static void end_pause(struct timer *timer)
{
	evconnlistener_enable(container_of(timer, struct http, pause)->listener);
}

static void destroy(struct http *http)
{
	if (!http)
		return;
	timer_stop(&http->pause);
	for (size_t i = 0; i < MAX_CONNECTIONS; i++)
		retire_connection(&http->connections[i]);
	if (http->evhttp)
		evhttp_free(http->evhttp);
	if (http->answer)
		evbuffer_free(http->answer);
	free(http);
}

static struct http *create(struct server *server, const struct address *address)
{
	struct http *http = calloc(1, sizeof(*http));
	int fd = http ? tcp_listen(address) : -1;

	if (fd < 0) {
		free(http);
		return NULL;
	}
	http->server = server;
	http->address = *address;
	http->evhttp = evhttp_new(server->loop->base);
	timer_init(&http->pause, &server->loop->runtime, end_pause);

	struct evhttp_bound_socket *bound =
		http->evhttp && !evhttp_set_cb(http->evhttp, "/metrics", on_metrics, http)
			? evhttp_accept_socket_with_handle(http->evhttp, fd)
			: NULL;

	if (!bound) {
		close(fd);
		destroy(http);
		errno = ENOMEM;
		return NULL;
	}
	http->listener = evhttp_bound_socket_get_listener(bound);
	evconnlistener_set_error_cb(http->listener, on_accept_error);
	evhttp_set_allowed_methods(http->evhttp, EVHTTP_REQ_GET);
	evhttp_set_max_headers_size(http->evhttp, MAX_HEADERS);
	evhttp_set_max_body_size(http->evhttp, 0);
	evhttp_set_timeout(http->evhttp, TIMEOUT_SECONDS);
	evhttp_set_bevcb(http->evhttp, on_connection, http);
	return http;
}

/* A wildcard and a single address cannot listen on one port together. */
static struct http *replace(struct server *server, const struct address *address)
{
	struct http *old = server->http;

	if (old && old->address.port == address->port)
		old->suspended = !shutdown(evconnlistener_get_fd(old->listener), SHUT_RD);
	return create(server, address);
}

bool http_prepare(struct server *server, const struct config *config, config_report *report,
		  void *context)
{
	const struct address *address = &config->daemon.metrics_listen;
	char message[256], text[ADDRESS_TEXT_SIZE];

	if (server->http && address_equal(&server->http->address, address))
		server->next_http = server->http;
	else
		server->next_http = address->port ? replace(server, address) : NULL;
	if (server->next_http || !address->port)
		return true;
	text_format(message, sizeof(message), "metrics_listen: cannot listen on %s: %s",
		    address_format(address, text), strerror(errno));
	report(context, true, message);
	return false;
}

void http_roll_back(struct server *server)
{
	if (server->next_http != server->http)
		destroy(server->next_http);
	server->next_http = NULL;
	if (server->http && server->http->suspended) {
		server->http->suspended = false;
		if (listen(evconnlistener_get_fd(server->http->listener), SOMAXCONN))
			log_error(NULL, "metrics_listen: cannot listen again: %s", strerror(errno));
	}
}

void http_commit(struct server *server)
{
	if (server->next_http != server->http)
		destroy(server->http);
	serving = server->http = server->next_http;
	server->next_http = NULL;
}

void http_close(struct server *server)
{
	destroy(server->http);
	server->http = NULL;
}
