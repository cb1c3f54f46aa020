/* What a put means, and what it answers. change.c carries it out. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "change.h"
#include "control/notes.h"
#include "service/served_lu.h"
#include "store/drivers/rbd/name.h"
#include "util/json.h"

enum error_code error_code_of(int error)
{
	static const struct {
		int error;
		enum error_code code;
	} codes[] = {
		{ ENOENT, ERROR_NOT_FOUND },	{ ENXIO, ERROR_NOT_FOUND },
		{ ENOMEDIUM, ERROR_NOT_FOUND }, { EEXIST, ERROR_CONFLICT },
		{ EBUSY, ERROR_BUSY },		{ ETIMEDOUT, ERROR_BUSY },
		{ ENOMEM, ERROR_BUSY },		{ EMFILE, ERROR_BUSY },
		{ ENFILE, ERROR_BUSY },		{ ENOSPC, ERROR_NO_SPACE },
		{ EDQUOT, ERROR_NO_SPACE },	{ EFBIG, ERROR_NO_SPACE },
	};

	for (size_t i = 0; i < ARRAY_SIZE(codes); i++)
		if (codes[i].error == error)
			return codes[i].code;
	return ERROR_INVALID;
}

/* The edit */

static bool choose_free_lun(struct lunboxd *daemon, const struct config_target *target,
			    const char *path, struct change_request *request)
{
	struct service *service = &daemon->service;
	bool is_new = request->only_adds && json_object_get(request->keys, "size");
	char *name = request->name;

	for (uint16_t number = 0; number <= (uint16_t)SCSI_MAX_LUN; number++) {
		text_format(name, CONFIG_NAME_SIZE, "%s/%u", target->section.name, number);
		if (!config_lun_is_taken(service->config, target, number) &&
		    !departure_has_name(daemon, name) &&
		    !vacancies_hold_lun(&service->vacancies, target->iqn, number, path, is_new))
			return true;
	}
	return false;
}

static bool leaves_lun_open(const struct change_request *request)
{
	return request->kind == KIND_LUN && !strchr(request->name, '/');
}

/* Writes the path that a put names as a configuration would spell it, or nothing. */
static void spell_path(const struct change_request *request, char path[PATH_MAX])
{
	const char *given = json_string_value(json_object_get(request->keys, "path"));

	path[0] = '\0';
	if (given && text_copy(path, PATH_MAX, given) && path[0] == '/')
		config_normalise_path(path);
}

bool put_check_is_new(const struct config *config, const struct change_request *request,
		      struct put_failure *failure)
{
	const struct config_section *old =
		config_find_section(config, request->kind, request->name);
	char path[PATH_MAX];

	spell_path(request, path);

	const struct config_lun *lun =
		leaves_lun_open(request) ? config_lun_with_path(config, path, 0) : NULL;

	if (lun)
		text_format(failure->text, sizeof(failure->text),
			    "[%s] has the path %s already; choose another path", lun->section.title,
			    path);
	else if (old)
		text_format(failure->text, sizeof(failure->text),
			    "[%s] exists already; choose another name", old->title);
	else
		return true;
	failure->code = ERROR_CONFLICT;
	return false;
}

/* A put that is repeated finds the LU that it has made by its path. */
static bool choose_lun(struct lunboxd *daemon, struct change_request *request)
{
	const struct config *config = daemon->service.config;
	const struct config_target *target = config_find_target(config, request->name);
	const struct config_lun *lun;
	char path[PATH_MAX];

	if (!target)
		return text_append(request->name, sizeof(request->name), "/0");
	spell_path(request, path);
	for (size_t i = 0; (lun = config_lun_with_path(config, path, i)); i++)
		if (lun->target == target)
			return text_copy(request->name, sizeof(request->name), lun->section.name);
	return choose_free_lun(daemon, target, path, request);
}

/* Hosts keep a port's tag, and one that the daemon picks at each start depends on the others. */
static bool pin_tag(json_t *keys, const struct config *config, const struct change_request *request)
{
	if ((request->kind != KIND_PORTAL && request->kind != KIND_SAS_PORT) ||
	    json_object_get(keys, "tag"))
		return true;
	return !json_object_set_new(
		keys, "tag",
		json_sprintf("%u", config_tag_for(config, request->kind, request->name)));
}

