/*
 * GET /metrics. Anyone who can reach the port may ask, so requests are small, connections few and
 * short, and all who ask within a moment share one answer.
 */
#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "control/control.h"
#include "util/acceptor.h"
#include "util/address_watch.h"
#include "util/log.h"
#include "util/text.h"

enum { MAX_HEADERS = 8192, TIMEOUT_SECONDS = 5, MAX_CONNECTIONS = 8 };

struct http {
	struct lunboxd *daemon;
	struct address address;
	struct address_watch watch;
	struct evhttp *evhttp;
	struct acceptor acceptor; /* evhttp has its listener, and takes the connections */
	struct evbuffer *answer;
	uint64_t answer_expires;
	/*
	 * The newest connections. Each has a reference, so it can be looked at after it has closed.
	 */
	struct bufferevent *connections[MAX_CONNECTIONS];
	size_t next_connection;
};

/* An answer is kept for ten times as long as it took, which caps the load that strangers cause. */
static bool refresh_answer(struct http *http)
{
	uint64_t start = monotonic_now();

	if (http->answer && start < http->answer_expires)
		return true;
	if (http->answer)
		evbuffer_free(http->answer);
	http->answer = evbuffer_new();
	if (!http->answer || !metrics_write(http->daemon, http->answer))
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

static void destroy(struct http *http)
{
	if (!http)
		return;
	address_watch_stop(&http->watch);
	acceptor_detach(&http->acceptor);
	for (size_t i = 0; i < MAX_CONNECTIONS; i++)
		retire_connection(&http->connections[i]);
	evhttp_free(http->evhttp);
	if (http->answer)
		evbuffer_free(http->answer);
	free(http);
}

/* Takes over the socket. Returns false without memory. */
static bool start_evhttp(struct http *http, int fd)
{
	struct loop *loop = http->daemon->loop;

	if (!acceptor_open(&http->acceptor, loop, fd, NULL))
		return false;
	http->evhttp = evhttp_new(loop->base);
	if (http->evhttp && !evhttp_set_cb(http->evhttp, "/metrics", on_metrics, http) &&
	    evhttp_bind_listener(http->evhttp, http->acceptor.listener))
		return true;
	if (http->evhttp)
		evhttp_free(http->evhttp);
	acceptor_close(&http->acceptor);
	return false;
}

/* Takes over the socket. After one of -1 it leaves errno alone. */
static struct http *create(struct lunboxd *daemon, const struct address *address, int fd)
{
	struct http *http = fd < 0 ? NULL : calloc(1, sizeof(*http));

	if (!http) {
		if (fd >= 0)
			close(fd);
		return NULL;
	}
	http->daemon = daemon;
	http->address = *address;
	if (!start_evhttp(http, fd)) {
		free(http);
		return NULL;
	}
	evhttp_set_allowed_methods(http->evhttp, EVHTTP_REQ_GET);
	evhttp_set_max_headers_size(http->evhttp, MAX_HEADERS);
	evhttp_set_max_body_size(http->evhttp, 0);
	evhttp_set_timeout(http->evhttp, TIMEOUT_SECONDS);
	evhttp_set_bevcb(http->evhttp, on_connection, http);
	acceptor_start(&http->acceptor);
	address_watch_start(&http->watch, &daemon->loop->runtime, address);
	return http;
}

static struct http *replace(struct lunboxd *daemon, const struct address *address)
{
	struct http *old = daemon->http;

	if (old && old->address.port == address->port)
		acceptor_suspend(&old->acceptor);
	return create(daemon, address, tcp_listen(address, true));
}

bool http_prepare(struct lunboxd *daemon, const struct config *config, config_report *report,
		  void *context)
{
	const struct address *address = &config->daemon.metrics_listen;
	char message[256], text[ADDRESS_TEXT_SIZE];

	if (daemon->http && address_equal(&daemon->http->address, address))
		daemon->next_http = daemon->http;
	else
		daemon->next_http = address->port ? replace(daemon, address) : NULL;
	if (daemon->next_http && address_is_missing(address)) {
		text_format(message, sizeof(message), "metrics_listen on %s: " ADDRESS_MISSING,
			    address_format(address, text));
		report(context, false, message);
	}
	if (daemon->next_http || !address->port)
		return true;
	text_format(message, sizeof(message), "metrics_listen: cannot listen on %s: %s",
		    address_format(address, text), strerror(errno));
	report(context, true, message);
	return false;
}

void http_roll_back(struct lunboxd *daemon)
{
	if (daemon->next_http != daemon->http)
		destroy(daemon->next_http);
	daemon->next_http = NULL;

	int error = daemon->http ? acceptor_resume(&daemon->http->acceptor) : 0;

	if (error)
		log_error(NULL, "metrics_listen: cannot listen again: %s", strerror(error));
}

void http_commit(struct lunboxd *daemon)
{
	if (daemon->next_http != daemon->http)
		destroy(daemon->http);
	daemon->http = daemon->next_http;
	daemon->next_http = NULL;
}

void http_close(struct lunboxd *daemon)
{
	destroy(daemon->http);
	daemon->http = NULL;
}

void http_export(const struct lunboxd *daemon, json_t *state, struct handover *handover)
{
	if (daemon->http)
		handover_set(handover, state, "metrics",
			     handover_put_fd(handover, acceptor_fd(&daemon->http->acceptor)));
}

void http_import(struct lunboxd *daemon, const struct config *config, const json_t *state,
		 struct handover *handover)
{
	if (!config->daemon.metrics_listen.port)
		return;
	daemon->http = create(daemon, &config->daemon.metrics_listen,
			      handover_take_fd(handover, state, "metrics"));
	if (!daemon->http)
		handover_fail(handover, "out of memory");
}
