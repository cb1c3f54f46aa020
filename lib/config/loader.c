/* Turns sections and keys into a configuration. */
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789_-."

enum { TITLE_SIZE = CONFIG_MAX_NAME + 32 };

bool loader_start(struct loader *loader)
{
	*loader = (struct loader){ .model = calloc(1, sizeof(struct model)) };
	for (size_t kind = 0; kind < KIND_COUNT; kind++)
		list_init(&loader->drafts[kind]);
	list_init(&loader->messages);
	if (loader->model)
		atomic_init(&loader->model->references, 1);
	else
		loader->failed = loader->out_of_memory = true;
	return loader->model;
}

static void *allocate(struct loader *loader, struct arena *arena, size_t size)
{
	void *memory = arena_allocate(arena, size);

	if (!memory)
		loader->failed = loader->out_of_memory = true;
	return memory;
}

static char *copy(struct loader *loader, struct arena *arena, const char *text)
{
	size_t size = strlen(text) + 1;
	char *memory = allocate(loader, arena, size);

	return memory ? memcpy(memory, text, size) : NULL;
}

void *loader_allocate(struct loader *loader, size_t size)
{
	return allocate(loader, &loader->model->arena, size);
}

char *loader_copy(struct loader *loader, const char *text)
{
	return copy(loader, &loader->model->arena, text);
}

void *loader_scratch(struct loader *loader, size_t size)
{
	return allocate(loader, &loader->scratch, size);
}

char *loader_scratch_copy(struct loader *loader, const char *text)
{
	return copy(loader, &loader->scratch, text);
}

static const struct config_kind *find_kind(struct loader *loader, struct place place,
					   const char *word)
{
	struct nearest nearest = { .word = word };
	char all[TITLE_SIZE * 2] = "";

	for (size_t i = 0; i < KIND_COUNT; i++) {
		if (!strcmp(word, config_kinds[i].name))
			return &config_kinds[i];
		nearest_consider(&nearest, config_kinds[i].name);
		text_append(all, sizeof(all), "%s%s", i ? ", " : "", config_kinds[i].name);
	}
	if (nearest.best)
		report_error(loader, place, "unknown section \"%.64s\"; did you mean \"%s\"?", word,
			     nearest.best);
	else
		report_error(loader, place, "unknown section \"%.64s\"; use one of %s", word, all);
	return NULL;
}

/* Names end up in file names and in lists, so they are plain. */
static bool check_name(struct loader *loader, struct place place, const char *name, size_t length)
{
	if (length > CONFIG_MAX_NAME)
		return report_error(
			loader, place,
			"the name \"%.256s\" is longer than %d characters; choose a short one "
			"(an iSCSI name goes in the iqn key)",
			name, CONFIG_MAX_NAME);
	if (!length || strspn(name, NAME_CHARACTERS) != length || strchr(".-", *name))
		return report_error(
			loader, place,
			"\"%.256s\" cannot be a section's name; start with a letter or digit, "
			"and use only those, _, - and .",
			name);
	return true;
}

/* Writes the name in its one spelling, so that store/00 is store/0. */
static bool settle_name(struct loader *loader, struct place place, const struct config_kind *kind,
			const char *name, char out[TITLE_SIZE])
{
	const char *slash = strchr(name, '/');
	uint64_t number;

	if (!kind->example)
		return !*name || report_error(loader, place,
					      "this section takes no name; write [%s]", kind->name);
	if (!*name)
		return report_error(loader, place,
				    "this section needs a name; write it like [%s %s]", kind->name,
				    kind->example);
	if (kind == &config_kinds[KIND_INITIATOR] && !strcmp(name, "any"))
		return report_error(loader, place,
				    "\"any\" means every initiator; choose another name");
	if (kind != &config_kinds[KIND_LUN])
		return check_name(loader, place, name, strlen(name)) &&
		       text_copy(out, TITLE_SIZE, name);
	if (!slash || !text_parse_number(slash + 1, &number) || number > SCSI_MAX_LUN)
		return report_error(loader, place,
				    "\"%.256s\" does not name an LU; give the target and a number "
				    "from 0 to %d, "
				    "like [lun %s]",
				    name, SCSI_MAX_LUN, kind->example);
	return check_name(loader, place, name, (size_t)(slash - name)) &&
	       text_format(out, TITLE_SIZE, "%.*s/%u", (int)(slash - name), name, (unsigned)number);
}

