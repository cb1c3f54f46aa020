/* The difference between two configurations, in words. */
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

enum { LINE_SIZE = 1024 };

struct output {
	void (*line)(void *context, const char *text);
	void *context;
};

/* NULL past the last. */
static const void *section_at(const struct config *config, enum config_kind_id kind, size_t i)
{
	switch (kind) {
	case KIND_PORTAL:
		return i < config->portal_count ? config->portals[i] : NULL;
	case KIND_INITIATOR:
		return i < config->initiator_count ? config->initiators[i] : NULL;
	case KIND_TARGET:
		return i < config->target_count ? config->targets[i] : NULL;
	case KIND_LUN:
		return i < config->lun_count ? config->luns[i] : NULL;
	case KIND_SAS_PORT:
		return i < config->sas_port_count ? config->sas_ports[i] : NULL;
	default:
		return NULL;
	}
}

static void say(const struct output *output, const char *verb, enum config_kind_id kind,
		const char *name, const char *rest)
{
	char text[LINE_SIZE];

	text_format(text, sizeof(text), "%s %s%s%s%s", verb, config_kinds[kind].name,
		    *name ? " " : "", name, rest);
	output->line(output->context, text);
}

static void compare(const struct output *output, enum config_kind_id kind, const char *name,
		    const void *old, const void *next)
{
	char keys[LINE_SIZE] = "";

	for (size_t i = 0; i < config_kinds[kind].key_count; i++) {
		const struct config_key *key = &config_kinds[kind].keys[i];
		const char *a = (const char *)old + key->offset,
			   *b = (const char *)next + key->offset;

		if (key->type->equal ? !key->type->equal(a, b) : memcmp(a, b, key->size) != 0)
			text_append(keys, sizeof(keys), "%s %s", *keys ? "," : ":", key->name);
	}
	if (*keys)
		say(output, "change", kind, name, keys);
}

void config_describe_changes(const struct config *old, const struct config *next,
			     void (*line)(void *context, const char *text), void *context)
{
	const struct output output = { line, context };
	const struct config_section *section;

	compare(&output, KIND_DAEMON, "", &old->daemon, &next->daemon);
	for (enum config_kind_id kind = 0; kind < KIND_COUNT; kind++) {
		for (size_t i = 0; (section = section_at(old, kind, i)); i++)
			if (!model_find(model_of(next), kind, section->name))
				say(&output, "remove", kind, section->name, "");
		for (size_t i = 0; (section = section_at(next, kind, i)); i++) {
			const void *before = model_find(model_of(old), kind, section->name);

			if (before)
				compare(&output, kind, section->name, before, section);
			else
				say(&output, "add", kind, section->name, "");
		}
	}
}
