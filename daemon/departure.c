/*
 * An LU that has been deleted may still have a write at its disk. This waits for that outside the
 * turns, so that a disk that hangs holds up no other change.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "change.h"
#include "service/jobs.h"
#include "service/served_lu.h"
#include "store/drivers/rbd/name.h"

/* The rollout has waited for three seconds before. */
#define PATIENCE (2 * SECOND)

struct departure {
	struct lunboxd *daemon;
	struct list link, waiters;
	enum config_kind_id kind;
	char name[CONFIG_NAME_SIZE], path[PATH_MAX];
	bool forgets, job_forgets, found;
	struct lu_operation operation;
	struct timer retry;
	struct service_job job;
	int error;
};

struct waiter {
	struct waiting_call waiting;
	struct list link;
};

static bool is_part_of(const struct served_lu *served, enum config_kind_id kind, const char *name)
{
	return (kind == KIND_LUN && !strcmp(served->lun->section.name, name)) ||
	       (kind == KIND_TARGET && !strcmp(served->lun->target->section.name, name));
}

static struct departure *find(const struct lunboxd *daemon, enum config_kind_id kind,
			      const char *name)
{
	list_for_each(departure, &daemon->departures, struct departure, link)
		if (departure->kind == kind && !strcmp(departure->name, name))
			return departure;
	return NULL;
}

struct search {
	enum config_kind_id kind;
	const char *name;
	bool found;
};

static void search_lu(struct served_lu *served, void *context)
{
	struct search *search = context;

	search->found |= is_part_of(served, search->kind, search->name);
}

/* A silent loop may have one too. */
bool departure_is_under_way(struct lunboxd *daemon, enum config_kind_id kind, const char *name)
{
	struct search search = { kind, name, false };

	return find(daemon, kind, name) ||
	       !service_each_leaving_lu(&daemon->service, search_lu, &search) || search.found;
}

bool departure_has_name(const struct lunboxd *daemon, const char *lun)
{
	return find(daemon, KIND_LUN, lun);
}

bool departure_has_path(const struct lunboxd *daemon, const char *path)
{
	list_for_each(departure, &daemon->departures, struct departure, link)
		if (!strcmp(departure->path, path))
			return true;
	return false;
}

static void answer(const struct departure *departure, struct call *call)
{
	if (departure->error && departure->error != ENOENT)
		call_refuse(call, error_code_of(departure->error),
			    "it is deleted, but its record is not: %s; run 'lunboxctl forget %s'",
			    strerror(departure->error), departure->path);
	else
		call_succeed(call,
			     json_pack("{ss ss sb}", "kind", config_kinds[departure->kind].name,
				       "name", departure->name, "changed", true));
}

static void end(struct departure *departure)
{
	list_for_each(waiter, &departure->waiters, struct waiter, link) {
		answer(departure, waiting_call_end(&waiter->waiting));
		free(waiter);
	}
	timer_stop(&departure->retry);
	list_remove(&departure->link);
	free(departure);
}

/* An RBD image carries its record, so a new one is a new disk in any case. */
static bool has_record_to_forget(const struct departure *departure)
{
	return departure->forgets && departure->path[0] && !path_is_image(departure->path);
}

static void update_state_folder(struct job *job)
{
	struct departure *departure = container_of(job, struct departure, job.job);

	vacancy_file_catch_up(&departure->daemon->vacancy_file);
	if (!departure->job_forgets)
		return;
	departure->error = catalog_forget_path(departure->job.service->catalog, departure->path);
	if (!departure->error)
		log_info(NULL, "forgot %s for lunboxctl", departure->path);
}

static void go_on(struct departure *departure);

/* A repeated delete may have asked meanwhile to forget the disk. */
static void on_updated(struct service_job *job)
{
	struct departure *departure = container_of(job, struct departure, job);

	if (departure->job_forgets == has_record_to_forget(departure))
		end(departure);
	else
		go_on(departure);
}

static void on_reported(struct work *work)
{
	go_on(container_of(work, struct departure, operation.done));
}

/* These two run on the LU's loop. */

static void report(struct work *work)
{
	struct departure *departure = container_of(work, struct departure, operation.done);

	work_init(work, on_reported);
	runtime_post(departure->daemon->service.context.main_loop, work);
}

static void await_lu(struct served_lu *served, void *context)
{
	struct departure *departure = context;

	if (departure->found || !is_part_of(served, departure->kind, departure->name))
		return;
	departure->found = true;
	if (departure->kind == KIND_LUN && !departure->path[0])
		text_copy(departure->path, sizeof(departure->path), served->lun->path);
	work_init(&departure->operation.done, report);
	served_lu_remove(served, &departure->operation);
}

/* An LU that was reopened has former selves, so this comes back until it finds none. */
static void go_on(struct departure *departure)
{
	struct service *service = &departure->daemon->service;

	departure->found = false;
	if (lunboxd_is_stopping(departure->daemon))
		return;

	bool has_seen_all = service_each_leaving_lu(service, await_lu, departure);

	if (departure->found)
		return;
	if (departure->forgets && departure->path[0])
		vacancies_forget_path(&service->vacancies, departure->path);
	departure->job = (struct service_job){ .job.run = update_state_folder, .done = on_updated };
	departure->job_forgets = has_record_to_forget(departure);
	if (has_seen_all && !departure->job_forgets &&
	    !vacancy_file_is_behind(&departure->daemon->vacancy_file))
		end(departure);
	else if (!has_seen_all || !service_start_job(service, &departure->job))
		timer_start(&departure->retry, SECOND);
}

static void retry(struct timer *timer)
{
	go_on(container_of(timer, struct departure, retry));
}

static void give_up(struct waiting_call *waiting, const char *reason)
{
	struct waiter *waiter = container_of(waiting, struct waiter, waiting);

	call_refuse(waiting_call_end(waiting), ERROR_BUSY, "%s", reason);
	list_remove(&waiter->link);
	free(waiter);
}

static void add_waiter(struct departure *departure, struct call *call)
{
	struct waiter *waiter = call_wait(call, sizeof(*waiter));

	if (!waiter)
		return;
	waiter->waiting.give_up = give_up;
	waiter->waiting.if_too_long = "hosts have lost it, but its storage does not answer, so a "
				      "write may still land; repeat the delete until that ends";
	timer_start(&waiter->waiting.patience, PATIENCE);
	list_append(&departure->waiters, &waiter->link);
}

void departure_begin(struct lunboxd *daemon, struct call *call,
		     const struct change_request *request, const char *path)
{
	struct departure *earlier = find(daemon, request->kind, request->name);
	struct departure *departure = earlier ? earlier : calloc(1, sizeof(*departure));

	if (!departure) {
		if (call)
			call_refuse(call, ERROR_BUSY, "lunboxd is out of memory");
		return;
	}
	if (!earlier) {
		departure->daemon = daemon;
		departure->kind = request->kind;
		text_copy(departure->name, sizeof(departure->name), request->name);
		text_copy(departure->path, sizeof(departure->path), path ? path : "");
		list_init(&departure->waiters);
		timer_init(&departure->retry, &daemon->loop->runtime, retry);
		list_append(&daemon->departures, &departure->link);
	}
	departure->forgets |= request->forgets;
	if (call)
		add_waiter(departure, call);
	if (!earlier)
		go_on(departure);
}

void departures_free(struct lunboxd *daemon)
{
	list_for_each(departure, &daemon->departures, struct departure, link)
		end(departure);
}
