#include "service/jobs.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "service/life_cycle.h"

enum { MAX_JOBS = 32 };

static void on_job_done(struct work *work)
{
	struct service_job *job = container_of(work, struct service_job, job.done);
	struct service *service = job->service;

	list_remove(&job->link);
	job->done(job);
	service_check_closed(service);
}

bool service_start_job(struct service *service, struct service_job *job)
{
	size_t count = 0;

	assert_on_loop(service->context.main_loop);
	list_for_each(other, &service->jobs, struct service_job, link)
		count += other->job.run == job->job.run;
	job->service = service;
	work_init(&job->job.done, on_job_done);
	if (count == MAX_JOBS || service->context.stopping || !service->platform->start_job(job))
		return false;
	list_append(&service->jobs, &job->link);
	return true;
}

/* A section's link is how a record knows that the section has never gone away. */
struct link_sweep {
	struct service_job job;
	struct list waiting;
	int error;
	size_t count;
	char links[][RECORD_NAME_SIZE];
};

static void sweep_links(struct job *job)
{
	struct link_sweep *sweep = container_of(job, struct link_sweep, job.job);

	sweep->error = catalog_keep_links(sweep->job.service->catalog, sweep->links, sweep->count);
}

static void on_swept(struct service_job *job)
{
	struct link_sweep *sweep = container_of(job, struct link_sweep, job);

	if (sweep->error)
		log_warning(NULL, "cannot note in %s which LUs have been removed: %s",
			    job->service->state_dir, strerror(sweep->error));
	list_splice(&job->service->context.main_loop->deferred, &sweep->waiting);
	free(sweep);
}

void service_sweep_links(struct service *service, struct lu_operation *operation)
{
	const struct config *config = service->config;
	struct link_sweep *sweep = calloc(1, sizeof(*sweep) + config->lun_count * RECORD_NAME_SIZE);
	char section[SECTION_SIZE];

	if (!sweep) {
		if (operation)
			runtime_defer(service->context.main_loop, &operation->done);
		return;
	}
	sweep->job = (struct service_job){ .job.run = sweep_links, .done = on_swept };
	list_init(&sweep->waiting);
	if (operation)
		list_append(&sweep->waiting, &operation->done.link);
	for (; sweep->count < config->lun_count; sweep->count++) {
		section_of(config->luns[sweep->count], section);
		link_name_for(sweep->links[sweep->count], section);
	}
	if (service_start_job(service, &sweep->job))
		return;
	sweep->error = EAGAIN;
	on_swept(&sweep->job);
}
