#include "support/upgrade.h"

#include <limits.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

void daemon_install(const struct daemon *daemon, const char *script)
{
	const char *next = daemon_path(daemon, "lunboxd.new");
	char *real = realpath(daemon_program(daemon, "lunboxd"), scratch(PATH_MAX));

	if (script) {
		file_put(next, text("#!/bin/sh\nREAL='%s'\n%s\n", real, script));
		assert_int_equal(chmod(next, 0755), 0);
	} else {
		assert_int_equal(symlink(real, next), 0);
	}
	assert_int_equal(rename(next, daemon->program), 0);
}

void daemon_make_replaceable(struct daemon *daemon)
{
	daemon->program = daemon_path(daemon, "lunboxd");
	daemon_install(daemon, NULL);
}

FILE *upgrade_begin(const struct daemon *daemon)
{
	/* The new daemon becomes this program's child, as it would become systemd's. */
	assert_int_equal(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
	return control_begin(daemon, "upgrade");
}

bool upgrade_has_answer(FILE *stream)
{
	return poll(&(struct pollfd){ fileno(stream), POLLIN, 0 }, 1, 0) == 1;
}

const char *upgrade_finish(struct daemon *daemon, FILE *stream)
{
	json_t *answer = json_loads(control_finish(stream), 0, NULL);
	const char *error = json_string_value(json_object_get(answer, "error"));
	pid_t next = (pid_t)json_integer_value(
		json_object_get(json_object_get(answer, "result"), "pid"));

	error = error ? text("%s", error) : NULL;
	json_decref(answer);
	if (error)
		return error;
	assert_true(next > 0 && next != daemon->pid);

	bool fails_at_stop = daemon->fails_at_stop;

	daemon->fails_at_stop = false;
	daemon_await_exit(daemon);
	daemon->fails_at_stop = fails_at_stop;
	daemon->pid = next;
	return NULL;
}

void daemon_upgrade(struct daemon *daemon)
{
	const char *error = upgrade_finish(daemon, upgrade_begin(daemon));

	if (error)
		give_up("%s", error);
}

const char *upgrade_refusal(struct daemon *daemon)
{
	const char *error = upgrade_finish(daemon, upgrade_begin(daemon));

	if (!error)
		give_up("the upgrade was not refused");
	return error;
}
