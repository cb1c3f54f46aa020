/* The part of an upgrade that hosts cannot feel: the new daemon starts, and is checked. */
#include "upgrade/upgrade.h"

#include <errno.h>
#include <event2/event.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "reload.h"
#include "service/handover.h"
#include "upgrade/message.h"
#include "util/log.h"
#include "util/text.h"

/* A message of this part is small, and has begun to come. */
#define MESSAGE_PATIENCE SECOND
#define LOOKING_INTERVAL SECOND

/* While its socket is open, that ID is still its own. */
static void kill_successor(const struct upgrade *upgrade)
{
	struct pollfd end = { .fd = upgrade->socket };

	if (upgrade->successor > 1 && !poll(&end, 1, 0))
		kill(upgrade->successor, SIGKILL);
}

static void stop_reading(struct upgrade *upgrade)
{
	if (upgrade->readable)
		event_free(upgrade->readable);
	upgrade->readable = NULL;
}

void upgrade_fail(struct upgrade *upgrade, enum error_code code, const char *format, ...)
{
	struct lunboxd *daemon = upgrade->daemon;
	struct call *call = waiting_call_end(&upgrade->waiting);
	char reason[2 * HANDOVER_PROBLEM_SIZE] = "not upgraded: ";
	va_list args;

	va_start(args, format);
	(void)vsnprintf(reason + strlen(reason), HANDOVER_PROBLEM_SIZE + 256, format, args);
	va_end(args);
	log_warning(NULL, "%s", reason);
	launch_cancel(&upgrade->launch);
	stop_reading(upgrade);
	kill_successor(upgrade);
	if (upgrade->socket >= 0)
		close(upgrade->socket);
	if (upgrade->reading)
		reading_abandon(upgrade->reading);
	timer_stop(&upgrade->obstacle_timer);
	timer_stop(&upgrade->step_timer);
	if (upgrade->hold) {
		service_hold(&daemon->service, HOLD_NOTHING);
		control_resume(daemon);
	}
	config_unref(upgrade->config);
	daemon->upgrade = NULL;
	if (code)
		call_refuse(call, code, "%s", reason);
	else
		call_fail(call, "%s", reason);
	if (!upgrade->launch.is_running)
		free(upgrade);
}

void upgrade_fail_for(struct upgrade *upgrade, const json_t *message)
{
	const char *problem = json_string_value(json_object_get(message, "problem"));

	if (problem)
		upgrade_fail(upgrade, 0, "the new lunboxd has refused: %s", problem);
	else if (!message && errno == EPIPE)
		upgrade_fail(upgrade, 0, "the new lunboxd has ended unexpectedly; see the log");
	else if (!message && errno == ETIMEDOUT)
		upgrade_fail(upgrade, 0, "the new lunboxd does not answer");
	else
		upgrade_fail(upgrade, 0, "cannot talk to the new lunboxd: %s",
			     strerror(message ? EBADMSG : errno));
}

/* The files are read after the new daemon has read them, and must say what is running. */

static void note_difference(void *context, const char *text)
{
	struct upgrade *upgrade = context;

	if (!upgrade->difference[0])
		text_copy(upgrade->difference, sizeof(upgrade->difference), text);
}

static void note_problem(void *upgrade, bool is_error, const char *message)
{
	if (is_error)
		note_difference(upgrade, message);
}

static void on_read(void *context, struct config *config)
{
	struct upgrade *upgrade = context;
	bool has_lost_puts = false;

	upgrade->reading = NULL;
	if (config) {
		has_lost_puts = config_journal(config)->is_lost;
		config_assign_tags(config, upgrade->config);
		config_describe_changes(upgrade->config, config, note_difference, upgrade);
		config_unref(config);
	}
	if (upgrade->daemon->service.config != upgrade->config)
		upgrade_fail(upgrade, ERROR_BUSY, "the configuration has just changed; try again");
	else if (!config || upgrade->difference[0])
		upgrade_fail(upgrade, ERROR_CONFLICT,
			     "the configuration files differ from what is running (%s); run "
			     "'lunboxctl reload' first",
			     upgrade->difference);
	else if (has_lost_puts)
		upgrade_fail(upgrade, ERROR_CONFLICT,
			     "%s is missing, so what was put would be lost; restore it, or repeat "
			     "any put to write it anew",
			     upgrade->daemon->journal.path);
	else
		upgrade_hand_over(upgrade);
}

static void compare_files(struct upgrade *upgrade)
{
	if (!upgrade->config->file) {
		upgrade_hand_over(upgrade);
		return;
	}
	upgrade->reading =
		reading_start(&upgrade->daemon->service, true, note_problem, on_read, upgrade);
	if (!upgrade->reading)
		upgrade_fail(upgrade, ERROR_BUSY, TOO_MANY_JOBS);
}

/* Talking to the new daemon */

