/*
 * A reload reads the configuration and does all that can fail, and then nothing has changed yet.
 * The service applies the difference; see service/rollout.c.
 */
#include "reload.h"

#include <stdlib.h>
#include <string.h>

#include "change.h"
#include "control/notes.h"
#include "service/served_lu.h"
#include "upgrade/successor.h"
#include "util/json.h"

#define READING_PATIENCE (10 * SECOND)
#define JOURNAL_PATIENCE (2 * SECOND)
#define WATCH_INTERVAL (500 * MILLISECOND)

struct reload {
	struct list link;
	struct lunboxd *daemon;
	bool dry_run, applied;
	reload_done *done;
	void *context;
	json_t *changes, *warnings, *errors;
	struct reading *reading; /* NULL unless its files are being read */
	struct timer patience, watch;
	struct work rolled_out;
};

static void note_problem(void *context, bool is_error, const char *message)
{
	const struct reload *reload = context;

	json_array_append_new(is_error ? reload->errors : reload->warnings, json_text(message));
	if (!reload->dry_run)
		log_write(is_error ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING, NULL, "%s", message);
}

static void note_change(void *context, const char *text)
{
	const struct reload *reload = context;

	json_array_append_new(reload->changes, json_text(text));
	if (!reload->dry_run)
		log_info(NULL, "reload: %s", text);
}

/* Whoever has asked gets one reply. */
static void reply(struct reload *reload)
{
	json_t *outcome =
		json_pack("{sb sO sO sO}", "applied", reload->applied, "changes", reload->changes,
			  "warnings", reload->warnings, "errors", reload->errors);

	if (reload->done)
		reload->done(reload->context, outcome);
	reload->done = NULL;
	json_decref(outcome);
}

static void answer(struct reload *reload)
{
	reply(reload);
	if (reload->reading)
		reading_abandon(reload->reading);
	timer_stop(&reload->patience);
	timer_stop(&reload->watch);
	work_cancel(&reload->rolled_out);
	if (reload->daemon->reload == reload)
		reload->daemon->reload = NULL;
	json_decref(reload->changes);
	json_decref(reload->warnings);
	json_decref(reload->errors);
	free(reload);
}

static void note_leaving_lu(struct served_lu *served, void *notes)
{
	notes_on_problem(served, notes);
}

static void note_lu_problems(struct served_target *target, void *notes)
{
	notes_on_withheld_luns(target, notes);
	list_for_each(served, &target->lus, struct served_lu, link)
		notes_on_lu(served, notes);
}

/* An upgrade has changed nothing, so only what is out of order is worth a word. */
static void note_only_problems(struct served_target *target, void *notes)
{
	list_for_each(served, &target->lus, struct served_lu, link)
		notes_on_problem(served, notes);
}

static bool note_silence(const struct reload *reload, json_t *list, const char *consequence)
{
	char silence[SILENCE_TEXT_SIZE];

	return service_describe_silence(&reload->daemon->service, silence) &&
	       !json_array_append_new(list, json_sprintf("%s; %s", silence, consequence));
}

/* A change cannot end without every loop, so nobody is kept waiting for one that is silent. */
static void watch_loops(struct timer *timer)
{
	struct reload *reload = container_of(timer, struct reload, watch);
	struct lunboxd *daemon = reload->daemon;

	timer_start(timer, WATCH_INTERVAL);
	if (service_ping_loops(&daemon->service))
		return;
	if (reload->done &&
	    note_silence(reload, reload->warnings, "the reload goes on when it does"))
		reply(reload);
	list_for_each(next, &daemon->queued_reloads, struct reload, link) {
		if (next->done &&
		    note_silence(next, next->errors, "an earlier reload waits for it")) {
			list_remove(&next->link);
			answer(next);
		}
	}
}