static bool is_first(struct loader *loader, struct place place, enum config_kind_id kind,
		     const char *name, const char *title)
{
	const struct config_section *twin = model_find(loader->model, kind, name);
	struct place first;

	if (twin)
		first = (struct place){ twin->file, twin->line };
	else if (kind == KIND_DAEMON && loader->counts[kind])
		first = container_of(loader->drafts[kind].next, struct draft, link)->place;
	else
		return true;
	return report_error(loader, place,
			    "[%s] is repeated from %s:%u; merge the two or rename one", title,
			    first.file, first.line);
}

static void *new_object(struct loader *loader, struct place place, enum config_kind_id kind,
			const char *name)
{
	if (kind == KIND_DAEMON)
		return &loader->model->config.daemon;

	struct config_section *section = loader_allocate(loader, config_kinds[kind].size);
	char *kept = loader_copy(loader, name);

	if (!section || !kept)
		return NULL;
	*section = (struct config_section){ .name = kept, .file = place.file, .line = place.line };
	hash_insert(&loader->model->by_name[kind], &section->by_name, hash_text(name));
	return section;
}

static struct draft *new_draft(struct loader *loader, struct place place, enum config_kind_id kind,
			       const char *name)
{
	size_t settings = config_kinds[kind].key_count * sizeof(struct setting);
	struct draft *draft = loader_scratch(loader, sizeof(*draft) + settings);
	char title[TITLE_SIZE];

	text_format(title, sizeof(title), "%s%s%s", config_kinds[kind].name, *name ? " " : "",
		    name);
	if (!draft || !is_first(loader, place, kind, name, title))
		return NULL;
	draft->kind = kind;
	draft->place = place;
	draft->title = loader_scratch_copy(loader, title);
	draft->object = draft->title ? new_object(loader, place, kind, name) : NULL;
	if (!draft->object)
		return NULL;
	list_append(&loader->drafts[kind], &draft->link);
	loader->counts[kind]++;
	return draft;
}

void loader_section(struct loader *loader, struct place place, char *header)
{
	char *rest = header + strcspn(header, " \t"), name[TITLE_SIZE] = "";

	text_lower(header);
	if (*rest)
		*rest++ = '\0';

	const struct config_kind *kind = find_kind(loader, place, header);

	loader->current = NULL;
	if (kind && settle_name(loader, place, kind, rest + strspn(rest, " \t"), name))
		loader->current =
			new_draft(loader, place, (enum config_kind_id)(kind - config_kinds), name);
	loader->skipping = !loader->current;
}

static struct setting *setting_of(struct draft *draft, const struct config_key *key)
{
	return &draft->settings[key - config_kinds[draft->kind].keys];
}

static void report_unknown_key(struct loader *loader, struct place place, const char *name)
{
	struct draft *draft = loader->current;
	const struct config_kind *kind = &config_kinds[draft->kind];
	struct nearest nearest = { .word = name };

	for (size_t i = 0; i < KIND_COUNT; i++) {
		if (config_find_key(&config_kinds[i], name)) {
			report_error(loader, place,
				     "%s does not belong in [%s]; move it to a [%s] section", name,
				     draft->title, config_kinds[i].name);
			return;
		}
	}
	for (size_t i = 0; i < kind->key_count; i++)
		nearest_consider(&nearest, kind->keys[i].name);
	if (nearest.best)
		setting_of(draft, config_find_key(kind, nearest.best))->faulty = true;
	/* Where there are secrets, a stray piece of one can look like a key. */
	if (draft->kind == KIND_INITIATOR && (!nearest.best || strpbrk(name, " \t")))
		name = "...";
	if (nearest.best)
		report_error(loader, place, "unknown key \"%.64s\" in [%s]; did you mean \"%s\"?",
			     name, draft->title, nearest.best);
	else
		report_error(loader, place,
			     "unknown key \"%.64s\" in [%s]; lunbox.conf(5) lists the keys", name,
			     draft->title);
}

