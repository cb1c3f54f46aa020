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
		return loader_use(value->loader, value->draft, value->place, section) ? section
										      : NULL;

	const char *nearest = nearest_section(value->loader, kind, name);

	if (nearest)
		report_lack(value->loader, value->place,
			    "there is no [%s %.256s]; did you mean \"%s\"?", what, name, nearest);
	else
		report_lack(
			value->loader, value->place,
			"there is no [%s %.256s]; %s takes the names of [%s] sections, so add one",
			what, name, value->key->name, what);
	return NULL;
}

static int by_name(const void *a, const void *b)
{
	return strcmp(((const struct config_grant *)a)->initiator->section.name,
		      ((const struct config_grant *)b)->initiator->section.name);
}

/*
 * Cuts ":LUN" off the word. An iSCSI name has a colon too, and is reported as an unknown section.
 */
static bool parse_host_lun(const struct value *value, char *word, uint16_t *lun)
{
	char *colon = strchr(word, ':');
	uint64_t number;

	*lun = OWN_LUN;
	if (!colon || !strncmp(word, "iqn.", 4))
		return true;
	if (value->draft->kind != KIND_LUN)
		return report_error(
			value->loader, value->place,
			"\"%.256s\" gives a host a LUN, which only the lists of a [lun] "
			"section can do; move it there",
			word);
	if (!text_parse_number(colon + 1, &number) || number > SCSI_MAX_LUN)
		return report_error(value->loader, value->place,
				    "\"%.256s\" does not end in a LUN from 0 to %d; write it like "
				    "web1:0, without blanks",
				    word, SCSI_MAX_LUN);
	*colon = '\0';
	*lun = (uint16_t)number;
	return strcmp(word, "any") != 0 ||
	       report_error(value->loader, value->place,
			    "\"any\" cannot have a LUN; change the number in the section's header");
}

static bool parse_grant(const struct value *value, char *word, struct config_allow *allow)
{
	struct config_grant grant;

	if (!parse_host_lun(value, word, &grant.lun))
		return false;
	if (!strcmp(word, "any")) {
		allow->any = true;
		return true;
	}
	grant.initiator = find_section(value, KIND_INITIATOR, word);
	if (!grant.initiator)
		return false;
	if (grant.initiator->discovery_chap == DISCOVERY_CHAP_ONLY)
		return report_error(
			value->loader, value->place,
			"[initiator %s] has discovery_chap = only, so it lets nobody in; "
			"name the host's other section",
			word);
	allow->grants[allow->count++] = grant;
	return true;
}

/* Sorted, so that two lists compare in one pass and their order makes no difference. */
static bool parse_allow(const struct value *value)
{
	struct config_allow *allow = value->field;
	bool good = true;

	allow->set = true;
	allow->grants = allocate_for(value, sizeof(*allow->grants));
	if (!allow->grants)
		return false;
	text_lower(value->text);
	for (char *rest = value->text, *word; (word = next_word(&rest));)
		good &= parse_grant(value, word, allow);
	qsort(allow->grants, allow->count, sizeof(*allow->grants), by_name);
	for (size_t i = 1; i < allow->count; i++)
		if (allow->grants[i].initiator == allow->grants[i - 1].initiator &&
		    allow->grants[i].lun != allow->grants[i - 1].lun)
			return report_error(value->loader, value->place,
					    "\"%s\" is given two LUNs for one LU; keep one",
					    allow->grants[i].initiator->section.name);
	return good;
}

static bool equal_allow(const void *a, const void *b)
{
	const struct config_allow *x = a, *y = b;

	if (x->set != y->set || x->any != y->any || x->count != y->count)
		return false;
	for (size_t i = 0; i < x->count; i++)
		if (by_name(&x->grants[i], &y->grants[i]) || x->grants[i].lun != y->grants[i].lun)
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
