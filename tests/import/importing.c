#include "import/importing.h"

#define NOTE_ON_STDERR "lunboxctl: not carried over: "
#define NOTE_IN_OUTPUT "; - "

static void ignore(void *context, bool is_error, const char *message)
{
	(void)context;
	(void)is_error;
	(void)message;
}

static bool release_config(void *config)
{
	config_unref(config);
	return true;
}

const struct config *load_text(const char *content)
{
	struct config *config =
		config_load_text("/lunbox.conf", content, strlen(content), ignore, NULL);

	if (config)
		defer(release_config, config);
	return config;
}

char *replaced(const char *string, const char *from, const char *to)
{
	const char *found = strstr(string, from);
	char *result = "";

	assert_contains(string, from);
	for (; found; string = found + strlen(from), found = strstr(string, from))
		result = text("%s%.*s%s", result, (int)(found - string), string, to);
	return text("%s%s", result, string);
}

static char *lines_after(const char *lines, const char *start)
{
	char *found = "";

	for (char *rest = text("%s", lines), *line; (line = strsep(&rest, "\n"));)
		if (!strncmp(line, start, strlen(start)))
			found = text("%s%s\n", found, line + strlen(start));
	return found;
}

struct imported import_words(const char *words)
{
	char *file = text("%s/output", temporary_folder());
	char *command = "set -f; exec \"$0\" import $1 >\"$2\"";
	char *arguments[] = {
		"sh", "-c", command, built_program("daemon/lunboxctl"), text("%s", words),
		file, NULL
	};
	struct imported result = { 0 };

	result.status = run_program(arguments, &result.errors);
	result.output = file_text(file);
	if (result.status) {
		assert_string_equal(result.output, "");
	} else if (!strstr(words, "--json")) {
		assert_string_equal(lines_after(result.output, NOTE_IN_OUTPUT),
				    lines_after(result.errors, NOTE_ON_STDERR));
		result.config = load_text(result.output);
	}
	return result;
}
