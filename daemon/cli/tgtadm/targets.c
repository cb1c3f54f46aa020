/* Targets and their sessions. Target 7 is [target tgt-7]. */
#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "cli/tgtadm/ledger.h"

#define PREFIX "tgt-"

const char *name_of_tid(char name[SECTION_NAME_SIZE], int tid)
{
	text_format(name, SECTION_NAME_SIZE, PREFIX "%d", tid);
	return name;
}

int tid_in(const char *name, const char **rest)
{
	char *end;

	*rest = name;
	if (strncmp(name, PREFIX, strlen(PREFIX)) != 0)
		return -1;
	name += strlen(PREFIX);
	if (!isdigit((uint8_t)name[0]) || (name[0] == '0' && isdigit((uint8_t)name[1])))
		return -1;

	long tid = strtol(name, &end, 10);

	*rest = end;
	return tid <= INT_MAX ? (int)tid : -1;
}

int tid_of(const json_t *section, const char **rest)
{
	int tid = tid_in(member_text(section, "name"), rest);

	return json_is_true(json_object_get(section, "until_reboot")) ? tid : -1;
}

enum tgt_error target_find(struct job *job)
{
	char name[SECTION_NAME_SIZE];
	int tid = job->request.header.tid;
	const char *rest;
	json_t *result;

	if (tid <= SYSTEM_TID)
		return TGT_NO_TARGET;

	enum tgt_error error = api_get(job, "target", name_of_tid(name, tid), &result);
	json_t *section = json_array_get(json_object_get(result, "sections"), 0);

	return error || tid_of(section, &rest) == tid ? error : TGT_NO_TARGET;
}

static bool is_logged_in(const json_t *session)
{
	return !strcmp(member_text(session, "state"), "logged in");
}

int session_tid(const json_t *session)
{
	const char *rest;
	int tid = tid_in(member_text(session, "target"), &rest);

	return !*rest && is_logged_in(session) ? tid : -1;
}

static enum tgt_error check_is_new(struct job *job, const char *name, const char *iqn)
{
	json_t *result, *section;
	enum tgt_error error = api_get(job, "target", NULL, &result);
	size_t i;

	json_array_foreach(json_object_get(result, "sections"), i, section)
		if (!strcasecmp(member_text(section, "name"), name) ||
		    !strcasecmp(key_text(section, "iqn"), iqn))
			return refuse(job, TGT_TARGET_EXISTS, "[target %s] has that tid or name",
				      member_text(section, "name"));
	return error;
}

enum tgt_error target_new(struct job *job)
{
	char name[SECTION_NAME_SIZE], *rest = job->request.text;
	int tid = job->request.header.tid;
	struct item item;

	if (tid <= SYSTEM_TID || !wire_next_item(&rest, ',', &item) || !item.value ||
	    strcmp(item.key, "targetname") != 0 || *rest)
		return refuse(job, TGT_INVALID, "a new target takes a tid above 0 and one name");

	enum tgt_error error = check_is_new(job, name_of_tid(name, tid), item.value);

	/* It must not inherit the rules of a target whose delete was cut short. */
	if (error || (error = notes_clear(job, tid)))
		return error;
	return api_create(job, "target", name,
			  keep(job, json_pack("{ss ss}", "iqn", item.value, "keep_case", "yes")));
}

static bool runs_target(const json_t *loop, int tid)
{
	char name[SECTION_NAME_SIZE];
	json_t *target;
	size_t i;

	name_of_tid(name, tid);
	json_array_foreach(json_object_get(loop, "targets"), i, target)
		if (json_is_string(target) && !strcmp(json_string_value(target), name))
			return true;
	return false;
}

static enum tgt_error check_is_idle(struct job *job)
{
	json_t *result, *entry;
	enum tgt_error error = api_call(job, "sessions", NULL, &result);
	size_t i;

	json_array_foreach(json_object_get(result, "sessions"), i, entry)
		if (session_tid(entry) == job->request.header.tid)
			return refuse(job, TGT_TARGET_ACTIVE, "%s is logged in",
				      member_text(entry, "initiator"));
	json_array_foreach(json_object_get(result, "silent_loops"), i, entry)
		if (runs_target(entry, job->request.header.tid))
			return refuse(job, TGT_TARGET_ACTIVE,
				      "lunboxd cannot tell who is logged in");
	return error;
}

enum tgt_error target_empty(struct job *job)
{
	enum tgt_error error = target_find(job);

	if (!error && !job->request.header.force)
		error = check_is_idle(job);
	if (!error)
		error = lu_delete_all(job);
	return error == TGT_LU_ACTIVE ? TGT_TARGET_ACTIVE : error;
}

enum tgt_error target_delete(struct job *job)
{
	char name[SECTION_NAME_SIZE];
	int tid = job->request.header.tid;
	enum tgt_error error = api_delete(job, "target", name_of_tid(name, tid));

	if (error || notes_clear(job, tid))
		bridge_unsettle();
	return error;
}

static enum tgt_error find_session(struct job *job, json_t **found)
{
	json_t *result, *session;
	enum tgt_error error = api_call(job, "sessions", NULL, &result);
	size_t i;

	*found = NULL;
	json_array_foreach(json_object_get(result, "sessions"), i, session)
		if (session_id(session) == job->request.header.sid && is_logged_in(session))
			*found = session;
	return error;
}

/*
 * tgt-admin first unbinds the rules, which in lunbox ends the sessions, and then deletes each
 * connection. So one that is gone is no error.
 */
enum tgt_error connection_delete(struct job *job)
{
	const struct request_header *header = &job->request.header;
	enum tgt_error error = target_find(job);
	char id[sizeof("18446744073709551615")];
	json_t *session, *result;

	if (error || (error = find_session(job, &session)) || !session)
		return error;
	if (session_tid(session) != header->tid)
		return TGT_NO_SESSION;
	if (header->cid)
		return TGT_NO_CONNECTION;
	text_format(id, sizeof(id), "%" PRIu64, header->sid);
	error = api_call(job, "drop", id, &result);
	return error && !find_session(job, &session) && !session ? TGT_OK : error;
}

uint64_t session_id(const json_t *session)
{
	return (uint64_t)json_integer_value(json_object_get(session, "id"));
}
