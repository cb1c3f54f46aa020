/* The rules that span several keys or sections, but for those of LUs. */
#include "config/check.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <string.h>

#include "util/bytes.h"
#include "util/text.h"

enum { MAX_PORTALS = 255, KEY_SIZE = 32 };

static const struct setting *setting(const struct draft *draft, const char *key)
{
	const struct config_kind *kind = &config_kinds[draft->kind];

	return &draft->settings[config_find_key(kind, key) - kind->keys];
}

bool attempted(const struct draft *draft, const char *key)
{
	return setting(draft, key)->given || setting(draft, key)->faulty;
}

struct place place_of(const struct draft *draft, const char *key)
{
	return setting(draft, key)->given
		       ? (struct place){ draft->place.file, setting(draft, key)->line }
		       : draft->place;
}

static const struct config_section *owner_of(const struct loader *loader, const char *space,
					     const char *text)
{
	return index_next(&loader->model->index, space, text, NULL);
}

const struct config_section *take(struct loader *loader, const struct draft *draft,
				  const char *space, const char *text)
{
	const struct config_section *owner = owner_of(loader, space, text);

	loader_index(loader, draft->section, space, text);
	return owner;
}

void require_unique(struct loader *loader, const struct draft *draft, const char *key,
		    const char *text)
{
	const struct config_section *owner = text && *text ? take(loader, draft, key, text) : NULL;

	if (owner)
		report_clash(loader, place_of(draft, key),
			     "[%s] has the same %s as %s; give each its own", draft->title, key,
			     MENTION(owner));
}

void check_daemon(struct loader *loader, struct draft *draft)
{
	struct config_daemon *daemon = draft->object;

	if (!daemon->buffer_limit || daemon->session_buffer_limit <= daemon->buffer_limit)
		return;
	if (attempted(draft, "session_buffer_limit"))
		report_error(
			loader, place_of(draft, "session_buffer_limit"),
			"session_buffer_limit is above buffer_limit; lower it or raise the other");
	daemon->session_buffer_limit = daemon->buffer_limit;
}

static bool addresses_clash(const struct address *a, const struct address *b)
{
	return a->port && a->port == b->port && address_is_ipv4(a) == address_is_ipv4(b) &&
	       (address_equal(a, b) || address_is_wildcard(a) || address_is_wildcard(b));
}

void check_portal(struct loader *loader, struct draft *draft)
{
	const struct config *config = &loader->model->config;
	struct config_portal *portal = draft->object;
	char tag[KEY_SIZE];

	if (setting(draft, "listen")->faulty)
		portal->listen.port = 0;
	if (addresses_clash(&portal->listen, &config->daemon.metrics_listen))
		report_clash(loader, place_of(draft, "listen"),
			     "metrics_listen has this address and port too; change one of them");
	if (config->portal_count > MAX_PORTALS && portal == config->portals[MAX_PORTALS])
		report_error(loader, draft->place, "there are more than %d portals; remove some",
			     MAX_PORTALS);
	/* Those that are checked later have no port yet. */
	for (size_t i = 0; i < min_size(config->portal_count, MAX_PORTALS); i++) {
		if (config->portals[i] != portal &&
		    addresses_clash(&portal->listen, &config->portals[i]->listen)) {
			report_clash(
				loader, place_of(draft, "listen"),
				"[portal %s] already listens there; choose another address or port",
				config->portals[i]->section.name);
			break;
		}
	}
	if (portal->tag && text_format(tag, sizeof(tag), "%u", portal->tag))
		require_unique(loader, draft, "tag", tag);
}

struct direction {
	const char *user, *secret, *secret_file, *secret_credential;
};

static const struct direction one_way = { "chap_user", "chap_secret", "chap_secret_file",
					  "chap_secret_credential" };
static const struct direction mutual = { "mutual_user", "mutual_secret", "mutual_secret_file",
					 "mutual_secret_credential" };

