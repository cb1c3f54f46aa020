/* A target of LIO, whose target portal groups (TPGs) each have their portals, LUNs and ACLs. */
#include <string.h>

#include "cli/import/lio.h"
#include "config/config.h"
#include "util/address.h"
#include "util/text.h"

#define CHAP_MEMBERS "chap_userid chap_password chap_mutual_userid chap_mutual_password"
#define DEFAULT_ALIAS "LIO Target"

enum { INHERITED = -1, MEMBER_SIZE = 64 };

static const char usual_tpg_attributes[] =
	"authentication demo_mode_write_protect generate_node_acls "
	/* These change nothing that lunbox could be asked for. */
	"cache_dynamic_acls demo_mode_discovery login_keys_workaround prod_mode_write_protect "
	"default_cmdsn_depth=64 default_erl=0 fabric_prot_type=0 login_timeout=15 netif_timeout=2 "
	"t10_pi=0 tpg_enabled_sendtargets=1";

static const char usual_parameters[] =
	"TargetAlias AuthMethod=CHAP AuthMethod=CHAP,None AuthMethod=None DataDigest=CRC32C,None "
	"DataPDUInOrder=Yes DataSequenceInOrder=Yes DefaultTime2Retain=20 DefaultTime2Wait=2 "
	"ErrorRecoveryLevel=0 FirstBurstLength=65536 HeaderDigest=CRC32C,None IFMarkInt "
	"IFMarker=No ImmediateData=Yes InitialR2T=Yes MaxBurstLength=262144 MaxConnections=1 "
	"MaxOutstandingR2T=1 MaxRecvDataSegmentLength=8192 MaxXmitDataSegmentLength=262144 "
	"OFMarkInt OFMarker=No";

static const char usual_acl_attributes[] =
	"authentication dataout_timeout=3 dataout_timeout_retries=5 default_erl=0 "
	"nopin_response_timeout=30 nopin_timeout=0 nopin_timeout=15 random_datain_pdu_offsets=0 "
	"random_datain_seq_offsets=0 random_r2t_offsets=0";

struct tpg {
	struct lio *lio;
	json_t *object, *attributes;
	long long tag;
	struct export export;
};

/* To the kernel, a value that starts with NULL is not set. */
static const char *credential(struct lio *lio, const json_t *object, const char *prefix,
			      const char *name)
{
	char member[MEMBER_SIZE];

	text_format(member, sizeof(member), "%s%s", prefix, name);

	const char *value = lio_text(lio, object, member, "");

	return *value && strncmp(value, "NULL", strlen("NULL")) != 0 ? value : NULL;
}

json_t *lio_account(struct lio *lio, const json_t *object, const char *prefix)
{
	static const struct {
		const char *user, *secret, *user_key, *secret_key;
	} directions[] = {
		{ "userid", "password", "chap_user", "chap_secret" },
		{ "mutual_userid", "mutual_password", "mutual_user", "mutual_secret" },
	};
	json_t *account = json_object();

	for (size_t i = 0; i < ARRAY_SIZE(directions); i++) {
		const char *user = credential(lio, object, prefix, directions[i].user),
			   *secret = credential(lio, object, prefix, directions[i].secret);

		if (user && secret && (!i || json_object_size(account))) {
			set_text(account, directions[i].user_key, user);
			set_text(account, directions[i].secret_key, secret);
		} else if (user || secret) {
			lio_note(lio, "its %s%s is left out, since the account is not complete",
				 prefix, user ? directions[i].user : directions[i].secret);
		}
	}
	return account;
}

/* Returns NULL if nobody could log in. `owner` is an ACL, or the TPG for those who have none. */
static json_t *account_of(struct tpg *tpg, const json_t *owner, long long authentication)
{
	json_t *account = lio_account(tpg->lio, owner, "chap_");
	bool is_demanded = authentication == INHERITED
				   ? lio_number(tpg->lio, tpg->attributes, "authentication", 1)
				   : authentication;

	if (is_demanded && !json_object_size(account)) {
		lio_note(tpg->lio,
			 "it is left out, since LIO demands CHAP and has no secret for it");
		json_decref(account);
		return NULL;
	}
	if (!is_demanded && json_object_size(account))
		lio_note(tpg->lio,
			 "LIO did not insist on its secret (authentication=0), and lunbox "
			 "does; remove the CHAP keys if it does not use them");
	return account;
}

