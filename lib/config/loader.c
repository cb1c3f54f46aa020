/* Turns sections and keys into a configuration. */
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789_-."

bool loader_lacks_memory(struct loader *loader)
{
	loader->failure = CONFIG_INVALID;
	loader->out_of_memory = true;
	return false;
}

bool loader_start(struct loader *loader)
{
	struct model *model = calloc(1, sizeof(*model));
	struct part *part = calloc(1, sizeof(*part));

	*loader = (struct loader){ 0 };
	for (size_t kind = 0; kind < KIND_COUNT; kind++)
		list_init(&loader->drafts[kind]);
	list_init(&loader->messages);
	if (!model || !part) {
		free(model);
		free(part);
		return loader_lacks_memory(loader);
	}
	atomic_init(&model->references, 1);
	atomic_init(&part->references, 1);
	model->part = part;
	loader->model = model;
	return true;
}

bool loader_start_from(struct loader *loader, const struct model *base)
{
	if (!loader_start(loader))
		return false;

	struct model *model = loader->model;

	/* The index keeps [daemon], and with it the memory of all that is copied here. */
	model->index = index_copy(&base->index);
	model->config.file = base->config.file;
	model->config.daemon = base->config.daemon;
	model->last_order = base->last_order;
	model->journal = base->journal;
	loader->may_open_files = base->journal;
	loader->kinds_checked = KIND_DAEMON + 1;
	return true;
}

static void *allocate(struct loader *loader, struct arena *arena, size_t size)
{
	void *memory = arena_allocate(arena, size);

	if (!memory)
		loader_lacks_memory(loader);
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
	return allocate(loader, &loader->model->part->arena, size);
}

char *loader_copy(struct loader *loader, const char *text)
{
	return copy(loader, &loader->model->part->arena, text);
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
	char all[CONFIG_TITLE_SIZE * 2] = "";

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
			const char *name, char out[CONFIG_TITLE_SIZE])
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
		       text_copy(out, CONFIG_TITLE_SIZE, name);
	if (!slash || !text_parse_number(slash + 1, &number) || number > SCSI_MAX_LUN)
		return report_error(loader, place,
				    "\"%.256s\" does not name an LU; give the target and a number "
				    "from 0 to %d, "
				    "like [lun %s]",
				    name, SCSI_MAX_LUN, kind->example);
	return check_name(loader, place, name, (size_t)(slash - name)) &&
	       text_format(out, CONFIG_TITLE_SIZE, "%.*s/%u", (int)(slash - name), name,
			   (unsigned)number);
}

void loader_index(struct loader *loader, struct config_section *section, const char *space,
		  const char *text)
{
	struct index_entry *entry = loader_allocate(loader, sizeof(*entry));
	const char *kept = loader_copy(loader, text);

	if (!entry || !kept)
		return;
	*entry = (struct index_entry){ space, kept, 0, section, section->entries };
	section->entries = entry;
	if (!index_insert(&loader->model->index, entry))
		loader_lacks_memory(loader);
}

/* Otherwise the daemon could not start after a reboot. */
bool loader_use(struct loader *loader, const struct draft *user, struct place place,
		const struct config_section *used)
{
	loader_index(loader, user->section, BY_SECTION_USED, used->title);
	return used->origin != PUT_UNTIL_REBOOT || user->section->origin == PUT_UNTIL_REBOOT ||
	       report_clash(loader, place,
			    "[%s] would outlast [%s], which it needs and which lasts only until a "
			    "reboot; put both with --until-reboot, or neither",
			    user->title, used->title);
}

static bool is_first(struct loader *loader, struct place place, const char *title)
{
	const struct config_section *twin =
		index_next(&loader->model->index, BY_TITLE, title, NULL);

	if (twin && place.line)
		return report_clash(loader, place,
				    "[%s] is repeated from %s:%u; merge the two or rename one",
				    title, twin->file, twin->line);
	return !twin || report_clash(loader, place,
				     "%s has the same name; rename that, or take it out until this "
				     "one has been deleted",
				     MENTION(twin));
}

static struct draft *new_draft(struct loader *loader, struct place place, enum config_kind_id id,
			       const char *name, uint64_t order)
{
	const struct config_kind *kind = &config_kinds[id];
	char title[CONFIG_TITLE_SIZE];

	text_format(title, sizeof(title), "%s%s%s", kind->name, *name ? " " : "", name);
	if (!is_first(loader, place, title))
		return NULL;

	struct draft *draft =
		loader_scratch(loader, sizeof(*draft) + kind->key_count * sizeof(struct setting));
	struct config_section *section =
		loader_allocate(loader, id == KIND_DAEMON ? sizeof(*section) : kind->size);
	char *kept = loader_copy(loader, title);

	if (!draft || !section || !kept)
		return NULL;
	*section = (struct config_section){ .name = kept + strlen(title) - strlen(name),
					    .title = kept,
					    .kind = kind,
					    .file = place.file,
					    .line = place.line,
					    .order = order ? order : ++loader->model->last_order,
					    .part = loader->model->part };
	draft->kind = id;
	draft->place = place;
	draft->title = kept;
	draft->section = section;
	draft->object = id == KIND_DAEMON ? (void *)&loader->model->config.daemon : section;
	list_append(&loader->drafts[id], &draft->link);
	loader_index(loader, section, BY_TITLE, title);
	loader_index(loader, section, BY_KIND, kind->name);
	return draft;
}

