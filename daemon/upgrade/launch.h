/* Starts the installed lunboxd. Its disk may hang, so a job does it. */
#pragma once

#include <sys/types.h>

#include "lunboxd.h"
#include "service/jobs.h"

/* The program forks at once, and the job ends with its first process. */
struct launch {
	struct service_job job;
	const struct program *program;
	int socket, passed_sockets;
	atomic_int pid;
	int error;
	bool is_running;
	/* The problem is NULL if that process has ended well. */
	void (*done)(struct launch *launch, const char *problem);
};

/* Returns this daemon's end of a socket to the program, or -1 and errno. */
int launch_start(struct launch *launch, struct lunboxd *daemon,
		 void (*done)(struct launch *, const char *problem));
/* Kills the first process if it is still there. `done` follows all the same. */
void launch_cancel(const struct launch *launch);
