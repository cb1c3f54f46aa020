#include "load.h"

static void collect(void *context, bool is_error, const char *message)
{
	struct outcome *outcome = context;
	const char **lines = is_error ? &outcome->errors : &outcome->warnings;

	*lines = text("%s%s\n", *lines, message);
}

static bool release(void *config)
{
	config_unref(config);
	return true;
}

static struct outcome settle(struct outcome *outcome, struct config *config)
{
	defer(release, config);
	outcome->config = config;
	assert_int_equal(!config, *outcome->errors != '\0');
	return *outcome;
}

struct outcome load_bytes(const void *bytes, size_t length)
{
	struct outcome outcome = { NULL, "", "" };

	return settle(&outcome, config_load_text("/etc/lunbox/lunbox.conf", bytes, length, collect,
						 &outcome));
}

struct outcome load_text(const char *content)
{
	return load_bytes(content, strlen(content));
}

struct outcome load_file(const char *path)
{
	struct outcome outcome = { NULL, "", "" };

	return settle(&outcome, config_load(path, collect, &outcome));
}

struct outcome load_arguments(const char *listen, const char *size, char *const *files,
			      size_t count)
{
	struct outcome outcome = { NULL, "", "" };

	return settle(&outcome, config_from_files(listen, size, files, count, collect, &outcome));
}

struct config *load_good(const char *content)
{
	struct outcome outcome = load_text(content);

	assert_string_equal(outcome.errors, "");
	return outcome.config;
}

static void add_line(void *context, const char *line)
{
	const char **lines = context;

	*lines = text("%s%s\n", *lines, line);
}

const char *changes_between(const struct config *old, const struct config *next)
{
	const char *lines = "";

	config_describe_changes(old, next, add_line, &lines);
	return lines;
}
