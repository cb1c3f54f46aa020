#include "upgrade/launch.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "util/text.h"

/* It gets the sockets that systemd has passed under their old numbers, then ours, and no more. */
static int spawn(const struct launch *launch, char **arguments, int socket, pid_t *pid)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t none;
	int error = 0;

	sigemptyset(&none);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
	posix_spawn_file_actions_init(&actions);
	for (int fd = SD_LISTEN_FDS_START; fd <= socket && !error; fd++)
		error = posix_spawn_file_actions_adddup2(&actions,
							 fd == socket ? launch->socket : fd, fd);
	if (!error)
		error = posix_spawn_file_actions_addclosefrom_np(&actions, socket + 1);
	if (!error)
		error = posix_spawn(pid, launch->program->path, &actions, &attributes, arguments,
				    environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return error;
}

/* The process is left for the main loop to reap, so that its ID stays its own until then. */
static void run(struct job *job)
{
	struct launch *launch = container_of(job, struct launch, job.job);
	const struct program *program = launch->program;
	char **arguments = calloc(program->argument_count + 3, sizeof(*arguments)), option[32];
	int socket = SD_LISTEN_FDS_START + launch->passed_sockets;
	pid_t pid = 0;

	text_format(option, sizeof(option), HANDOVER_OPTION "%d", socket);
	if (arguments) {
		arguments[0] = program->name;
		arguments[1] = option;
		memcpy(arguments + 2, program->arguments,
		       program->argument_count * sizeof(*arguments));
	}
	launch->error = arguments ? spawn(launch, arguments, socket, &pid) : ENOMEM;
	free(arguments);
	close(launch->socket);
	if (launch->error)
		return;
	launch->pid = pid;
	waitid(P_PID, (id_t)pid, &(siginfo_t){ 0 }, WEXITED | WNOWAIT);
}

static void on_ended(struct service_job *job)
{
	struct launch *launch = container_of(job, struct launch, job);
	const char *path = launch->program->path;
	char problem[PATH_MAX + 128];
	int status = 0;

	launch->is_running = false;
	if (launch->pid)
		waitpid(launch->pid, &status, WNOHANG);
	if (launch->error)
		text_format(problem, sizeof(problem), "cannot start %s: %s", path,
			    strerror(launch->error));
	else if (WIFSIGNALED(status))
		text_format(problem, sizeof(problem), "%s has died as it started (%s)", path,
			    strsignal(WTERMSIG(status)));
	else
		text_format(problem, sizeof(problem),
			    "%s has ended with status %d as it started; it may be too old, or lack "
			    "a library (see the log)",
			    path, WEXITSTATUS(status));
	launch->done(launch, launch->error || status ? problem : NULL);
}

int launch_start(struct launch *launch, struct lunboxd *daemon,
		 void (*done)(struct launch *, const char *))
{
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair))
		return -1;
	*launch = (struct launch){ .job = { .job.run = run, .done = on_ended },
				   .program = daemon->program,
				   .socket = pair[1],
				   .passed_sockets = daemon->service.context.passed_sockets,
				   .done = done };
	launch->is_running = service_start_job(&daemon->service, &launch->job);
	if (launch->is_running)
		return pair[0];
	close(pair[0]);
	close(pair[1]);
	errno = EAGAIN;
	return -1;
}

void launch_cancel(const struct launch *launch)
{
	if (launch->is_running && launch->pid)
		kill(launch->pid, SIGKILL);
}
