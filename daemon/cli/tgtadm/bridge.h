/*
 * The bridge from tgtd's management socket to lunboxd's. It keeps nothing itself: all that tgt
 * would hold in memory is in sections whose names start with "tgt-", and that last until a reboot.
 */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "cli/tgtadm/wire.h"
#include "util/text.h"

/* tgt has no target 0, and binds the accounts for discovery to it. */
enum { SYSTEM_TID = 0, SECTION_NAME_SIZE = 96 };

/* Sends a request to lunboxd, and gives its answer, or NULL if there is none. */
typedef json_t *daemon_exchange(const json_t *request);

/* One request of tgtadm's. Each runs on a thread of its own. */
struct job {
	daemon_exchange *exchange;
	struct request request;
	FILE *out;	/* for the answer's text */
	json_t *kept;	/* lunboxd's answers, so that they last as long as the job */
	json_t *ledger; /* see ledger.h */
	bool ends_bridge;
	char reason[1024]; /* of the last failure; for the log, since tgtadm cannot show it */
};

/* requests.c. The caller of the first frees the text, which may be NULL. */
enum tgt_error bridge_handle(struct job *job, char **text);
/* Finishes the changes of access that a crash has cut short, if there may be any. */
void bridge_recover(daemon_exchange *exchange);
/* Says that there may be. */
void bridge_unsettle(void);
/* Notes the reason, and returns the error. */
enum tgt_error refuse(struct job *job, enum tgt_error error, const char *format, ...)
	PRINTF_LIKE(3, 4);

/* link.c: the daemon_exchange for a real lunboxd. NULL chooses the usual sockets. */
void link_choose(const char *socket);
json_t *link_exchange(const json_t *request);

/* api.c. Every result belongs to the job. */
enum tgt_error api_call(struct job *job, const char *command, const char *argument,
			json_t **result);
/* `name` may be NULL. If there is no such section, the result is NULL. */
enum tgt_error api_get(struct job *job, const char *kind, const char *name, json_t **result);
/* Sets the keys, an object of texts. A new section replaces any other of its name. */
enum tgt_error api_create(struct job *job, const char *kind, const char *name, json_t *keys);
enum tgt_error api_change(struct job *job, const char *kind, const char *name, json_t *keys);
/* It is no error if the section is gone already. A disk that is still open is TGT_LU_ACTIVE. */
enum tgt_error api_delete(struct job *job, const char *kind, const char *name);
/* Hands a value to the job, and returns it. */
json_t *keep(struct job *job, json_t *value);
/* These two give "" for what is missing. */
const char *member_text(const json_t *object, const char *member);
const char *key_text(const json_t *section, const char *key);

/* targets.c */
const char *name_of_tid(char name[SECTION_NAME_SIZE], int tid);
/* The tid in a name like "tgt-7" or "tgt-7/1", or -1. `rest` gets what follows it. */
int tid_in(const char *name, const char **rest);
/* The tid of a section of ours, or -1 for the admin's. */
int tid_of(const json_t *section, const char **rest);
/* Fails unless the request's target exists. */
enum tgt_error target_find(struct job *job);
/* The tid of a session that is logged in to a target of ours, or -1. */
int session_tid(const json_t *session);
uint64_t session_id(const json_t *session);
enum tgt_error target_new(struct job *job);
/* These are the two steps of a delete. The first may wait for disks. */
enum tgt_error target_empty(struct job *job);
enum tgt_error target_delete(struct job *job);
enum tgt_error connection_delete(struct job *job);

/* settings.c */
enum tgt_error target_update(struct job *job);
enum tgt_error target_show_keys(struct job *job);
enum tgt_error system_update(struct job *job);
enum tgt_error system_delete(struct job *job);

/* lus.c */
enum tgt_error lu_new(struct job *job);
enum tgt_error lu_update(struct job *job);
enum tgt_error lu_delete(struct job *job);
enum tgt_error lu_delete_all(struct job *job);

/* lu_keys.c. Both add lunbox's keys for the request's parameters to `keys`. */
enum tgt_error lu_keys_for_new(struct job *job, json_t *keys);
enum tgt_error lu_keys_for_update(struct job *job, const json_t *section, json_t *keys);

/* rules.c */
enum tgt_error rule_bind(struct job *job);
enum tgt_error rule_unbind(struct job *job);
/* Writes a rule as it was given. */
void rule_print(FILE *out, const json_t *keys);

/* accounts.c */
enum tgt_error account_new(struct job *job);
enum tgt_error account_delete(struct job *job);
enum tgt_error account_bind(struct job *job);
enum tgt_error account_unbind(struct job *job);

/* show.c */
enum tgt_error show_targets(struct job *job);
enum tgt_error show_accounts(struct job *job);
enum tgt_error show_connections(struct job *job);
enum tgt_error show_portals(struct job *job);
enum tgt_error show_system(struct job *job);
/* Writes a name so that no shell can take a part of it for more than text. */
void print_word(FILE *out, const char *word);
bool is_plain_word(const char *word);
