/* The rules of lunbox.conf are not repeated here: its loader is asked until it has no objection. */
#include "cli/import/settle.h"

#include <stdlib.h>
#include <string.h>

#include "cli/import/render.h"
#include "config/config.h"
#include "util/text.h"

#define TRIAL_FILE "/import"

/* Without one of these a section still gives the same hosts the same disk. */
static const char *const dispensable[] = { "tag",	    "alias",
					   "serial",	    "vendor",
					   "product",	    "revision",
					   "rotation_rate", "physical_block_size" };

static const char *const allow_lists[] = { "allow", "allow_read_only" };

struct trial {
	struct plan *plan;
	json_t *origins;
	bool has_dropped, has_met_blank;
};

static bool is_dispensable(const char *key)
{
	for (size_t i = 0; i < ARRAY_SIZE(dispensable); i++)
		if (!strcmp(key, dispensable[i]))
			return true;
	return false;
}

/* The loader's advice is for a line that the admin will not see. */
static void explain(char *out, size_t size, const char *key, const char *value, const char *message)
{
	const char *advice = strrchr(message, ';');

	if (value && *value && !config_format_value(out, size, value))
		text_format(out, size, "its %s cannot be written in lunbox.conf", key);
	else
		text_format(out, size, "%.*s",
			    (int)(advice ? (size_t)(advice - message) : strlen(message)), message);
}

static void drop(struct trial *trial, const json_t *origin, const char *message)
{
	enum plan_kind kind = (enum plan_kind)json_integer_value(json_array_get(origin, 0));
	const char *name = json_string_value(json_array_get(origin, 1)),
		   *key = json_string_value(json_array_get(origin, 2));
	json_t *sections = trial->plan->sections[kind], *keys = json_object_get(sections, name);
	char cause[PLAN_TEXT_SIZE];

	if (json_is_null(json_object_get(keys, key))) {
		trial->has_met_blank = true;
		return;
	}
	if (!keys)
		return;
	trial->has_dropped = true;
	explain(cause, sizeof(cause), key, get_text(keys, key), message);
	if (is_dispensable(key)) {
		plan_note(trial->plan, "the %s of [%s %s] is left out: %s", key,
			  plan_kind_names[kind], name, cause);
		json_object_del(keys, key);
		return;
	}

	const char *what = get_text(keys, kind == PLAN_LUN ? "path" : "iqn");

	plan_note(trial->plan, "[%s %s]%s%s is left out%s: %s", plan_kind_names[kind], name,
		  what ? " for " : "", what ? what : "", kind == PLAN_TARGET ? " with its LUs" : "",
		  cause);
	json_object_del(sections, name);
}

static void take_objection(void *context, bool is_error, const char *message)
{
	struct trial *trial = context;
	char *rest;

	if (!is_error || strncmp(message, TRIAL_FILE ":", sizeof(TRIAL_FILE)) != 0)
		return;

	size_t line = strtoul(message + sizeof(TRIAL_FILE), &rest, 10);
	const json_t *origin = json_array_get(trial->origins, line - 1);

	if (origin)
		drop(trial, origin, rest + strspn(rest, ": "));
}

/* Returns whether the plan has changed. */
static bool try_loading(struct plan *plan)
{
	struct trial trial = { .plan = plan };
	char *text = NULL;
	size_t size = 0;
	FILE *out = open_memstream(&text, &size);
	struct config *config = NULL;

	trial.origins = json_array();
	if (out)
		render_sections(plan, out, trial.origins);
	if (out && !fclose(out))
		config = config_load_text(TRIAL_FILE, text, size, take_objection, &trial);
	if (config)
		config_unref(config);
	else if (!trial.has_dropped && !trial.has_met_blank)
		plan_fail(plan, "the result is too large to check");
	json_decref(trial.origins);
	free(text);
	return trial.has_dropped;
}

/* What depends on a section that is gone */

static bool is_guests(const struct plan *plan, const char *name)
{
	const char *iqn = get_text(json_object_get(plan->sections[PLAN_INITIATOR], name), "iqn");

	return !strcmp(name, "any") || (iqn && !strcmp(iqn, PLAN_EVERY_HOST));
}

/* Returns whether it took any name off the list. */
static bool strike_absent(const struct plan *plan, json_t *list, enum plan_kind kind)
{
	size_t before = json_object_size(list);
	const char *name;
	json_t *lun;
	void *next;

	json_object_foreach_safe(list, next, name, lun)
		if (strcmp(name, "any") != 0 && !json_object_get(plan->sections[kind], name))
			json_object_del(list, name);
	return json_object_size(list) < before;
}

/* A host that has lost its section would come in as a guest, perhaps with more rights. */
static void strike_guests(struct plan *plan, const json_t *target, json_t *list)
{
	const char *name;
	json_t *lun;
	void *next;

	json_object_foreach_safe(list, next, name, lun)
		if (is_guests(plan, name)) {
			plan_note(plan,
				  "%s: hosts without an ACL (generate_node_acls) are left out, "
				  "since a host that is left out would get their rights",
				  get_text(target, "iqn"));
			json_object_del(list, name);
		}
}

