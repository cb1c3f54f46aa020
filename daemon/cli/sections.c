/* lunboxctl put, get, delete and config. */
#include <stdlib.h>
#include <string.h>

#include "cli/ctl.h"
#include "config/config.h"
#include "control/codes.h"
#include "util/text.h"

enum { VALUE_SIZE = 1 << 16 };

static int ask(const struct invocation *invocation, void (*view)(const json_t *))
{
	json_t *result = client_call(invocation);

	if (!result)
		return client_failure();
	if (invocation->json)
		print_json(result);
	else
		view(result);
	json_decref(result);
	return EXIT_SUCCESS;
}

static void view_put(const json_t *result)
{
	const json_t *entry;
	size_t index;

	json_array_foreach(json_object_get(result, "warnings"), index, entry)
		(void)fprintf(stderr, "warning: %s\n", json_string_value(entry));
	printf("%s %s: %s\n", text_of(result, "kind"), text_of(result, "name"),
	       json_is_true(json_object_get(result, "changed")) ? "changed" : "unchanged");
	json_array_foreach(json_object_get(result, "portals"), index, entry)
		printf("  portal  %s\n", json_string_value(entry));
	if (json_object_get(result, "target"))
		printf("  target  %s\n", text_of(result, "target"));
	if (json_object_get(result, "lun"))
		printf("  LUN     %.0f\n  NAA     %s\n", number_of(result, "lun"),
		       text_of(result, "naa"));
}

/* Gives "KEY=" with the next line of the input, or NULL after a complaint. */
static char *read_value(const char *argument)
{
	int length = (int)strlen(argument) - 1;
	char *line = NULL, *setting = NULL;
	size_t size = 0;
	ssize_t got = getline(&line, &size, stdin);

	if (got > 0 && strlen(line) == (size_t)got) {
		got -= line[got - 1] == '\n';
		got -= got && line[got - 1] == '\r';
		line[got] = '\0';
	} else {
		got = 0;
	}
	/* An empty value would take the secret away. */
	if (!got)
		complain("the standard input has no line of text for %.*s", length - 1, argument);
	else if (asprintf(&setting, "%.*s%s", length, argument, line) < 0)
		setting = NULL;
	free(line);
	return setting;
}

/* Anyone can see a command line, so KEY=- takes its value from the standard input. */
int run_put(const struct invocation *invocation)
{
	char **values = calloc(invocation->count + 1, sizeof(*values));
	int status = values ? EXIT_SUCCESS : complain("out of memory");

	for (size_t i = 0; values && !status && i < invocation->count; i++) {
		const char *equals = strchr(invocation->arguments[i], '=');

		if (!equals || strcmp(equals, "=-") != 0)
			continue;
		values[i] = invocation->arguments[i] = read_value(invocation->arguments[i]);
		status = values[i] ? EXIT_SUCCESS : ERROR_INVALID;
	}
	if (!status)
		status = ask(invocation, view_put);
	for (size_t i = 0; values && i < invocation->count; i++)
		free(values[i]);
	free(values);
	return status;
}

static void print_section(const json_t *section)
{
	static char text[VALUE_SIZE];
	const char *name = text_of(section, "name"), *key;
	const json_t *value;

	if (!strcmp(text_of(section, "origin"), "put"))
		printf("; lunboxctl put%s\n", json_is_true(json_object_get(section, "until_reboot"))
						      ? " --until-reboot"
						      : "");
	else if (number_of(section, "line"))
		printf("; %s:%.0f\n", text_of(section, "file"), number_of(section, "line"));
	printf("[%s%s%s]\n", text_of(section, "kind"), *name ? " " : "", name);
	json_object_foreach(json_object_get(section, "keys"), key, value) {
		if (json_is_null(value))
			printf("; %s is hidden\n", key);
		else if (config_format_value(text, sizeof(text), json_string_value(value)))
			printf("%s =%s%s\n", key, *text ? " " : "", text);
		else
			printf("; %s is too long to show; use --json\n", key);
	}
}

static void view_get(const json_t *result)
{
	const json_t *entry;
	size_t index;

	json_array_foreach(json_object_get(result, "sections"), index, entry) {
		if (index)
			putchar('\n');
		print_section(entry);
	}
	json_array_foreach(json_object_get(result, "leaving"), index, entry)
		printf("; lun %s has been removed, and is still closing %s\n",
		       text_of(entry, "name"), text_of(entry, "path"));
}

int run_get(const struct invocation *invocation)
{
	return ask(invocation, view_get);
}

static void view_delete(const json_t *result)
{
	printf("%s %s: deleted\n", text_of(result, "kind"), text_of(result, "name"));
}

int run_delete(const struct invocation *invocation)
{
	return ask(invocation, view_delete);
}

static void view_config(const json_t *result)
{
	(void)fputs(text_of(result, "config"), stdout);
}

int run_config(const struct invocation *invocation)
{
	return ask(invocation, view_config);
}
