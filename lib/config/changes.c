/* The difference between two configurations, in words. */
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

enum { LINE_SIZE = 1024 };

struct output {
	void (*line)(void *context, const char *text);
	void *context;
};

static void say(const struct output *output, const char *verb, enum config_kind_id kind,
		const char *name, const char *rest)
{
	char text[LINE_SIZE];

	text_format(text, sizeof(text), "%s %s%s%s%s", verb, config_kinds[kind].name,
		    *name ? " " : "", name, rest);
	output->line(output->context, text);
}

static bool key_differs(const struct config_key *key, const void *old, const void *next)
{
	const char *a = (const char *)old + key->offset, *b = (const char *)next + key->offset;

	return key->type->equal ? !key->type->equal(a, b) : memcmp(a, b, key->size) != 0;
}

bool config_sections_differ(const struct config_section *a, const struct config_section *b)
{
	for (size_t i = 0; i < a->kind->key_count; i++)
		if (key_differs(&a->kind->keys[i], a, b))
			return true;
	return a->origin != b->origin;
}

static void compare(const struct output *output, enum config_kind_id kind, const char *name,
		    const void *old, const void *next)
{
	char keys[LINE_SIZE] = "";

	for (size_t i = 0; i < config_kinds[kind].key_count; i++) {
		const struct config_key *key = &config_kinds[kind].keys[i];

		if (key_differs(key, old, next))
			text_append(keys, sizeof(keys), "%s %s", *keys ? "," : ":", key->name);
	}
	if (*keys)
		say(output, "change", kind, name, keys);
}

bool config_describe_change(const struct config_section *old, const struct config_section *next,
			    void (*line)(void *context, const char *text), void *context)
{
	const struct output output = { line, context };

	if (old)
		compare(&output, kind_of(next), next->name, old, next);
	else
		say(&output, "add", kind_of(next), next->name, "");
	return !old || config_sections_differ(old, next);
}

void config_describe_changes(const struct config *old, const struct config *next,
			     void (*line)(void *context, const char *text), void *context)
{
	const struct output output = { line, context };
	const struct config_section *section;

	compare(&output, KIND_DAEMON, "", &old->daemon, &next->daemon);
	for (enum config_kind_id kind = KIND_DAEMON + 1; kind < KIND_COUNT; kind++) {
		for (size_t i = 0; (section = config_section_at(old, kind, i)); i++)
			if (!model_find(model_of(next), kind, section->name))
				say(&output, "remove", kind, section->name, "");
		for (size_t i = 0; (section = config_section_at(next, kind, i)); i++)
			config_describe_change(model_find(model_of(old), kind, section->name),
					       section, line, context);
	}
}
