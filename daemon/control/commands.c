#include <event2/buffer.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "control/control.h"
#include "reload.h"
#include "service/served_target.h"
#include "util/json.h"

void call_succeed(struct call *call, json_t *result)
{
	if (result)
		call->answer(call, json_pack("{so}", "result", result));
	else
		call_fail(call, "lunboxd is out of memory");
}

void call_fail(struct call *call, const char *format, ...)
{
	char message[2048];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	call->answer(call, json_pack("{so}", "error", json_text(message)));
}

void call_refuse(struct call *call, enum error_code code, const char *format, ...)
{
	char message[2048];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	call->answer(call, json_pack("{so ss}", "error", json_text(message), "code",
				     error_code_name(code)));
}

bool call_fail_if_silent(struct call *call)
{
	char silence[SILENCE_TEXT_SIZE];
	bool is_silent = service_describe_silence(&call->daemon->service, silence);

	if (is_silent)
		call_fail(call, "%s; nothing was done", silence);
	return is_silent;
}

bool call_refuse_if_silent(struct call *call, const char *consequence)
{
	char silence[SILENCE_TEXT_SIZE];
	bool is_silent = service_describe_silence(&call->daemon->service, silence);

	if (is_silent)
		call_refuse(call, ERROR_BUSY, "%s; %s", silence, consequence);
	return is_silent;
}

bool call_require_owner(struct call *call)
{
	struct ucred peer;

	if (!getsockopt(call->fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) &&
	    (!peer.uid || peer.uid == geteuid()))
		return true;
	call_fail(call, "only root and the daemon's user may do this");
	return false;
}

struct session_visit {
	struct call *call;
	uint64_t id;
	void (*function)(struct nexus *, struct call *);
	bool found;
};

static void visit_session(struct served_target *target, void *context)
{
	struct session_visit *visit = context;

	list_for_each(nexus, &target->core->nexuses, struct nexus, in_target) {
		if (nexus_session(nexus) && nexus->session_id == visit->id) {
			visit->found = true;
			visit->function(nexus, visit->call);
			return;
		}
	}
}

bool call_with_session(struct call *call, void (*function)(struct nexus *, struct call *))
{
	struct session_visit visit = { .call = call, .function = function };

	if (text_parse_number(call->arguments[0], &visit.id))
		service_each_target(&call->daemon->service, visit_session, &visit);
	if (!visit.found && !call_fail_if_silent(call))
		call_fail(call, "there is no session %s; 'lunboxctl sessions' shows their IDs",
			  call->arguments[0]);
	return visit.found;
}

const struct config_lun *call_find_lun(struct call *call, const char *name)
{
	const struct config_lun *lun = config_find_lun(call->daemon->service.config, name);

	if (!lun)
		call_fail(call, "there is no LU %s; 'lunboxctl status' shows their names", name);
	return lun;
}

static void drop_session(struct nexus *nexus, struct call *call)
{
	(void)call;
	nexus->ops->drop(nexus, "dropped by lunboxctl");
}

static void drop(struct call *call)
{
	if (call_with_session(call, drop_session))
		call_succeed(call, json_object());
}

static void on_reloaded(void *call, json_t *outcome)
{
	call_succeed(call, json_incref(outcome));
}

static void reload(struct call *call)
{
	if (call->count && strcmp(call->arguments[0], "--dry-run") != 0)
		call_fail(call, "usage: reload [--dry-run]");
	else
		reload_request(call->daemon, call->count, on_reloaded, call);
}

static void metrics(struct call *call)
{
	struct evbuffer *buffer = evbuffer_new();
	json_t *result = NULL;

	if (buffer && metrics_write(call->daemon, buffer))
		result = json_pack("{ss%}", "metrics", (const char *)evbuffer_pullup(buffer, -1),
				   evbuffer_get_length(buffer));
	if (buffer)
		evbuffer_free(buffer);
	call_succeed(call, result);
}

static void power_loss(struct call *call)
{
	uint64_t timeout = call->daemon->service.config->daemon.power_loss_timeout;

	service_expect_power_loss(&call->daemon->service);
	call_succeed(call,
		     report_silence(call->daemon, json_pack("{sI}", "timeout_ms",
							    (json_int_t)(timeout / MILLISECOND))));
}

