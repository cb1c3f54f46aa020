/*
 * For tests in shell: runs a command beside a daemon of struct layout, and fails if either does.
 * The command finds LUNBOX_FOLDER, LUNBOX_PORT_A and LUNBOX_PORT_B in its environment.
 */
#include <getopt.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/daemon.h"

static const struct option options[] = {
	{ "daemon", required_argument, NULL, 0 },
	{ "portal-b", required_argument, NULL, 0 },
	{ "target", required_argument, NULL, 0 },
	{ "lun0", required_argument, NULL, 0 },
	{ "lun1", required_argument, NULL, 0 },
	{ "sections", required_argument, NULL, 0 },
	{ NULL, 0, NULL, 0 },
};

int main(int argc, char **argv)
{
	struct layout layout = { 0 };
	const char **fields[] = { &layout.daemon, &layout.portal_b, &layout.target,
				  &layout.lun0,	  &layout.lun1,	    &layout.sections };
	int index, result, status = -1;
	pid_t pid;

	while ((result = getopt_long(argc, argv, "+", options, &index)) == 0)
		*fields[index] = optarg;
	if (result != -1 || optind == argc) {
		fputs("usage: serve [--daemon|--portal-b|--target|--lun0|--lun1|--sections "
		      "LINES]... "
		      "COMMAND...\n",
		      stderr);
		return EXIT_FAILURE;
	}

	struct daemon *daemon = daemon_serve(&layout);

	setenv("LUNBOX_FOLDER", daemon->folder, 1);
	setenv("LUNBOX_PORT_A", text("%u", daemon->port[0]), 1);
	setenv("LUNBOX_PORT_B", text("%u", daemon->port[1]), 1);
	if (posix_spawnp(&pid, argv[optind], NULL, NULL, argv + optind, environ) == 0)
		waitpid(pid, &status, 0);
	else
		fprintf(stderr, "serve: cannot run %s\n", argv[optind]);
	return release_deferred() && status == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
