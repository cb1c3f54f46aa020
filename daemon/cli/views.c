/* Each command's result, for people. */
#include <stdlib.h>

#include "cli/ctl.h"

static const char *text_of(const json_t *object, const char *member)
{
	const char *text = json_string_value(json_object_get(object, member));

	return text ? text : "";
}

static double number_of(const json_t *object, const char *member)
{
	return json_number_value(json_object_get(object, member));
}

/* What an admin should not have to look for in the table. */
static void print_troubles(const json_t *luns)
{
	enum { SLOW_MS = 1000 };
	const json_t *lun;
	size_t index;
	char age[32];

	json_array_foreach(luns, index, lun) {
		const char *name = text_of(lun, "name");

		if (text_of(lun, "problem")[0])
			printf("! %s: %s\n", name, text_of(lun, "problem"));
		if (text_of(lun, "holder")[0])
			printf("  %s is held by %s\n", name, text_of(lun, "holder"));
		if (number_of(lun, "oldest_io_ms") >= SLOW_MS)
			printf("! %s: I/O has been stalled for %s\n", name,
			       format_age(age, sizeof(age), number_of(lun, "oldest_io_ms")));
		if (number_of(lun, "faults") > 0)
			printf("! %s: a fault is injected; 'lunboxctl fault %s clear' ends it\n",
			       name, name);
	}
}

int view_status(const json_t *result)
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
	print_troubles(json_object_get(result, "luns"));
	return EXIT_SUCCESS;
}

int view_sessions(const json_t *result)
{
	static const struct column columns[] = {
		{ "ID", "id", AS_NUMBER },
		{ "TARGET", "target", AS_TEXT },
		{ "INITIATOR", "initiator", AS_TEXT },
		{ "ADDRESS", "address", AS_TEXT },
		{ "PORTAL", "portal", AS_TEXT },
		{ "AGE", "age_ms", AS_AGE },
		{ "TASKS", "tasks", AS_NUMBER },
		{ "READ", "read.bytes", AS_SIZE },
		{ "WRITTEN", "write.bytes", AS_SIZE },
		{ "STATE", "state", AS_TEXT },
		{ 0 },
	};

	table_print(columns, json_object_get(result, "sessions"), "No sessions.");
	return EXIT_SUCCESS;
}

int view_tasks(const json_t *result)
{
	static const struct column columns[] = {
		{ "LU", "lu", AS_TEXT },       { "INITIATOR", "initiator", AS_TEXT },
		{ "TAG", "tag", AS_HEX },      { "COMMAND", "command", AS_TEXT },
		{ "STATE", "state", AS_TEXT }, { "ABORTED", "aborted", AS_TEXT },
		{ "AGE", "age_ms", AS_AGE },   { 0 },
	};

	table_print(columns, json_object_get(result, "tasks"), "No tasks.");
	return EXIT_SUCCESS;
}

int view_reservations(const json_t *result)
{
	static const struct column columns[] = {
		{ "KEY", "key", AS_TEXT },
		{ "INITIATOR", "initiator", AS_TEXT },
		{ "PORT", "port", AS_TEXT },
		{ "HOLDER", "holder", AS_TEXT },
		{ 0 },
	};
	const json_t *list = json_object_get(result, "reservations"), *entry;
	size_t index;

	if (!json_array_size(list))
		puts("No reservations or registrations.");
	json_array_foreach(list, index, entry) {
		const char *type = text_of(entry, "type");

		printf("%s%s: ", index ? "\n" : "", text_of(entry, "lu"));
		if (text_of(entry, "reserved_by")[0]) {
			printf("held with RESERVE by %s\n", text_of(entry, "reserved_by"));
			continue;
		}
		printf("%s; generation %.0f; %s a reboot\n", type[0] ? type : "not reserved",
		       number_of(entry, "generation"),
		       json_is_true(json_object_get(entry, "aptpl")) ? "survives" : "ends with");
		table_print(columns, json_object_get(entry, "registrations"), "");
	}
	return EXIT_SUCCESS;
}

static size_t print_lines(FILE *stream, const char *prefix, const json_t *result,
			  const char *member)
{
	const json_t *lines = json_object_get(result, member), *line;
	size_t index;

	json_array_foreach(lines, index, line)
		(void)fprintf(stream, "%s%s\n", prefix, json_string_value(line));
	return json_array_size(lines);
}

int view_reload(const json_t *result)
{
	size_t changes = print_lines(stdout, "", result, "changes");

	print_lines(stderr, "warning: ", result, "warnings");
	if (print_lines(stderr, "", result, "errors"))
		return complain("the reload failed, and nothing has changed");
	if (!json_is_true(json_object_get(result, "applied")))
		puts(changes ? "Nothing was applied." : "No changes.");
	else if (!changes)
		puts("No changes.");
	return EXIT_SUCCESS;
}

int view_takeover(const json_t *result)
{
	size_t taken = print_lines(stdout, "Took over ", result, "taken");

	if (print_lines(stderr, "lunboxctl: ", result, "errors"))
		return EXIT_FAILURE;
	if (!taken)
		puts("Nothing was in standby.");
	return EXIT_SUCCESS;
}

int view_metrics(const json_t *result)
{
	return fputs(text_of(result, "metrics"), stdout) < 0;
}

int view_power_loss(const json_t *result)
{
	printf("All tasks are cleared and the disks are being flushed. Service resumes in %.0f "
	       "ms.\n",
	       number_of(result, "timeout_ms"));
	return EXIT_SUCCESS;
}
