#include "cli/import/plan.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "util/json.h"

enum { STEM_SIZE = 64 };

const char *const plan_kind_names[PLAN_KINDS] = { "portal", "initiator", "target", "lun" };

void plan_init(struct plan *plan)
{
	*plan = (struct plan){ .notes = json_object(),
			       .stems = json_object(),
			       .portals = json_object(),
			       .tags = json_object(),
			       .initiators = json_object() };
	for (enum plan_kind kind = 0; kind < PLAN_KINDS; kind++)
		plan->sections[kind] = json_object();
}

void plan_free(struct plan *plan)
{
	for (enum plan_kind kind = 0; kind < PLAN_KINDS; kind++)
		json_decref(plan->sections[kind]);
	json_decref(plan->notes);
	json_decref(plan->stems);
	json_decref(plan->portals);
	json_decref(plan->tags);
	json_decref(plan->initiators);
}

static void PRINTF_LIKE(2, 0)
	format_line(char line[PLAN_TEXT_SIZE], const char *format, va_list args)
{
	char raw[PLAN_TEXT_SIZE];

	(void)vsnprintf(raw, sizeof(raw), format, args);
	text_escape(line, PLAN_TEXT_SIZE, raw);
}

void plan_note(struct plan *plan, const char *format, ...)
{
	char line[PLAN_TEXT_SIZE];
	va_list args;

	va_start(args, format);
	format_line(line, format, args);
	va_end(args);
	json_object_set_new(plan->notes, line, json_null());
}

bool plan_fail(struct plan *plan, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (!plan->error[0])
		format_line(plan->error, format, args);
	va_end(args);
	return false;
}

/* Its words are joined by hyphens, since an allow list takes "iqn.x:1" for an iSCSI name. */
static void make_stem(char stem[STEM_SIZE], enum plan_kind kind, const char *hint)
{
	const char *colon = kind == PLAN_PORTAL ? NULL : strrchr(hint, ':');
	size_t length = 0;

	for (const char *p = colon ? colon + 1 : hint; *p && length < STEM_SIZE - 1; p++)
		if (isascii((uint8_t)*p) && isalnum((uint8_t)*p))
			stem[length++] = (char)tolower((uint8_t)*p);
		else if (length && stem[length - 1] != '-')
			stem[length++] = '-';
	stem[length - (length && stem[length - 1] == '-')] = '\0';
	if (!stem[0] || !strcmp(stem, "any"))
		text_copy(stem, STEM_SIZE, plan_kind_names[kind]);
}

void plan_add(struct plan *plan, enum plan_kind kind, const char *hint, json_t *keys,
	      char name[PLAN_NAME_SIZE])
{
	char stem[STEM_SIZE], counter[PLAN_NAME_SIZE];

	make_stem(stem, kind, hint);
	text_format(counter, sizeof(counter), "%s %s", plan_kind_names[kind], stem);
	json_add_count(plan->stems, counter, 1);

	json_int_t count = json_integer_value(json_object_get(plan->stems, counter));

	text_copy(name, PLAN_NAME_SIZE, stem);
	/* No stem has an underscore. */
	if (count > 1)
		text_append(name, PLAN_NAME_SIZE, "_%lld", count);
	json_object_set_new(plan->sections[kind], name, keys);
}

void set_text(json_t *keys, const char *key, const char *text)
{
	json_object_set_new(keys, key, text ? json_string_nocheck(text) : json_null());
}

void set_number(json_t *keys, const char *key, long long number)
{
	json_object_set_new(keys, key, json_sprintf("%lld", number));
}

const char *get_text(const json_t *object, const char *member)
{
	return json_string_value(json_object_get(object, member));
}