static void make_offer(struct upgrade *upgrade, const json_t *hello)
{
	struct service *service = &upgrade->daemon->service;
	const char *version = json_string_value(json_object_get(hello, "version"));
	size_t descriptors = service->context.session_count + upgrade->config->lun_count;
	struct handover handover = { 0 };
	json_t *offer = json_pack("{si ss si sI so}", "format", HANDOVER_FORMAT, "version",
				  LUNBOX_VERSION, "passed_sockets", service->context.passed_sockets,
				  "descriptors", (json_int_t)descriptors, "images",
				  service_list_images(service, &handover));

	upgrade->successor = (pid_t)json_integer_value(json_object_get(hello, "pid"));
	text_copy(upgrade->version, sizeof(upgrade->version), version ? version : "");
	if (!message_send(upgrade->socket, "offer", offer, &handover,
			  monotonic_now() + MESSAGE_PATIENCE))
		upgrade_fail_for(upgrade, NULL);
	handover_free(&handover);
}

static void on_message(evutil_socket_t fd, short what, void *context)
{
	struct upgrade *upgrade = context;
	struct handover none = { 0 };
	json_t *message = message_receive(fd, &none, monotonic_now() + MESSAGE_PATIENCE);

	(void)what;
	if (!message && errno == EPIPE && upgrade->launch.is_running)
		stop_reading(upgrade); /* The end of its first process says more. */
	else if (message_is(message, "hello") && !upgrade->successor)
		make_offer(upgrade, message);
	else if (message_is(message, "working"))
		waiting_call_renew(&upgrade->waiting);
	else if (message_is(message, "ready") && upgrade->successor > 1 && !upgrade->reading &&
		 !upgrade->hold)
		compare_files(upgrade);
	else
		upgrade_fail_for(upgrade, message);
	json_decref(message);
	handover_free(&none);
}

static void on_launched(struct launch *launch, const char *problem)
{
	struct upgrade *upgrade = container_of(launch, struct upgrade, launch);

	errno = EPIPE;
	if (!upgrade->waiting.call)
		free(upgrade);
	else if (problem)
		upgrade_fail(upgrade, launch->error == ENOENT ? ERROR_NOT_FOUND : 0, "%s", problem);
	else if (!upgrade->readable)
		upgrade_fail_for(upgrade, NULL);
}

static void give_up(struct waiting_call *waiting, const char *reason)
{
	upgrade_fail(container_of(waiting, struct upgrade, waiting), 0, "%s", reason);
}

/* The new daemon may be waiting for the same storage, such as a Ceph cluster that has gone. */
static bool look_for_obstacle(struct upgrade *upgrade)
{
	char obstacle[HANDOVER_PROBLEM_SIZE];
	bool is_found = service_find_obstacle(&upgrade->daemon->service, obstacle);

	if (is_found)
		upgrade_fail(upgrade, ERROR_BUSY, "%s", obstacle);
	else
		timer_start(&upgrade->obstacle_timer, LOOKING_INTERVAL);
	return is_found;
}

static void look_again(struct timer *timer)
{
	look_for_obstacle(container_of(timer, struct upgrade, obstacle_timer));
}

static void start(struct upgrade *upgrade)
{
	struct lunboxd *daemon = upgrade->daemon;

	upgrade->socket = launch_start(&upgrade->launch, daemon, on_launched);
	if (upgrade->socket >= 0)
		upgrade->readable = event_new(daemon->loop->base, upgrade->socket,
					      EV_READ | EV_PERSIST, on_message, upgrade);
	if (!upgrade->readable || event_add(upgrade->readable, NULL))
		upgrade_fail(upgrade, 0, "cannot start %s: %s", daemon->program->path,
			     strerror(errno));
}

/* Returns NULL, or why only a restart will do. */
static const char *find_bar(const struct lunboxd *daemon)
{
	const struct config_daemon *config = &daemon->service.config->daemon;

	if (!daemon->program)
		return "this lunboxd does not know its program";
	if (getpid() == 1)
		return "lunboxd is process 1, whose end would end its container";
	if (systemd_is_deaf())
		return "its unit is not of Type=notify, so systemd would stop the new lunboxd; "
		       "restart instead";
	if (strcmp(config->state_dir, daemon->service.state_dir) != 0 ||
	    strcmp(config->control_socket, daemon->control_socket) != 0)
		return "state_dir or control_socket has been changed, which needs a restart";
	return NULL;
}

void command_upgrade(struct call *call)
{
	struct lunboxd *daemon = call->daemon;
	struct upgrade *upgrade;

	if (!call_require_owner(call))
		return;
	if (daemon->upgrade || daemon->successor || !daemon->ready) {
		call_refuse(call, ERROR_BUSY, "not upgraded: %s is under way",
			    daemon->upgrade || daemon->successor ? "another upgrade" : "the start");
	} else if (find_bar(daemon)) {
		call_refuse(call, ERROR_CONFLICT, "not upgraded: %s", find_bar(daemon));
	} else if ((upgrade = call_wait(call, sizeof(*upgrade)))) {
		upgrade->waiting.give_up = give_up;
		upgrade->waiting.if_too_long =
			"the new lunboxd or the configuration's storage does not answer";
		upgrade->daemon = daemon;
		upgrade->config = config_ref(daemon->service.config);
		upgrade->journal_size = daemon->journal.size;
		upgrade->socket = -1;
		daemon->upgrade = upgrade;
		timer_init(&upgrade->obstacle_timer, &daemon->loop->runtime, look_again);
		if (!look_for_obstacle(upgrade))
			start(upgrade);
	}
}