/* An empty value takes a key away, unless it means something, as an empty list does. */
static bool merge(json_t *keys, const struct change_request *request)
{
	const char *name;
	json_t *value;

	json_object_foreach(request->keys, name, value) {
		const struct config_key *key = config_find_key(&config_kinds[request->kind], name);

		if (key && !key->type->may_be_empty && !json_string_length(value))
			json_object_del(keys, name);
		else if (json_object_set(keys, name, value))
			return false;
	}
	return true;
}

bool put_resolve(struct lunboxd *daemon, struct change_request *request, struct config_edit *edit)
{
	if (leaves_lun_open(request) && !choose_lun(daemon, request))
		return false;

	const struct config_section *old =
		request->replaces
			? NULL
			: config_find_section(daemon->service.config, request->kind, request->name);

	if (request->until_reboot || (old && old->origin == PUT_UNTIL_REBOOT))
		edit->origin = PUT_UNTIL_REBOOT;
	edit->keys = old ? config_section_keys(old, true) : json_object();
	return edit->keys && merge(edit->keys, request) &&
	       pin_tag(edit->keys, daemon->service.config, request);
}

/* The path */

/*
 * Nothing is asked of the file system of `path`, since it may hang while this change has the turn.
 */
static bool is_same_file(const char *path, const char *own)
{
	char real[PATH_MAX];

	return !strcmp(path, own) || (realpath(own, real) && !strcmp(path, real));
}

static bool is_beside(const char *path, const char *neighbour, const char *below)
{
	char folder[PATH_MAX], other[PATH_MAX];

	text_format(folder, sizeof(folder), "%.*s", (int)(strrchr(path, '/') - path), path);
	text_format(other, sizeof(other), "%.*s%s", (int)(strrchr(neighbour, '/') - neighbour),
		    neighbour, below);
	return is_same_file(folder, other);
}

/* Disks may lie in the state folder too, so there it goes by the name. */
static bool is_own_file(const struct config *config, const char *path)
{
	const char *journal = config_journal(config)->path, *name = strrchr(path, '/') + 1;

	return is_same_file(path, config->file) || is_beside(path, config->file, "/conf.d") ||
	       ((is_record_name(name) || !strcmp(name, JOURNAL_NAME) ||
		 !strcmp(name, VACANCY_FILE_NAME)) &&
		is_beside(path, journal, ""));
}

void put_vet_path(const struct config *config, const struct config_lun *old,
		  const struct config_lun *lun, const struct change_request *request,
		  struct put_failure *failure)
{
	bool is_new_path = !old || strcmp(old->path, lun->path) != 0;

	if (path_is_image(lun->path) || (old && !lun_needs_reopening(old, lun)))
		return;
	if (is_new_path && is_own_file(config, lun->path)) {
		failure->code = ERROR_INVALID;
		text_format(
			failure->text, sizeof(failure->text),
			"%s is part of lunbox's own configuration or state; choose another path",
			lun->path);
		return;
	}

	/*
	 * What is open may be the last copy, and a size from earlier must not make a typo a disk.
	 */
	bool may_create = is_new_path && json_string_length(json_object_get(request->keys, "size"));
	int error = old ? store_look(lun->path, &(struct sighting){ 0 }) : 0;

	if (!error || (error == ENOENT && may_create))
		return;
	failure->code = error_code_of(error);
	text_format(
		failure->text, sizeof(failure->text),
		"lun %s: cannot use %s: %s. The LU keeps what it has open; correct the path, or "
		"name a size with a new one to make an empty disk",
		lun->section.name, lun->path, strerror(error));
}

/* The LU */

struct inspection {
	bool awaits_size;
	enum put_progress progress;
	struct put_failure *failure;
};

