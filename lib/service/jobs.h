/* Work for the main loop that may block, such as reading the state folder. */
#pragma once

#include "service/service.h"
#include "util/workers.h"

struct service_job {
	/* The caller sets `job.run` and `done`, which runs on the main loop and may free it all. */
	struct job job;
	void (*done)(struct service_job *job);

	struct service *service;
	struct list link;
	struct lane lane; /* Each has its own, so that one which hangs holds up no other. */
};

/* Returns false if too many of its kind hang already, or if the service is stopping. */
bool service_start_job(struct service *service, struct service_job *job);
