#include "config/access.h"

#include <string.h>

#include "config/hosts.h"
#include "config/rights.h"

/* Whose accounts count for a peer. No group's secret is a way round one of its own. */
enum circle {
	GROUP_ACCOUNTS,
	OWN_ACCOUNTS,
	OWN_ACCOUNTS_ELSEWHERE, /* so that changing its address is no way round either */
};

struct login {
	const struct config *config;
	const struct config_target *target;
	const struct iscsi_peer *peer;
	enum circle circle;
	bool has_own_section; /* which describes it, and has no secret */
};

static struct login login_of(const struct config *config, const struct config_target *target,
			     const struct iscsi_peer *peer)
{
	struct login login = { config, target, peer, GROUP_ACCOUNTS, false };
	bool has_secret_here = false, has_secret = false;

	for_each_own_section(initiator, config, peer->name) {
		bool is_here = initiator_describes(initiator, peer);

		if (initiator->discovery_chap == DISCOVERY_CHAP_ONLY)
			continue;
		has_secret |= initiator_has_secret(initiator);
		has_secret_here |= is_here && initiator_has_secret(initiator);
		login.has_own_section |= is_here && !initiator_has_secret(initiator);
	}
	if (has_secret_here)
		login.circle = OWN_ACCOUNTS;
	else if (has_secret && !login.has_own_section)
		login.circle = OWN_ACCOUNTS_ELSEWHERE;
	return login;
}

/* The accounts of a login */

static bool counts(const struct login *login, const struct config_initiator *initiator)
{
	if (!initiator_has_secret(initiator))
		return false;
	if (initiator->discovery_chap == DISCOVERY_CHAP_ONLY)
		return !login->target && initiator_describes(initiator, login->peer);
	if (initiator->discovery_chap == DISCOVERY_CHAP_NEVER && !login->target)
		return false;
	if (initiator_is_group(initiator) != (login->circle == GROUP_ACCOUNTS))
		return false;
	return login->circle == OWN_ACCOUNTS_ELSEWHERE
		       ? !strcmp(initiator->iqn, login->peer->name)
		       : initiator_describes(initiator, login->peer);
}

struct search {
	const struct login *login;
	bool (*test)(const struct config_initiator *initiator, void *context);
	void *context;
	const struct config_initiator *found;
};

static void try_section(struct search *search, const struct config_initiator *initiator)
{
	if (!search->found && counts(search->login, initiator) &&
	    search->test(initiator, search->context))
		search->found = initiator;
}

static void try_lists(struct search *search, const struct config_allow *writers,
		      const struct config_allow *readers)
{
	for (size_t i = 0; i < writers->count; i++)
		try_section(search, writers->grants[i].initiator);
	for (size_t i = 0; i < readers->count; i++)
		try_section(search, readers->grants[i].initiator);
}

/* Those that the target names come first. `test` may see one twice. */
static const struct config_initiator *
find_account(const struct login *login, bool (*test)(const struct config_initiator *, void *),
	     void *context)
{
	const struct config_target *target = login->target;
	struct search search = { login, test, context, NULL };

	if (!target) {
		for (size_t i = 0; i < login->config->initiator_count; i++)
			try_section(&search, config_initiator_at(login->config, i));
		return search.found;
	}
	try_lists(&search, &target->allow, &target->allow_read_only);
	for (size_t i = 0; i < target->lun_count; i++)
		try_lists(&search, &target->luns[i]->allow, &target->luns[i]->allow_read_only);
	for_each_own_section(initiator, login->config, login->peer->name)
		try_section(&search, initiator);
	return search.found;
}

struct survey {
	struct chap_terms terms;
	unsigned discovery_chap; /* Bit N says that an account has that value. */
};

static bool add_to_survey(const struct config_initiator *initiator, void *context)
{
	struct survey *survey = context;

	survey->terms.algorithms |= initiator->chap.algorithms;
	survey->terms.common_algorithms &= initiator->chap.algorithms;
	survey->discovery_chap |= 1U << initiator->discovery_chap;
	return false;
}

