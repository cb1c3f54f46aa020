/*
 * tgt's accounts, rules and states, each noted in an [initiator] section that no allow line names,
 * and that therefore does nothing:
 *
 *	tgt-account-USER                    an account
 *	tgt-TID-in-USER, tgt-TID-out-USER   it is bound to that target
 *	tgt-TID-address-RULE                a rule, with the keys that describe its hosts
 *	tgt-TID-name-RULE
 *	tgt-TID-offline
 *
 * USER and RULE are digests. What lets hosts in are the grants, tgt-TID-grant-DIGEST, one for each
 * pair of a rule and an incoming account. They follow from the notes, so a change is to write one
 * note and then to settle the grants, and a crash in between loses nothing.
 */
#pragma once

#include "cli/tgtadm/bridge.h"

#define NOTE_ACCOUNT "account"
#define NOTE_INCOMING "in"
#define NOTE_OUTGOING "out"
#define NOTE_ADDRESS "address"
#define NOTE_NAME "name"
#define NOTE_OFFLINE "offline"
#define NOTE_GRANT "grant"

/* lunbox refuses a secret that is in use in both directions, so a noted one is marked. */
#define NOTED_SECRET_PREFIX "tgt:"

/* Where a tid is asked for, this stands for the notes of accounts. */
enum { ACCOUNTS = -1 };

/* ledger.c. The job's ledger is read once, and follows what the job changes. */
enum tgt_error ledger_read(struct job *job);
/* `subject` may be NULL. */
const char *note_name(char name[SECTION_NAME_SIZE], int tid, const char *kind, const char *subject);
bool note_is(const char *name, const char *kind);
/* An object of the keys of each note, by its name. */
json_t *notes_of(struct job *job, int tid);
/* The keys of the account that a binding names, or NULL. */
json_t *account_of(struct job *job, const char *binding);
json_t *outgoing_account(struct job *job, int tid);
bool is_offline(struct job *job, int tid);
/* The keys of a note that describes every host. They belong to the job. */
json_t *blank_note(struct job *job);
/* NULL for the keys removes the note. */
enum tgt_error note_write(struct job *job, int tid, const char *name, json_t *keys);
enum tgt_error notes_clear(struct job *job, int tid);

/* grants.c. Writes a note and settles the grants, or else leaves all as it was. */
enum tgt_error access_change(struct job *job, int tid, const char *name, json_t *keys);
/* Settles every target's grants, and removes the notes of targets that are gone. */
enum tgt_error access_settle_all(struct job *job);
