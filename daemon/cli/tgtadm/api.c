/* Calls of lunboxd's verbs, with its errors turned into tgt's. */
#include <string.h>

#include "cli/tgtadm/bridge.h"
#include "control/codes.h"

json_t *keep(struct job *job, json_t *value)
{
	return json_array_append_new(job->kept, value) ? NULL : value;
}

const char *member_text(const json_t *object, const char *member)
{
	const char *text = json_string_value(json_object_get(object, member));

	return text ? text : "";
}

const char *key_text(const json_t *section, const char *key)
{
	return member_text(json_object_get(section, "keys"), key);
}

static bool has_code(const json_t *answer, enum error_code code)
{
	return !strcmp(member_text(answer, "code"), error_code_name(code));
}

/* Takes over the arguments. */
static json_t *ask(struct job *job, const char *command, json_t *arguments)
{
	json_t *request = json_pack("{ss so}", "command", command, "arguments", arguments);
	json_t *answer = request ? keep(job, job->exchange(request)) : NULL;

	json_decref(request);
	return answer;
}

static enum tgt_error judge(struct job *job, const json_t *answer, json_t **result)
{
	*result = json_object_get(answer, "result");
	if (*result)
		return TGT_OK;
	if (!answer)
		return refuse(job, TGT_FAILED, "lunboxd does not answer; is it running?");
	return refuse(job, has_code(answer, ERROR_NO_SPACE) ? TGT_FAILED : TGT_INVALID, "%s",
		      member_text(answer, "error"));
}

enum tgt_error api_call(struct job *job, const char *command, const char *argument, json_t **result)
{
	return judge(job, ask(job, command, json_pack("[s*]", argument)), result);
}

enum tgt_error api_get(struct job *job, const char *kind, const char *name, json_t **result)
{
	json_t *answer = ask(job, "get", json_pack("[s s* s]", kind, name, "--secrets"));

	*result = NULL;
	return name && has_code(answer, ERROR_NOT_FOUND) ? TGT_OK : judge(job, answer, result);
}

static enum tgt_error put(struct job *job, json_t *arguments, json_t *keys)
{
	json_t *value, *result;
	const char *key;

	json_object_foreach(keys, key, value)
		json_array_append_new(arguments,
				      json_sprintf("%s=%s", key, json_string_value(value)));
	/* tgt forgets all at a reboot, and a cluster relies on that. */
	json_array_append_new(arguments, json_string("--until-reboot"));
	return judge(job, ask(job, "put", arguments), &result);
}

/*
 * tgt serves a disk whatever it begins with, and a volume's tenant may have written anything there.
 */
enum tgt_error api_create(struct job *job, const char *kind, const char *name, json_t *keys)
{
	const char *option = strcmp(kind, "lun") ? NULL : "--accept";

	return put(job, json_pack("[s s s s*]", kind, name, "--replace", option), keys);
}

enum tgt_error api_change(struct job *job, const char *kind, const char *name, json_t *keys)
{
	return put(job, json_pack("[ss]", kind, name), keys);
}

/* tgt keeps no reservation of a deleted LU, and takes whatever comes to its path for a new disk. */
enum tgt_error api_delete(struct job *job, const char *kind, const char *name)
{
	const char *option = strcmp(kind, "lun") ? NULL : "--forget";
	json_t *answer = ask(job, "delete", json_pack("[s s s*]", kind, name, option)), *result;

	if (has_code(answer, ERROR_NOT_FOUND))
		return TGT_OK;
	if (option && has_code(answer, ERROR_BUSY))
		return refuse(job, TGT_LU_ACTIVE, "%s", member_text(answer, "error"));
	return judge(job, answer, &result);
}
