/*
 * The control socket, and what it reports. A client sends one line of JSON,
 * {"command": NAME, "arguments": [TEXT...]}, and gets {"result": OBJECT} or {"error": TEXT}.
 * After the result of "trace" come lines of {"trace": TEXT}.
 */
#pragma once

#include <jansson.h>

#include "lunboxd.h"

struct evbuffer;
struct nexus;

enum { MAX_ARGUMENTS = 16, MAX_REQUEST = 8192 };

/* A request from its arrival to its one answer. */
struct call {
	struct lunboxd *daemon;
	int fd;
	const char *arguments[MAX_ARGUMENTS];
	size_t count;
	/* Takes over the answer. With NULL there is none to send. */
	void (*answer)(struct call *call, json_t *answer);
};

/* socket.c. Unless it is `required`, a socket that cannot be had is only a warning. */
bool control_open(struct lunboxd *daemon, bool required);
void control_close(struct lunboxd *daemon);

/* commands.c. The answer may come later; the arguments are good only until this returns. */
void control_execute(struct call *call, const char *line, size_t length);
/* Takes over the result. */
void call_succeed(struct call *call, json_t *result);
void call_fail(struct call *call, const char *format, ...) PRINTF_LIKE(2, 3);
/* Runs `function` for the session with that number, on its loop, or else fails the call. */
bool call_with_session(struct call *call, void (*function)(struct nexus *, struct call *));

/* fault.c and trace.c */
void command_fault(struct call *call);
void command_trace(struct call *call);

/* takeover.c */
void command_takeover(struct call *call);
/* Answers the calls that still wait. */
void takeovers_abandon(struct lunboxd *daemon);

/* report.c */
json_t *report_status(struct lunboxd *daemon);
json_t *report_sessions(struct lunboxd *daemon);
json_t *report_tasks(struct lunboxd *daemon);
json_t *report_reservations(struct lunboxd *daemon);

/* metrics.c writes Prometheus's text format. It returns false if memory ran out. */
bool metrics_write(struct lunboxd *daemon, struct evbuffer *out);

/* http.c: the listener for metrics changes in two steps, as portals do. */
bool http_prepare(struct lunboxd *daemon, const struct config *config, config_report *report,
		  void *context);
void http_roll_back(struct lunboxd *daemon);
void http_commit(struct lunboxd *daemon);
void http_close(struct lunboxd *daemon);
