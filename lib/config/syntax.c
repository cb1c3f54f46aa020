/*
 * INI syntax. inih splits keys from values. It is fed one line at a time and never sees a section
 * header, since it cuts long ones and passes over empty sections; nor does it strip comments,
 * since it knows no quotes.
 */
#include <ctype.h>
#include <ini.h>
#include <pthread.h>
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

#define NO_BREAK_SPACE "\xc2\xa0"

enum { MAX_LINE = 1 << 20, INIH_LINE_END = 3 };

struct parser {
	struct loader *loader;
	struct place place;
	char *rest;
	size_t lent;  /* bytes in inih's buffer */
	bool pending; /* inih has a line and has not made a key of it */
};

static const struct quotes quotes[] = {
	{ "\"", "\"" }, { "'", "'" }, { "\u201c", "\u201d" }, { "\u2018", "\u2019" }
};

static bool starts_with(const char *text, const char *start)
{
	return !strncmp(text, start, strlen(start));
}

static bool is_comment_sign(char c)
{
	return c == ';' || c == '#';
}

/* Text that is pasted from a web page brings no-break spaces. */
static char *skip_blanks(const char *text)
{
	while (isspace((uint8_t)*text) || starts_with(text, NO_BREAK_SPACE))
		text += isspace((uint8_t)*text) ? 1 : strlen(NO_BREAK_SPACE);
	return (char *)text;
}

static char *trim(char *text)
{
	char *start = skip_blanks(text), *end = start;

	for (char *p = start; *p; p = skip_blanks(p))
		end = ++p;
	*end = '\0';
	return start;
}

static bool is_finished(char *text)
{
	text = skip_blanks(text);
	return !*text || is_comment_sign(*text);
}

/* There are no escapes: the value ends at the first quote that only a comment follows. */
static char *unquote(struct parser *parser, const struct config_key *key, char *text,
		     const struct quotes *pair)
{
	text += strlen(pair->open);
	for (char *end = text; (end = strstr(end, pair->close)); end++) {
		if (is_finished(end + strlen(pair->close))) {
			*end = '\0';
			return text;
		}
	}
	report_error(parser->loader, parser->place,
		     "the value of %s starts with a quote but does not end with one; "
		     "put quotes around all of it",
		     key->name);
	return NULL;
}

/* As in "Disk #2" or "old ;new/a.img". */
static bool might_be_content(const struct config_key *key, const char *sign)
{
	if (key->type->content != CONTENT_FREE_TEXT)
		return key->type->content == CONTENT_SECRET;
	return isdigit((uint8_t)sign[1]) || (!isspace((uint8_t)sign[1]) && strpbrk(sign, "./"));
}

static char *strip_comment(struct parser *parser, const struct config_key *key, char *text)
{
	for (char *p = text; *p; p++) {
		if (!is_comment_sign(*p) || (p > text && !isspace((uint8_t)p[-1])))
			continue;
		if (might_be_content(key, p)) {
			report_error(parser->loader, parser->place,
				     "a comment sign (; or #) would cut the value of %s short; put "
				     "the value in quotes, and any comment after them",
				     key->name);
			return NULL;
		}
		*p = '\0';
		break;
	}
	return trim(text);
}

static char *extract(struct parser *parser, const struct config_key *key, char *text)
{
	for (size_t i = 0; i < ARRAY_SIZE(quotes); i++)
		if (starts_with(text, quotes[i].open))
			return unquote(parser, key, text, &quotes[i]);
	return strip_comment(parser, key, text);
}

/* Returns NULL, or what is wrong. */
static const char *flaw_of_characters(const char *text)
{
	for (size_t length; *text; text += length) {
		length = text_utf8_length(text);
		if (!length)
			return "is not valid UTF-8; save the file as UTF-8";
		if (iscntrl((uint8_t)*text) && *text != '\t')
			return "holds a control character; type it again";
	}
	return NULL;
}

static bool check_characters(struct loader *loader, struct place place,
			     const struct config_key *key, const char *text)
{
	const char *flaw = flaw_of_characters(text);

	return !flaw || report_error(loader, place, "the value of %s %s", key->name, flaw);
}

