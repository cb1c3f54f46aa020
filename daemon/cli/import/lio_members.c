#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/import/lio.h"
#include "util/text.h"

void lio_at(struct lio *lio, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	(void)vsnprintf(lio->where, sizeof(lio->where), format, args);
	va_end(args);
}

void lio_note(struct lio *lio, const char *format, ...)
{
	char text[PLAN_TEXT_SIZE];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	plan_note(lio->plan, "%s: %s", lio->where, text);
}

static void refuse(struct lio *lio, const char *member, const char *wanted)
{
	plan_fail(lio->plan, "%s: \"%s\" must be %s", lio->where, member, wanted);
}

static json_t *member_of(const json_t *object, const char *member)
{
	json_t *value = json_object_get(object, member);

	return json_is_null(value) ? NULL : value;
}

const char *lio_text(struct lio *lio, const json_t *object, const char *member,
		     const char *fallback)
{
	const json_t *value = member_of(object, member);

	if (value && !json_is_string(value))
		refuse(lio, member, "text in quotes");
	return json_is_string(value) ? json_string_value(value) : fallback;
}

/* rtslib hands any value to the kernel as text, so a number may be in quotes. */
long long lio_number(struct lio *lio, const json_t *object, const char *member, long long fallback)
{
	const json_t *value = member_of(object, member);
	uint64_t number;

	if (json_is_integer(value))
		return json_integer_value(value);
	if (json_is_boolean(value))
		return json_is_true(value);
	if (json_is_string(value) && text_parse_number(json_string_value(value), &number) &&
	    number <= LLONG_MAX)
		return (long long)number;
	if (value)
		refuse(lio, member, "a whole number");
	return fallback;
}

/* rtslib takes the same text for true in one member and for false in another. */
bool lio_flag(struct lio *lio, const json_t *object, const char *member, bool fallback)
{
	const json_t *value = member_of(object, member);

	if (value && !json_is_boolean(value) && !json_is_integer(value))
		refuse(lio, member, "true or false");
	return value ? json_is_true(value) || json_integer_value(value) : fallback;
}

json_t *lio_object(struct lio *lio, const json_t *object, const char *member)
{
	json_t *value = member_of(object, member);

	if (value && !json_is_object(value))
		refuse(lio, member, "an object");
	return json_is_object(value) ? value : NULL;
}

json_t *lio_list(struct lio *lio, const json_t *object, const char *member)
{
	json_t *list = member_of(object, member), *entry;
	bool good = !list || json_is_array(list);
	size_t i;

	json_array_foreach(list, i, entry)
		good &= json_is_object(entry);
	if (!good)
		refuse(lio, member, "a list of objects");
	return good ? list : NULL;
}

static long long rank_of(const void *entry, const char *member)
{
	const json_t *value = json_object_get(*(json_t *const *)entry, member);

	return json_is_string(value) ? strtoll(json_string_value(value), NULL, 10)
				     : json_integer_value(value);
}

static int compare_member(const void *a, const void *b, void *member)
{
	long long x = rank_of(a, member), y = rank_of(b, member);

	return (x > y) - (x < y);
}

json_t *lio_sorted_list(struct lio *lio, const json_t *object, const char *member, const char *by)
{
	json_t *list = lio_list(lio, object, member);
	size_t count = json_array_size(list);
	json_t **entries = count > 1 ? calloc(count, sizeof(void *)) : NULL;

	if (!entries)
		return list;
	for (size_t i = 0; i < count; i++)
		entries[i] = json_incref(json_array_get(list, i));
	qsort_r(entries, count, sizeof(void *), compare_member, (void *)by);
	for (size_t i = 0; i < count; i++)
		json_array_set_new(list, i, entries[i]);
	free(entries);
	return list;
}

const char *lio_name(struct lio *lio, const json_t *object, const char *member)
{
	const char *name = lio_text(lio, object, member, "");

	if (!*name)
		refuse(lio, member, "given");
	return name;
}

long long lio_index(struct lio *lio, const json_t *object, const char *member)
{
	long long index = lio_number(lio, object, member, -1);

	if (index < 0)
		refuse(lio, member, "given, and not negative");
	return index;
}

static bool has_word(const char *words, const char *word)
{
	for (size_t length; *words; words += length + (words[length] == ' ')) {
		length = strcspn(words, " ");
		if (length == strlen(word) && !strncmp(words, word, length))
			return true;
	}
	return false;
}

static bool is_set(const json_t *value)
{
	return json_is_true(value) || json_number_value(value) != 0 || json_string_length(value) ||
	       json_array_size(value) || json_object_size(value);
}

/* The value is not shown, since it may be a secret. */
void lio_note_unknown(struct lio *lio, json_t *object, const char *known)
{
	const char *member;
	json_t *value;

	json_object_foreach(object, member, value)
		if (is_set(value) && !has_word(known, member))
			lio_note(lio, "\"%s\" is not known, and is left out", member);
}

void lio_note_changed(struct lio *lio, json_t *settings, const char *usual)
{
	char setting[PLAN_TEXT_SIZE / 4];
	const char *name;
	json_t *value;

	json_object_foreach(settings, name, value) {
		if (json_is_string(value))
			text_format(setting, sizeof(setting), "%s=%s", name,
				    json_string_value(value));
		else
			text_format(setting, sizeof(setting), "%s=%lld", name,
				    lio_number(lio, settings, name, 0));
		if (!has_word(usual, name) && !has_word(usual, setting))
			lio_note(lio, "%s is left out", setting);
	}
}