static void on_rolled_out(struct work *work)
{
	struct reload *reload = container_of(work, struct reload, rolled_out);
	struct lunboxd *daemon = reload->daemon;
	struct service *service = &daemon->service;
	struct notes notes = { reload->warnings, reload->changes };
	bool is_upgrade = daemon->successor;

	service_each_leaving_lu(service, note_leaving_lu, &notes);
	if (!service_each_target(service, is_upgrade ? note_only_problems : note_lu_problems,
				 &notes))
		note_silence(reload, reload->warnings, "the reload goes on when it does");
	for (size_t i = 0; !is_upgrade && i < service->config->lun_count; i++)
		vacancies_fill(&service->vacancies, config_lun_at(service->config, i), false,
			       reload->warnings);
	answer(reload);
	/* Who names a file on the command line wants that file or an error. */
	if (!service->config->file && service->unserved_lus && !is_upgrade) {
		daemon->exit_status = EXIT_FAILURE;
		lunboxd_stop(daemon);
		return;
	}
	service_listen(service);
	systemd_notify_ready(daemon);
	reloads_go_on(daemon);
}

void reload_configure_log(const struct config *config)
{
	static const enum log_level levels[] = {
		[CONFIG_LOG_ERROR] = LOG_LEVEL_ERROR,
		[CONFIG_LOG_WARNING] = LOG_LEVEL_WARNING,
		[CONFIG_LOG_INFO] = LOG_LEVEL_INFO,
		[CONFIG_LOG_DEBUG] = LOG_LEVEL_DEBUG,
	};

	log_configure(levels[config->daemon.log_level], config->daemon.log_rate);
}

static void commit(struct reload *reload, struct config *config)
{
	reload->applied = true;
	if (config_journal(config) && !config_journal(config)->is_unread)
		reload->daemon->journal = *config_journal(config);
	if (reload->daemon->journal.awaits_volume)
		late_state_await(reload->daemon);
	if (reload->daemon->service.config)
		vacancy_file_catch_up_soon(&reload->daemon->vacancy_file);
	http_commit(reload->daemon);
	timer_start(&reload->watch, WATCH_INTERVAL);
	if (reload->daemon->successor) {
		successor_apply(reload->daemon, config, &reload->rolled_out);
		return;
	}
	reload_configure_log(config);
	if (!service_apply(&reload->daemon->service, config, &reload->rolled_out))
		note_problem(reload, false, "out of memory: some targets are not served");
}

