#include "support/control.h"

#include <sys/socket.h>

#include "util/unix_socket.h"

int control_try(const struct daemon *daemon, const char *words, char **output)
{
	return run_words(text("%s --socket %s %s", daemon_program(daemon, "lunboxctl"),
			      daemon_path(daemon, "control.sock"), words),
			 output);
}

char *control(const struct daemon *daemon, const char *words)
{
	char *output;

	if (control_try(daemon, words, &output) != 0)
		give_up("lunboxctl %s failed: %s", words, output);
	return output;
}

static bool release_json(void *json)
{
	json_decref(json);
	return true;
}

json_t *control_json(const struct daemon *daemon, const char *words)
{
	const char *output = control(daemon, text("--json %s", words));
	json_t *json = json_loads(output, 0, NULL);

	if (!json)
		give_up("lunboxctl --json %s printed: %s", words, output);
	defer(release_json, json);
	return json;
}

FILE *control_begin(const struct daemon *daemon, const char *command)
{
	struct timeval patience = { .tv_sec = PATIENCE_SECONDS };
	int fd = unix_connect(daemon_path(daemon, "control.sock"));

	assert_true(fd >= 0);
	assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)), 0);
	assert_true(dprintf(fd, "{\"command\":\"%s\",\"arguments\":[]}\n", command) > 0);
	return fdopen(fd, "r");
}

char *control_finish(FILE *stream)
{
	char *line = NULL;
	size_t size = 0;
	char *answer = getline(&line, &size, stream) > 0 ? text("%s", line) : NULL;

	free(line);
	fclose(stream);
	if (!answer)
		give_up("the control socket gave no answer");
	return answer;
}

/* Straight from the socket, since tests ask this in loops. */
static json_t *ask(const struct daemon *daemon, const char *command)
{
	json_t *answer = json_loads(control_finish(control_begin(daemon, command)), 0, NULL);

	defer(release_json, answer);
	return json_object_get(answer, "result");
}

static json_t *list(const struct daemon *daemon, const char *command)
{
	json_t *entries = json_object_get(ask(daemon, command), command);

	assert_true(json_is_array(entries));
	return entries;
}

json_t *control_find_task(const struct daemon *daemon, uint32_t tag)
{
	json_t *tasks = list(daemon, "tasks"), *task;
	size_t index;

	json_array_foreach(tasks, index, task)
		if (json_integer_value(json_object_get(task, "tag")) == tag)
			return task;
	return NULL;
}

void control_await_state(const struct daemon *daemon, uint32_t tag, const char *state)
{
	for (struct patience wait = { 0 };; keep_waiting(&wait)) {
		const char *now =
			json_string_value(json_object_get(control_find_task(daemon, tag), "state"));

		if (now && strcmp(now, state) == 0)
			return;
		wait.what = text("a task to be \"%s\"; it is \"%s\"", state, now ? now : "gone");
	}
}

void control_await_aborted(const struct daemon *daemon, uint32_t tag)
{
	struct patience wait = { .what = "a task to be shown as aborted" };

	while (!json_is_true(json_object_get(control_find_task(daemon, tag), "aborted")))
		keep_waiting(&wait);
}

void control_await_count(const struct daemon *daemon, const char *command, size_t count)
{
	struct patience wait = { .what = text("%zu %s", count, command) };

	while (json_array_size(list(daemon, command)) != count)
		keep_waiting(&wait);
}
