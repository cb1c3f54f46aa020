/*
 * A put is applied first and saved last, since only trying shows whether a disk can be served, and
 * it is taken back if either fails. Hosts can use a new disk only once it is saved. A delete cannot
 *fail once it is applied, so it is saved first.
 *
 *	put      edit ── apply ── inspect ── save ── confirm
 *	                             └─────────┴──── take back
 *	delete   edit ── save ── apply ── departure.c
 */
#include "change.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "reload.h"
#include "service/jobs.h"
#include "util/json.h"
#include "util/log.h"

/* Every other change waits meanwhile. */
#define DISK_PATIENCE (10 * SECOND)
#define INSPECTION_INTERVAL (20 * MILLISECOND)

/* It outlives its answer until it has been done or taken back. */
struct change {
	struct waiting_call waiting;
	struct lunboxd *daemon;
	struct list link;
	struct change_request request;
	struct config_edit edit;
	struct config *base, *edited;
	const struct config_section *old, *section; /* in those two; either may be NULL */
	json_t *warnings;
	struct put_failure failure;

	struct service_job job;
	bool has_job;
	enum config_failure verdict;
	struct journal journal;
	int error;

	struct work rolled_out;
	struct timer inspection;
	uint64_t deadline;
};

static struct service *service_of(const struct change *change)
{
	return &change->daemon->service;
}

static void free_change(struct change *change)
{
	config_unref(change->base);
	config_unref(change->edited);
	json_decref(change->request.keys);
	json_decref(change->edit.keys);
	json_decref(change->warnings);
	free(change);
}

/* Ends its turn. A job that still runs frees it later. */
static void finish(struct change *change)
{
	struct lunboxd *daemon = change->daemon;
	bool had_turn = daemon->change == change;

	assert(!change->waiting.call);
	list_remove(&change->link);
	work_cancel(&change->rolled_out);
	timer_stop(&change->inspection);
	if (had_turn)
		daemon->change = NULL;
	if (!change->has_job)
		free_change(change);
	if (had_turn)
		runtime_defer(&daemon->loop->runtime, &daemon->next_turn);
}

static void answer_failure(struct change *change)
{
	struct call *call = waiting_call_end(&change->waiting);

	if (call)
		call_refuse(call, change->failure.code, "%s", change->failure.text);
}

#define set_failure(change, error_code, ...)                                                       \
	((change)->failure.code = (error_code),                                                    \
	 text_format((change)->failure.text, sizeof((change)->failure.text), __VA_ARGS__))

static void refuse(struct change *change)
{
	answer_failure(change);
	finish(change);
}

static void note_problem(void *context, bool is_error, const char *message)
{
	struct change *change = context;
	char *text = change->failure.text;

	if (is_error)
		text_append(text, sizeof(change->failure.text), "%s%s", *text ? "; also " : "",
			    message);
	else
		json_array_append_new(change->warnings, json_text(message));
}

static void keep_error(void *context, bool is_error, const char *message)
{
	if (is_error)
		note_problem(context, is_error, message);
}

static bool start_job(struct change *change, void (*run)(struct job *),
		      void (*done)(struct service_job *))
{
	change->job = (struct service_job){ .job.run = run, .done = done };
	change->has_job = service_start_job(service_of(change), &change->job);
	if (!change->has_job)
		set_failure(change, ERROR_BUSY, TOO_MANY_JOBS);
	return change->has_job;
}

/* Returns NULL, having freed the change, if its turn has ended meanwhile. */
static struct change *end_job(struct service_job *job)
{
	struct change *change = container_of(job, struct change, job);

	change->has_job = false;
	if (change->daemon->change == change)
		return change;
	free_change(change);
	return NULL;
}

/* Applying */

/* Only the opening itself can tell without a race that nothing was at the path. */
static bool must_create(const struct change *change)
{
	return change->request.only_adds && change->edit.kind == KIND_LUN &&
	       ((const struct config_lun *)change->section)->size;
}

