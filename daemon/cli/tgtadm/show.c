/*
 * The texts of "show". Programs parse them, so every blank counts. The admin's own targets are left
 * out, since tgt-admin would try to delete them.
 */
#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "cli/tgtadm/ledger.h"
#include "store/drivers/rbd/name.h"

#define say(job, ...) ((void)fprintf((job)->out, __VA_ARGS__))

static bool is_plain(char character)
{
	return isalnum((uint8_t)character) || (uint8_t)character > SCHAR_MAX ||
	       strchr(".:-_/@+=%", character);
}

bool is_plain_word(const char *word)
{
	while (*word && is_plain(*word))
		word++;
	return !*word;
}

/* tgt-admin hands parts of these texts to a shell as root, and any host chooses its own name. */
void print_word(FILE *out, const char *word)
{
	for (; *word; word++)
		(void)fprintf(out, is_plain(*word) ? "%c" : "%%%02X", (uint8_t)*word);
}

static void print_line(struct job *job, const char *label, const char *text, const char *end)
{
	char escaped[4 * PATH_MAX];

	text_escape(escaped, sizeof(escaped), text);
	say(job, "%s%s%s\n", label, escaped, end);
}

static void print_initiator(struct job *job, const json_t *session)
{
	say(job, "Initiator: ");
	print_word(job->out, member_text(session, "initiator"));
}

/* Without its port and its brackets. */
static void print_address(struct job *job, const json_t *session)
{
	const char *address = member_text(session, "address");
	bool has_brackets = *address == '[';

	address += has_brackets;
	say(job, "IP Address: %.*s\n", (int)strcspn(address, has_brackets ? "]" : ":"), address);
}

static void print_nexus(struct job *job, const json_t *session)
{
	say(job, "        I_T nexus: %" PRIu64 "\n            ", session_id(session));
	print_initiator(job, session);
	say(job, " alias: none\n            Connection: 0\n                ");
	print_address(job, session);
}

static const char *yes_or_no(const json_t *lu, const char *key)
{
	return strcmp(key_text(lu, key), "yes") ? "No" : "Yes";
}

/*
 * One that is leaving has only a name and a path. Pacemaker must see it until its disk is closed.
 */
static void print_lu(struct job *job, const json_t *lu)
{
	bool is_leaving = !json_object_get(lu, "keys");
	bool is_cdrom = !strcmp(key_text(lu, "type"), "cdrom");
	const char *path = is_leaving ? member_text(lu, "path") : key_text(lu, "path");
	const char *serial = key_text(lu, "serial"), *file_type = is_cdrom ? "mmc" : "rdwr";
	bool is_image = path_is_image(path);

	say(job, "        LUN: %s\n", strchr(member_text(lu, "name"), '/') + 1);
	say(job, "            Type: %s\n", is_cdrom ? "cd/dvd" : "disk");
	if (!is_leaving) {
		print_line(job, "            SCSI SN: ", serial + strspn(serial, " "), "");
		say(job, "            Readonly: %s\n", yes_or_no(lu, "read_only"));
		say(job, "            Thin-provisioning: %s\n", yes_or_no(lu, "thin"));
	}
	say(job, "            Backing store type: %s\n", is_image ? "rbd" : file_type);
	print_line(job,
		   "            Backing store path: ", path + (is_image ? strlen(IMAGE_PREFIX) : 0),
		   "");
}

static void print_bindings(struct job *job, int tid)
{
	json_t *keys, *outgoing = outgoing_account(job, tid);
	const char *name;

	say(job, "    Account information:\n");
	json_object_foreach(notes_of(job, tid), name, keys)
		if (note_is(name, NOTE_INCOMING))
			print_line(job, "        ", member_text(account_of(job, name), "chap_user"),
				   "");
	if (outgoing)
		print_line(job, "        ", member_text(outgoing, "chap_user"), " (outgoing)");
}

static void print_rules(struct job *job, int tid, const char *kind)
{
	const char *name;
	json_t *keys;

	json_object_foreach(notes_of(job, tid), name, keys) {
		if (!note_is(name, kind))
			continue;
		say(job, "        ");
		rule_print(job->out, keys);
		say(job, "\n");
	}
}

static const char *state_of(struct job *job, int tid)
{
	return is_offline(job, tid) ? "offline" : "ready";
}

/* What is printed, in this order. */
enum part { PART_TARGET, PART_NEXUS, PART_LU_HEADING, PART_LU, PART_ACCESS };

struct entry {
	int tid;
	enum part part;
	uint64_t number;
	const json_t *value;
};

struct entries {
	struct entry *all;
	size_t count;
};

static int by_place(const void *left, const void *right)
{
	const struct entry *a = left, *b = right;

	if (a->tid != b->tid)
		return a->tid < b->tid ? -1 : 1;
	if (a->part != b->part)
		return a->part < b->part ? -1 : 1;
	return (a->number > b->number) - (a->number < b->number);
}

static void add_targets(struct entries *entries, const json_t *list)
{
	static const enum part parts[] = { PART_TARGET, PART_LU_HEADING, PART_ACCESS };
	const char *rest;
	json_t *value;
	size_t i;

	json_array_foreach(list, i, value) {
		int tid = tid_of(value, &rest);

		for (size_t k = 0; tid > SYSTEM_TID && !*rest && k < ARRAY_SIZE(parts); k++)
			entries->all[entries->count++] = (struct entry){ tid, parts[k], 0, value };
	}
}

