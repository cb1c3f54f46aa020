/* Who may reach what, by the rules of lunbox.conf(5). */
#pragma once

#include "config/config.h"

/* Returns what `peer` must prove to log in to `target`, or NULL. A NULL target is discovery. */
const struct chap_credentials *access_credentials(const struct config *config,
						  const struct config_target *target,
						  const struct iscsi_peer *peer);

/*
 * Returns why `peer` may not have a session with `target` (NULL: a discovery session) through
 * `portal`, or NULL if it may. What it has proven counts, so a changed secret shuts it out.
 */
const char *access_refusal(const struct config *config, const struct config_target *target,
			   const struct config_portal *portal, const struct iscsi_peer *peer);

/* Tells whether SendTargets shows `target` to `peer`. */
bool access_may_discover(const struct config *config, const struct config_target *target,
			 const struct iscsi_peer *peer);

/* Returns what a peer that access_refusal() lets in may do with an LU. */
enum lu_access access_to_lun(const struct config_lun *lun, const struct iscsi_peer *peer);

/* These do the same for a SAS initiator, whose address is not 0. */
enum lu_access access_sas_to_target(const struct config_target *target, uint64_t address);
enum lu_access access_sas_to_lun(const struct config_lun *lun, uint64_t address);