static void at_part(struct tpg *tpg, const char *part, const char *name)
{
	lio_at(tpg->lio, "%s tpg%lld%s%s", tpg->export.iqn, tpg->tag, part, name);
}

static void take_portal(struct tpg *tpg, json_t *portal)
{
	struct lio *lio = tpg->lio;
	const char *ip = lio_name(lio, portal, "ip_address");
	long long port = lio_index(lio, portal, "port");
	bool lacks_brackets = *ip != '[' && strchr(ip, ':');
	char listen[PLAN_TEXT_SIZE / 4], ipv4[ADDRESS_TEXT_SIZE];
	struct address address;

	text_format(listen, sizeof(listen), lacks_brackets ? "[%s]:%lld" : "%s:%lld", ip, port);
	/* LIO's [::] takes IPv4 too. */
	if (address_parse(listen, 0, &address) && address_is_wildcard(&address)) {
		text_format(ipv4, sizeof(ipv4), "0.0.0.0:%lld", port);
		export_portal(&tpg->export, ipv4, tpg->tag);
	}
	export_portal(&tpg->export, listen, tpg->tag);
	if (lio_flag(lio, portal, "iser", false))
		lio_note(lio, "iSER on %s is left out; hosts must use TCP", listen);
	if (lio_flag(lio, portal, "offload", false))
		lio_note(lio, "the hardware offload on %s is left out", listen);
	lio_note_unknown(lio, portal, "ip_address port iser offload");
}

static void take_lun(struct tpg *tpg, json_t *lun)
{
	char number[MEMBER_SIZE];

	at_part(tpg, "", "");
	text_format(number, sizeof(number), "%lld", lio_index(tpg->lio, lun, "index"));
	at_part(tpg, " lun", number);
	if (json_object_get(tpg->export.luns, number))
		plan_fail(tpg->lio->plan, "%s is there twice", tpg->lio->where);
	lio_note_unknown(tpg->lio, lun, "index storage_object alias alua_tg_pt_gp_name");

	json_t *keys = lio_backstore(tpg->lio, lun);

	if (keys)
		json_object_set_new(tpg->export.luns, number, keys);
}

static void take_mapped_lun(struct tpg *tpg, json_t *host, json_t *mapped)
{
	struct lio *lio = tpg->lio;

	export_view(lio->plan, &tpg->export, host, lio_index(lio, mapped, "tpg_lun"),
		    lio_index(lio, mapped, "index"), lio_flag(lio, mapped, "write_protect", false));
	lio_note_unknown(lio, mapped, "index tpg_lun write_protect alias tag");
}

/* Returns false if the host is left out. */
static bool take_acl(struct tpg *tpg, json_t *acl)
{
	struct lio *lio = tpg->lio;

	at_part(tpg, "", "");

	const char *iqn = lio_name(lio, acl, "node_wwn");

	at_part(tpg, " host ", iqn);

	json_t *attributes = lio_object(lio, acl, "attributes"), *mapped;
	json_t *account =
		account_of(tpg, acl, lio_number(lio, attributes, "authentication", INHERITED));
	json_t *host = account ? export_host(lio->plan, &tpg->export, iqn, account) : NULL;
	json_t *luns = lio_list(lio, acl, "mapped_luns");
	size_t i;

	if (!host)
		return false;
	if (!lio_number(lio, attributes, "nopin_timeout", 1))
		set_text(account, "ping", "no");
	json_array_foreach(luns, i, mapped)
		take_mapped_lun(tpg, host, mapped);
	lio_note_changed(lio, attributes, usual_acl_attributes);
	lio_note_unknown(lio, acl, "node_wwn mapped_luns attributes tag " CHAP_MEMBERS);
	return true;
}

static void take_hosts(struct tpg *tpg)
{
	struct lio *lio = tpg->lio;
	json_t *acls = lio_list(lio, tpg->object, "node_acls"), *acl, *account = NULL;
	bool has_all = true;
	size_t i;

	json_array_foreach(acls, i, acl)
		has_all &= take_acl(tpg, acl);
	at_part(tpg, " demo mode (generate_node_acls)", "");
	if (!lio_number(lio, tpg->attributes, "generate_node_acls", 0))
		return;
	if (has_all)
		account = account_of(tpg, tpg->object, INHERITED);
	else
		lio_note(lio, "it is left out, since it would let in a host that is left out");
	if (account)
		export_guests(&tpg->export, account,
			      lio_number(lio, tpg->attributes, "demo_mode_write_protect", 1));
}

