#include "config/rights.h"

#include "config/access.h"
#include "config/hosts.h"

/* One of the three is set. */
struct host {
	const struct iscsi_peer *peer;
	uint64_t sas_address;
	const char *name; /* It may have any address and any secret. */
};

static bool is_for(const struct config_grant *grant, struct host host)
{
	const struct config_initiator *initiator = grant->initiator;

	if (host.name)
		return (initiator->iqn || initiator->range_count) &&
		       initiator_has_name(initiator, host.name);
	if (!host.peer)
		return initiator->sas_address == host.sas_address;
	return initiator_describes(initiator, host.peer) &&
	       (!initiator_has_secret(initiator) || initiator_is_proven(initiator, host.peer));
}

static bool names_host(const struct config_allow *allow, struct host host)
{
	for (size_t i = 0; i < allow->count; i++)
		if (is_for(&allow->grants[i], host))
			return true;
	return false;
}

static enum lu_access granted(const struct config_allow *writers,
			      const struct config_allow *readers, struct host host)
{
	if (names_host(readers, host))
		return LU_ACCESS_READ_ONLY;
	if (writers->any || names_host(writers, host))
		return LU_ACCESS_READ_WRITE;
	return readers->any ? LU_ACCESS_READ_ONLY : LU_ACCESS_NONE;
}

/* A host's own section counts before a group's, and then one with a LUN before one without. */
static int weight_of(const struct config_grant *grant)
{
	return 2 * !initiator_is_group(grant->initiator) + (grant->lun != OWN_LUN);
}

static const struct config_grant *weightiest(const struct config_grant *best,
					     const struct config_allow *allow, struct host host)
{
	for (size_t i = 0; i < allow->count; i++)
		if ((!best || weight_of(&allow->grants[i]) > weight_of(best)) &&
		    is_for(&allow->grants[i], host))
			best = &allow->grants[i];
	return best;
}

static uint16_t lun_for(const struct config_lun *lun, struct host host)
{
	const struct config_grant *grant = lun->has_host_luns
						   ? weightiest(weightiest(NULL, &lun->allow, host),
								&lun->allow_read_only, host)
						   : NULL;

	return grant && grant->lun != OWN_LUN ? grant->lun : lun->number;
}

static struct lu_view view_of(const struct config_lun *lun, struct host host)
{
	enum lu_access access = granted(&lun->target->allow, &lun->target->allow_read_only, host);

	if (lun->allow.set || lun->allow_read_only.set)
		access = min_u32(access, granted(&lun->allow, &lun->allow_read_only, host));
	if (lun->settings.read_only)
		access = min_u32(access, LU_ACCESS_READ_ONLY);
	return (struct lu_view){ access, lun_for(lun, host) };
}

enum lu_access rights_to_target(const struct config_target *target, const struct iscsi_peer *peer)
{
	return granted(&target->allow, &target->allow_read_only, (struct host){ .peer = peer });
}

struct lu_view access_to_lun(const struct config_lun *lun, const struct iscsi_peer *peer)
{
	return view_of(lun, (struct host){ .peer = peer });
}

enum lu_access access_sas_to_target(const struct config_target *target, uint64_t address)
{
	return granted(&target->allow, &target->allow_read_only,
		       (struct host){ .sas_address = address });
}

struct lu_view access_sas_to_lun(const struct config_lun *lun, uint64_t address)
{
	return view_of(lun, (struct host){ .sas_address = address });
}

int access_lun_by_name(const struct config_lun *lun, const char *name, uint64_t sas_address)
{
	struct host host = { .name = name, .sas_address = sas_address };
	bool has_lists = lun->allow.set || lun->allow_read_only.set;

	return has_lists && !granted(&lun->allow, &lun->allow_read_only, host) ? -1
									       : lun_for(lun, host);
}