static void alua(struct call *call)
{
	struct service *service = &call->daemon->service;
	const char *portal = call->arguments[0];
	enum alua_state state = 0;

	while (state < ALUA_STATE_COUNT &&
	       strcmp(config_alua_names[state], call->arguments[1]) != 0)
		state++;
	if (state == ALUA_STATE_COUNT && config_find_portal(service->config, portal)) {
		call_fail(call, "the state is optimized, non-optimized, standby or unavailable");
	} else if (state == ALUA_STATE_COUNT || !service_set_alua(service, portal, state)) {
		call_fail(call, "there is no portal %s", portal);
	} else {
		log_info(NULL, "portal %s is now %s", portal, config_alua_names[state]);
		call_succeed(call, report_silence(call->daemon, json_object()));
	}
}

static void list_by_lu(struct call *call, json_t *(*report)(struct lunboxd *, const char *lu))
{
	const char *lu = call->count ? call->arguments[0] : NULL;

	if (!lu || call_find_lun(call, lu))
		call_succeed(call, report(call->daemon, lu));
}

static void sessions(struct call *call)
{
	list_by_lu(call, report_sessions);
}

static void tasks(struct call *call)
{
	list_by_lu(call, report_tasks);
}

/* Each has one of `report` and `run`. */
static const struct control_command {
	const char *name;
	json_t *(*report)(struct lunboxd *daemon);
	void (*run)(struct call *call);
	size_t least, most;
	const char *usage;
} commands[] = {
	{ "status", report_status, NULL, 0, 0, "[--check]" },
	{ "sessions", NULL, sessions, 0, 1, "[LU]" },
	{ "tasks", NULL, tasks, 0, 1, "[LU]" },
	{ "reservations", report_reservations, NULL, 0, 0, "" },
	{ "metrics", NULL, metrics, 0, 0, "" },
	{ "reload", NULL, reload, 0, 1, "[--dry-run]" },
	{ "upgrade", NULL, command_upgrade, 0, 0, "" },
	{ "put", NULL, command_put, 0, MAX_ARGUMENTS, "" },
	{ "get", NULL, command_get, 0, MAX_ARGUMENTS, "" },
	{ "delete", NULL, command_delete, 0, MAX_ARGUMENTS, "" },
	{ "config", NULL, command_config, 0, MAX_ARGUMENTS, "" },
	{ "snapshot", NULL, command_snapshot, 1, 1, "LU DEST [LU DEST]..." },
	{ "restore", NULL, command_restore, 2, 3, "LU SOURCE [--force]" },
	{ "freeze", NULL, command_freeze, 2, 2, "LU... [--timeout TIME] -- COMMAND..." },
	{ "reopen", NULL, command_reopen, 1, 1, "LU" },
	{ "records", NULL, command_records, 0, 0, "" },
	{ "forget", NULL, command_forget, 1, 1, "PATH" },
	{ "power-loss", NULL, power_loss, 0, 0, "" },
	{ "alua", NULL, alua, 2, 2, "PORTAL STATE" },
	{ "takeover", NULL, command_takeover, 1, MAX_ARGUMENTS, "LU...|--all" },
	{ "drop", NULL, drop, 1, 1, "SESSION" },
	{ "trace", NULL, command_trace, 1, 1, "SESSION" },
	{ "fault", NULL, command_fault, 2, MAX_ARGUMENTS,
	  "LU delay TIME|hold|error|clear [OPTION...]" },
};

static bool take_arguments(struct call *call, json_t *arguments)
{
	call->count = json_array_size(arguments);
	if ((arguments && !json_is_array(arguments)) || call->count > MAX_ARGUMENTS)
		return false;
	for (size_t i = 0; i < call->count; i++) {
		call->arguments[i] = json_string_value(json_array_get(arguments, i));
		if (!call->arguments[i])
			return false;
	}
	return true;
}

static void dispatch(struct call *call, const char *name)
{
	const struct control_command *command = commands;

	while (command < commands + ARRAY_SIZE(commands) && strcmp(command->name, name) != 0)
		command++;
	if (command == commands + ARRAY_SIZE(commands))
		call_fail(call, "this lunboxd has no command '%s'", name);
	else if (call->count < command->least || call->count > command->most)
		call_fail(call, "usage: lunboxctl %s %s", name, command->usage);
	else if (command->report)
		call_succeed(call, command->report(call->daemon));
	else
		command->run(call);
}

void control_execute(struct call *call, const char *line, size_t length)
{
	json_t *request = json_loadb(line, length, 0, NULL);
	const char *name = json_string_value(json_object_get(request, "command"));

	if (name && take_arguments(call, json_object_get(request, "arguments")))
		dispatch(call, name);
	else
		call_refuse(call, ERROR_INVALID,
			    "the request is not {\"command\": NAME, \"arguments\": [TEXT...]}");
	json_decref(request);
}
