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

static void drop_links(struct job *job)
{
	struct link_sweep *sweep = container_of(job, struct link_sweep, job.job);

	for (size_t i = 0; i < sweep->count && !sweep->error; i++)
		sweep->error = catalog_drop_link(sweep->job.service->catalog, sweep->links[i]);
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

static struct link_sweep *new_sweep(size_t room)
{
	return calloc(1, sizeof(struct link_sweep) + room * RECORD_NAME_SIZE);
}

static void add_link(struct link_sweep *sweep, const struct config_lun *lun)
{
	char section[SECTION_SIZE];

	section_of(lun, section);
	link_name_for(sweep->links[sweep->count++], section);
}

/* Without a sweep, the operation ends at once. */
static void start_sweep(struct service *service, struct link_sweep *sweep,
			void (*run)(struct job *), struct lu_operation *operation)
{
	if (!sweep) {
		if (operation)
			runtime_defer(service->context.main_loop, &operation->done);
		return;
	}
	sweep->job = (struct service_job){ .job.run = run, .done = on_swept };
	list_init(&sweep->waiting);
	if (operation)
		list_append(&sweep->waiting, &operation->done.link);
	if (service_start_job(service, &sweep->job))
		return;
	sweep->error = EAGAIN;
	on_swept(&sweep->job);
}

void service_sweep_links(struct service *service, struct lu_operation *operation)
{
	const struct config *config = service->config;
	struct link_sweep *sweep = new_sweep(config->lun_count);

	for (size_t i = 0; sweep && i < config->lun_count; i++)
		add_link(sweep, config_lun_at(config, i));
	start_sweep(service, sweep, sweep_links, operation);
}

/* Counts the LUs that have gone, and adds them to the sweep if there is one. */
static size_t find_gone(const struct config *old, const struct config *next,
			const struct config_scope *scope, struct link_sweep *sweep)
{
	size_t count = 0;

	for (size_t i = 0; i < scope->target_count; i++) {
		const struct config_target *target = config_find_target_by_iqn(old, scope->iqns[i]);

		for (size_t j = 0; target && j < target->lun_count; j++) {
			const struct config_lun *lun =
				config_find_lun(next, target->luns[j]->section.name);

			if (lun && !strcmp(lun->target->iqn, target->iqn))
				continue;
			count++;
			if (sweep)
				add_link(sweep, target->luns[j]);
		}
	}
	return count;
}

void service_drop_links(struct service *service, const struct config *old,
			const struct config_scope *scope, struct lu_operation *operation)
{
	size_t count = find_gone(old, service->config, scope, NULL);
	struct link_sweep *sweep = count ? new_sweep(count) : NULL;

	if (sweep)
		find_gone(old, service->config, scope, sweep);
	start_sweep(service, sweep, drop_links, operation);
}
