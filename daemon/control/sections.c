/* The arguments of put, get, delete and config, and the two of them that only read. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "change.h"
#include "service/served_lu.h"
#include "util/json.h"

struct flag {
	const char *name;
	bool *is_set;
};

/* Takes the flags, which end with a NULL name, out of the arguments. False has failed the call. */
static bool take_flags(struct call *call, const struct flag *flags)
{
	size_t kept = 0;

	for (size_t i = 0; i < call->count; i++) {
		const char *word = call->arguments[i];
		const struct flag *flag = flags;

		while (flag->name && strcmp(flag->name, word) != 0)
			flag++;
		if (flag->name) {
			*flag->is_set = true;
		} else if (word[0] != '-') {
			call->arguments[kept++] = word;
		} else {
			call_refuse(call, ERROR_INVALID, "there is no option %.*s here",
				    (int)min_size(strcspn(word, "="), 64), word);
			return false;
		}
	}
	call->count = kept;
	return true;
}

/* Names have one spelling, also those of sections that have gone. */
static void spell_name(char name[CONFIG_NAME_SIZE])
{
	char *slash = strchr(name, '/');
	uint64_t number;

	text_lower(name);
	if (slash && text_parse_number(slash + 1, &number) && number <= SCSI_MAX_LUN) {
		slash[1] = '\0';
		text_append(name, CONFIG_NAME_SIZE, "%" PRIu64, number);
	}
}

/* Returns false if it has failed the call. */
static bool take_section(struct call *call, struct change_request *request, size_t least,
			 size_t most, const char *usage)
{
	const char *name = call->count > 1 ? call->arguments[1] : "";

	if (call->count < least || call->count > most) {
		call_refuse(call, ERROR_INVALID, "usage: lunboxctl %s", usage);
		return false;
	}
	request->kind = config_find_kind(call->arguments[0]);
	if (request->kind == KIND_COUNT)
		call_refuse(call, ERROR_INVALID,
			    "the kind is daemon, portal, initiator, target, lun or sas-port");
	else if (strchr(name, '='))
		call_refuse(call, ERROR_INVALID, "the name is missing; usage: lunboxctl %s", usage);
	else if (strcspn(name, "/") > CONFIG_MAX_NAME ||
		 !text_copy(request->name, sizeof(request->name), name))
		call_refuse(call, ERROR_INVALID, "a name has at most %d characters",
			    CONFIG_MAX_NAME);
	else
		return spell_name(request->name), true;
	return false;
}

/* The argument is not quoted, since it may be a secret. Returns NULL, or what is wrong. */
static const char *take_key(json_t *keys, const char *argument)
{
	const char *equals = strchr(argument, '=');
	char name[64];

	if (!equals)
		return "has no =";
	text_format(name, sizeof(name), "%.*s", (int)(equals - argument), argument);
	text_lower(name);
	if (json_object_get(keys, name))
		return "repeats an earlier key";
	return json_object_set_new(keys, name, json_string(equals + 1)) ? "is not valid UTF-8"
									: NULL;
}

void command_put(struct call *call)
{
	struct change_request request = { 0 };
	const struct flag flags[] = { { "--replace", &request.replaces },
				      { "--new", &request.only_adds },
				      { "--accept", &request.accepts },
				      { "--until-reboot", &request.until_reboot },
				      { 0 } };

	if (!call_require_owner(call) || !take_flags(call, flags) ||
	    !take_section(call, &request, 2, MAX_ARGUMENTS, "put KIND NAME [KEY=VALUE...]"))
		return;
	if (request.accepts && request.kind != KIND_LUN) {
		call_refuse(call, ERROR_INVALID, "only an LU has a disk to --accept");
		return;
	}
	request.keys = json_object();
	for (size_t i = 2; i < call->count; i++) {
		const char *flaw = take_key(request.keys, call->arguments[i]);

		if (flaw) {
			call_refuse(
				call, ERROR_INVALID,
				"setting number %zu %s; write each as KEY=VALUE, without blanks",
				i - 1, flaw);
			json_decref(request.keys);
			return;
		}
	}
	if (request.keys)
		change_request(call, &request);
	else
		call_succeed(call, NULL);
}

