/* A configuration as a file would have it. */
#include <stdio.h>
#include <stdlib.h>

#include "config/internal.h"
#include "util/text.h"

static void print_origin(FILE *out, const struct config_section *section)
{
	char file[PATH_MAX];

	if (section->origin != FROM_FILE) {
		(void)fprintf(out, "; lunboxctl put%s\n",
			      section->origin == PUT_UNTIL_REBOOT ? " --until-reboot" : "");
	} else if (section->file && section->line) {
		text_escape(file, sizeof(file), section->file);
		(void)fprintf(out, "; %s:%u\n", file, section->line);
	}
}

/* Where a secret is left out, its user remains, so the text cannot pass for one without CHAP. */
static void print_setting(FILE *out, const struct config_setting *setting, bool with_secrets)
{
	const struct quotes *quotes = syntax_choose_quotes(setting->text);

	if (!with_secrets && setting->key->type->content == CONTENT_SECRET)
		(void)fprintf(out, "; %s is hidden\n", setting->key->name);
	else if (!quotes)
		(void)fprintf(out, "; %s cannot be written in a file\n", setting->key->name);
	else
		(void)fprintf(out, "%s =%s%s%s%s\n", setting->key->name, *setting->text ? " " : "",
			      quotes->open, setting->text, quotes->close);
}

char *config_print(const struct config *config, bool with_secrets)
{
	const struct config_section *section;
	char *text = NULL;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	if (!out)
		return NULL;
	for (enum config_kind_id kind = 0; kind < KIND_COUNT; kind++) {
		for (size_t i = 0; (section = config_section_at(config, kind, i)); i++) {
			(void)fputs(kind == KIND_DAEMON ? "" : "\n", out);
			print_origin(out, section);
			(void)fprintf(out, "[%s]\n", section->title);
			for (size_t j = 0; j < section->setting_count; j++)
				print_setting(out, &section->settings[j], with_secrets);
		}
	}

	bool failed = ferror(out);

	if (fclose(out) || failed) {
		free(text);
		return NULL;
	}
	return text;
}
