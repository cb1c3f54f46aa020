#include "config/hosts.h"

#include <fnmatch.h>
#include <openssl/crypto.h>
#include <string.h>

#include "config/internal.h"

static bool has_name(const struct config_initiator *initiator, const char *name)
{
	if (initiator->has_wildcard)
		return !fnmatch(initiator->iqn, name, FNM_NOESCAPE);
	return !initiator->iqn || !strcmp(initiator->iqn, name);
}

static bool has_address(const struct config_initiator *initiator, const struct address *address)
{
	for (size_t i = 0; i < initiator->range_count; i++)
		if (address_in_range(address, &initiator->ranges[i]))
			return true;
	return initiator->iqn && !initiator->range_count;
}

bool initiator_describes(const struct config_initiator *initiator, const struct iscsi_peer *peer)
{
	return has_name(initiator, peer->name) && has_address(initiator, &peer->address);
}

bool initiator_is_proven(const struct config_initiator *initiator, const struct iscsi_peer *peer)
{
	const struct chap_account *account = &initiator->chap.initiator;

	return !strcmp(peer->proven.user, account->user) &&
	       !CRYPTO_memcmp(peer->proven.secret, account->secret, strlen(account->secret) + 1);
}

const struct config_initiator *host_next_section(const struct config *config, const char *name,
						 const struct config_initiator *previous)
{
	struct hash_node *node =
		previous ? hash_find_next(&previous->by_iqn)
			 : hash_find(&model_of(config)->initiators_by_iqn, hash_text(name));

	while (node && strcmp(container_of(node, struct config_initiator, by_iqn)->iqn, name) != 0)
		node = hash_find_next(node);
	return node ? container_of(node, struct config_initiator, by_iqn) : NULL;
}

bool host_is_pinged(const struct config *config, const struct iscsi_peer *peer)
{
	for (size_t i = 0; config->has_unpinged_hosts && i < config->initiator_count; i++)
		if (!config->initiators[i]->ping &&
		    initiator_describes(config->initiators[i], peer))
			return false;
	return config->daemon.ping_interval;
}

static bool is_for_one_address(const struct config_initiator *initiator)
{
	return !initiator->iqn && initiator->range_count == 1 &&
	       initiator->ranges->prefix == 8 * sizeof(initiator->ranges->ip);
}

/* Of several sections, the first by name is taken, so that a host always goes by the same. */
static const char *first_name(const char *name, const struct config_initiator *initiator)
{
	return initiator->discovery_chap == DISCOVERY_CHAP_ONLY ||
			       (name && strcmp(name, initiator->section.name) < 0)
		       ? name
		       : initiator->section.name;
}

const char *host_section_name(const struct config *config, const char *name,
			      const struct address *address, uint64_t sas_address)
{
	const char *found = NULL;

	if (name)
		for_each_own_section(initiator, config, name)
			if (!address || has_address(initiator, address))
				found = first_name(found, initiator);
	for (size_t i = 0; !found && (address || sas_address) && i < config->initiator_count; i++) {
		const struct config_initiator *initiator = config->initiators[i];

		if (sas_address ? initiator->sas_address == sas_address
				: is_for_one_address(initiator) && has_address(initiator, address))
			found = first_name(found, initiator);
	}
	return found;
}
