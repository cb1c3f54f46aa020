/*
 * Sections point at those that they name. So an edit parses anew the section, all that name it, and
 * for an LU its target, each from the text that it has kept. The rest is shared.
 */
#include "config/edit.h"

#include <string.h>

#include "config/internal.h"
#include "util/text.h"

json_t *config_section_keys(const struct config_section *section, bool with_secrets)
{
	json_t *keys = json_object();

	for (size_t i = 0; keys && i < section->setting_count; i++) {
		const struct config_setting *setting = &section->settings[i];
		bool hides = !with_secrets && setting->key->type->content == CONTENT_SECRET;
		json_t *value = hides ? json_null() : json_string(setting->text);

		/* Only the folder of a file can bring bytes that are not UTF-8. */
		if (json_object_set_new(keys, setting->key->name,
					value ? value : json_text(setting->text))) {
			json_decref(keys);
			return NULL;
		}
	}
	return keys;
}

bool config_lun_is_taken(const struct config *config, const struct config_target *target,
			 unsigned lun)
{
	char name[CONFIG_NAME_SIZE];

	text_format(name, sizeof(name), "%s/%u", target->section.name, lun);
	return config_find_lun(config, name) ||
	       index_next(&model_of(config)->index, BY_HOST_LUN, name, NULL);
}

static void set_from_json(struct loader *loader, struct place place, const char *name,
			  const char *text)
{
	const struct config_key *key = loader_key(loader, place, name);

	if (!key)
		return;

	bool is_sound = syntax_check_value(loader, place, key, text);

	if (is_sound && key->type->is_path && *text && *text != '/' && !path_is_image(text))
		is_sound = report_error(loader, place, "%s must be a whole path, starting with /",
					name);
	loader_set(loader, place, key, is_sound ? text : NULL);
}

struct draft *edit_add_section(struct loader *loader, const struct config_edit *edit,
			       uint64_t order)
{
	char file[sizeof("put ") + CONFIG_TITLE_SIZE];
	const char *name;
	json_t *value;

	text_format(file, sizeof(file), "put %s %s", config_kinds[edit->kind].name, edit->name);

	struct place place = { loader_copy(loader, file), 0 };
	char *section = loader_scratch_copy(loader, edit->name);

	if (!place.file || !section || !loader_open(loader, place, edit->kind, section, order))
		return NULL;
	loader->current->section->origin = edit->origin;
	json_object_foreach(edit->keys, name, value)
		set_from_json(loader, place, name, json_string_value(value));
	return loader->current;
}

struct editing {
	struct loader loader;
	const struct model *base;
	struct config_scope *scope;
	json_t *iqns; /* Its keys are those of the scope's targets. */
};

static void add_to_scope(struct editing *editing, const struct config_section *section)
{
	const struct config_target *target = (const struct config_target *)section;

	if (section->kind == &config_kinds[KIND_TARGET] && target->iqn &&
	    json_object_set_new(editing->iqns, target->iqn, json_true()))
		loader_lacks_memory(&editing->loader);
}

/* Returns false if it has been taken out before. */
static bool take_out(struct editing *editing, const struct config_section *section)
{
	struct loader *loader = &editing->loader;

	if (index_next(&loader->model->index, BY_TITLE, section->title, NULL) != section)
		return false;
	for (const struct index_entry *entry = section->entries; entry;
	     entry = entry->next_of_section)
		if (!index_erase(&loader->model->index, entry))
			loader_lacks_memory(loader);
	add_to_scope(editing, section);
	return !loader->out_of_memory;
}

void edit_copy_section(struct loader *loader, const struct config_section *section, uint64_t order)
{
	struct place place = { section->file ? loader_copy(loader, section->file) : NULL,
			       section->line };
	char *name = loader_scratch_copy(loader, section->name);

	if (!name || !loader_open(loader, place, kind_of(section), name, order))
		return;
	loader->current->section->origin = section->origin;
	for (size_t i = 0; i < section->setting_count; i++) {
		place.line = section->settings[i].line;
		loader_set(loader, place, section->settings[i].key, section->settings[i].text);
	}
}

static const struct config_section *next_user(const struct model *model,
					      const struct config_section *section,
					      const struct config_section *previous)
{
	return index_next(&model->index, BY_SECTION_USED, section->title, previous);
}