void command_delete(struct call *call)
{
	struct change_request request = { 0 };
	const struct flag flags[] = { { "--forget", &request.forgets }, { 0 } };

	if (!call_require_owner(call) || !take_flags(call, flags) ||
	    !take_section(call, &request, 2, 2, "delete KIND NAME [--forget]"))
		return;
	if (request.forgets && request.kind != KIND_LUN)
		call_refuse(call, ERROR_INVALID, "only an LU has a record to --forget");
	else if (request.kind == KIND_LUN && !strchr(request.name, '/'))
		call_refuse(call, ERROR_INVALID, "name one LU, such as %s/0", request.name);
	else
		change_request(call, &request);
}

/* get and config */

static json_t *describe(const struct config_section *section, bool with_secrets)
{
	bool is_put = section->origin != FROM_FILE;

	return json_pack("{ss ss so ss sb so so}", "kind", section->kind->name, "name",
			 section->name, "keys", config_section_keys(section, with_secrets),
			 "origin", is_put ? "put" : "file", "until_reboot",
			 section->origin == PUT_UNTIL_REBOOT, "file",
			 json_text(is_put ? NULL : section->file), "line",
			 section->line ? json_integer(section->line) : json_null());
}

struct selection {
	struct change_request request;
	const struct config_target *target; /* whose LUs are wanted */
	json_t *leaving;
};

static const struct config_section *selected(const struct config *config,
					     const struct selection *selection, size_t i)
{
	const struct change_request *request = &selection->request;

	if (selection->target)
		return i < selection->target->lun_count ? &selection->target->luns[i]->section
							: NULL;
	if (!request->name[0])
		return config_section_at(config, request->kind, i);
	return i ? NULL : config_find_section(config, request->kind, request->name);
}

static void add_leaving(struct served_lu *served, void *context)
{
	const struct selection *selection = context;
	const struct config_lun *lun = served->lun;
	const char *name = selection->request.name;
	json_t *keys = config_section_keys(&lun->section, false);

	if (!*name || !strcmp(name, lun->section.name) || !strcmp(name, lun->target->section.name))
		json_array_append_new(selection->leaving,
				      json_pack("{ss sO}", "name", lun->section.name, "path",
						json_object_get(keys, "path")));
	json_decref(keys);
}

void command_get(struct call *call)
{
	struct service *service = &call->daemon->service;
	struct selection selection = { 0 };
	const struct change_request *request = &selection.request;
	const struct config_section *section;
	bool with_secrets = false;

	if (!take_flags(call, (const struct flag[]){ { "--secrets", &with_secrets }, { 0 } }) ||
	    (with_secrets && !call_require_owner(call)) ||
	    !take_section(call, &selection.request, 1, 2, "get KIND [NAME] [--secrets]"))
		return;

	json_t *sections = json_array();

	selection.leaving = json_array();
	if (request->kind == KIND_LUN) {
		selection.target = config_find_target(service->config, request->name);
		service_each_leaving_lu(service, add_leaving, &selection);
	}
	for (size_t i = 0; (section = selected(service->config, &selection, i)); i++)
		json_array_append_new(sections, describe(section, with_secrets));
	if (request->name[0] && !selection.target && !json_array_size(sections) &&
	    !json_array_size(selection.leaving))
		call_refuse(call, ERROR_NOT_FOUND, "there is no [%s %s]",
			    config_kinds[request->kind].name, request->name);
	else
		call_succeed(call, json_pack("{sO sO}", "sections", sections, "leaving",
					     selection.leaving));
	json_decref(sections);
	json_decref(selection.leaving);
}

void command_config(struct call *call)
{
	bool with_secrets = false;

	if (!take_flags(call, (const struct flag[]){ { "--secrets", &with_secrets }, { 0 } }) ||
	    (with_secrets && !call_require_owner(call)))
		return;
	if (call->count) {
		call_refuse(call, ERROR_INVALID, "usage: lunboxctl config [--secrets]");
		return;
	}

	char *text = config_print(call->daemon->service.config, with_secrets);

	call_succeed(call, text ? json_pack("{ss}", "config", text) : NULL);
	free(text);
}