static bool needs_quotes(const char *text)
{
	for (size_t i = 0; i < ARRAY_SIZE(quotes); i++)
		if (starts_with(text, quotes[i].open))
			return true;
	for (const char *p = text; *p; p++)
		if (is_comment_sign(*p) || (skip_blanks(p) != p && (p == text || !*skip_blanks(p))))
			return true;
	return false;
}

static bool would_end_early(const char *text, const struct quotes *pair)
{
	for (const char *end = text; (end = strstr(end, pair->close)); end++)
		if (is_comment_sign(*skip_blanks(end + strlen(pair->close))))
			return true;
	return false;
}

const struct quotes *syntax_choose_quotes(const char *text)
{
	static const struct quotes none = { "", "" };

	if (flaw_of_characters(text))
		return NULL;
	if (!needs_quotes(text))
		return &none;
	for (size_t i = 0; i < ARRAY_SIZE(quotes); i++)
		if (!would_end_early(text, &quotes[i]))
			return &quotes[i];
	return NULL;
}

bool config_format_value(char *out, size_t size, const char *text)
{
	const struct quotes *pair = syntax_choose_quotes(text);

	return pair && text_format(out, size, "%s%s%s", pair->open, text, pair->close);
}

bool syntax_check_value(struct loader *loader, struct place place, const struct config_key *key,
			const char *text)
{
	return check_characters(loader, place, key, text) &&
	       (syntax_choose_quotes(text) ||
		report_error(loader, place,
			     "the value of %s has so many quotes that no file could hold it",
			     key->name));
}

static int take_key(void *context, const char *section, const char *name, const char *value)
{
	struct parser *parser = context;
	char *word = loader_scratch_copy(parser->loader, name);
	char *text = loader_scratch_copy(parser->loader, value);

	(void)section;
	parser->pending = false;
	if (!word || !text)
		return 1;
	text_lower(word);

	const struct config_key *key = loader_key(parser->loader, parser->place, trim(word));

	if (key) {
		text = extract(parser, key, skip_blanks(text));
		loader_set(parser->loader, parser->place, key,
			   text && check_characters(parser->loader, parser->place, key, text)
				   ? text
				   : NULL);
	}
	return 1;
}

static void take_header(struct parser *parser, char *line)
{
	char *end = line + strcspn(line, "]");

	if (!*end)
		report_error(parser->loader, parser->place, "the section header has no ]; add one");
	else if (!is_finished(end + 1))
		report_error(parser->loader, parser->place,
			     "text follows the section header; move it to a line of its own");
	*end = '\0';
	loader_section(parser->loader, parser->place, trim(line + 1));
}

static char *give_line(char *buffer, int size, void *context)
{
	struct parser *parser = context;

	explicit_bzero(buffer, parser->lent);
	/* The line is not quoted, since it may be part of a secret. */
	if (parser->pending)
		report_error(parser->loader, parser->place,
			     "this line has no =; write KEY = VALUE, or start a comment with ;");
	while (parser->rest) {
		char *line = skip_blanks(strsep(&parser->rest, "\n"));

		parser->place.line++;
		if (*line == '[') {
			take_header(parser, line);
		} else if (is_finished(line)) {
			continue;
		} else if (strlen(line) + INIH_LINE_END > (size_t)size) {
			report_error(parser->loader, parser->place,
				     "this line is longer than 1 MiB; shorten it");
		} else {
			parser->lent = strlen(line) + 1;
			parser->pending = true;
			return memcpy(buffer, line, parser->lent);
		}
	}
	return NULL;
}

static void set_up_inih(void)
{
	ini_allow_multiline = false;
	ini_allow_inline_comments = false;
	ini_use_stack = false;
	ini_max_line = ini_initial_alloc = MAX_LINE + INIH_LINE_END;
}

void syntax_parse(struct loader *loader, char *file, char *text)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct parser parser = { .loader = loader };

	parser.place.file = file;
	parser.rest = text;
	pthread_once(&once, set_up_inih);
	loader->current = NULL;
	loader->skipping = false;
	if (ini_parse_stream(give_line, &parser, take_key, &parser) < 0)
		loader_lacks_memory(loader);
}