/* Returns whether the direction is in use. */
static bool check_account(struct loader *loader, const struct draft *draft,
			  const struct direction *keys, const struct direction *opposite,
			  const char *secret)
{
	bool has_user = attempted(draft, keys->user);
	bool has_secret = attempted(draft, keys->secret) || attempted(draft, keys->secret_file) ||
			  attempted(draft, keys->secret_credential);

	if (has_user != has_secret)
		report_error(loader, place_of(draft, keys->user), "[%s] has %s but no %s; add it",
			     draft->title, has_user ? keys->user : keys->secret,
			     has_user ? keys->secret : keys->user);
	if (*secret) {
		const struct config_section *owner = owner_of(loader, opposite->secret, secret);

		take(loader, draft, keys->secret, secret);
		if (owner)
			report_clash(
				loader, place_of(draft, keys->secret),
				"the %s of [%s] is also the %s of [%s], which lets a peer replay "
				"one as the other (RFC 7143 9.2.1); use different secrets",
				keys->secret, draft->title, opposite->secret, owner->title);
	}
	return has_user || has_secret;
}

/* A libcrypto in FIPS mode has no MD5, and a host that chose it could not log in with another. */
static void drop_missing_hashes(struct loader *loader, const struct draft *draft)
{
	const struct config_key *key =
		config_find_key(&config_kinds[KIND_INITIATOR], "chap_algorithms");
	unsigned *algorithms = &((struct config_initiator *)draft->object)->chap.algorithms;

	for (const struct config_choice *hash = key->choices; hash->name; hash++) {
		EVP_MD *digest = EVP_MD_fetch(NULL, hash->name, NULL);

		if (!digest && *algorithms >> hash->value & 1 && attempted(draft, key->name))
			report_warning(
				loader, place_of(draft, key->name),
				"this system's libcrypto does not have %s, so it is not offered",
				hash->name);
		if (!digest)
			*algorithms &= ~(1U << hash->value);
		EVP_MD_free(digest);
	}
	if (!*algorithms && !setting(draft, key->name)->faulty)
		report_error(loader, place_of(draft, key->name),
			     "[%s] could never pass CHAP, since libcrypto has none of its "
			     "chap_algorithms; name another",
			     draft->title);
}

void check_initiator(struct loader *loader, struct draft *draft)
{
	struct config_initiator *initiator = draft->object;
	bool uses_chap =
		check_account(loader, draft, &one_way, &mutual, initiator->chap.initiator.secret);

	if (check_account(loader, draft, &mutual, &one_way, initiator->chap.target.secret) &&
	    !uses_chap)
		report_error(loader, place_of(draft, mutual.user),
			     "mutual CHAP needs the initiator to prove itself first; add chap_user "
			     "and chap_secret");
	if (!attempted(draft, "iqn") && !attempted(draft, "address") &&
	    !attempted(draft, "sas_address"))
		report_error(loader, draft->place,
			     "[%s] does not say which host it is; add iqn, address or both, or "
			     "sas_address",
			     draft->title);
	if (uses_chap)
		drop_missing_hashes(loader, draft);
	else if (initiator->discovery_chap == DISCOVERY_CHAP_ONLY)
		report_error(
			loader, place_of(draft, "discovery_chap"),
			"discovery_chap = only is for an account; add chap_user and chap_secret");
	initiator->has_wildcard = initiator->iqn && strpbrk(initiator->iqn, "*?[");
	if (initiator->iqn && !initiator->has_wildcard)
		loader_index(loader, draft->section, BY_HOST_NAME, initiator->iqn);
	if (!initiator->iqn || initiator->sas_address)
		loader_index(loader, draft->section, BY_TRAIT, NAMELESS);
	if (!initiator->ping)
		loader_index(loader, draft->section, BY_TRAIT, UNPINGED);
	if (rates_are_limited(initiator->limits) &&
	    (!initiator->iqn || initiator->has_wildcard || initiator->sas_address))
		loader_index(loader, draft->section, BY_TRAIT, LIMITED);
}