/* Returns false if the target has to go. Without a portals line it would be offered on all. */
static bool sweep_target(struct plan *plan, const char *name, json_t *keys)
{
	json_t *portals = json_object_get(keys, "portals");
	bool has_lost_host = false;

	for (size_t i = 0; i < ARRAY_SIZE(allow_lists); i++)
		has_lost_host |=
			strike_absent(plan, json_object_get(keys, allow_lists[i]), PLAN_INITIATOR);
	for (size_t i = 0; has_lost_host && i < ARRAY_SIZE(allow_lists); i++)
		strike_guests(plan, keys, json_object_get(keys, allow_lists[i]));
	strike_absent(plan, portals, PLAN_PORTAL);
	if (!json_object_size(portals))
		plan_note(plan, "[target %s] for %s is left out with its LUs: it has no portal",
			  name, get_text(keys, "iqn"));
	return json_object_size(portals);
}

static void keep_only(json_t *sections, const json_t *used)
{
	const char *name;
	json_t *keys;
	void *next;

	json_object_foreach_safe(sections, next, name, keys) {
		const char *discovery = get_text(keys, "discovery_chap");

		if (!json_object_get(used, name) && (!discovery || strcmp(discovery, "only") != 0))
			json_object_del(sections, name);
	}
}

static void sweep_targets(struct plan *plan)
{
	json_t *portals = json_object(), *initiators = json_object(), *keys;
	const char *name;
	void *next;

	json_object_foreach_safe(plan->sections[PLAN_TARGET], next, name, keys) {
		if (!sweep_target(plan, name, keys)) {
			json_object_del(plan->sections[PLAN_TARGET], name);
			continue;
		}
		json_object_update(portals, json_object_get(keys, "portals"));
		for (size_t i = 0; i < ARRAY_SIZE(allow_lists); i++)
			json_object_update(initiators, json_object_get(keys, allow_lists[i]));
	}
	keep_only(plan->sections[PLAN_PORTAL], portals);
	keep_only(plan->sections[PLAN_INITIATOR], initiators);
	json_decref(portals);
	json_decref(initiators);
}

static void sweep_luns(struct plan *plan)
{
	const char *name;
	json_t *keys;
	void *next;

	json_object_foreach_safe(plan->sections[PLAN_LUN], next, name, keys) {
		for (size_t i = 0; i < ARRAY_SIZE(allow_lists); i++)
			strike_absent(plan, json_object_get(keys, allow_lists[i]), PLAN_INITIATOR);
		if (!json_object_getn(plan->sections[PLAN_TARGET], name, strcspn(name, "/")))
			json_object_del(plan->sections[PLAN_LUN], name);
	}
}

/* A host with a secret of its own needs one at every target, and can use no group's. */

static void note_new_demands(struct plan *plan, const json_t *target, const json_t *with_secret)
{
	json_t *others = json_copy((json_t *)with_secret), *lun;
	bool has_guests = false;
	const char *name;

	for (size_t i = 0; i < ARRAY_SIZE(allow_lists); i++)
		json_object_foreach(json_object_get(target, allow_lists[i]), name, lun) {
			const json_t *host = json_object_get(plan->sections[PLAN_INITIATOR], name);
			const char *iqn = get_text(host, "iqn");

			has_guests |= is_guests(plan, name);
			if (iqn && !json_object_del(others, iqn) && !get_text(host, "chap_user"))
				plan_note(
					plan,
					"%s: host %s needed no secret here, and now needs the one "
					"that it has for another target",
					get_text(target, "iqn"), iqn);
		}
	if (has_guests && json_object_size(others))
		plan_note(plan,
			  "%s: a host with a secret of its own, such as %s, must give that secret "
			  "here too, and cannot use one that all hosts share",
			  get_text(target, "iqn"), json_object_iter_key(json_object_iter(others)));
	json_decref(others);
}

static void note_secrets(struct plan *plan)
{
	json_t *with_secret = json_object(), *keys;
	const char *name;

	json_object_foreach(plan->sections[PLAN_INITIATOR], name, keys)
		if (get_text(keys, "iqn") && get_text(keys, "chap_user") && !is_guests(plan, name))
			json_object_set_new(with_secret, get_text(keys, "iqn"), json_null());
	json_object_foreach(plan->sections[PLAN_TARGET], name, keys)
		note_new_demands(plan, keys, with_secret);
	json_decref(with_secret);
}

bool settle_plan(struct plan *plan)
{
	do {
		sweep_targets(plan);
		sweep_luns(plan);
	} while (!plan->error[0] && try_loading(plan));
	note_secrets(plan);
	return !plan->error[0];
}
