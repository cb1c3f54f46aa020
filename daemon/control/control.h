/*
 * The control socket, and what it reports. A client sends one line of JSON,
 * {"command": NAME, "arguments": [TEXT...]}, and gets {"result": OBJECT} or {"error": TEXT}.
 * After the result of "trace" come lines of {"trace": TEXT}.
 */
#pragma once

#include <jansson.h>

#include "control/codes.h"
#include "lunboxd.h"
#include "scsi/core/stats.h"

struct evbuffer;
struct nexus;
struct served_lu;

enum { MAX_ARGUMENTS = 64, MAX_REQUEST = 65536 };

/* A request from its arrival to its one answer. */
struct call {
	struct lunboxd *daemon;
	int fd;
	const char *arguments[MAX_ARGUMENTS];
	size_t count;
	/* Takes over the answer. With NULL there is none to send. */
	void (*answer)(struct call *call, json_t *answer);
};

/* A call whose answer waits for a disk. */
struct waiting_call {
	/* The owner sets these. `give_up` must end the wait, and answer. */
	void (*give_up)(struct waiting_call *waiting, const char *reason);
	const char *if_too_long; /* the reason after 30 seconds */

	struct call *call; /* NULL once the wait has ended */
	struct list link;
	struct timer patience;
};

#define TOO_MANY_JOBS "too many commands wait for storage that does not answer"

/* socket.c. Unless it is `required`, a socket that cannot be had is only a warning. */
bool control_open(struct lunboxd *daemon, bool required);
void control_close(struct lunboxd *daemon);
/* The first lets clients wait in the kernel until the second, and counts those that are in. */
size_t control_pause(struct lunboxd *daemon);
void control_resume(struct lunboxd *daemon);
/* Counts the calls that have yet to be answered. */
size_t control_count_calls(const struct lunboxd *daemon);
/* These carry the socket across an upgrade, with the call that has asked for that. It is paused. */
void control_export(const struct lunboxd *daemon, const struct call *call, json_t *state,
		    struct handover *handover);
struct call *control_import(struct lunboxd *daemon, const json_t *state, struct handover *handover);

/* commands.c. The answer may come later; the arguments are good only until this returns. */
void control_execute(struct call *call, const char *line, size_t length);
/* Takes over the result. */
void call_succeed(struct call *call, json_t *result);
void call_fail(struct call *call, const char *format, ...) PRINTF_LIKE(2, 3);
/* Does the same, with a code that scripts can rely on. */
void call_refuse(struct call *call, enum error_code code, const char *format, ...)
	PRINTF_LIKE(3, 4);
/* Returns whether a loop is silent, and has then failed the call. */
bool call_fail_if_silent(struct call *call);
/* Does the same with the code "busy", and says what follows from it. */
bool call_refuse_if_silent(struct call *call, const char *consequence);
/*
 * Members of the daemon's group can reach the socket, but not its private files, and must not get
 * at those this way. Returns false if it has failed the call.
 */
bool call_require_owner(struct call *call);
/* Runs `function` for the session with that number, on its loop, or else fails the call. */
bool call_with_session(struct call *call, void (*function)(struct nexus *, struct call *));
/* Returns the section of the LU with that name, or else fails the call. */
const struct config_lun *call_find_lun(struct call *call, const char *name);

/* waiting.c */
/* Allocates an object that begins with its waiting_call. After NULL the call has failed. */
void *call_wait(struct call *call, size_t size);
/* Lets its 30 seconds begin anew. */
void waiting_call_renew(struct waiting_call *waiting);
/* Returns the call for its answer, or NULL if the wait has ended before. */
struct call *waiting_call_end(struct waiting_call *waiting);
/* Ends the wait with an error, unless it has ended before. */
void waiting_call_fail(struct waiting_call *waiting, const char *reason);
void waiting_calls_abandon(struct lunboxd *daemon);

/* Each is in the file of its name, and command_forget() in records.c. */
void command_fault(struct call *call);
void command_forget(struct call *call);
void command_records(struct call *call);
void command_reopen(struct call *call);
void command_takeover(struct call *call);
void command_trace(struct call *call);
/* upgrade/upgrade.c */
void command_upgrade(struct call *call);

/* sections.c */
void command_put(struct call *call);
void command_get(struct call *call);
void command_delete(struct call *call);
void command_config(struct call *call);

/* backup.c. Frames follow the result; see stream.h. */
void command_freeze(struct call *call);
void command_restore(struct call *call);
void command_snapshot(struct call *call);

/* hosts.c */
/* Gives the name of the host's own section, or null. Either text may be NULL. */
json_t *report_host(const struct config *config, const char *initiator_port, const char *address);
json_t *report_imposed(const struct served_lu *served);
json_t *report_recent_aborts(const struct served_lu *served);

/* lists.c */
/* These two keep to the LU with that name, unless it is NULL. */
json_t *report_sessions(struct lunboxd *daemon, const char *lu);
json_t *report_tasks(struct lunboxd *daemon, const char *lu);
json_t *report_reservations(struct lunboxd *daemon);

/* report.c */
json_t *report_status(struct lunboxd *daemon);
/* Adds the member "silent_loops" to a result, which may be NULL, and returns that. */
json_t *report_silence(const struct lunboxd *daemon, json_t *result);
/* It runs on the LU's loop. */
json_t *report_lu(const struct served_lu *served);
/* Adds the members "read", "write" and "other". */
void report_stats(json_t *object, const struct io_stats stats[IO_CLASS_COUNT], bool buckets);
/* `since` is a time of monotonic_now(). */
json_int_t age_ms(uint64_t since);
/* Sorts an array of objects by one of their members. */
void report_sort(json_t *array, const char *key);

/* metrics.c writes Prometheus's text format. It returns false if memory ran out. */
bool metrics_write(struct lunboxd *daemon, struct evbuffer *out);

/* http.c: the listener for metrics changes in two steps, as portals do. */
bool http_prepare(struct lunboxd *daemon, const struct config *config, config_report *report,
		  void *context);
void http_roll_back(struct lunboxd *daemon);
void http_commit(struct lunboxd *daemon);
void http_close(struct lunboxd *daemon);
/* These carry it across an upgrade. The second comes before the first http_prepare(). */
void http_export(const struct lunboxd *daemon, json_t *state, struct handover *handover);
void http_import(struct lunboxd *daemon, const struct config *config, const json_t *state,
		 struct handover *handover);
