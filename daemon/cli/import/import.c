/* lunboxctl import: its arguments, its output and its exit status. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/ctl.h"
#include "cli/import/render.h"
#include "cli/import/running.h"
#include "cli/import/saveconfig.h"
#include "cli/import/settle.h"
#include "control/codes.h"

#define SCHEME "iscsi://"
#define MAX_FILE_SIZE (64 * MIB)

struct order {
	const char *source;
	const char **hosts;
	size_t host_count;
};

/* jansson would drop a key for want of memory, and that key might be an allow list. */
static void *allocate(size_t size)
{
	void *memory = malloc(size);

	if (!memory)
		exit(complain("memory ran out"));
	return memory;
}

static bool is_url(const char *source)
{
	return !strncmp(source, SCHEME, strlen(SCHEME));
}

static bool parse_arguments(const struct invocation *invocation, struct order *order)
{
	for (size_t i = 0; i < invocation->count; i++) {
		const char *argument = invocation->arguments[i];

		if (!strcmp(argument, "--initiator") && i + 1 < invocation->count)
			order->hosts[order->host_count++] = invocation->arguments[++i];
		else if (!strncmp(argument, "--initiator=", strlen("--initiator=")))
			order->hosts[order->host_count++] = strchr(argument, '=') + 1;
		else if (!order->source && argument[0] != '-')
			order->source = argument;
		else
			return false;
	}
	return order->source && (is_url(order->source) || !order->host_count);
}

/* The name is not shown, since it may be a URL with a secret that lacks its scheme. */
static int refuse_file(struct plan *plan, int error)
{
	plan_fail(plan, "cannot read the file: %s%s", strerror(error),
		  error == ENOENT ? "; a URL starts with " SCHEME : "");
	return error == ENOENT ? ERROR_NOT_FOUND : error == EISDIR ? ERROR_INVALID : EXIT_FAILURE;
}

static int read_file(struct plan *plan, const char *path)
{
	FILE *file = fopen(path, "re");

	if (!file)
		return refuse_file(plan, errno);

	char *bytes = allocate(MAX_FILE_SIZE + 1);
	size_t length = fread(bytes, 1, MAX_FILE_SIZE + 1, file);
	int status = ERROR_INVALID;

	if (ferror(file))
		status = refuse_file(plan, errno);
	else if (length > MAX_FILE_SIZE)
		plan_fail(plan, "the file is larger than 64 MiB");
	else if (saveconfig_read(plan, bytes, length))
		status = 0;
	free(bytes);
	(void)fclose(file);
	return status;
}

static int print_config(const struct plan *plan, json_t *notes, bool as_json)
{
	size_t blanks = render_count_blanks(plan);
	char *text = render_plan(plan);

	if (!text)
		return complain("memory ran out");
	if (as_json) {
		json_t *result = json_pack("{ss sO sI}", "config", text, "not_carried_over", notes,
					   "to_fill_in", (json_int_t)blanks);

		print_json(result);
		json_decref(result);
	} else {
		(void)fputs(text, stdout);
	}
	free(text);
	/* A write of more than the buffer fails at once, and leaves nothing for a later flush. */
	if (fflush(stdout) || ferror(stdout))
		return complain("cannot write the output");
	if (blanks)
		complain("lunboxd refuses this configuration until you fill in its empty values "
			 "(%zu)",
			 blanks);
	return 0;
}

static int report(struct plan *plan, bool as_json)
{
	json_t *notes = json_array(), *nothing;
	const char *note;
	int status = ERROR_NOT_FOUND;

	json_object_foreach(plan->notes, note, nothing) {
		complain("not carried over: %s", note);
		json_array_append_new(notes, json_string(note));
	}
	if (json_object_size(plan->sections[PLAN_TARGET]))
		status = print_config(plan, notes, as_json);
	else
		complain("there is no iSCSI target that lunbox could serve");
	json_decref(notes);
	return status;
}

static int import(const struct order *order, bool as_json)
{
	struct plan plan;

	json_set_alloc_funcs(allocate, free);
	plan_init(&plan);

	int status = is_url(order->source)
			     ? running_read(&plan, order->source, order->hosts, order->host_count)
			     : read_file(&plan, order->source);

	if (!status && !settle_plan(&plan))
		status = ERROR_INVALID;
	if (status)
		complain("cannot import: %s", plan.error);
	else
		status = report(&plan, as_json);
	plan_free(&plan);
	return status;
}

int run_import(const struct invocation *invocation)
{
	struct order order = { .hosts = allocate((invocation->count + 1) * sizeof(char *)) };
	int status = EXIT_USAGE;

	if (parse_arguments(invocation, &order))
		status = import(&order, invocation->json);
	else
		complain("usage: lunboxctl import FILE | import " SCHEME
			 "... [--initiator IQN]...");
	free(order.hosts);
	return status;
}
