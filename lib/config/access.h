/* Who may reach what, by the rules of lunbox.conf(5). A NULL target stands for discovery. */
#pragma once

#include "config/config.h"

/* Returns what `peer` must and may prove to log in to `target`. */
struct chap_terms access_chap_terms(const struct config *config, const struct config_target *target,
				    const struct iscsi_peer *peer);
/* Returns the first of the accounts that it may prove there which passes `test`, or NULL. */
const struct chap_credentials *access_find_account(const struct config *config,
						   const struct config_target *target,
						   const struct iscsi_peer *peer,
						   chap_account_test *test, void *context);

/*
 * Returns why `peer` may not have a session with `target` through `portal`, or NULL if it may. What
 * it has proven counts, so a changed secret shuts it out.
 */
const char *access_refusal(const struct config *config, const struct config_target *target,
			   const struct config_portal *portal, const struct iscsi_peer *peer);

/* Calls `show` for each target that `peer` could log in to, or only for `wanted` unless NULL. */
void access_discover(const struct config *config, const struct config_target *wanted,
		     const struct iscsi_peer *peer,
		     void (*show)(const struct config_target *target, void *context),
		     void *context);

/* rights.c: returns how a peer that access_refusal() lets in sees an LU. */
struct lu_view access_to_lun(const struct config_lun *lun, const struct iscsi_peer *peer);

/* These do the same for a SAS initiator, whose address is not 0. */
enum lu_access access_sas_to_target(const struct config_target *target, uint64_t address);
struct lu_view access_sas_to_lun(const struct config_lun *lun, uint64_t address);

/*
 * Gives the LUN at which a host would see the LU once its target lets it in, or -1. `name` is an
 * iSCSI name in lower case, or NULL for SAS. A section with that name counts whatever its address.
 */
int access_lun_by_name(const struct config_lun *lun, const char *name, uint64_t sas_address);