/* Returns false if it is left out. */
static bool take_tpg(struct tpg *tpg)
{
	struct lio *lio = tpg->lio;
	json_t *entry;
	size_t i;

	at_part(tpg, "", "");

	json_t *parameters = lio_object(lio, tpg->object, "parameters"),
	       *portals = lio_list(lio, tpg->object, "portals"),
	       *luns = lio_sorted_list(lio, tpg->object, "luns", "index");
	const char *alias = lio_text(lio, parameters, "TargetAlias", DEFAULT_ALIAS);
	bool is_enabled = lio_flag(lio, tpg->object, "enable", true);

	if (!is_enabled || !json_array_size(portals)) {
		lio_note(lio, "it is left out, since it %s",
			 is_enabled ? "has no portal" : "is disabled");
		return false;
	}
	tpg->attributes = lio_object(lio, tpg->object, "attributes");
	tpg->export.alias = strcmp(alias, DEFAULT_ALIAS) ? alias : NULL;
	lio_note_changed(lio, tpg->attributes, usual_tpg_attributes);
	lio_note_changed(lio, parameters, usual_parameters);
	lio_note_unknown(lio, tpg->object,
			 "tag enable attributes parameters portals luns node_acls " CHAP_MEMBERS);
	json_array_foreach(portals, i, entry)
		take_portal(tpg, entry);
	json_array_foreach(luns, i, entry)
		take_lun(tpg, entry);
	at_part(tpg, "", "");
	if (!json_object_size(tpg->export.luns)) {
		lio_note(lio, "it is left out, since it has no LUN that lunbox can serve");
		return false;
	}
	take_hosts(tpg);
	return true;
}

static bool has_hosts(const struct export *export)
{
	return json_object_size(export->hosts) || json_object_size(export->guests);
}

/*
 * A target of lunbox shows the same through all its portals. Frees the TPG that it does not keep.
 */
static void join(struct tpg *kept, struct tpg *other)
{
	if (!has_hosts(&kept->export) && has_hosts(&other->export)) {
		struct tpg unused = *kept;

		*kept = *other;
		*other = unused;
	}
	at_part(other, "", "");
	if (export_equal(&kept->export, &other->export))
		json_array_extend(kept->export.portals, other->export.portals);
	else
		lio_note(other->lio,
			 "it is left out with its portals, since its LUNs, hosts or secrets differ "
			 "from those of tpg%lld",
			 kept->tag);
	export_free(&other->export);
}

static void take_tpgs(struct lio *lio, const char *iqn, json_t *tpgs)
{
	struct tpg kept = { 0 };
	json_t *object;
	size_t i;

	json_array_foreach(tpgs, i, object) {
		struct tpg tpg = { .lio = lio, .object = object };

		lio_at(lio, "%s", iqn);
		tpg.tag = lio_number(lio, object, "tag", (long long)i + 1);
		export_init(&tpg.export, iqn);
		if (!take_tpg(&tpg))
			export_free(&tpg.export);
		else if (kept.object)
			join(&kept, &tpg);
		else
			kept = tpg;
	}
	if (kept.object)
		export_to_plan(lio->plan, &kept.export);
	export_free(&kept.export);
}

void lio_target(struct lio *lio, json_t *target)
{
	const char *iqn = lio_name(lio, target, "wwn"), *fabric = lio_name(lio, target, "fabric");

	lio_at(lio, "%s", iqn);
	if (strcmp(fabric, "iscsi") != 0) {
		lio_note(lio, "it is left out, since its fabric is %s, not iscsi", fabric);
		return;
	}

	json_t *tpgs = lio_sorted_list(lio, target, "tpgs", "tag");

	lio_note_unknown(lio, target, "wwn fabric tpgs parameters");
	lio_note_changed(lio, lio_object(lio, target, "parameters"), "cmd_completion_affinity=-1");
	if (!json_array_size(tpgs))
		lio_note(lio, "it is left out, since it has no TPG");
	take_tpgs(lio, iqn, tpgs);
}