static void add_lus(struct entries *entries, const json_t *list)
{
	const char *rest;
	json_t *value;
	size_t i;

	json_array_foreach(list, i, value) {
		int tid = tid_in(member_text(value, "name"), &rest);

		if (*rest == '/')
			entries->all[entries->count++] =
				(struct entry){ tid, PART_LU, strtoull(rest + 1, NULL, 10), value };
	}
}

static void add_sessions(struct entries *entries, const json_t *list)
{
	json_t *value;
	size_t i;

	json_array_foreach(list, i, value)
		entries->all[entries->count++] =
			(struct entry){ session_tid(value), PART_NEXUS, session_id(value), value };
}

static void print_entry(struct job *job, const struct entry *entry)
{
	if (entry->part == PART_TARGET) {
		say(job, "Target %d", entry->tid);
		print_line(job, ": ", key_text(entry->value, "iqn"), "");
		say(job, "    System information:\n        Driver: iscsi\n        State: %s\n",
		    state_of(job, entry->tid));
		say(job, "    I_T nexus information:\n");
	} else if (entry->part == PART_NEXUS) {
		print_nexus(job, entry->value);
	} else if (entry->part == PART_LU_HEADING) {
		say(job, "    LUN information:\n");
	} else if (entry->part == PART_LU) {
		print_lu(job, entry->value);
	} else {
		print_bindings(job, entry->tid);
		say(job, "    ACL information:\n");
		print_rules(job, entry->tid, NOTE_ADDRESS);
		print_rules(job, entry->tid, NOTE_NAME);
	}
}

static enum tgt_error print_targets(struct job *job, const json_t *targets, const json_t *lus,
				    const json_t *leaving, const json_t *sessions)
{
	size_t most = 3 * json_array_size(targets) + json_array_size(lus) +
		      json_array_size(leaving) + json_array_size(sessions);
	struct entries entries = { calloc(most + 1, sizeof(struct entry)), 0 };
	int shown = SYSTEM_TID;

	if (!entries.all)
		return TGT_NO_MEMORY;
	add_targets(&entries, targets);
	add_lus(&entries, lus);
	add_lus(&entries, leaving);
	add_sessions(&entries, sessions);
	qsort(entries.all, entries.count, sizeof(struct entry), by_place);
	for (const struct entry *entry = entries.all; entry < entries.all + entries.count;
	     entry++) {
		if (entry->part == PART_TARGET)
			shown = entry->tid;
		if (entry->tid == shown && shown != SYSTEM_TID)
			print_entry(job, entry);
	}
	free(entries.all);
	return TGT_OK;
}

enum tgt_error show_targets(struct job *job)
{
	json_t *targets, *lus, *sessions;
	enum tgt_error error = ledger_read(job);

	if (error || (error = api_get(job, "target", NULL, &targets)) ||
	    (error = api_get(job, "lun", NULL, &lus)) ||
	    (error = api_call(job, "sessions", NULL, &sessions)))
		return error;
	return print_targets(job, json_object_get(targets, "sections"),
			     json_object_get(lus, "sections"), json_object_get(lus, "leaving"),
			     json_object_get(sessions, "sessions"));
}

enum tgt_error show_accounts(struct job *job)
{
	enum tgt_error error = ledger_read(job);
	const char *name;
	json_t *keys;

	if (error || !json_object_size(notes_of(job, ACCOUNTS)))
		return error;
	say(job, "Account list:\n");
	json_object_foreach(notes_of(job, ACCOUNTS), name, keys)
		print_line(job, "    ", member_text(keys, "chap_user"), "");
	return TGT_OK;
}

enum tgt_error show_connections(struct job *job)
{
	enum tgt_error error = target_find(job);
	json_t *result, *session;
	size_t i;

	if (error || (error = api_call(job, "sessions", NULL, &result)))
		return error;
	json_array_foreach(json_object_get(result, "sessions"), i, session) {
		if (session_tid(session) != job->request.header.tid)
			continue;
		say(job, "Session: %" PRIu64 "\n    Connection: 0\n        ", session_id(session));
		print_initiator(job, session);
		say(job, "\n        ");
		print_address(job, session);
	}
	return TGT_OK;
}

enum tgt_error show_portals(struct job *job)
{
	json_t *result, *portal;
	enum tgt_error error = api_call(job, "status", NULL, &result);
	size_t i;

	json_array_foreach(json_object_get(result, "portals"), i, portal)
		say(job, "Portal: %s,%" JSON_INTEGER_FORMAT "\n", member_text(portal, "listen"),
		    json_integer_value(json_object_get(portal, "tag")));
	return error;
}

enum tgt_error show_system(struct job *job)
{
	enum tgt_error error = ledger_read(job);

	if (error)
		return error;
	say(job, "System:\n    State: %s\n    debug: off\n", state_of(job, SYSTEM_TID));
	say(job, "LLDs:\n    iscsi: ready\n");
	say(job, "Backing stores:\n    rdwr (bsoflags sync:direct)\n    aio\n    mmc\n    rbd\n");
	say(job, "Device types:\n    disk\n    cd/dvd\n");
	print_bindings(job, SYSTEM_TID);
	say(job, "iSNS:\n    iSNS=Off\n");
	return TGT_OK;
}
