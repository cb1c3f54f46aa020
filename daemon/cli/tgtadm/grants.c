/*
 * tgt lets a host in if any rule matches, and it proves any of the target's incoming accounts, if
 * there are some. Each such pair becomes a section. All are groups' sections, whose secrets count
 * only at the target that names them, and they stay out of discovery.
 */
#include <stdlib.h>
#include <string.h>

#include "cli/tgtadm/ledger.h"

static void add_account(json_t *grant, const json_t *account, const char *user, const char *secret)
{
	const char *noted = member_text(account, "chap_secret");

	json_object_set(grant, user, json_object_get(account, "chap_user"));
	json_object_set_new(grant, secret,
			    json_string(noted + strnlen(noted, strlen(NOTED_SECRET_PREFIX))));
}

/* `binding` may be NULL. If its account is missing, it lets nobody in. */
static void add_grant(struct job *job, int tid, json_t *grants, const char *rule, json_t *hosts,
		      const char *binding)
{
	char name[SECTION_NAME_SIZE], subject[2 * SECTION_NAME_SIZE];
	json_t *incoming = binding ? account_of(job, binding) : NULL;
	json_t *outgoing = outgoing_account(job, tid), *grant = keep(job, json_copy(hosts));

	if (binding && !incoming)
		return;
	if (incoming) {
		add_account(grant, incoming, "chap_user", "chap_secret");
		json_object_set_new(grant, "discovery_chap",
				    json_string(tid == SYSTEM_TID ? "only" : "never"));
	}
	if (incoming && outgoing)
		add_account(grant, outgoing, "mutual_user", "mutual_secret");
	text_format(subject, sizeof(subject), "%s %s", rule, binding ? binding : "");
	json_object_set(grants, note_name(name, tid, NOTE_GRANT, subject), grant);
}

static void add_grants(struct job *job, int tid, json_t *grants, const char *rule, json_t *hosts)
{
	bool needs_chap = false;
	const char *name;
	json_t *keys;

	json_object_foreach(notes_of(job, tid), name, keys) {
		if (note_is(name, NOTE_INCOMING)) {
			needs_chap = true;
			add_grant(job, tid, grants, rule, hosts, name);
		}
	}
	if (!needs_chap && tid != SYSTEM_TID)
		add_grant(job, tid, grants, rule, hosts, NULL);
}

static json_t *wanted_grants(struct job *job, int tid)
{
	json_t *grants = keep(job, json_object()), *keys;
	const char *name;

	if (tid == SYSTEM_TID)
		add_grants(job, tid, grants, "", blank_note(job));
	else if (!is_offline(job, tid) && !is_offline(job, SYSTEM_TID))
		json_object_foreach(notes_of(job, tid), name, keys)
			if (note_is(name, NOTE_ADDRESS) || note_is(name, NOTE_NAME))
				add_grants(job, tid, grants, name, keys);
	return grants;
}

static enum tgt_error write_allow_line(struct job *job, const json_t *target, json_t *grants)
{
	size_t size = json_object_size(grants) * SECTION_NAME_SIZE + 1;
	char *line = calloc(1, size);
	enum tgt_error error = TGT_OK;
	const char *name;
	json_t *keys;

	if (!line)
		return TGT_NO_MEMORY;
	json_object_foreach(grants, name, keys)
		text_append(line, size, "%s%s", *line ? " " : "", name);
	if (strcmp(line, key_text(target, "allow")) != 0)
		error = api_change(job, "target", member_text(target, "name"),
				   keep(job, json_pack("{ss}", "allow", line)));
	free(line);
	return error;
}

/* Access changes in one step, with the allow line. Discovery has no target. */
static enum tgt_error settle(struct job *job, int tid, const json_t *target)
{
	json_t *grants = wanted_grants(job, tid), *notes = notes_of(job, tid), *keys;
	enum tgt_error error = TGT_OK;
	const char *name;

	json_object_foreach(grants, name, keys)
		if (!error && !json_equal(keys, json_object_get(notes, name)))
			error = note_write(job, tid, name, keys);
	if (!error && target)
		error = write_allow_line(job, target, grants);
	notes = keep(job, json_copy(notes));
	json_object_foreach(notes, name, keys)
		if (!error && note_is(name, NOTE_GRANT) && !json_object_get(grants, name))
			error = note_write(job, tid, name, NULL);
	return error;
}

static enum tgt_error clear_orphans(struct job *job, const json_t *targets)
{
	char name[SECTION_NAME_SIZE];
	enum tgt_error error = TGT_OK;
	const char *page;
	json_t *notes;

	json_object_foreach(job->ledger, page, notes) {
		int tid = (int)strtol(page, NULL, 10);

		if (!error && tid > SYSTEM_TID && !json_object_get(targets, name_of_tid(name, tid)))
			error = notes_clear(job, tid);
	}
	return error;
}

/* One target that fails keeps no other from being settled. */
enum tgt_error access_settle_all(struct job *job)
{
	json_t *result, *section, *targets = keep(job, json_object());
	enum tgt_error error = ledger_read(job);
	const char *rest;
	size_t i;

	if (error || (error = api_get(job, "target", NULL, &result)))
		return error;
	error = settle(job, SYSTEM_TID, NULL);
	json_array_foreach(json_object_get(result, "sections"), i, section) {
		int tid = tid_of(section, &rest);
		enum tgt_error own =
			tid > SYSTEM_TID && !*rest ? settle(job, tid, section) : TGT_OK;

		json_object_set(targets, member_text(section, "name"), section);
		error = error ? error : own;
	}
	return error ? error : clear_orphans(job, targets);
}

static enum tgt_error write_and_settle(struct job *job, int tid, const char *name, json_t *keys)
{
	enum tgt_error error = note_write(job, tid, name, keys);
	char target[SECTION_NAME_SIZE];
	json_t *result;

	if (error)
		return error;
	if (tid == SYSTEM_TID)
		return access_settle_all(job);
	error = api_get(job, "target", name_of_tid(target, tid), &result);
	return error ? error
		     : settle(job, tid, json_array_get(json_object_get(result, "sections"), 0));
}

enum tgt_error access_change(struct job *job, int tid, const char *name, json_t *keys)
{
	json_t *before = keep(job, json_incref(json_object_get(notes_of(job, tid), name)));
	enum tgt_error error = write_and_settle(job, tid, name, keys);

	if (error) {
		/* What got no answer may have been done all the same. */
		bridge_unsettle();
		write_and_settle(job, tid, name, before);
	}
	return error;
}
