/* A target's rules: initiator-address and initiator-name. */
#include <ctype.h>
#include <string.h>

#include "cli/tgtadm/ledger.h"
#include "util/address.h"

#define EVERY_ADDRESS "ALL"

enum { MAX_RULES = 2 }; /* in one request: an address and a name */

struct rule {
	const char *text;
	bool is_name;
	char note[SECTION_NAME_SIZE];
};

static void name_note(struct rule *rule, int tid)
{
	note_name(rule->note, tid, rule->is_name ? NOTE_NAME : NOTE_ADDRESS, rule->text);
}

static enum tgt_error parse(struct job *job, struct rule rules[MAX_RULES], size_t *count)
{
	char *rest = job->request.text;
	struct item item;

	for (*count = 0; wire_next_item(&rest, ',', &item); ++*count) {
		bool is_name = !strcmp(item.key, "initiator-name");

		if (*count == MAX_RULES || !item.value ||
		    (!is_name && strcmp(item.key, "initiator-address") != 0))
			return refuse(job, TGT_INVALID, "a rule is one address, range or name");
		rules[*count] = (struct rule){ .text = item.value, .is_name = is_name };
		name_note(&rules[*count], job->request.header.tid);
	}
	return *count ? target_find(job) : TGT_INVALID;
}

static bool exists(struct job *job, const struct rule *rule)
{
	return json_object_get(notes_of(job, job->request.header.tid), rule->note);
}

static enum tgt_error check_new(struct job *job, const struct rule *rule)
{
	const char *text = rule->text;
	struct address_range range;

	if (exists(job, rule))
		return TGT_RULE_EXISTS;
	if (rule->is_name && (!isalnum((uint8_t)*text) || !is_plain_word(text)))
		return refuse(job, TGT_INVALID, "\"%s\" is not an iSCSI name", text);
	if (!rule->is_name && strcmp(text, EVERY_ADDRESS) != 0 &&
	    !address_range_parse(text, &range))
		return refuse(job, TGT_INVALID, "\"%s\" is not ALL, an IP address or a range",
			      text);
	return TGT_OK;
}

/*
 * A name becomes a pattern that only it matches. A section with the name itself would be the host's
 * own, whose secret would be asked of it at every target.
 */
static json_t *keys_of(struct job *job, const struct rule *rule)
{
	json_t *keys = blank_note(job);

	if (rule->is_name)
		json_object_set_new(keys, "iqn",
				    json_sprintf("[%c]%s", *rule->text, rule->text + 1));
	else if (strcmp(rule->text, EVERY_ADDRESS) != 0)
		json_object_set_new(keys, "address", json_string(rule->text));
	return keys;
}

void rule_print(FILE *out, const json_t *keys)
{
	const char *pattern = member_text(keys, "iqn"), *address = member_text(keys, "address");

	if (strlen(pattern) >= strlen("[i]")) {
		print_word(out, (char[]){ pattern[1], '\0' });
		print_word(out, pattern + strlen("[i]"));
	} else {
		print_word(out, *address ? address : EVERY_ADDRESS);
	}
}

enum tgt_error rule_bind(struct job *job)
{
	struct rule rules[MAX_RULES];
	size_t count;
	enum tgt_error error = parse(job, rules, &count);

	for (size_t i = 0; !error && i < count; i++)
		error = check_new(job, &rules[i]);
	for (size_t i = 0; !error && i < count; i++)
		error = access_change(job, job->request.header.tid, rules[i].note,
				      keys_of(job, &rules[i]));
	return error;
}

enum tgt_error rule_unbind(struct job *job)
{
	int tid = job->request.header.tid;
	struct rule rules[MAX_RULES];
	size_t count;
	enum tgt_error error = parse(job, rules, &count);

	for (size_t i = 0; !error && i < count; i++) {
		/* For a forced delete, tgt-admin passes names as addresses too. */
		if (!exists(job, &rules[i])) {
			rules[i].is_name = true;
			name_note(&rules[i], tid);
		}
		error = exists(job, &rules[i]) ? access_change(job, tid, rules[i].note, NULL)
					       : TGT_NO_RULE;
	}
	return error;
}