static bool roll_out(struct change *change, struct config *config)
{
	struct service *service = service_of(change);

	if (config == change->edited && must_create(change))
		return service_apply_creation(service, config_ref(config), &change->rolled_out);
	return service_apply_edit(service, config_ref(config), change->edited, &change->rolled_out);
}

static bool apply(struct change *change, struct config *config, config_report *report,
		  void (*done)(struct work *))
{
	struct service *service = service_of(change);
	char silence[SILENCE_TEXT_SIZE];

	if (!service_prepare(service, config, false, report, change)) {
		service_roll_back(service);
		if (!change->failure.code)
			change->failure.code = service_describe_silence(service, silence)
						       ? ERROR_BUSY
						       : ERROR_CONFLICT;
		return false;
	}
	work_init(&change->rolled_out, done);
	if (!roll_out(change, config))
		log_error(NULL, "out of memory: some targets are not served");
	return true;
}

static struct change *end_rollout(struct work *work)
{
	struct change *change = container_of(work, struct change, rolled_out);

	service_listen(service_of(change));
	return change;
}

/* An opening that hangs keeps its name and its path, so that no second one piles up behind it. */
static void on_taken_back(struct work *work)
{
	struct change *change = end_rollout(work);

	service_confirm_edit(service_of(change));
	if (change->edit.kind == KIND_LUN && !change->old)
		departure_begin(change->daemon, NULL, &change->request,
				((const struct config_lun *)change->section)->path);
	refuse(change);
}

/* A loop may be silent, or another program may have taken a portal's old address. */
static void take_back(struct timer *timer)
{
	struct change *change = container_of(timer, struct change, inspection);
	char silence[SILENCE_TEXT_SIZE];

	if (service_describe_silence(service_of(change), silence)) {
		timer_start(timer, SECOND);
	} else if (!apply(change, change->base, keep_error, on_taken_back)) {
		log_error(NULL, "cannot take back the put of %s until a reload",
			  change->section->title);
		service_confirm_edit(service_of(change));
		refuse(change);
	}
}

static void begin_taking_back(struct change *change)
{
	log_warning(NULL, "put %s has failed: %s", change->section->title, change->failure.text);
	timer_init(&change->inspection, &change->daemon->loop->runtime, take_back);
	take_back(&change->inspection);
}

/* Saving */

static bool has_new_text(const struct change *change)
{
	if (!change->old || !change->section || change->old->origin != change->section->origin)
		return true;

	json_t *before = config_section_keys(change->old, true);
	json_t *after = config_section_keys(change->section, true);
	bool differs = !json_equal(before, after);

	json_decref(before);
	json_decref(after);
	return differs;
}

static void write_journal(struct job *job)
{
	struct change *change = container_of(job, struct change, job.job);
	const char *name = (change->section ? change->section : change->old)->name;

	change->error = journal_note(&change->journal, change->edited, change->edit.kind,
				     has_new_text(change) ? name : NULL);
}

static bool save(struct change *change, void (*done)(struct service_job *))
{
	change->journal = change->daemon->journal;
	return start_job(change, write_journal, done);
}

static bool was_saved(struct change *change)
{
	const char *path = change->journal.path;

	change->daemon->journal = change->journal;
	if (change->error == ESTALE)
		set_failure(change, ERROR_CONFLICT,
			    "%s is not what lunboxd has read; run 'lunboxctl reload' first", path);
	else if (change->error == ENOMEDIUM)
		set_failure(change, ERROR_BUSY, "the volume of %s is not mounted", path);
	else if (change->error)
		set_failure(change,
			    error_code_of(change->error) == ERROR_NO_SPACE ? ERROR_NO_SPACE
									   : ERROR_BUSY,
			    "cannot save it in %s: %s", path, strerror(change->error));
	return !change->error;
}

/* A put */

static void log_change(void *context, const char *text)
{
	(void)context;
	log_info(NULL, "put: %s", text);
}

