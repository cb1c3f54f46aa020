/* The parts of lunboxctl. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "util/base.h"

enum { EXIT_USAGE = 2 };

struct invocation {
	const char *socket; /* NULL: the usual ones */
	bool json;
	const char *command;
	char **arguments;
	size_t count;
};

/* main.c. Writes to standard error, and returns EXIT_FAILURE. */
int complain(const char *format, ...) PRINTF_LIKE(1, 2);
void print_json(const json_t *value);

/* client.c. Each has complained if it returns NULL. */
/* Sends the command, and gives the stream on which the answers come. */
FILE *client_send(const struct invocation *invocation);
json_t *client_result(FILE *stream);
json_t *client_call(const struct invocation *invocation);
/* The exit status for the last error that client_result() met: its code, or EXIT_FAILURE. */
int client_failure(void);
/* The next line; NULL at the end, without a complaint. */
json_t *client_read(FILE *stream);

/* table.c */
enum cell_format { AS_TEXT, AS_NUMBER, AS_SIZE, AS_AGE, AS_HEX, AS_HOST };

struct column {
	const char *heading;
	const char *member; /* "name", or "read.bytes" */
	enum cell_format format;
};

/* The columns end with one that has no heading. Without rows it prints `if_empty`. */
void table_print(const struct column *columns, const json_t *rows, const char *if_empty);
/* Does the same, and cuts its widest texts in the middle until a line has at most `width`
 * characters. */
void table_print_within(const struct column *columns, const json_t *rows, const char *if_empty,
			int width);
const char *format_age(char *out, size_t size, double milliseconds);

/* views.c. These two give "" and 0 for a member that is null or missing. */
const char *text_of(const json_t *object, const char *member);
double number_of(const json_t *object, const char *member);
/* Gives the name of the section in "host", or else the member. A column AS_HOST shows this. */
const char *host_of(const json_t *object, const char *member);
/* Writes what is to be said of an entry of "silent_loops". */
const char *format_silence(char *out, size_t size, const json_t *loop);
/* Warns of the loops that have had no part in a result. */
void warn_of_silence(const json_t *result);
/* Each view returns the exit status. */
int view_sessions(const json_t *result);
int view_tasks(const json_t *result);
int view_reservations(const json_t *result);
int view_reload(const json_t *result);
int view_upgrade(const json_t *result);
int view_takeover(const json_t *result);
int view_reopen(const json_t *result);
int view_records(const json_t *result);
int view_forget(const json_t *result);
int view_metrics(const json_t *result);
int view_power_loss(const json_t *result);

/* keyboard.c. If there is a terminal, its keys come one by one until the program ends. */
void keyboard_open(void);
/* Returns false at once if q is pressed. */
bool keyboard_wait(uint64_t time);

/* sections.c */
int run_put(const struct invocation *invocation);
int run_get(const struct invocation *invocation);
int run_delete(const struct invocation *invocation);
int run_config(const struct invocation *invocation);

/* backup/ */
int run_snapshot(const struct invocation *invocation);
int run_restore(const struct invocation *invocation);
int run_freeze(const struct invocation *invocation);

/* import/ */
int run_import(const struct invocation *invocation);

/* tgtadm/ */
int run_serve_tgtadm(const struct invocation *invocation);

/* status.c */
int run_status(const struct invocation *invocation);

/* sas.c */
int run_sas(const struct invocation *invocation);

/* top.c */
int run_top(const struct invocation *invocation);
