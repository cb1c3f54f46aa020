/* CHAP accounts. They are global, and are bound to targets or to discovery. */
#include <stdlib.h>
#include <string.h>

#include "cli/tgtadm/ledger.h"

#define USER "user="
#define PASSWORD "password="

/* The password is all the rest of the text, commas included. */
static const char *take_user(struct job *job, const char **password)
{
	char *rest = job->request.text, *user = strsep(&rest, ",");

	*password =
		rest && !strncmp(rest, PASSWORD, strlen(PASSWORD)) ? rest + strlen(PASSWORD) : "";
	return strncmp(user, USER, strlen(USER)) ? "" : user + strlen(USER);
}

static bool exists(struct job *job, int tid, const char *kind, const char *user,
		   char name[SECTION_NAME_SIZE])
{
	return json_object_get(notes_of(job, tid), note_name(name, tid, kind, user));
}

enum tgt_error account_new(struct job *job)
{
	const char *password, *user = take_user(job, &password);
	char name[SECTION_NAME_SIZE];
	json_t *keys = blank_note(job);

	if (!*user || !*password)
		return refuse(job, TGT_INVALID, "an account needs a user and a password");
	if (exists(job, ACCOUNTS, NOTE_ACCOUNT, user, name))
		return TGT_ACCOUNT_EXISTS;
	json_object_update_new(keys,
			       json_pack("{ss ss+ ss}", "chap_user", user, "chap_secret",
					 NOTED_SECRET_PREFIX, password, "discovery_chap", "never"));
	return note_write(job, ACCOUNTS, name, keys);
}

/* As in tgt, a target that loses its last account asks for no secret any more. */
enum tgt_error account_delete(struct job *job)
{
	static const char *const directions[] = { NOTE_OUTGOING, NOTE_INCOMING };
	const char *password, *user = take_user(job, &password), *page;
	char account[SECTION_NAME_SIZE], binding[SECTION_NAME_SIZE];
	enum tgt_error error = TGT_OK;
	json_t *pages = keep(job, json_copy(job->ledger)), *notes;

	if (!exists(job, ACCOUNTS, NOTE_ACCOUNT, user, account))
		return TGT_NO_ACCOUNT;
	json_object_foreach(pages, page, notes) {
		int tid = (int)strtol(page, NULL, 10);

		for (size_t i = 0; !error && i < ARRAY_SIZE(directions); i++)
			if (exists(job, tid, directions[i], user, binding))
				error = access_change(job, tid, binding, NULL);
	}
	return error ? error : note_write(job, ACCOUNTS, account, NULL);
}

struct binding {
	int tid;
	bool exists;
	char name[SECTION_NAME_SIZE];
};

static enum tgt_error find_binding(struct job *job, struct binding *binding)
{
	const struct request_header *header = &job->request.header;
	const char *password, *user = take_user(job, &password);
	char account[SECTION_NAME_SIZE];

	binding->tid = header->tid == -1 ? SYSTEM_TID : header->tid;

	enum tgt_error error = header->tid == -1 ? TGT_OK : target_find(job);

	if (error)
		return error;
	binding->exists =
		exists(job, binding->tid, header->is_outgoing ? NOTE_OUTGOING : NOTE_INCOMING, user,
		       binding->name);
	return exists(job, ACCOUNTS, NOTE_ACCOUNT, user, account) ? TGT_OK : TGT_NO_ACCOUNT;
}

enum tgt_error account_bind(struct job *job)
{
	struct binding binding;
	enum tgt_error error = find_binding(job, &binding);

	if (error)
		return error;
	if (job->request.header.is_outgoing && outgoing_account(job, binding.tid))
		return TGT_OUTGOING_EXISTS;
	if (binding.exists)
		return TGT_ACCOUNT_EXISTS;
	return access_change(job, binding.tid, binding.name, blank_note(job));
}

enum tgt_error account_unbind(struct job *job)
{
	struct binding binding;
	enum tgt_error error = find_binding(job, &binding);

	if (error)
		return error;
	return binding.exists ? access_change(job, binding.tid, binding.name, NULL)
			      : TGT_NO_ACCOUNT;
}
