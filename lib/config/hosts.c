#include "config/hosts.h"

#include <fnmatch.h>
#include <openssl/crypto.h>
#include <string.h>

#include "config/internal.h"

bool initiator_has_name(const struct config_initiator *initiator, const char *name)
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
	return initiator_has_name(initiator, peer->name) && has_address(initiator, &peer->address);
}

bool initiator_is_proven(const struct config_initiator *initiator, const struct iscsi_peer *peer)
{
	const struct chap_account *account = &initiator->chap.initiator;

	return !strcmp(peer->proven.user, account->user) &&
	       !CRYPTO_memcmp(peer->proven.secret, account->secret, strlen(account->secret) + 1);
}

static const struct config_initiator *next_in(const struct config *config, const char *space,
					      const char *text,
					      const struct config_initiator *previous)
{
	return (const struct config_initiator *)index_next(&model_of(config)->index, space, text,
							   (const struct config_section *)previous);
}

#define for_each_with_trait(item, config, trait)                                                   \
	for (const struct config_initiator *item = NULL;                                           \
	     (item = next_in(config, BY_TRAIT, trait, item));)

const struct config_initiator *host_next_section(const struct config *config, const char *name,
						 const struct config_initiator *previous)
{
	return next_in(config, BY_HOST_NAME, name, previous);
}

bool host_is_pinged(const struct config *config, const struct iscsi_peer *peer)
{
	for_each_with_trait(initiator, config, UNPINGED)
		if (initiator_describes(initiator, peer))
			return false;
	return config->daemon.ping_interval;
}

/* Groups may differ in nothing but their secrets, so another account puts a host outside one. */
static bool is_member(const struct config_initiator *group, const struct iscsi_peer *peer)
{
	return initiator_describes(group, peer) &&
	       (!initiator_has_secret(group) || group->discovery_chap == DISCOVERY_CHAP_ONLY ||
		!peer->proven.user[0] || initiator_is_proven(group, peer));
}

void host_name_limits(const struct config *config, const struct iscsi_peer *peer,
		      limit_naming *name, void *context)
{
	for_each_own_section(own, config, peer->name)
		if (rates_are_limited(own->limits) && initiator_describes(own, peer))
			name(context, own->section.name, own->limits);
	for_each_with_trait(group, config, LIMITED)
		if (initiator_is_group(group) && is_member(group, peer))
			name(context, group->section.name, group->limits);
}

void sas_host_name_limits(const struct config *config, uint64_t address, limit_naming *name,
			  void *context)
{
	for_each_with_trait(own, config, LIMITED)
		if (own->sas_address == address)
			name(context, own->section.name, own->limits);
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
	if (found || !(address || sas_address))
		return found;
	for_each_with_trait(initiator, config, NAMELESS)
		if (!found && (sas_address ? initiator->sas_address == sas_address
					   : is_for_one_address(initiator) &&
						     has_address(initiator, address)))
			found = first_name(found, initiator);
	return found;
}
