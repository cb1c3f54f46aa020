#include "cli/tgtadm/ledger.h"

#include <openssl/sha.h>
#include <string.h>

#define ACCOUNT_PREFIX "tgt-" NOTE_ACCOUNT "-"

enum { DIGEST_BYTES = 10 };

const char *note_name(char name[SECTION_NAME_SIZE], int tid, const char *kind, const char *subject)
{
	uint8_t digest[SHA256_DIGEST_LENGTH];
	char hex[2 * DIGEST_BYTES + 1];

	if (tid == ACCOUNTS)
		text_copy(name, SECTION_NAME_SIZE, "tgt");
	else
		name_of_tid(name, tid);
	text_append(name, SECTION_NAME_SIZE, "-%s", kind);
	if (subject) {
		SHA256((const uint8_t *)subject, strlen(subject), digest);
		text_hex(hex, digest, DIGEST_BYTES);
		text_append(name, SECTION_NAME_SIZE, "-%s", hex);
	}
	return name;
}

bool note_is(const char *name, const char *kind)
{
	const char *rest;

	return tid_in(name, &rest) >= 0 && *rest == '-' && !strncmp(rest + 1, kind, strlen(kind));
}

json_t *notes_of(struct job *job, int tid)
{
	char page[SECTION_NAME_SIZE];

	text_format(page, sizeof(page), "%d", tid);
	if (!json_object_get(job->ledger, page))
		json_object_set_new(job->ledger, page, json_object());
	return json_object_get(job->ledger, page);
}

static bool enter(struct job *job, const json_t *section)
{
	const char *name = member_text(section, "name"), *rest;
	int tid = tid_of(section, &rest);
	json_t *keys = json_object_get(section, "keys");

	if (tid >= 0 && *rest == '-')
		return !json_object_set(notes_of(job, tid), name, keys);
	if (!strncmp(name, ACCOUNT_PREFIX, strlen(ACCOUNT_PREFIX)) &&
	    json_is_true(json_object_get(section, "until_reboot")))
		return !json_object_set(notes_of(job, ACCOUNTS), name, keys);
	return true;
}

enum tgt_error ledger_read(struct job *job)
{
	json_t *result, *section;
	size_t i;
	enum tgt_error error = api_get(job, "initiator", NULL, &result);

	if (error)
		return error;
	job->ledger = keep(job, json_object());
	json_array_foreach(json_object_get(result, "sections"), i, section)
		if (!enter(job, section))
			return TGT_NO_MEMORY;
	return TGT_OK;
}

json_t *account_of(struct job *job, const char *binding)
{
	char name[SECTION_NAME_SIZE];

	text_format(name, sizeof(name), ACCOUNT_PREFIX "%s", strrchr(binding, '-') + 1);
	return json_object_get(notes_of(job, ACCOUNTS), name);
}

json_t *outgoing_account(struct job *job, int tid)
{
	const char *name;
	json_t *keys;

	json_object_foreach(notes_of(job, tid), name, keys)
		if (note_is(name, NOTE_OUTGOING))
			return account_of(job, name);
	return NULL;
}

bool is_offline(struct job *job, int tid)
{
	char name[SECTION_NAME_SIZE];

	return json_object_get(notes_of(job, tid), note_name(name, tid, NOTE_OFFLINE, NULL));
}

json_t *blank_note(struct job *job)
{
	return keep(job, json_pack("{ss}", "iqn", "*"));
}

enum tgt_error note_write(struct job *job, int tid, const char *name, json_t *keys)
{
	enum tgt_error error = keys ? api_create(job, "initiator", name, keys)
				    : api_delete(job, "initiator", name);

	if (!error && keys)
		json_object_set(notes_of(job, tid), name, keys);
	else if (!error)
		json_object_del(notes_of(job, tid), name);
	return error;
}

enum tgt_error notes_clear(struct job *job, int tid)
{
	enum tgt_error error = TGT_OK;
	const char *name;
	json_t *notes = keep(job, json_copy(notes_of(job, tid))), *keys;

	json_object_foreach(notes, name, keys)
		if (!error)
			error = note_write(job, tid, name, NULL);
	return error;
}