static void inspect_lu(struct served_lu *served, void *context)
{
	struct inspection *inspection = context;
	struct put_failure *failure = inspection->failure;
	unsigned awaited =
		ACTIVITY_OPEN | ACTIVITY_CLOSE | (inspection->awaits_size ? ACTIVITY_RESIZE : 0);
	const char *problem = served_lu_problem(served);

	if (served->life == LU_ABSENT || served->activities & awaited)
		return;
	if (served_lu_is_in_service(served) && !served->health.problem) {
		inspection->progress = PUT_SERVED;
		return;
	}
	inspection->progress = PUT_FAILED;
	failure->code =
		served->life == LU_DAMAGED ? ERROR_CONFLICT : error_code_of(served->health.error);
	if (!problem)
		problem = "out of memory";

	/* The put is taken back, so there will be no further try. */
	const char *retrying = strstr(problem, LU_RETRYING);

	text_format(failure->text, sizeof(failure->text), "lun %s: %.*s", served->lu->name,
		    (int)(retrying ? (size_t)(retrying - problem) : strlen(problem)), problem);
	if (!served->published &&
	    (served->life == LU_DAMAGED || served->health.error == EMEDIUMTYPE))
		text_append(
			failure->text, sizeof(failure->text),
			". The put has left no LU to reopen, so repeat it with --accept instead");
}

enum put_progress put_inspect(struct service *service, const char *lun, bool awaits_size,
			      struct put_failure *failure)
{
	struct inspection inspection = { awaits_size, PUT_PENDING, failure };

	failure->code = ERROR_BUSY;
	text_format(failure->text, sizeof(failure->text), "lun %s: its storage does not answer",
		    lun);
	service_with_lu(service, lun, inspect_lu, &inspection);
	return inspection.progress;
}

/* The result */

static void describe_target(json_t *result, const struct config_target *target)
{
	json_t *portals = json_array();
	char address[ADDRESS_TEXT_SIZE];

	for (size_t i = 0; i < target->portal_count; i++) {
		const struct config_portal *portal = target->portals[i];

		json_array_append_new(
			portals,
			json_string(portal->advertise ? portal->advertise
						      : address_format(&portal->listen, address)));
	}
	json_object_set_new(result, "target", json_text(target->shown_iqn));
	json_object_set_new(result, "portals", portals);
}

static void describe_lu(struct served_lu *served, void *result)
{
	static const char *const members[] = { "lun", "path", "size_bytes", "serial", "naa" };
	struct notes notes = { json_object_get(result, "warnings"), json_array() };
	json_t *status = report_lu(served);

	for (size_t i = 0; i < ARRAY_SIZE(members); i++)
		json_object_set(result, members[i], json_object_get(status, members[i]));
	notes_on_lu(served, &notes);
	notes_on_withheld_luns(served->target, &notes);
	if (served->life == LU_STANDING_BY)
		json_array_append_new(
			notes.warnings,
			json_sprintf("lun %s stands by; 'lunboxctl takeover' serves it",
				     served->lu->name));
	if (json_array_size(notes.changes))
		json_object_set_new(result, "changed", json_true());
	json_decref(notes.changes);
	json_decref(status);
}

void put_warn_of_old_disk(struct lunboxd *daemon, const struct config_lun *lun, bool is_new,
			  json_t *warnings)
{
	vacancies_fill(&daemon->service.vacancies, lun, is_new, warnings);
	if (daemon->vacancy_file.has_trouble)
		json_array_append_new(warnings,
				      json_string("lunboxd cannot read or save " VACANCY_FILE_NAME
						  ", so it may not know of a host that has an old "
						  "device at this LUN; see its log"));
}

static void note_problems(struct served_target *target, void *warnings)
{
	struct notes notes = { .warnings = warnings };

	notes_on_withheld_luns(target, &notes);
	list_for_each(served, &target->lus, struct served_lu, link)
		notes_on_problem(served, &notes);
}

json_t *put_result(struct service *service, const struct config_section *section,
		   const struct config_scope *scope, bool changed, json_t *warnings)
{
	json_t *result = json_pack("{ss ss sb sO}", "kind", section->kind->name, "name",
				   section->name, "changed", changed, "warnings", warnings);

	if (section->kind == &config_kinds[KIND_TARGET])
		describe_target(result, (const struct config_target *)section);
	for (size_t i = 0; !scope->lun && i < scope->target_count; i++)
		service_with_target(service, scope->iqns[i], note_problems, warnings);
	if (!scope->lun)
		return result;
	describe_target(result, ((const struct config_lun *)section)->target);
	if (service_with_lu(service, section->name, describe_lu, result))
		return result;
	json_decref(result);
	return NULL;
}