bool loader_open(struct loader *loader, struct place place, enum config_kind_id kind, char *name,
		 uint64_t order)
{
	char settled[CONFIG_TITLE_SIZE] = "";

	text_lower(name);
	loader->current = settle_name(loader, place, &config_kinds[kind], name, settled)
				  ? new_draft(loader, place, kind, settled, order)
				  : NULL;
	loader->skipping = !loader->current;
	return loader->current;
}

void loader_section(struct loader *loader, struct place place, char *header)
{
	char *rest = header + strcspn(header, " \t");

	text_lower(header);
	if (*rest)
		*rest++ = '\0';

	const struct config_kind *kind = find_kind(loader, place, header);

	loader->current = NULL;
	loader->skipping = true;
	if (kind)
		loader_open(loader, place, (enum config_kind_id)(kind - config_kinds),
			    rest + strspn(rest, " \t"), 0);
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

/* It comes first, since parsers cut their text up. */
static void keep_settings(struct loader *loader, const struct draft *draft)
{
	const struct config_kind *kind = &config_kinds[draft->kind];
	struct config_section *section = draft->section;
	size_t count = 0;

	for (size_t i = 0; i < kind->key_count; i++)
		count += draft->settings[i].text != NULL;
	section->settings = loader_allocate(loader, count * sizeof(*section->settings));
	for (size_t i = 0; section->settings && i < kind->key_count; i++) {
		const struct config_key *key = &kind->keys[i];
		const char *text = draft->settings[i].text;

		if (text)
			section->settings[section->setting_count++] = (struct config_setting){
				key,
				key->type->is_path && *text && *text != '/' && !path_is_image(text)
					? source_absolute(loader, draft->place.file, text)
					: loader_copy(loader, text),
				draft->settings[i].line
			};
	}
}

static void check_next_kind(struct loader *loader)
{
	const struct config_kind *kind = &config_kinds[loader->kinds_checked];

	list_for_each(draft, &loader->drafts[loader->kinds_checked], struct draft, link) {
		size_t errors = loader->error_count;

		keep_settings(loader, draft);
		for (size_t i = 0; i < kind->key_count; i++)
			draft->settings[i].faulty = !apply(loader, draft, &kind->keys[i]);
		if (loader->out_of_memory)
			break;
		kind->check(loader, draft);
		loader->has_faulty_put |=
			draft->section->origin != FROM_FILE && loader->error_count > errors;
	}
	loader->kinds_checked++;
}

void loader_check_daemon(struct loader *loader)
{
	if (!loader->model || loader->out_of_memory || loader->kinds_checked)
		return;
	if (list_empty(&loader->drafts[KIND_DAEMON]))
		new_draft(loader, (struct place){ loader->model->config.file, 0 }, KIND_DAEMON, "",
			  0);
	check_next_kind(loader);
}

static size_t count_of(const struct loader *loader, enum config_kind_id kind)
{
	return index_count(&loader->model->index, BY_KIND, config_kinds[kind].name);
}

static void *array_of(struct loader *loader, enum config_kind_id kind, size_t *count)
{
	const struct config_section **array =
		loader_allocate(loader, (count_of(loader, kind) + 1) * sizeof(void *));

	while (array && (array[*count] = config_section_at(&loader->model->config, kind, *count)))
		++*count;
	return (void *)array;
}

void loader_check(struct loader *loader)
{
	loader_check_daemon(loader);
	if (!loader->model || loader->out_of_memory || loader->kinds_checked == KIND_COUNT)
		return;

	struct config *config = &loader->model->config;

	config->portals = array_of(loader, KIND_PORTAL, &config->portal_count);
	config->sas_ports = array_of(loader, KIND_SAS_PORT, &config->sas_port_count);
	config->initiator_count = count_of(loader, KIND_INITIATOR);
	config->target_count = count_of(loader, KIND_TARGET);
	config->lun_count = count_of(loader, KIND_LUN);
	while (!loader->out_of_memory && loader->kinds_checked < KIND_COUNT)
		check_next_kind(loader);
	if (!loader->failure)
		check_attach_luns(loader);
}

struct config *loader_finish(struct loader *loader, config_report *report, void *context)
{
	struct config *config = loader->model ? &loader->model->config : NULL;

	loader_check(loader);
	report_deliver(loader, report, context);
	arena_destroy(&loader->scratch);
	if (!loader->failure)
		return config;
	config_unref(config);
	return NULL;
}