static void on_put_saved(struct service_job *job)
{
	struct change *change = end_job(job);

	if (!change)
		return;
	if (!was_saved(change)) {
		begin_taking_back(change);
		return;
	}

	bool changed = config_describe_change(change->old, change->section, log_change, NULL);
	struct call *call = waiting_call_end(&change->waiting);
	json_t *result;

	service_confirm_edit(service_of(change));
	if (change->edit.kind == KIND_LUN)
		put_warn_of_old_disk(change->daemon, (const struct config_lun *)change->section,
				     must_create(change), change->warnings);
	result = put_result(service_of(change), change->section, config_scope_of(change->edited),
			    changed, change->warnings);
	if (call && (result || !call_refuse_if_silent(call, "the put is saved, so repeat it")))
		call_succeed(call, result);
	else
		json_decref(result);
	finish(change);
}

/* A change of access or of a limit must not depend on a disk that hangs. */
static bool awaits_size(const struct change *change)
{
	const struct config_lun *old = (const struct config_lun *)change->old;

	return !old || old->size != ((const struct config_lun *)change->section)->size ||
	       !config_sections_differ(change->old, change->section);
}

static void inspect(struct timer *timer)
{
	struct change *change = container_of(timer, struct change, inspection);
	enum put_progress progress =
		change->edit.kind != KIND_LUN
			? PUT_SERVED
			: put_inspect(service_of(change), change->section->name,
				      awaits_size(change), &change->failure);

	if (progress == PUT_PENDING && monotonic_now() < change->deadline)
		timer_start(timer, INSPECTION_INTERVAL);
	else if (progress != PUT_SERVED || !change->waiting.call || !save(change, on_put_saved))
		begin_taking_back(change);
}

static void on_put_applied(struct work *work)
{
	inspect(&end_rollout(work)->inspection);
}

/* A delete */

static void on_delete_applied(struct work *work)
{
	struct change *change = end_rollout(work);
	const struct config_lun *lun = (const struct config_lun *)change->old;

	departure_begin(change->daemon, waiting_call_end(&change->waiting), &change->request,
			change->edit.kind == KIND_LUN ? lun->path : NULL);
	finish(change);
}

/* It is saved, so only a silent loop can be in the way. */
static void apply_delete(struct timer *timer)
{
	struct change *change = container_of(timer, struct change, inspection);

	if (!apply(change, change->edited, keep_error, on_delete_applied)) {
		answer_failure(change);
		timer_start(timer, SECOND);
	}
}

static void on_delete_saved(struct service_job *job)
{
	struct change *change = end_job(job);

	if (change && !was_saved(change)) {
		refuse(change);
	} else if (change) {
		log_info(NULL, "delete: remove %s", change->old->title);
		timer_init(&change->inspection, &change->daemon->loop->runtime, apply_delete);
		apply_delete(&change->inspection);
	}
}

/* Editing */

static void edit(struct job *job)
{
	struct change *change = container_of(job, struct change, job.job);

	change->edited =
		config_edit(change->base, &change->edit, &change->verdict, note_problem, change);
	if (!change->edited || !change->edit.keys)
		return;
	change->section = config_find_section(change->edited, change->edit.kind, change->edit.name);
	if (change->edit.kind == KIND_LUN)
		put_vet_path(change->edited, (const struct config_lun *)change->old,
			     (const struct config_lun *)change->section, &change->request,
			     &change->failure);
}

static bool is_still_leaving(struct change *change)
{
	const struct config_lun *lun = (const struct config_lun *)change->section;

	if (change->old || change->edit.kind != KIND_LUN ||
	    !(departure_has_path(change->daemon, lun->path) ||
	      departure_has_name(change->daemon, lun->section.name)))
		return false;
	set_failure(change, ERROR_BUSY,
		    "an LU that had this name or path is still being closed: its storage does not "
		    "answer");
	return true;
}

static bool begin_edited(struct change *change)
{
	static const enum error_code codes[] = { [CONFIG_LACKS] = ERROR_NOT_FOUND,
						 [CONFIG_CLASHES] = ERROR_CONFLICT,
						 [CONFIG_INVALID] = ERROR_INVALID };

	if (!change->edited) {
		change->failure.code = codes[change->verdict];
		return false;
	}
	if (!change->edit.keys)
		return save(change, on_delete_saved);
	change->deadline = monotonic_now() + DISK_PATIENCE;
	return !change->failure.code && !is_still_leaving(change) &&
	       apply(change, change->edited, note_problem, on_put_applied);
}

