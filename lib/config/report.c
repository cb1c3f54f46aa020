/* Messages about a configuration, and the guesses at what was meant. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

enum {
	MESSAGE_SIZE = 8192,
	MAX_MESSAGES = 1000, /* more come only from a file that is no configuration at all */
	MAX_GUESSES = 100,   /* each looks at every section, which would make a load quadratic */
	MAX_WORD = 64,
};

struct message {
	struct list link;
	struct place place;
	bool is_error;
	char text[];
};

/* Files are read in the order of their names, but for the first, which is the main one. */
static bool comes_before(const struct loader *loader, struct place a, struct place b)
{
	const char *main_file = loader->model->config.file;

	if (a.file == b.file)
		return a.line < b.line;
	if (!a.file || !b.file)
		return !a.file;
	return a.file == main_file || (b.file != main_file && strcmp(a.file, b.file) < 0);
}

static void keep(struct loader *loader, struct place place, bool is_error, const char *text)
{
	struct message *message = loader_scratch(loader, sizeof(*message) + strlen(text) + 1);
	struct list *after = loader->messages.prev;

	if (!message)
		return;
	message->place = place;
	message->is_error = is_error;
	text_copy(message->text, strlen(text) + 1, text);
	while (after != &loader->messages &&
	       comes_before(loader, place, container_of(after, struct message, link)->place))
		after = after->prev;
	list_prepend(after, &message->link);
}

static void locate(char *out, size_t size, struct place place)
{
	*out = '\0';
	if (place.file && place.line)
		text_format(out, size, "%s:%u: ", place.file, place.line);
	else if (place.file)
		text_format(out, size, "%s: ", place.file);
}

void config_locate(char *out, size_t size, const struct config_section *section)
{
	locate(out, size, (struct place){ section->file, section->line });
}

bool report_as(struct loader *loader, enum config_failure failure, struct place place,
	       const char *format, ...)
{
	char raw[MESSAGE_SIZE] = "", escaped[MESSAGE_SIZE];
	/* Warnings crowd out no error, since the import acts on each. */
	bool is_early_error = failure && ++loader->error_count <= MAX_MESSAGES;
	va_list args;

	if (failure > loader->failure)
		loader->failure = failure;
	if (++loader->message_count > MAX_MESSAGES && !is_early_error)
		return false;
	locate(raw, sizeof(raw), place);
	va_start(args, format);
	(void)vsnprintf(raw + strlen(raw), sizeof(raw) - strlen(raw), format, args);
	va_end(args);
	text_escape(escaped, sizeof(escaped), raw);
	keep(loader, place, failure, escaped);
	return false;
}

const char *mention(char out[MENTION_SIZE], const struct config_section *section)
{
	text_format(out, MENTION_SIZE, "[%s]", section->title);
	if (section->origin != FROM_FILE)
		text_append(out, MENTION_SIZE, " (from lunboxctl put)");
	else if (section->file)
		text_append(out, MENTION_SIZE, " (%s:%u)", section->file, section->line);
	return out;
}

void report_deliver(struct loader *loader, config_report *report, void *context)
{
	list_for_each(message, &loader->messages, struct message, link)
		report(context, message->is_error, message->text);
	if (loader->message_count > MAX_MESSAGES)
		report(context, loader->failure, "there are more messages; mend these first");
	if (loader->out_of_memory)
		report(context, true, "out of memory while loading the configuration");
}

/* Levenshtein's, with a swap of neighbours as one edit. For words of at most MAX_WORD bytes. */
static size_t edit_distance(const char *a, const char *b)
{
	uint8_t cost[MAX_WORD + 1][MAX_WORD + 1];
	size_t rows = strlen(a), columns = strlen(b), best = 0;

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			best = i + j;
			if (i && j)
				best = min_size(cost[i - 1][j - 1] + (size_t)(a[i - 1] != b[j - 1]),
						min_size(cost[i - 1][j], cost[i][j - 1]) + 1);
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				best = min_size(best, cost[i - 2][j - 2] + 1U);
			cost[i][j] = (uint8_t)best;
		}
	}
	return best;
}

void nearest_consider(struct nearest *nearest, const char *candidate)
{
	size_t length = strlen(nearest->word);

	if (length > MAX_WORD || strlen(candidate) > MAX_WORD)
		return;

	size_t distance = edit_distance(nearest->word, candidate);

	if (distance <= 1 + length / 3 && (!nearest->best || distance < nearest->distance)) {
		nearest->best = candidate;
		nearest->distance = distance;
	}
}

const char *nearest_section(const struct loader *loader, enum config_kind_id kind, const char *name)
{
	struct nearest nearest = { .word = name };
	const struct config_section *section;

	if (loader->message_count > MAX_GUESSES)
		return NULL;
	for (size_t i = 0; (section = config_section_at(&loader->model->config, kind, i)); i++)
		nearest_consider(&nearest, section->name);
	return nearest.best;
}
