/* The types of values that are lists, with commas or blanks between their entries. */
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

#define SEPARATORS ", \t"

static char *next_word(char **rest)
{
	return strtok_r(*rest, SEPARATORS, rest);
}

/* An array with room for every entry. */
static void *allocate_for(const struct value *value, size_t size)
{
	size_t count = 0;

	for (const char *p = value->text; *(p += strspn(p, SEPARATORS));
	     p += strcspn(p, SEPARATORS))
		count++;
	return loader_allocate(value->loader, count * size);
}

static bool has_entries(const struct value *value)
{
	return value->text[strspn(value->text, SEPARATORS)] ||
	       value_error(value, "the list is empty; add an entry or remove the line");
}

static bool parse_ranges(const struct value *value)
{
	struct config_initiator *initiator = value->draft->object;
	bool good = has_entries(value);

	initiator->ranges = allocate_for(value, sizeof(struct address_range));
	if (!initiator->ranges)
		return false;
	for (char *rest = value->text, *word; (word = next_word(&rest));)
		if (!address_range_parse(word, &initiator->ranges[initiator->range_count++]))
			good = report_error(value->loader, value->place,
					    "\"%.64s\" is not an IP address or range; write it "
					    "like 192.0.2.7, 192.0.2.0/24 or 2001:db8::/32",
					    word);
	return good;
}

static bool equal_ranges(const void *a, const void *b)
{
	const struct config_initiator *x = container_of(a, const struct config_initiator, ranges);
	const struct config_initiator *y = container_of(b, const struct config_initiator, ranges);

	return x->range_count == y->range_count &&
	       (!x->range_count ||
		!memcmp(x->ranges, y->ranges, x->range_count * sizeof(*x->ranges)));
}

static const void *find_section(const struct value *value, enum config_kind_id kind, char *name)
{
	const struct config_section *section = model_find(value->loader->model, kind, name);
	const char *what = config_kinds[kind].name;

	if (section)
		return section;

	const char *nearest = nearest_section(value->loader, kind, name);

	if (nearest)
		report_error(value->loader, value->place,
			     "there is no [%s %.256s]; did you mean \"%s\"?", what, name, nearest);
	else
		report_error(
			value->loader, value->place,
			"there is no [%s %.256s]; %s takes the names of [%s] sections, so add one",
			what, name, value->key->name, what);
	return NULL;
}

static int by_name(const void *a, const void *b)
{
	return strcmp((*(const struct config_initiator *const *)a)->section.name,
		      (*(const struct config_initiator *const *)b)->section.name);
}

/* Sorted, so that two lists compare in one pass and their order makes no difference. */
static bool parse_allow(const struct value *value)
{
	struct config_allow *allow = value->field;
	bool good = true;

	allow->set = true;
	allow->initiators = allocate_for(value, sizeof(void *));
	if (!allow->initiators)
		return false;
	text_lower(value->text);
	for (char *rest = value->text, *word; (word = next_word(&rest));) {
		if (!strcmp(word, "any"))
			allow->any = true;
		else if ((allow->initiators[allow->count] =
				  find_section(value, KIND_INITIATOR, word)))
			allow->count++;
		else
			good = false;
	}
	qsort(allow->initiators, allow->count, sizeof(void *), by_name);
	return good;
}

static bool equal_allow(const void *a, const void *b)
{
	const struct config_allow *x = a, *y = b;

	if (x->set != y->set || x->any != y->any || x->count != y->count)
		return false;
	for (size_t i = 0; i < x->count; i++)
		if (by_name(&x->initiators[i], &y->initiators[i]))
			return false;
	return true;
}

static bool has_portal(const struct config_target *target, const char *name)
{
	for (size_t i = 0; i < target->portal_count; i++)
		if (!strcmp(target->portals[i]->section.name, name))
			return true;
	return false;
}

static bool parse_portals(const struct value *value)
{
	struct config_target *target = value->draft->object;
	bool good = has_entries(value);

	target->portals = allocate_for(value, sizeof(void *));
	if (!target->portals)
		return false;
	text_lower(value->text);
	for (char *rest = value->text, *word; (word = next_word(&rest));) {
		const struct config_portal *portal = find_section(value, KIND_PORTAL, word);

		if (!portal)
			good = false;
		else if (!has_portal(target, word))
			target->portals[target->portal_count++] = portal;
	}
	return good;
}

static bool equal_portals(const void *a, const void *b)
{
	const struct config_target *x = container_of(a, const struct config_target, portals);
	const struct config_target *y = container_of(b, const struct config_target, portals);

	for (size_t i = 0; i < x->portal_count; i++)
		if (!has_portal(y, x->portals[i]->section.name))
			return false;
	return x->portal_count == y->portal_count;
}

static bool parse_target(const struct value *value)
{
	const struct config_target **target = value->field;

	*target = find_section(value, KIND_TARGET, value->text);
	return *target;
}

static bool equal_target(const void *a, const void *b)
{
	return !strcmp((*(const struct config_target *const *)a)->section.name,
		       (*(const struct config_target *const *)b)->section.name);
}

static bool parse_choice_bits(const struct value *value)
{
	struct value entry = *value;
	bool good = has_entries(value);

	for (char *rest = value->text; (entry.text = next_word(&rest));) {
		unsigned bit = 0;

		good &= value_choose(&entry, entry.text, &bit);
		*(unsigned *)value->field |= 1U << bit;
	}
	return good;
}

const struct config_type type_ranges = { parse_ranges, .equal = equal_ranges };
/* Taking the last name off a list must shut that host out, not fail the reload. */
const struct config_type type_allow = { parse_allow, equal_allow, .may_be_empty = true };
const struct config_type type_portals = { parse_portals, .equal = equal_portals };
const struct config_type type_target = { parse_target, .equal = equal_target };
const struct config_type type_choice_bits = { .parse = parse_choice_bits };