static void on_edited(struct service_job *job)
{
	struct change *change = end_job(job);

	if (change && !begin_edited(change))
		refuse(change);
}

static bool begin(struct change *change)
{
	struct change_request *request = &change->request;
	struct lunboxd *daemon = change->daemon;

	change->base = config_ref(daemon->service.config);
	change->edit =
		(struct config_edit){ request->kind, request->name, NULL, PUT, request->accepts };
	if (!change->base->file) {
		set_failure(change, ERROR_INVALID,
			    "lunboxd was started without --config, so it takes no changes");
		return false;
	}
	if (request->only_adds && !put_check_is_new(change->base, request, &change->failure))
		return false;
	if (request->keys && !put_resolve(daemon, request, &change->edit)) {
		set_failure(change, ERROR_NO_SPACE, "there is no free LUN or no memory for it");
		return false;
	}
	if (change->edit.origin == PUT_UNTIL_REBOOT && !daemon->journal.boot_id[0]) {
		set_failure(change, ERROR_INVALID,
			    "lunboxd cannot read the boot ID, so it would not notice a reboot");
		return false;
	}
	change->old = config_find_section(change->base, request->kind, request->name);
	if (change->old)
		text_copy(request->name, sizeof(request->name), change->old->name);
	if (request->kind == KIND_LUN && request->keys && !change->old &&
	    !json_object_get(request->keys, "path")) {
		set_failure(change, ERROR_NOT_FOUND, "there is no [lun %s]; give a path to make it",
			    request->name);
		return false;
	}
	if (request->keys || change->old ||
	    !departure_is_under_way(daemon, request->kind, request->name))
		return start_job(change, edit, on_edited);
	departure_begin(daemon, waiting_call_end(&change->waiting), request, NULL);
	return false;
}

/* Turns */

void changes_go_on(struct lunboxd *daemon)
{
	if (daemon->reload || daemon->change || list_empty(&daemon->queued_changes))
		return;
	daemon->change = list_take(&daemon->queued_changes, struct change, link);
	if (!begin(daemon->change))
		refuse(daemon->change);
}

bool change_is_stuck(const struct lunboxd *daemon)
{
	return daemon->change && !daemon->change->waiting.call;
}

static void give_up(struct waiting_call *waiting, const char *reason)
{
	struct change *change = container_of(waiting, struct change, waiting);
	struct lunboxd *daemon = change->daemon;
	bool has_begun =
		daemon->change == change && !(change->has_job && change->job.job.run == edit);

	call_refuse(waiting_call_end(waiting), ERROR_BUSY, "%s; %s", reason,
		    has_begun ? "repeat the command to learn how it has ended"
			      : "nothing was done");
	if (!has_begun)
		finish(change);
	runtime_defer(&daemon->loop->runtime, &daemon->next_turn);
}

void changes_abandon(struct lunboxd *daemon)
{
	if (daemon->change)
		finish(daemon->change);
	work_cancel(&daemon->next_turn);
}

void change_request(struct call *call, const struct change_request *request)
{
	struct lunboxd *daemon = call->daemon;
	struct change *change = NULL;

	if (lunboxd_is_stopping(daemon))
		call_refuse(call, ERROR_BUSY, DAEMON_IS_STOPPING "; nothing was done");
	else
		change = call_wait(call, sizeof(*change));
	if (!change) {
		json_decref(request->keys);
		return;
	}
	change->daemon = daemon;
	change->request = *request;
	change->warnings = json_array();
	change->waiting.give_up = give_up;
	change->waiting.if_too_long = "a change waits for storage or a loop that does not answer";
	work_init(&change->rolled_out, NULL);
	timer_init(&change->inspection, &daemon->loop->runtime, inspect);
	list_append(&daemon->queued_changes, &change->link);
	changes_go_on(daemon);
}
