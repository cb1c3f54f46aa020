/* lunboxctl status: the tables, what is wrong, and an exit status for a monitor. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "cli/ctl.h"

/* These are the exit statuses that Nagios and its heirs know. */
enum severity { ALL_WELL, WARNING, CRITICAL };

enum { SLOW_MS = 1000 };

struct findings {
	bool quiet;
	enum severity worst;
};

PRINTF_LIKE(3, 4)
static void find(struct findings *findings, enum severity severity, const char *format, ...)
{
	va_list arguments;

	if (severity > findings->worst)
		findings->worst = severity;
	if (findings->quiet)
		return;
	(void)fputs("! ", stdout);
	va_start(arguments, format);
	(void)vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

/* A host brings the other states about on purpose, and ends them. */
static bool is_critical(const char *state)
{
	static const char *const states[] = { "opening", "out of service", "format failed",
					      "sanitize failed", "restore failed" };

	for (size_t i = 0; i < ARRAY_SIZE(states); i++)
		if (!strcmp(state, states[i]))
			return true;
	return false;
}

static const char *imposer_of(const json_t *imposed)
{
	return host_of(imposed, "initiator")[0] ? host_of(imposed, "initiator") : "a host";
}

static void judge_imposed(struct findings *findings, const json_t *lun, enum severity severity)
{
	const json_t *imposed;
	size_t index;

	json_array_foreach(json_object_get(lun, "imposed"), index, imposed) {
		if (!json_is_true(json_object_get(imposed, "harmful")))
			continue;
		find(findings, severity, "%s: %s %s", text_of(lun, "name"), imposer_of(imposed),
		     text_of(imposed, "text"));
	}
}

static void judge_lu(struct findings *findings, const json_t *lun)
{
	const char *name = text_of(lun, "name"), *state = text_of(lun, "state");
	enum severity severity = is_critical(state) ? CRITICAL : WARNING;
	char age[32];

	if (text_of(lun, "problem")[0])
		find(findings, severity, "%s: %s", name, text_of(lun, "problem"));
	else if (strcmp(state, "ready") != 0 && strcmp(state, "standby") != 0)
		find(findings, severity, "%s is not ready: %s", name, state);
	judge_imposed(findings, lun, severity);
	if (number_of(lun, "oldest_io_ms") >= SLOW_MS)
		find(findings, WARNING, "%s: I/O has been stalled for %s", name,
		     format_age(age, sizeof(age), number_of(lun, "oldest_io_ms")));
	if (number_of(lun, "faults") > 0)
		find(findings, WARNING,
		     "%s: a fault is injected; 'lunboxctl fault %s clear' ends it", name, name);
}

static void judge_closing_lu(struct findings *findings, const json_t *lun)
{
	char age[32];

	if (number_of(lun, "closing_ms") >= SLOW_MS)
		find(findings, WARNING,
		     "%s: %s is still being closed after %s, and may still be written to",
		     text_of(lun, "name"), text_of(lun, "path"),
		     format_age(age, sizeof(age), number_of(lun, "closing_ms")));
}

static void judge(struct findings *findings, const json_t *status)
{
	const json_t *item;
	char line[4096];
	size_t index;

	json_array_foreach(json_object_get(status, "silent_loops"), index, item)
		find(findings, CRITICAL, "%s", format_silence(line, sizeof(line), item));
	json_array_foreach(json_object_get(status, "luns"), index, item)
		judge_lu(findings, item);
	json_array_foreach(json_object_get(status, "closing_luns"), index, item)
		judge_closing_lu(findings, item);
	json_array_foreach(json_object_get(status, "portals"), index, item)
		if (text_of(item, "problem")[0])
			find(findings, WARNING, "portal %s: %s", text_of(item, "name"),
			     text_of(item, "problem"));
}

static void print_peers(const json_t *lun)
{
	const json_t *peer;
	size_t index;

	json_array_foreach(json_object_get(lun, "peers"), index, peer) {
		const char *state = text_of(peer, "state"), *problem = text_of(peer, "problem");
		bool is_standby = !strcmp(state, "standby");

		/* The line on the holder says as much. */
		if (!strcmp(state, "active") && !problem[0])
			continue;
		printf("  %s: %s is %s%s%s%s%s\n", text_of(lun, "name"), text_of(peer, "name"),
		       is_standby ? "in " : "", state,
		       is_standby && json_is_true(json_object_get(peer, "automatic"))
			       ? ", and would take over by itself"
			       : "",
		       problem[0] ? "; it says: " : "", problem);
	}
}

static void print_remarks(const json_t *status)
{
	const json_t *lun, *warning, *imposed;
	size_t index, line;

	json_array_foreach(json_object_get(status, "luns"), index, lun) {
		if (text_of(lun, "holder")[0])
			printf("  %s is held by %s\n", text_of(lun, "name"),
			       text_of(lun, "holder"));
		print_peers(lun);
		json_array_foreach(json_object_get(lun, "imposed"), line, imposed)
			if (!json_is_true(json_object_get(imposed, "harmful")))
				printf("  %s: %s %s\n", text_of(lun, "name"), imposer_of(imposed),
				       text_of(imposed, "text"));
		json_array_foreach(json_object_get(lun, "under_way"), line, warning)
			printf("  %s: a %s is under way\n", text_of(lun, "name"),
			       json_string_value(warning));
		json_array_foreach(json_object_get(lun, "warnings"), line, warning)
			printf("  %s: %s\n", text_of(lun, "name"), json_string_value(warning));
	}
}

static void print_tables(const json_t *result)
{
	static const struct column portals[] = {
		{ "PORTAL", "name", AS_TEXT },
		{ "LISTEN", "listen", AS_TEXT },
		{ "TAG", "tag", AS_NUMBER },
		{ "ALUA", "alua", AS_TEXT },
		{ 0 },
	};
	static const struct column sas_ports[] = {
		{ "SAS PORT", "name", AS_TEXT },   { "TARGET", "target", AS_TEXT },
		{ "ADDRESS", "address", AS_TEXT }, { "TAG", "tag", AS_NUMBER },
		{ "SOCKET", "socket", AS_TEXT },   { 0 },
	};
	static const struct column targets[] = {
		{ "TARGET", "name", AS_TEXT },
		{ "IQN", "iqn", AS_TEXT },
		{ "SESSIONS", "sessions", AS_NUMBER },
		{ 0 },
	};
	static const struct column luns[] = {
		{ "LU", "name", AS_TEXT },
		{ "STATE", "state", AS_TEXT },
		{ "SIZE", "size_bytes", AS_SIZE },
		{ "TASKS", "tasks", AS_NUMBER },
		{ "READ", "read.bytes", AS_SIZE },
		{ "WRITTEN", "write.bytes", AS_SIZE },
		{ "SERIAL", "serial", AS_TEXT },
		{ "PATH", "path", AS_TEXT },
		{ 0 },
	};
	char age[32];

	printf("lunboxd %s, process %.0f, up for %s, I/O by %s\n\n", text_of(result, "version"),
	       number_of(result, "pid"),
	       format_age(age, sizeof(age), number_of(result, "uptime_ms")),
	       text_of(result, "io_engine"));
	table_print(portals, json_object_get(result, "portals"), "No portals.");
	putchar('\n');
	if (json_array_size(json_object_get(result, "sas_ports"))) {
		table_print(sas_ports, json_object_get(result, "sas_ports"), "");
		putchar('\n');
	}
	table_print(targets, json_object_get(result, "targets"), "No targets.");
	putchar('\n');
	table_print(luns, json_object_get(result, "luns"), "No LUs.");
}

int run_status(const struct invocation *invocation)
{
	bool check = invocation->count == 1 && !strcmp(invocation->arguments[0], "--check");
	struct invocation plain = *invocation;
	struct findings findings = { .quiet = invocation->json };

	plain.count -= check;

	json_t *status = client_call(&plain);

	if (!status)
		return check ? CRITICAL : EXIT_FAILURE;
	if (invocation->json)
		print_json(status);
	else if (!check)
		print_tables(status);
	judge(&findings, status);
	if (!invocation->json && !check)
		print_remarks(status);
	if (!invocation->json && check && !findings.worst)
		puts("All is well.");
	json_decref(status);
	return check ? (int)findings.worst : EXIT_SUCCESS;
}