static void note_restart_keys(struct reload *reload, const struct config_daemon *next)
{
	const struct lunboxd *daemon = reload->daemon;
	const struct {
		bool changed;
		const char *message;
	} keys[] = {
		{ strcmp(next->state_dir, daemon->service.state_dir) != 0,
		  "state_dir changes only with a restart" },
		{ strcmp(next->control_socket, daemon->control_socket) != 0,
		  "control_socket changes only with a restart" },
		{ next->io_engine != daemon->service.io_engine,
		  "io_engine changes only with a restart or an upgrade" },
		{ next->threads && next->threads != daemon->service.loop_limit,
		  "threads changes only with a restart or an upgrade" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (keys[i].changed)
			note_problem(reload, false, keys[i].message);
}

/* Takes over the configuration, which may be NULL. Returns whether it is being applied. */
static bool attempt(struct reload *reload, struct config *config)
{
	struct lunboxd *daemon = reload->daemon;

	if (!config)
		return false;

	bool sound =
		service_prepare(&daemon->service, config, reload->dry_run, note_problem, reload);

	sound &= http_prepare(daemon, config, note_problem, reload);
	note_restart_keys(reload, &config->daemon);
	if (sound && !config->lun_count && daemon->service.config &&
	    daemon->service.config->lun_count)
		note_problem(
			reload, false,
			"the configuration has no [lun] section left, so hosts lose every disk; if "
			"a file is missing or empty by mistake, restore it and reload");
	if (sound && daemon->service.config)
		config_describe_changes(daemon->service.config, config, note_change, reload);
	if (sound && !reload->dry_run) {
		commit(reload, config);
		return true;
	}
	service_roll_back(&daemon->service);
	http_roll_back(daemon);
	config_unref(config);
	return false;
}

static void end_unapplied(struct reload *reload)
{
	if (!reload->dry_run) {
		log_error(NULL, "the reload failed, and nothing has changed");
		systemd_notify_ready(reload->daemon);
	}
	answer(reload);
}

static void on_read(void *context, struct config *config)
{
	struct reload *reload = context;
	struct lunboxd *daemon = reload->daemon;

	reload->reading = NULL;
	timer_stop(&reload->patience);
	if (attempt(reload, config))
		return;
	end_unapplied(reload);
	reloads_go_on(daemon);
}

static void give_up_reading(struct timer *timer)
{
	struct reload *reload = container_of(timer, struct reload, patience);

	note_problem(reload, true, "cannot read the configuration: its storage does not answer");
	reading_abandon(reload->reading);
	on_read(reload, NULL);
}

/* A state folder that hangs must not keep the admin from shutting a host out. */
static void read_without_journal(struct timer *timer)
{
	struct reload *reload = container_of(timer, struct reload, patience);
	struct reading *second =
		reading_start(&reload->daemon->service, false, note_problem, on_read, reload);

	if (second) {
		reading_abandon(reload->reading);
		reload->reading = second;
	}
	timer_init(timer, timer->runtime, give_up_reading);
	timer_start(timer, READING_PATIENCE - JOURNAL_PATIENCE);
}

static void run(struct reload *reload)
{
	struct service *service = &reload->daemon->service;

	reload->daemon->reload = reload;
	if (!reload->dry_run)
		systemd_notify_reloading();
	if (service->config->file)
		reload->reading = reading_start(service, true, note_problem, on_read, reload);
	if (service->config->file && !reload->reading)
		reload->reading = reading_start(service, false, note_problem, on_read, reload);
	if (reload->reading) {
		timer_start(&reload->patience, JOURNAL_PATIENCE);
		return;
	}
	note_problem(reload, true,
		     service->config->file
			     ? TOO_MANY_JOBS
			     : "lunboxd was started without --config, so it cannot reload");
	end_unapplied(reload);
}

void reloads_go_on(struct lunboxd *daemon)
{
	while (!daemon->reload && (!daemon->change || change_is_stuck(daemon)) &&
	       !list_empty(&daemon->queued_reloads)) {
		struct reload *reload = list_take(&daemon->queued_reloads, struct reload, link);

		if (!daemon->change) {
			run(reload);
			continue;
		}
		note_problem(reload, true,
			     "a put or delete waits for storage or a loop that does not answer");
		answer(reload);
	}
	changes_go_on(daemon);
}

static struct reload *create(struct lunboxd *daemon)
{
	struct reload *reload = calloc(1, sizeof(*reload));

	if (!reload) {
		log_error(NULL, "cannot load the configuration: out of memory");
		return NULL;
	}
	reload->daemon = daemon;
	reload->changes = json_array();
	reload->warnings = json_array();
	reload->errors = json_array();
	timer_init(&reload->patience, &daemon->loop->runtime, read_without_journal);
	timer_init(&reload->watch, &daemon->loop->runtime, watch_loops);
	work_init(&reload->rolled_out, on_rolled_out);
	return reload;
}

bool reload_begin_first(struct lunboxd *daemon, struct config *config, reload_done *done,
			void *context)
{
	struct reload *reload = create(daemon);

	if (!reload) {
		config_unref(config);
		return false;
	}
	reload->done = done;
	reload->context = context;
	daemon->reload = reload;
	if (attempt(reload, config))
		return true;
	answer(reload);
	return false;
}

void reloads_abandon(struct lunboxd *daemon)
{
	if (daemon->reload && daemon->reload->reading)
		json_array_append_new(daemon->reload->errors, json_string("lunboxd is stopping"));
	if (daemon->reload)
		answer(daemon->reload);
	for (struct reload *reload;
	     (reload = list_take(&daemon->queued_reloads, struct reload, link));) {
		json_array_append_new(reload->errors, json_string("lunboxd is stopping"));
		answer(reload);
	}
}

void reload_request(struct lunboxd *daemon, bool dry_run, reload_done *done, void *context)
{
	struct reload *reload = create(daemon);

	if (!reload) {
		if (done)
			done(context, NULL);
		return;
	}
	reload->dry_run = dry_run;
	reload->done = done;
	reload->context = context;
	list_append(&daemon->queued_reloads, &reload->link);
	if (lunboxd_is_stopping(daemon))
		reloads_abandon(daemon);
	else
		reloads_go_on(daemon);
}
