/* What the old target offers under one iSCSI name, and the sections that offer the same. */
#pragma once

#include "cli/import/plan.h"

/* An account is an object with the CHAP keys of an [initiator], or with none. */
struct export
{
	const char *iqn;
	const char *alias;
	json_t *portals; /* an array of { "listen", "tag" } */
	json_t *luns;	 /* the keys of each [lun], by its number */
	json_t *hosts;	 /* { "account", "views" } by iSCSI name; "" is for the admin to name */
	json_t *guests;	 /* { "account", "read_only" } if any host may log in, or else empty */
};

void export_init(struct export *export, const char *iqn);
void export_free(struct export *export);

/* `listen` may be NULL, and `tag` negative, if they are not known. */
void export_portal(struct export *export, const char *listen, long long tag);
/* Takes `account`. Returns NULL, with a note, if the host cannot have a section. */
json_t *export_host(struct plan *plan, struct export *export, const char *iqn, json_t *account);
/* Lets a host see the LU `number` as `lun`. */
void export_view(struct plan *plan, const struct export *export, json_t *host, long long number,
		 long long lun, bool read_only);
/* Takes `account`. Lets in the hosts that were not named, who see every LU under its number. */
void export_guests(struct export *export, json_t *account, bool read_only);

/* Tells whether the two differ at most in their portals and alias. */
bool export_equal(const struct export *a, const struct export *b);
void export_to_plan(struct plan *plan, const struct export *export);
