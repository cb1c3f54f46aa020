#include "config/access.h"

#include <openssl/crypto.h>
#include <string.h>

#include "config/internal.h"

static bool has_secret(const struct config_initiator *initiator)
{
	return *initiator->chap.initiator.user;
}

/* By name and address alone, which anyone may claim. */
static bool describes(const struct config_initiator *initiator, const struct iscsi_peer *peer)
{
	if (initiator->iqn && strcmp(initiator->iqn, peer->name) != 0)
		return false;
	for (size_t i = 0; i < initiator->range_count; i++)
		if (address_in_range(&peer->address, &initiator->ranges[i]))
			return true;
	return initiator->iqn && !initiator->range_count;
}

static bool has_proven(const struct iscsi_peer *peer, const struct config_initiator *initiator)
{
	const struct chap_account *account = &initiator->chap.initiator;

	return !strcmp(peer->proven.user, account->user) &&
	       !CRYPTO_memcmp(peer->proven.secret, account->secret, strlen(account->secret) + 1);
}

static bool names_peer(const struct config_allow *allow, const struct iscsi_peer *peer)
{
	for (size_t i = 0; i < allow->count; i++) {
		const struct config_initiator *initiator = allow->initiators[i];

		if (describes(initiator, peer) &&
		    (!has_secret(initiator) || has_proven(peer, initiator)))
			return true;
	}
	return false;
}

/* One of the two is set. */
struct host {
	const struct iscsi_peer *peer;
	uint64_t sas_address;
};

static bool names_host(const struct config_allow *allow, struct host host)
{
	if (host.peer)
		return names_peer(allow, host.peer);
	for (size_t i = 0; i < allow->count; i++)
		if (allow->initiators[i]->sas_address == host.sas_address)
			return true;
	return false;
}

static enum lu_access granted_to(const struct config_allow *writers,
				 const struct config_allow *readers, struct host host)
{
	if (names_host(readers, host))
		return LU_ACCESS_READ_ONLY;
	if (writers->any || names_host(writers, host))
		return LU_ACCESS_READ_WRITE;
	return readers->any ? LU_ACCESS_READ_ONLY : LU_ACCESS_NONE;
}

static enum lu_access granted(const struct config_allow *writers,
			      const struct config_allow *readers, const struct iscsi_peer *peer)
{
	return granted_to(writers, readers, (struct host){ .peer = peer });
}

/* How well a section fits a peer. The best one decides whether, and with what, it must log in. */
enum fit {
	FIT_NONE,
	FIT_LISTED_RANGE_WITH_SECRET,
	FIT_NAME_ELSEWHERE_WITH_SECRET, /* so that changing address is no way round a secret */
	FIT_NAME,
	FIT_NAME_WITH_SECRET,
	FIT_LISTED_NAME_WITH_SECRET,
};

struct search {
	const struct iscsi_peer *peer;
	const struct config_initiator *best;
	enum fit fit;
};

static void offer(struct search *search, const struct config_initiator *initiator, enum fit fit)
{
	if (fit > search->fit) {
		search->best = initiator;
		search->fit = fit;
	}
}

static void search_names(struct search *search, const struct config *config)
{
	for (struct hash_node *node =
		     hash_find(&model_of(config)->initiators_by_iqn, hash_text(search->peer->name));
	     node; node = hash_find_next(node)) {
		const struct config_initiator *initiator =
			container_of(node, struct config_initiator, by_iqn);

		if (describes(initiator, search->peer))
			offer(search, initiator,
			      has_secret(initiator) ? FIT_NAME_WITH_SECRET : FIT_NAME);
		else if (has_secret(initiator) && !strcmp(initiator->iqn, search->peer->name))
			offer(search, initiator, FIT_NAME_ELSEWHERE_WITH_SECRET);
	}
}

static void search_list(struct search *search, const struct config_initiator *const *initiators,
			size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const struct config_initiator *initiator = initiators[i];

		if (has_secret(initiator) && describes(initiator, search->peer))
			offer(search, initiator,
			      initiator->iqn ? FIT_LISTED_NAME_WITH_SECRET
					     : FIT_LISTED_RANGE_WITH_SECRET);
	}
}

