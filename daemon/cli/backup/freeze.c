/* lunboxctl freeze LU... [--timeout TIME] -- COMMAND... */
#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/backup/link.h"

/* These are as in a shell. */
enum { CANNOT_RUN = 126, NO_SUCH_COMMAND = 127, BY_SIGNAL = 128 };

struct freeze {
	struct lu_link *links;
	size_t count;
	const char *timeout;
	char **command; /* It ends with NULL. */
	uint64_t pause;
};

static bool parse(struct freeze *freeze, const struct invocation *invocation)
{
	for (size_t i = 0; i + 1 < invocation->count; i++) {
		const char *word = invocation->arguments[i];

		if (!strcmp(word, "--")) {
			memcpy(freeze->command, invocation->arguments + i + 1,
			       (invocation->count - i - 1) * sizeof(char *));
			return freeze->count;
		}
		if (!strcmp(word, "--timeout"))
			freeze->timeout = invocation->arguments[++i];
		else if (!strncmp(word, "--timeout=", strlen("--timeout=")))
			freeze->timeout = word + strlen("--timeout=");
		else if (word[0] != '-')
			freeze->links[freeze->count++].name = word;
		else
			break;
	}
	return false;
}

/* Returns its exit status. With JSON on the standard output, its own goes to the standard error. */
static int run_command(char **command, bool as_json)
{
	posix_spawn_file_actions_t actions;
	int status = 0;
	pid_t pid;

	/* If it were ignored, there would be no status to wait for. */
	(void)signal(SIGCHLD, SIG_DFL);
	posix_spawn_file_actions_init(&actions);

	int error =
		as_json ? posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO)
			: 0;

	if (!error)
		error = posix_spawnp(&pid, command[0], &actions, NULL, command, environ);
	if (!error && TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0)
		error = errno;
	posix_spawn_file_actions_destroy(&actions);
	if (error) {
		complain("cannot run %s: %s", command[0], strerror(error));
		return error == ENOENT ? NO_SUCH_COMMAND : CANNOT_RUN;
	}
	return WIFEXITED(status) ? WEXITSTATUS(status) : BY_SIGNAL + WTERMSIG(status);
}

static int hold(struct freeze *freeze, const struct invocation *invocation)
{
	int status = links_check_names(freeze->links, freeze->count);

	for (size_t i = 0; !status && i < freeze->count; i++) {
		status = link_open(&freeze->links[i], invocation, freeze->timeout, NULL);
		if (!status)
			status = link_await_result(&freeze->links[i]);
	}
	return status ? status : links_pause(freeze->links, freeze->count);
}

/* Only an LU that was still paused answers with its END. */
static int thaw(struct freeze *freeze)
{
	struct stream_frame end = { 0 };
	int status = 0;

	for (size_t i = 0; !status && i < freeze->count; i++)
		status = link_send(&freeze->links[i],
				   (struct stream_frame){ .kind = STREAM_RESUME }, NULL);
	for (size_t i = 0; !status && i < freeze->count; i++) {
		status = link_expect(&freeze->links[i], STREAM_END, &end);
		freeze->pause = max_u64(freeze->pause, end.length);
	}
	return status;
}

static int run_frozen(struct freeze *freeze, const struct invocation *invocation)
{
	int status = hold(freeze, invocation);

	if (status)
		return status;

	int own_status = run_command(freeze->command, invocation->json);

	status = thaw(freeze);
	if (status)
		complain("the freeze did not last until %s had ended, so do not trust what that "
			 "has made",
			 freeze->command[0]);

	json_t *result =
		json_pack("{sb si so}", "held", !status, "command_status", own_status, "pause_ms",
			  status ? json_null() : json_real((double)freeze->pause / MILLISECOND));

	if (invocation->json)
		print_json(result);
	json_decref(result);
	return status ? status : own_status;
}

int run_freeze(const struct invocation *invocation)
{
	/* Linux aborts a command after 30 s. */
	struct freeze freeze = { .links = calloc(invocation->count + 1, sizeof(struct lu_link)),
				 .command = calloc(invocation->count + 1, sizeof(char *)),
				 .timeout = "10s" };
	int status = EXIT_USAGE;

	if (!freeze.links || !freeze.command)
		status = complain("out of memory");
	else if (parse(&freeze, invocation))
		status = run_frozen(&freeze, invocation);
	else
		complain("usage: lunboxctl freeze LU... [--timeout TIME] -- COMMAND...");
	for (size_t i = 0; i < freeze.count; i++)
		link_close(&freeze.links[i]);
	free(freeze.links);
	free(freeze.command);
	return status;
}
