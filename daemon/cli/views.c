/* Each command's result, for people. */
#include <stdlib.h>
#include <string.h>

#include "cli/ctl.h"
#include "util/text.h"

const char *text_of(const json_t *object, const char *member)
{
	const char *text = json_string_value(json_object_get(object, member));

	return text ? text : "";
}

double number_of(const json_t *object, const char *member)
{
	return json_number_value(json_object_get(object, member));
}

const char *host_of(const json_t *object, const char *member)
{
	return text_of(object, text_of(object, "host")[0] ? "host" : member);
}

const char *format_silence(char *out, size_t size, const json_t *loop)
{
	const json_t *name;
	char age[32];
	size_t index;

	text_format(out, size, "a loop has not answered for %s",
		    format_age(age, sizeof(age), number_of(loop, "silent_ms")));
	json_array_foreach(json_object_get(loop, "targets"), index, name)
		text_append(out, size, "%s%s",
			    index ? ", " : "; its targets are left out: ", json_string_value(name));
	return out;
}

void warn_of_silence(const json_t *result)
{
	const json_t *loop;
	char line[4096];
	size_t index;

	(void)fflush(stdout);
	json_array_foreach(json_object_get(result, "silent_loops"), index, loop)
		(void)fprintf(stderr, "warning: %s\n", format_silence(line, sizeof(line), loop));
}

int view_sessions(const json_t *result)
{
	static const struct column columns[] = {
		{ "ID", "id", AS_NUMBER },
		{ "TARGET", "target", AS_TEXT },
		{ "INITIATOR", "initiator", AS_HOST },
		{ "ADDRESS", "address", AS_TEXT },
		{ "PORTAL", "portal", AS_TEXT },
		{ "AGE", "age_ms", AS_AGE },
		{ "TASKS", "tasks", AS_NUMBER },
		{ "READ", "read.bytes", AS_SIZE },
		{ "WRITTEN", "write.bytes", AS_SIZE },
		{ "STATE", "state", AS_TEXT },
		{ 0 },
	};
	static const struct column columns_of_lu[] = {
		{ "ID", "id", AS_NUMBER },
		{ "INITIATOR", "initiator", AS_HOST },
		{ "ADDRESS", "address", AS_TEXT },
		{ "PORTAL", "portal", AS_TEXT },
		{ "LUN", "lun", AS_NUMBER },
		{ "READ-ONLY", "read_only", AS_TEXT },
		{ "AGE", "age_ms", AS_AGE },
		{ "STATE", "state", AS_TEXT },
		{ 0 },
	};
	const json_t *sessions = json_object_get(result, "sessions");

	/* A session's counters are for all its LUs, and would mislead in the table of one. */
	table_print(json_object_get(json_array_get(sessions, 0), "lun") ? columns_of_lu : columns,
		    sessions, "No sessions.");
	return EXIT_SUCCESS;
}

int view_tasks(const json_t *result)
{
	static const struct column columns[] = {
		{ "LU", "lu", AS_TEXT },       { "INITIATOR", "initiator", AS_HOST },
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
		{ "INITIATOR", "initiator", AS_HOST },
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
			printf("held with RESERVE by %s\n",
			       text_of(entry, text_of(entry, "reserved_by_host")[0]
						      ? "reserved_by_host"
						      : "reserved_by"));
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

int view_upgrade(const json_t *result)
{
	print_lines(stderr, "warning: ", result, "warnings");
	printf("lunboxd %s has taken over from %s, as process %.0f.\n"
	       "Sessions: %.0f, LUs: %.0f, pause: %.0f ms\n",
	       text_of(result, "version"), text_of(result, "old_version"), number_of(result, "pid"),
	       number_of(result, "sessions"), number_of(result, "luns"),
	       number_of(result, "pause_ms"));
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

int view_reopen(const json_t *result)
{
	char size[32];

	print_lines(stderr, "warning: ", result, "warnings");
	printf("%s is %s again: %s, with the serial number %s\n", text_of(result, "name"),
	       strcmp(text_of(result, "state"), "standby") != 0 ? "in service" : "in standby",
	       text_size(size, sizeof(size), (uint64_t)number_of(result, "size_bytes")),
	       text_of(result, "serial"));
	return EXIT_SUCCESS;
}

int view_records(const json_t *result)
{
	static const struct column columns[] = {
		{ "PATH", "path", AS_TEXT },
		{ "SIZE", "size_bytes", AS_SIZE },
		{ "SERIAL", "serial", AS_TEXT },
		{ "KEYS", "registrations", AS_NUMBER },
		{ "AGE", "age_ms", AS_AGE },
		{ "RECORD", "record", AS_TEXT },
		{ 0 },
	};
	const json_t *records = json_object_get(result, "records"), *record;
	size_t index;

	table_print(columns, records, "No record is unused.");
	json_array_foreach(records, index, record)
		if (text_of(record, "problem")[0])
			printf("! %s: %s\n", text_of(record, "record"), text_of(record, "problem"));
	return EXIT_SUCCESS;
}

int view_forget(const json_t *result)
{
	print_lines(stdout, "Deleted ", result, "forgotten");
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