static void search_target(struct search *search, const struct config_target *target)
{
	search_list(search, target->allow.initiators, target->allow.count);
	search_list(search, target->allow_read_only.initiators, target->allow_read_only.count);
	for (size_t i = 0; i < target->lun_count; i++) {
		const struct config_lun *lun = target->luns[i];

		search_list(search, lun->allow.initiators, lun->allow.count);
		search_list(search, lun->allow_read_only.initiators, lun->allow_read_only.count);
	}
}

/* The section whose secret the peer must prove, or NULL. */
static const struct config_initiator *challenger(const struct config *config,
						 const struct config_target *target,
						 const struct iscsi_peer *peer)
{
	struct search listed = { .peer = peer }, named = { .peer = peer };

	if (target)
		search_target(&listed, target);
	else
		search_list(&listed, (const struct config_initiator *const *)config->initiators,
			    config->initiator_count);
	search_names(&named, config);
	if (listed.fit > named.fit)
		return listed.best;
	if (named.fit != FIT_NAME)
		return named.best;
	/* A section without a secret spares its host CHAP only where it gets it in. */
	if (!target || listed.fit == FIT_NONE)
		return NULL;

	struct iscsi_peer unproven = { .address = peer->address };

	memcpy(unproven.name, peer->name, sizeof(unproven.name));
	return granted(&target->allow, &target->allow_read_only, &unproven) ? NULL : listed.best;
}

static const struct config_initiator *login_challenger(const struct config *config,
						       const struct config_target *target,
						       const struct iscsi_peer *peer)
{
	const struct config_initiator *initiator = challenger(config, target, peer);

	return initiator && (target || initiator->discovery_chap) ? initiator : NULL;
}

const struct chap_credentials *access_credentials(const struct config *config,
						  const struct config_target *target,
						  const struct iscsi_peer *peer)
{
	const struct config_initiator *initiator = login_challenger(config, target, peer);

	return initiator ? &initiator->chap : NULL;
}

static bool offered_through(const struct config_target *target, const struct config_portal *portal)
{
	for (size_t i = 0; i < target->portal_count; i++)
		if (!strcmp(target->portals[i]->section.name, portal->section.name))
			return true;
	return false;
}

const char *access_refusal(const struct config *config, const struct config_target *target,
			   const struct config_portal *portal, const struct iscsi_peer *peer)
{
	const struct config_initiator *initiator = login_challenger(config, target, peer);

	if (!portal)
		return "the portal has been removed";
	if (target && !offered_through(target, portal))
		return "the target's portals line does not name this portal";
	if (initiator && !has_proven(peer, initiator))
		return "it has not proven its current CHAP secret";
	if (target && !granted(&target->allow, &target->allow_read_only, peer))
		return "no initiator in the target's allow lines has this name and address";
	return NULL;
}

bool access_may_discover(const struct config *config, const struct config_target *target,
			 const struct iscsi_peer *peer)
{
	const struct config_initiator *initiator = challenger(config, target, peer);

	if (!initiator || has_proven(peer, initiator))
		return granted(&target->allow, &target->allow_read_only, peer);
	/* A host with a secret for each target can prove only one of them in discovery. */
	if (initiator->discovery_chap && !(initiator->iqn && *peer->proven.user))
		return false;

	struct iscsi_peer after_chap = *peer;

	after_chap.proven = initiator->chap.initiator;

	bool shown = granted(&target->allow, &target->allow_read_only, &after_chap);

	explicit_bzero(&after_chap, sizeof(after_chap));
	return shown;
}

static enum lu_access granted_for_lun(const struct config_lun *lun, struct host host)
{
	enum lu_access access =
		granted_to(&lun->target->allow, &lun->target->allow_read_only, host);

	if (lun->allow.set || lun->allow_read_only.set)
		access = min_u32(access, granted_to(&lun->allow, &lun->allow_read_only, host));
	return lun->settings.read_only ? min_u32(access, LU_ACCESS_READ_ONLY) : access;
}

enum lu_access access_to_lun(const struct config_lun *lun, const struct iscsi_peer *peer)
{
	return granted_for_lun(lun, (struct host){ .peer = peer });
}

enum lu_access access_sas_to_target(const struct config_target *target, uint64_t address)
{
	return granted_to(&target->allow, &target->allow_read_only,
			  (struct host){ .sas_address = address });
}

enum lu_access access_sas_to_lun(const struct config_lun *lun, uint64_t address)
{
	return granted_for_lun(lun, (struct host){ .sas_address = address });
}
