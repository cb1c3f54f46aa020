#include "cli/import/render.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "config/config.h"
#include "util/text.h"

static void write_list(FILE *out, json_t *list)
{
	const char *name, *separator = " ";
	json_t *lun;

	json_object_foreach(list, name, lun) {
		(void)fprintf(out, "%s%s", separator, name);
		if (json_integer_value(lun) != PLAN_OWN_LUN)
			(void)fprintf(out, ":%lld", json_integer_value(lun));
		separator = ", ";
	}
}

static void write_key(FILE *out, const char *key, json_t *value)
{
	const char *text = json_string_value(value);
	char written[PATH_MAX + sizeof("''")];

	if (!strcmp(key, PLAN_REMARK)) {
		text_escape(written, sizeof(written), text);
		(void)fprintf(out, "; %s\n", written);
		return;
	}
	(void)fprintf(out, "%s =", key);
	if (text && config_format_value(written, sizeof(written), text))
		(void)fprintf(out, " %s", written);
	write_list(out, value);
	(void)fputc('\n', out);
}

/* One empty list must stay if both are, since an LU without lists is open to all of its target. */
static bool is_needless(const json_t *keys, const char *key, const json_t *value)
{
	return json_is_object(value) && !json_object_size(value) &&
	       (strcmp(key, "allow") != 0 ||
		json_object_size(json_object_get(keys, "allow_read_only")));
}

static void add_origin(json_t *origins, enum plan_kind kind, const char *name, const char *key)
{
	if (origins)
		json_array_append_new(origins, json_pack("[iss]", kind, name, key));
}

static void write_section(FILE *out, enum plan_kind kind, const char *name, json_t *keys,
			  json_t *origins)
{
	const char *key;
	json_t *value;

	(void)fprintf(out, "\n[%s %s]\n", plan_kind_names[kind], name);
	add_origin(origins, kind, name, "");
	add_origin(origins, kind, name, "");
	json_object_foreach(keys, key, value)
		if (!is_needless(keys, key, value)) {
			write_key(out, key, value);
			add_origin(origins, kind, name, key);
		}
}

void render_sections(const struct plan *plan, FILE *out, json_t *origins)
{
	const char *name;
	json_t *keys;

	for (enum plan_kind kind = 0; kind < PLAN_KINDS; kind++)
		json_object_foreach(plan->sections[kind], name, keys)
			write_section(out, kind, name, keys, origins);
}

size_t render_count_blanks(const struct plan *plan)
{
	const char *name, *key;
	json_t *keys, *value;
	size_t count = 0;

	for (enum plan_kind kind = 0; kind < PLAN_KINDS; kind++)
		json_object_foreach(plan->sections[kind], name, keys)
			json_object_foreach(keys, key, value)
				count += json_is_null(value);
	return count;
}

char *render_plan(const struct plan *plan)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	const char *note;
	json_t *nothing;

	if (!out)
		return NULL;
	(void)fputs("; Written by lunboxctl import.\n", out);
	if (render_count_blanks(plan))
		(void)fputs(
			"; lunboxd refuses this file until each path, and each other value that "
			"is left\n; empty after its =, has been filled in.\n",
			out);
	(void)fputs(";\n; Not carried over:\n", out);
	json_object_foreach(plan->notes, note, nothing)
		(void)fprintf(out, "; - %s\n", note);
	render_sections(plan, out, NULL);

	bool failed = ferror(out);

	if (!fclose(out) && !failed)
		return text;
	free(text);
	return NULL;
}