// NOLINTNEXTLINE(misc-no-recursion): from an LU to its target, and on to the target's other LUs.
static void parse_anew(struct editing *editing, const struct config_section *section)
{
	if (!take_out(editing, section))
		return;
	edit_copy_section(&editing->loader, section, section->order);
	if (kind_of(section) == KIND_LUN)
		parse_anew(editing, &((const struct config_lun *)section)->target->section);
	for (const struct config_section *user = NULL;
	     (user = next_user(editing->base, section, user));)
		parse_anew(editing, user);
}

/* Ports share their names and tags, and most targets have every portal without naming it. */
static void parse_ports_and_targets_anew(struct editing *editing)
{
	static const enum config_kind_id kinds[] = { KIND_PORTAL, KIND_SAS_PORT, KIND_TARGET };
	const struct config_section *section;

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		for (size_t j = 0;
		     (section = config_section_at(&editing->base->config, kinds[i], j)); j++)
			parse_anew(editing, section);
}

static void parse_target_anew(struct editing *editing, const char *lun)
{
	char name[CONFIG_NAME_SIZE];

	text_format(name, sizeof(name), "%.*s", (int)strcspn(lun, "/"), lun);

	const struct config_section *target = model_find(editing->base, KIND_TARGET, name);

	if (target)
		parse_anew(editing, target);
}

static bool may_edit(struct editing *editing, const struct config_edit *edit,
		     const struct config_section *old)
{
	struct loader *loader = &editing->loader;
	const struct config_section *user = old ? next_user(editing->base, old, NULL) : NULL;
	const struct place nowhere = { 0 };

	if (edit->kind == KIND_DAEMON)
		return report_error(loader, nowhere,
				    "[daemon] can be set only in the configuration file");
	if (!old && !edit->keys)
		return report_lack(loader, nowhere, "there is no [%s %.256s]",
				   config_kinds[edit->kind].name, edit->name);
	if (old && old->origin == FROM_FILE)
		return report_clash(loader, nowhere,
				    "[%s] is defined in %s:%u, so %s cannot change it; edit that "
				    "file and reload",
				    old->title, old->file, old->line,
				    edit->keys ? "put" : "delete");
	if (user && !edit->keys)
		return report_clash(loader, nowhere,
				    "[%s] is needed by %s; change or delete that first", old->title,
				    MENTION(user));
	return true;
}

static void make_drafts(struct editing *editing, const struct config_edit *edit)
{
	const struct config_section *old = model_find(editing->base, edit->kind, edit->name);
	struct loader *loader = &editing->loader;

	if (!may_edit(editing, edit, old) || (old && !take_out(editing, old)))
		return;
	for (const struct config_section *user = NULL;
	     old && (user = next_user(editing->base, old, user));)
		parse_anew(editing, user);
	if (edit->kind == KIND_LUN)
		parse_target_anew(editing, edit->name);
	if (edit->kind == KIND_PORTAL || edit->kind == KIND_SAS_PORT)
		parse_ports_and_targets_anew(editing);

	/* It is checked after the others of its kind, so that a clash is put down to it. */
	const struct draft *draft =
		edit->keys ? edit_add_section(loader, edit, old ? old->order : 0) : NULL;

	editing->scope->concerns_every_session =
		edit->kind != KIND_TARGET && edit->kind != KIND_LUN;
	editing->scope->accepts = edit->accepts;
	if (draft && edit->kind == KIND_LUN)
		editing->scope->lun = draft->section->name;
}

static void list_targets(struct editing *editing)
{
	struct loader *loader = &editing->loader;
	struct config_scope *scope = editing->scope;
	const char *iqn;
	json_t *unused;

	list_for_each(draft, &loader->drafts[KIND_TARGET], struct draft, link)
		add_to_scope(editing, draft->section);
	scope->iqns = loader_allocate(loader, json_object_size(editing->iqns) * sizeof(char *));
	json_object_foreach(editing->iqns, iqn, unused)
		if (scope->iqns)
			scope->iqns[scope->target_count++] = loader_copy(loader, iqn);
}

struct config *config_edit(const struct config *base, const struct config_edit *edit,
			   enum config_failure *failure, config_report *report, void *context)
{
	struct editing editing = { .base = model_of(base), .iqns = json_object() };
	struct loader *loader = &editing.loader;

	if (loader_start_from(loader, editing.base)) {
		editing.scope = &loader->model->scope;
		make_drafts(&editing, edit);
		loader_check(loader);
		list_targets(&editing);
	}
	json_decref(editing.iqns);
	*failure = loader->failure;
	return loader_finish(loader, report, context);
}

const struct config_scope *config_scope_of(const struct config *edited)
{
	return &model_of(edited)->scope;
}
