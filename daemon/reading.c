/* Reads the configuration for a reload. Its files may be on a disk that hangs, so a job does it. */
#include <stdlib.h>

#include "reload.h"
#include "service/jobs.h"
#include "util/json.h"

/* It outlives its reload until the job is done. */
struct reading {
	struct service_job job;
	config_report *report;
	reading_done *done;
	void *context; /* NULL once nobody waits */

	/* The job's: */
	struct config *running, *config;
	json_t *problems;
};

static void keep_problem(void *problems, bool is_error, const char *message)
{
	json_array_append_new(problems, json_pack("[bo]", is_error, json_text(message)));
}

static void read_files(struct job *job)
{
	struct reading *reading = container_of(job, struct reading, job.job);

	reading->config = config_reload(reading->running, true, keep_problem, reading->problems);
}

/* Jobs are limited by their function, and those that hang in the state folder must not count. */
static void read_files_but_journal(struct job *job)
{
	struct reading *reading = container_of(job, struct reading, job.job);

	reading->config = config_reload(reading->running, false, keep_problem, reading->problems);
}

static void hand_over(const struct reading *reading)
{
	const json_t *problem;
	size_t index;

	json_array_foreach(reading->problems, index, problem)
		reading->report(reading->context, json_is_true(json_array_get(problem, 0)),
				json_string_value(json_array_get(problem, 1)));
	reading->done(reading->context, reading->config);
}

static void on_read(struct service_job *job)
{
	struct reading *reading = container_of(job, struct reading, job);

	if (reading->context)
		hand_over(reading);
	else if (reading->config)
		config_unref(reading->config);
	config_unref(reading->running);
	json_decref(reading->problems);
	free(reading);
}

struct reading *reading_start(struct service *service, bool reads_journal, config_report *report,
			      reading_done *done, void *context)
{
	struct reading *reading = malloc(sizeof(*reading));

	if (!reading)
		return NULL;
	*reading = (struct reading){ .job = { .job.run = reads_journal ? read_files
								       : read_files_but_journal,
					      .done = on_read },
				     .report = report,
				     .done = done,
				     .context = context,
				     .running = config_ref(service->config),
				     .problems = json_array() };
	if (reading->problems && service_start_job(service, &reading->job))
		return reading;
	config_unref(reading->running);
	json_decref(reading->problems);
	free(reading);
	return NULL;
}

void reading_abandon(struct reading *reading)
{
	reading->context = NULL;
}
