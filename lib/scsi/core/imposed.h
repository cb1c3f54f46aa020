/* What one host has imposed on all the hosts of an LU, for the log and for the admin's status. */
#pragma once

#include "scsi/core/settings.h"

struct itl;
struct lu;

/* Each shared mode field is a kind as well, with its number in `enum mode_field`. */
enum imposed_kind {
	IMPOSED_STOP = MODE_FIELD_COUNT,
	IMPOSED_EJECT,
	IMPOSED_FORMAT,
	IMPOSED_SANITIZE,
	IMPOSED_PREVENT,
	IMPOSED_KIND_COUNT
};

/* These name the initiator port that has last imposed each kind, or are NULL. */
struct imposers {
	char *name[IMPOSED_KIND_COUNT];
};

struct imposition {
	const char *kind;      /* This is one word, such as "stop" or "swp". */
	char text[256];	       /* This follows the name of the host, and gives the way out. */
	bool is_harmful;       /* The other hosts cannot write. */
	const char *initiator; /* This is NULL if it is known only from the record. */
};

/* Logs that a host has imposed that kind or ended it, whichever the LU's state now says. */
void imposed_note(const struct itl *actor, unsigned kind);
/* Returns whether that kind is in force, and then describes it. */
bool imposed_describe(const struct lu *lu, unsigned kind, struct imposition *out);
/* Returns a nexus that keeps the medium from being ejected, or NULL. */
const struct itl *lu_find_preventer(const struct lu *lu);
void imposers_forget(struct imposers *imposers, unsigned kind);
void imposers_free(struct imposers *imposers);