/* A section of its own spares a host the secrets of groups, where that alone gets it in. */
static bool is_spared(const struct login *login)
{
	struct iscsi_peer unproven = { .address = login->peer->address };

	memcpy(unproven.name, login->peer->name, sizeof(unproven.name));
	return login->circle == GROUP_ACCOUNTS && login->has_own_section &&
	       (!login->target || rights_to_target(login->target, &unproven));
}

static struct chap_terms terms_of(const struct login *login)
{
	struct survey survey = { .terms.common_algorithms = ~0U };

	find_account(login, add_to_survey, &survey);
	if (login->target)
		survey.terms.required = survey.discovery_chap && !is_spared(login);
	else
		survey.terms.required =
			survey.discovery_chap >> DISCOVERY_CHAP_ONLY & 1 ||
			(survey.discovery_chap == 1U << DISCOVERY_CHAP_YES && !is_spared(login));
	survey.terms.common_algorithms &= survey.terms.algorithms;
	return survey.terms;
}

struct chap_terms access_chap_terms(const struct config *config, const struct config_target *target,
				    const struct iscsi_peer *peer)
{
	struct login login = login_of(config, target, peer);

	return terms_of(&login);
}

struct outer_test {
	chap_account_test *test;
	void *context;
};

static bool passes_outer_test(const struct config_initiator *initiator, void *context)
{
	const struct outer_test *outer = context;

	return outer->test(&initiator->chap, outer->context);
}

const struct chap_credentials *access_find_account(const struct config *config,
						   const struct config_target *target,
						   const struct iscsi_peer *peer,
						   chap_account_test *test, void *context)
{
	struct login login = login_of(config, target, peer);
	const struct config_initiator *found =
		find_account(&login, passes_outer_test, &(struct outer_test){ test, context });

	return found ? &found->chap : NULL;
}

/* The decision */

static bool is_proven(const struct config_initiator *initiator, void *login)
{
	return initiator_is_proven(initiator, ((const struct login *)login)->peer);
}

/* Logins, reloads and discovery all decide with this. */
static const char *refusal_of(struct login *login)
{
	if (!find_account(login, is_proven, login) && terms_of(login).required)
		return "it has not proven its current CHAP secret";
	if (login->target && !rights_to_target(login->target, login->peer))
		return login->peer->proven.user[0] ? "no initiator in the target's allow lines has "
						     "this name, address and "
						     "CHAP account"
						   : "no initiator in the target's allow lines has "
						     "this name and address";
	return NULL;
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
	struct login login = login_of(config, target, peer);

	if (!portal)
		return "the portal has been removed";
	if (target && !offered_through(target, portal))
		return "the target's portals line does not name this portal";
	return refusal_of(&login);
}

/* Discovery */

static bool would_let_in(const struct config_initiator *initiator, void *context)
{
	struct login login = *(const struct login *)context;
	struct iscsi_peer after_chap = *login.peer;

	after_chap.proven = initiator->chap.initiator;
	login.peer = &after_chap;

	bool lets_in = !refusal_of(&login);

	explicit_bzero(&after_chap, sizeof(after_chap));
	return lets_in;
}

static bool vouches_for_host(const struct config_initiator *initiator, void *login)
{
	return is_proven(initiator, login) &&
	       (!initiator_is_group(initiator) || initiator->discovery_chap == DISCOVERY_CHAP_ONLY);
}

/*
 * A host can prove only one account in discovery, and is taken to have all its others too. But
 * where nothing but a group's secret tells hosts apart, each is shown only what its secret opens.
 */
void access_discover(const struct config *config, const struct config_target *wanted,
		     const struct iscsi_peer *peer,
		     void (*show)(const struct config_target *target, void *context), void *context)
{
	struct login login = login_of(config, NULL, peer);
	bool has_all = !terms_of(&login).required || find_account(&login, vouches_for_host, &login);

	for (size_t i = 0; i < (wanted ? 1 : config->target_count); i++) {
		login.target = wanted ? wanted : config_target_at(config, i);
		if (!refusal_of(&login) || (has_all && find_account(&login, would_let_in, &login)))
			show(login.target, context);
	}
}
