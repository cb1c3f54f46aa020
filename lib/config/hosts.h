/* Which [initiator] sections are about a host. */
#pragma once

#include "config/config.h"

bool initiator_has_name(const struct config_initiator *initiator, const char *name);
/* Goes by name and address alone, which anyone may claim. */
bool initiator_describes(const struct config_initiator *initiator, const struct iscsi_peer *peer);
/* Tells whether the peer has passed CHAP with the section's account as that is now. */
bool initiator_is_proven(const struct config_initiator *initiator, const struct iscsi_peer *peer);

static inline bool initiator_has_secret(const struct config_initiator *initiator)
{
	return initiator->chap.initiator.user[0];
}

/* A group's section has a wildcard in its name, or no name. Any other is a host's own. */
static inline bool initiator_is_group(const struct config_initiator *initiator)
{
	return !initiator->iqn || initiator->has_wildcard;
}

/* Walks the own sections of a name, from a `previous` of NULL until it returns NULL. */
const struct config_initiator *host_next_section(const struct config *config, const char *name,
						 const struct config_initiator *previous);

#define for_each_own_section(item, config, name)                                                   \
	for (const struct config_initiator *item = NULL;                                           \
	     (item = host_next_section(config, name, item));)

/* These call `name` for each section whose limits hold for the host, whatever has let it in. */
void host_name_limits(const struct config *config, const struct iscsi_peer *peer,
		      limit_naming *name, void *context);
void sas_host_name_limits(const struct config *config, uint64_t address, limit_naming *name,
			  void *context);

bool host_is_pinged(const struct config *config, const struct iscsi_peer *peer);
/*
 * Returns the name of the section that is about this host alone, or NULL. `name` is an iSCSI name
 * in lower case or NULL, and `address` may be NULL.
 */
const char *host_section_name(const struct config *config, const char *name,
			      const struct address *address, uint64_t sas_address);