void check_lists_differ(struct loader *loader, const struct draft *draft,
			const struct config_allow *a, const struct config_allow *b)
{
	const char *both = a->any && b->any ? "any" : NULL;

	for (size_t i = 0, j = 0; !both && i < a->count && j < b->count;) {
		int order = strcmp(a->grants[i].initiator->section.name,
				   b->grants[j].initiator->section.name);

		if (!order)
			both = a->grants[i].initiator->section.name;
		i += order < 0;
		j += order > 0;
	}
	if (both)
		report_error(loader, place_of(draft, "allow_read_only"),
			     "\"%s\" is in both allow and allow_read_only; keep it in one", both);
}

/* Release 0.1.0 showed every name in lower case, and hosts have it so in their paths. */
static void settle_case(struct loader *loader, const struct draft *draft)
{
	struct config_target *target = draft->object;

	if (target->iqn && !attempted(draft, "keep_case") &&
	    strcmp(target->iqn, target->shown_iqn) != 0)
		report_warning(loader, place_of(draft, "iqn"),
			       "hosts discover this name in lower case, and have it so in "
			       "/dev/disk/by-path; add keep_case = yes if they know it as it is "
			       "written, or else keep_case = no");
	if (!target->keep_case)
		target->shown_iqn = target->iqn;
}

void check_target(struct loader *loader, struct draft *draft)
{
	struct config *config = &loader->model->config;
	struct config_target *target = draft->object;
	const struct config_allow *writers = &target->allow, *readers = &target->allow_read_only;

	settle_case(loader, draft);
	require_unique(loader, draft, "iqn", target->iqn);
	check_lists_differ(loader, draft, writers, readers);
	if (!writers->any && !writers->count && !readers->any && !readers->count &&
	    !setting(draft, "allow")->faulty && !setting(draft, "allow_read_only")->faulty)
		report_warning(loader, draft->place,
			       "nobody may reach [%s]; name initiators in an allow line",
			       draft->title);
	if (!target->portals) {
		target->portals = (const struct config_portal **)config->portals;
		target->portal_count = config->portal_count;
	}
	if (!config->portal_count && !config->sas_port_count &&
	    target == config_target_at(config, 0))
		report_warning(
			loader, draft->place,
			"there is no portal to reach any target through; add a [portal] section");
}

/* NAA 3, "locally assigned". Hosts know a port by it, so the recipe must never change. */
static uint64_t derive_sas_address(const char *iqn, const char *port)
{
	char name[ISCSI_MAX_NAME + 1 + CONFIG_MAX_NAME + 1];
	uint8_t digest[SHA256_DIGEST_LENGTH];

	text_format(name, sizeof(name), "%s/%s", iqn, port);
	SHA256((const uint8_t *)name, strlen(name), digest);
	return UINT64_C(3) << 60 | get_be64(digest) >> 4;
}

void check_sas_port(struct loader *loader, struct draft *draft)
{
	const struct config *config = &loader->model->config;
	struct config_sas_port *port = draft->object;
	char text[KEY_SIZE];

	/* Saved registrations refer to a target port by its name. */
	if (config_find_portal(config, port->section.name))
		report_clash(loader, draft->place, "a portal has the name %s too; rename one",
			     port->section.name);
	if (config->sas_port_count > MAX_PORTALS && port == config->sas_ports[MAX_PORTALS])
		report_error(loader, draft->place, "there are more than %d SAS ports; remove some",
			     MAX_PORTALS);
	if (port->socket && config->daemon.control_socket &&
	    !strcmp(port->socket, config->daemon.control_socket))
		report_clash(loader, place_of(draft, "socket"),
			     "control_socket has this path too; change one of them");
	require_unique(loader, draft, "socket", port->socket);
	if (port->target && port->target->iqn) {
		port->device_name = derive_sas_address(port->target->iqn, "");
		if (!port->address)
			port->address = derive_sas_address(port->target->iqn, port->section.name);
	}
	if (port->address && text_format(text, sizeof(text), "%" PRIx64, port->address))
		require_unique(loader, draft, "address", text);
	if (port->tag && text_format(text, sizeof(text), "%u", port->tag))
		require_unique(loader, draft, "tag", text);
}
