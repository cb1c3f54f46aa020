/* lunboxctl records, and lunboxctl forget PATH. A worker reads the state folder for them. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "control/control.h"
#include "scsi/core/reservation.h"
#include "service/jobs.h"
#include "service/served_lu.h"
#include "util/json.h"

/* It outlives its answer until the job is done. */
struct records_call {
	struct waiting_call waiting;
	struct service_job job;
	/* The catalog knows of neither an LU that waits for its disk nor an RBD snapshot. */
	json_t *in_use; /* Each key is a record's name, and its value whether its LU is served. */
	json_t *list;
	int error;
	char path[]; /* It is empty for a listing. */
};

static void note_uses(struct served_target *target, void *in_use)
{
	list_for_each(served, &target->lus, struct served_lu, link) {
		const char *slash =
			served->record_location ? strrchr(served->record_location, '/') : NULL;
		bool in_service = served_lu_is_in_service(served);

		if (slash && (!in_service || served->store->info->unique_name))
			json_object_set_new(in_use, slash + 1, json_boolean(in_service));
	}
}

static json_t *location_of(const struct records_call *records, const char *name)
{
	char location[PATH_MAX];

	text_format(location, sizeof(location), "%s/%s", records->job.service->state_dir, name);
	return json_text(location);
}

static void add_record(void *context, const struct record_listing *record)
{
	const struct records_call *records = context;
	const struct description *disk = record->disk;
	struct lu_state state = { 0 };
	char naa[2 * SCSI_MAX_NAA + 1];
	uint64_t now = (uint64_t)time(NULL) * SECOND;

	if (json_object_get(records->in_use, record->name))
		return;

	const char *flaw = record->flaw ? record->flaw
					: state_decode(&state, record->state, strlen(record->state),
						       records->job.service->boot_id);

	text_hex(naa, state.identity.naa, state.identity.naa_length);
	json_array_append_new(
		records->list,
		json_pack("{so so so sI so ss sI sI so}", "record",
			  location_of(records, record->name), "path", json_text(disk->path),
			  "last_lu", json_text(disk->section[0] ? disk->section : NULL),
			  "size_bytes", (json_int_t)disk->size, "serial",
			  json_text(state.identity.serial), "naa", naa, "registrations",
			  (json_int_t)(state.reservations ? state.reservations->count : 0),
			  "age_ms",
			  (json_int_t)((now - min_u64(now, record->modified)) / MILLISECOND),
			  "problem", json_text(flaw)));
	state_free(&state);
}

static void list(struct job *job)
{
	struct records_call *records = container_of(job, struct records_call, job.job);

	records->error = catalog_list(records->job.service->catalog, add_record, records);
}

static bool may_remove(void *context, const char *name)
{
	const struct records_call *records = context;

	if (json_is_true(json_object_get(records->in_use, name)))
		return false;
	json_array_append_new(records->list, location_of(records, name));
	return true;
}

static void forget(struct job *job)
{
	struct records_call *records = container_of(job, struct records_call, job.job);
	const json_t *location;
	size_t index;

	records->error = catalog_forget(records->job.service->catalog, records->path, store_look,
					may_remove, records);
	if (!records->error)
		vacancies_forget_path(&records->job.service->vacancies, records->path);
	json_array_foreach(records->list, index, location)
		if (!records->error)
			log_info(NULL, "forgot %s for lunboxctl: %s is deleted", records->path,
				 json_string_value(location));
}

static void answer(const struct records_call *records, struct call *call)
{
	bool forgets = records->path[0];

	if (!records->error)
		call_succeed(call,
			     json_pack("{sO}", forgets ? "forgotten" : "records", records->list));
	else if (forgets && records->error == ENOENT)
		call_fail(call, "there is no record of %s; 'lunboxctl records' lists them",
			  records->path);
	else if (forgets && records->error == EBUSY)
		call_fail(call, "an LU has %s open; remove that LU and reload first",
			  records->path);
	else
		call_fail(call, "cannot use the state folder %s: %s",
			  records->job.service->state_dir, strerror(records->error));
}

static void on_done(struct service_job *job)
{
	struct records_call *records = container_of(job, struct records_call, job);
	struct call *call = waiting_call_end(&records->waiting);

	if (!records->path[0])
		report_sort(records->list, "record");
	if (call)
		answer(records, call);
	json_decref(records->in_use);
	json_decref(records->list);
	free(records);
}

static void start(struct call *call, const char *path, void (*run)(struct job *))
{
	struct service *service = &call->daemon->service;
	size_t path_size = strlen(path) + 1;
	struct records_call *records = call_wait(call, sizeof(*records) + path_size);

	if (!records)
		return;
	records->waiting.give_up = waiting_call_fail;
	records->waiting.if_too_long =
		"the storage does not answer; the command goes on when it does";
	records->job = (struct service_job){ .job.run = run, .done = on_done };
	records->in_use = json_object();
	records->list = json_array();
	memcpy(records->path, path, path_size);
	/* Without every loop's word, a record that is in use could pass for one that is not. */
	if (!service_each_target(service, note_uses, records->in_use))
		call_fail_if_silent(waiting_call_end(&records->waiting));
	else if (records->in_use && records->list && service_start_job(service, &records->job))
		return;
	waiting_call_fail(&records->waiting, TOO_MANY_JOBS);
	on_done(&records->job);
}

void command_records(struct call *call)
{
	start(call, "", list);
}

void command_forget(struct call *call)
{
	if (call->arguments[0][0] == '/')
		start(call, call->arguments[0], forget);
	else
		call_fail(call, "the path must be absolute");
}
