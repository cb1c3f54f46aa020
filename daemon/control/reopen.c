/* lunboxctl reopen LU. It answers when the LU is served again, or has failed anew. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "control/control.h"
#include "service/jobs.h"
#include "service/served_lu.h"
#include "store/drivers/rbd/name.h"
#include "util/json.h"

/* It outlives its answer until the job or the LU has reported. */
struct reopening {
	struct waiting_call waiting;
	struct service_job look;
	int found; /* what looking at the path gave */
	struct lu_operation operation;
	bool begun;
	json_t *result;
	char name[LU_NAME_SIZE], problem[LU_PROBLEM_SIZE], path[];
};

static void describe(struct served_lu *served, void *context)
{
	struct reopening *reopening = context;

	if (served->lu->state.is_restore && served_lu_problem(served))
		text_copy(reopening->problem, sizeof(reopening->problem),
			  served_lu_problem(served));
	else
		reopening->result = report_lu(served);
}

static bool visit(struct reopening *reopening, void (*function)(struct served_lu *, void *))
{
	struct service *service = reopening->look.service;
	char silence[SILENCE_TEXT_SIZE];
	bool found = service_with_lu(service, reopening->name, function, reopening);

	if (!found && service_describe_silence(service, silence))
		text_copy(reopening->problem, sizeof(reopening->problem), silence);
	return found;
}

static void on_reported(struct work *work)
{
	struct reopening *reopening = container_of(work, struct reopening, operation.done);

	if (reopening->waiting.call && reopening->operation.outcome == LU_DONE &&
	    visit(reopening, describe) && reopening->result)
		call_succeed(waiting_call_end(&reopening->waiting), reopening->result);
	else
		waiting_call_fail(&reopening->waiting, reopening->problem);
	free(reopening);
}

/* This runs on the LU's loop. */
static void report(struct work *work)
{
	struct reopening *reopening = container_of(work, struct reopening, operation.done);

	work_init(work, on_reported);
	runtime_post(reopening->look.service->context.main_loop, work);
}

static void begin(struct served_lu *served, void *context)
{
	struct reopening *reopening = context;
	struct served_target *target = served->target;
	struct log_scope scope = served_lu_scope(served);

	if (strcmp(served->lun->path, reopening->path) != 0)
		return;
	/* What is open may be the last copy of the data. */
	if (reopening->found && served->store) {
		text_format(
			reopening->problem, sizeof(reopening->problem),
			"cannot use %s: %s. The LU keeps what it has open, so put the disk there "
			"first, or remove the LU",
			reopening->path, strerror(reopening->found));
		return;
	}
	log_info(&scope, "reopening %s for lunboxctl", reopening->path);
	reopening->begun = true;
	reopening->operation.problem = reopening->problem;
	work_init(&reopening->operation.done, report);
	served_lu_accept(served, &reopening->operation);
	target_review_access(target->core);
}

static void look(struct job *job)
{
	struct reopening *reopening = container_of(job, struct reopening, look.job);

	if (!path_is_image(reopening->path))
		reopening->found = store_look(reopening->path, &(struct sighting){ 0 });
}

static void on_looked(struct service_job *job)
{
	struct reopening *reopening = container_of(job, struct reopening, look);

	if (reopening->waiting.call)
		visit(reopening, begin);
	if (reopening->begun)
		return;
	waiting_call_fail(&reopening->waiting, reopening->problem);
	free(reopening);
}

void command_reopen(struct call *call)
{
	struct service *service = &call->daemon->service;
	const struct config_lun *lun = call_find_lun(call, call->arguments[0]);

	if (!lun)
		return;

	size_t path_size = strlen(lun->path) + 1;
	struct reopening *reopening = call_wait(call, sizeof(*reopening) + path_size);

	if (!reopening)
		return;
	reopening->waiting.give_up = waiting_call_fail;
	reopening->waiting.if_too_long = "its storage does not answer; see 'lunboxctl status'";
	reopening->look = (struct service_job){ .job.run = look, .done = on_looked };
	memcpy(reopening->path, lun->path, path_size);
	text_copy(reopening->name, sizeof(reopening->name), lun->section.name);
	text_copy(reopening->problem, sizeof(reopening->problem),
		  "a reload has changed the LU meanwhile");
	if (service_start_job(service, &reopening->look))
		return;
	waiting_call_fail(&reopening->waiting, TOO_MANY_JOBS);
	free(reopening);
}