const struct config_key *loader_key(struct loader *loader, struct place place, const char *name)
{
	struct draft *draft = loader->current;

	if (!draft) {
		if (!loader->skipping)
			report_error(loader, place,
				     "this key is in no section; put a header such as [daemon] "
				     "above it");
		return NULL;
	}

	const struct config_key *key = config_find_key(&config_kinds[draft->kind], name);

	if (!key) {
		report_unknown_key(loader, place, name);
	} else if (setting_of(draft, key)->given) {
		report_error(loader, place, "%s is repeated from line %u; keep one line%s", name,
			     setting_of(draft, key)->line,
			     key->type == &type_allow || key->type == &type_ranges
				     ? ", with commas between the entries"
				     : "");
		return NULL;
	}
	return key;
}

void loader_set(struct loader *loader, struct place place, const struct config_key *key,
		const char *text)
{
	struct setting *setting = setting_of(loader->current, key);

	setting->given = true;
	setting->line = place.line;
	setting->text = text ? loader_scratch_copy(loader, text) : NULL;
	setting->faulty = !setting->text;
}

static bool apply(struct loader *loader, struct draft *draft, const struct config_key *key)
{
	struct setting *setting = setting_of(draft, key);
	struct value value = {
		.loader = loader,
		.draft = draft,
		.key = key,
		.place = { draft->place.file, setting->line },
		.text = setting->text,
		.field = (char *)draft->object + key->offset,
	};

	if (setting->faulty)
		return false;
	if (!setting->given && key->required)
		return report_error(loader, draft->place,
				    "[%s] has no %s; add a line like \"%s = %s\"", draft->title,
				    key->name, key->name, key->required);
	if (!setting->given && key->fallback)
		value.text = loader_scratch_copy(loader, key->fallback);
	if (!value.text)
		return true;
	if (!*value.text && !key->type->may_be_empty)
		return report_error(loader, value.place,
				    "%s has no value; give one or remove the line", key->name);
	return key->type->parse(&value);
}

static void *objects_of(struct loader *loader, enum config_kind_id kind, size_t *count)
{
	struct config_section **array =
		loader_allocate(loader, loader->counts[kind] * sizeof(void *));

	if (array)
		list_for_each(draft, &loader->drafts[kind], struct draft, link)
			array[(*count)++] = draft->object;
	return array;
}

static void second_pass(struct loader *loader)
{
	struct config *config = &loader->model->config;

	if (!loader->counts[KIND_DAEMON])
		new_draft(loader, (struct place){ config->file, 0 }, KIND_DAEMON, "");
	config->portals = objects_of(loader, KIND_PORTAL, &config->portal_count);
	config->initiators = objects_of(loader, KIND_INITIATOR, &config->initiator_count);
	config->targets = objects_of(loader, KIND_TARGET, &config->target_count);
	config->luns = objects_of(loader, KIND_LUN, &config->lun_count);
	config->sas_ports = objects_of(loader, KIND_SAS_PORT, &config->sas_port_count);
	for (const struct config_kind *kind = config_kinds; kind < config_kinds + KIND_COUNT;
	     kind++) {
		list_for_each(draft, &loader->drafts[kind - config_kinds], struct draft, link) {
			for (size_t i = 0; i < kind->key_count; i++)
				draft->settings[i].faulty = !apply(loader, draft, &kind->keys[i]);
			if (loader->out_of_memory)
				return;
			if (kind->check)
				kind->check(loader, draft);
		}
	}
	if (!loader->failed)
		check_attach_luns(loader);
}

struct config *loader_finish(struct loader *loader, config_report *report, void *context)
{
	struct config *config = loader->model ? &loader->model->config : NULL;

	if (config && !loader->out_of_memory)
		second_pass(loader);
	report_deliver(loader, report, context);
	hash_destroy(&loader->unique_values);
	arena_destroy(&loader->scratch);
	if (!loader->failed)
		return config;
	config_unref(config);
	return NULL;
}
