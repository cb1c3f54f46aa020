/* Who may reach what, by the rules of lunbox.conf(5). */
#pragma once

#include "config/config.h"

/* What `peer` must prove to log in to `target` (NULL: to discover), or NULL if nothing. */
const struct chap_credentials *access_credentials(const struct config *config,
						  const struct config_target *target,
						  const struct iscsi_peer *peer);

/*
 * Why `peer` may not have a session with `target` (NULL: a discovery session) through `portal`,
 * or NULL if it may. What it has proven counts, so a changed secret shuts it out.
 */
const char *access_refusal(const struct config *config, const struct config_target *target,
			   const struct config_portal *portal, const struct iscsi_peer *peer);

/* Whether SendTargets shows `target` to `peer`. */
bool access_may_discover(const struct config *config, const struct config_target *target,
			 const struct iscsi_peer *peer);

/* What a peer that access_refusal() lets in may do with an LU. */
enum lu_access access_to_lun(const struct config_lun *lun, const struct iscsi_peer *peer);

/* The same for a SAS initiator, whose address is not 0. */
enum lu_access access_sas_to_target(const struct config_target *target, uint64_t address);
enum lu_access access_sas_to_lun(const struct config_lun *lun, uint64_t address);
