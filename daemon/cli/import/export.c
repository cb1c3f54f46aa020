#include "cli/import/export.h"

#include <string.h>

#include "config/config.h"
#include "util/address.h"
#include "util/text.h"

enum { NUMBER_SIZE = 24 };

void export_init(struct export *export, const char *iqn)
{
	*export = (struct export){ .iqn = iqn,
				   .portals = json_array(),
				   .luns = json_object(),
				   .hosts = json_object(),
				   .guests = json_object() };
}

void export_free(struct export *export)
{
	json_decref(export->portals);
	json_decref(export->luns);
	json_decref(export->hosts);
	json_decref(export->guests);
}

void export_portal(struct export *export, const char *listen, long long tag)
{
	json_t *portal = json_pack("{sI}", "tag", tag);
	char usual[ADDRESS_TEXT_SIZE];
	struct address address;

	if (listen && address_parse(listen, ISCSI_DEFAULT_PORT, &address))
		listen = address_format(&address, usual);
	set_text(portal, "listen", listen);
	json_array_append_new(export->portals, portal);
}

json_t *export_host(struct plan *plan, struct export *export, const char *iqn, json_t *account)
{
	json_t *host = json_pack("{ss so s{}}", "iqn", "", "account", account, "views");
	char lower[ISCSI_MAX_NAME + 1];
	const char *problem = NULL;

	if (!text_copy(lower, sizeof(lower), iqn))
		problem = "its name is too long";
	text_lower(lower);
	if (strpbrk(lower, "*?["))
		problem = "lunbox would take its name for a pattern";
	else if (json_object_get(export->hosts, lower))
		problem = "it is named twice";
	if (problem) {
		plan_note(plan, "%s: host %s is left out, since %s", export->iqn, iqn, problem);
		json_decref(host);
		return NULL;
	}
	set_text(host, "iqn", lower);
	json_object_set_new_nocheck(export->hosts, lower, host);
	return host;
}

void export_view(struct plan *plan, const struct export *export, json_t *host, long long number,
		 long long lun, bool read_only)
{
	json_t *views = json_object_get(host, "views");
	char key[NUMBER_SIZE];

	text_format(key, sizeof(key), "%lld", number);
	if (lun < 0 || lun > SCSI_MAX_LUN)
		plan_note(plan, "%s: LUN %lld of host %s is left out, since LUNs end at %d",
			  export->iqn, lun, get_text(host, "iqn"), SCSI_MAX_LUN);
	else if (json_object_get(views, key))
		plan_note(plan,
			  "%s: LUN %lld of host %s is left out, since it has that disk at another "
			  "LUN too",
			  export->iqn, lun, get_text(host, "iqn"));
	else
		json_object_set_new(views, key,
				    json_pack("{sI sb}", "lun", lun == number ? PLAN_OWN_LUN : lun,
					      "read_only", read_only));
}

void export_guests(struct export *export, json_t *account, bool read_only)
{
	json_object_set_new(export->guests, "account", account);
	json_object_set_new(export->guests, "read_only", json_boolean(read_only));
}

bool export_equal(const struct export *a, const struct export *b)
{
	return json_equal(a->luns, b->luns) && json_equal(a->hosts, b->hosts) &&
	       json_equal(a->guests, b->guests);
}

/* Portals */

static void add_portal(struct plan *plan, const char *listen, const char *tag)
{
	json_t *keys = json_object();
	char name[PLAN_NAME_SIZE], hint[PLAN_NAME_SIZE];
	bool gets_tag = *tag != '-' && !json_object_get(plan->tags, tag);

	set_text(keys, "listen", *listen ? listen : NULL);
	if (gets_tag)
		set_text(keys, "tag", tag);
	text_format(hint, sizeof(hint), "%s%s", *listen == '[' ? "ipv6 " : "", listen);
	plan_add(plan, PLAN_PORTAL, hint, keys, name);
	set_text(plan->portals, listen, name);
	if (gets_tag)
		set_text(plan->tags, tag, name);
}

/* Other targets give a tag to a group of addresses of one target, and lunbox to one address. */
static const char *portal_for(struct plan *plan, const struct export *export, const json_t *portal)
{
	const char *listen = get_text(portal, "listen") ? get_text(portal, "listen") : "";
	char tag[NUMBER_SIZE];

	text_format(tag, sizeof(tag), "%lld", json_integer_value(json_object_get(portal, "tag")));
	if (!json_object_get(plan->portals, listen))
		add_portal(plan, listen, tag);

	const char *name = get_text(plan->portals, listen), *owner = get_text(plan->tags, tag);

	if (!owner || strcmp(owner, name) != 0)
		plan_note(plan,
			  "%s: [portal %s] does not keep its tag, %s; hosts that use it must "
			  "discover the target again",
			  export->iqn, name,
			  *tag == '-' ? "which is not known"
				      : "since each portal has one tag of its own");
	return name;
}

static void add_entry(json_t *list, const char *name, json_int_t lun)
{
	json_object_set_new(list, name, json_integer(lun));
}

/* Hosts */

/* Targets share a section where they have the same host with the same account. */
static const char *initiator_for(struct plan *plan, const char *iqn, json_t *account)
{
	json_t *keys = json_object(), *names = json_object_get(plan->initiators, iqn), *known;
	char name[PLAN_NAME_SIZE];
	size_t i;

	set_text(keys, "iqn", *iqn ? iqn : NULL);
	json_object_update(keys, account);
	if (plan->discovery_chap && json_object_get(account, "chap_user"))
		set_text(keys, "discovery_chap", plan->discovery_chap);
	json_array_foreach(names, i, known)
		if (json_equal(keys, json_object_get(plan->sections[PLAN_INITIATOR],
						     json_string_value(known)))) {
			json_decref(keys);
			return json_string_value(known);
		}
	if (!names)
		json_object_set_new_nocheck(plan->initiators, iqn, names = json_array());
	plan_add(plan, PLAN_INITIATOR, strcmp(iqn, PLAN_EVERY_HOST) ? iqn : "everyone", keys, name);
	json_array_append_new(names, known = json_string(name));
	return json_string_value(known);
}

/*
 * No list can say "everyone else", so a named host gets the guests' rights too. That must give it
 * no LU that it lacked and no way round its secret, nor make it a reader.
 */
static bool is_at_odds_with_guests(const struct export *export, const json_t *host)
{
	const json_t *own = json_object_get(host, "account"),
		     *theirs = json_object_get(export->guests, "account");
	const json_t *secret = json_object_get(own, "chap_secret"),
		     *their_secret = json_object_get(theirs, "chap_secret");
	const char *number;
	json_t *keys;

	json_object_foreach(export->luns, number, keys)
		if (!json_object_get(json_object_get(host, "views"), number))
			return true;
	return !secret != !their_secret ||
	       (json_is_true(json_object_get(export->guests, "read_only")) &&
		json_equal(secret, their_secret));
}

/* Returns the guests' entry in allow lists, or NULL. */
static const char *name_guests(struct plan *plan, const struct export *export)
{
	json_t *account = json_object_get(export->guests, "account"), *host;
	const char *iqn;

	if (!account)
		return NULL;
	json_object_foreach(export->hosts, iqn, host)
		if (is_at_odds_with_guests(export, host)) {
			plan_note(plan,
				  "%s: hosts without an ACL (generate_node_acls) are left out, "
				  "since %s would get their rights too; give each a section",
				  export->iqn, iqn);
			return NULL;
		}
	return json_object_size(account) ? initiator_for(plan, PLAN_EVERY_HOST, account) : "any";
}

static void set_lists(json_t *keys, json_t *writers, json_t *readers)
{
	json_object_set_new(keys, "allow", writers);
	json_object_set_new(keys, "allow_read_only", readers);
}

/* `hosts` has them by their sections' names. The target's lists limit the guests. */
static void restrict_lun(json_t *keys, const char *number, json_t *hosts, const char *guests)
{
	json_t *writers = json_object(), *readers = json_object(), *host;
	bool is_plain = true;
	const char *name;

	json_object_foreach(hosts, name, host) {
		const json_t *view = json_object_get(json_object_get(host, "views"), number);
		json_int_t lun = json_integer_value(json_object_get(view, "lun"));
		bool reads = json_is_true(json_object_get(view, "read_only"));

		if (view)
			add_entry(reads ? readers : writers, name, lun);
		is_plain &= view && !reads && lun == PLAN_OWN_LUN;
	}
	if (guests)
		add_entry(writers, guests, PLAN_OWN_LUN);
	set_lists(keys, writers, readers);
	if (is_plain) {
		json_object_del(keys, "allow");
		json_object_del(keys, "allow_read_only");
	}
}

static void add_luns(struct plan *plan, const struct export *export, const char *target,
		     json_t *hosts, const char *guests)
{
	char name[PLAN_NAME_SIZE + NUMBER_SIZE];
	const char *number;
	json_t *shared;

	json_object_foreach(export->luns, number, shared) {
		json_t *keys = json_copy(shared);

		restrict_lun(keys, number, hosts, guests);
		text_format(name, sizeof(name), "%s/%s", target, number);
		json_object_set_new(plan->sections[PLAN_LUN], name, keys);
	}
}

static json_t *describe_target(struct plan *plan, const struct export *export)
{
	json_t *keys = json_object(), *portals = json_object(), *portal;
	size_t i;

	set_text(keys, "iqn", export->iqn);
	if (strpbrk(export->iqn, "ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
		set_text(keys, "keep_case", "yes");
	if (export->alias && *export->alias)
		set_text(keys, "alias", export->alias);
	json_array_foreach(export->portals, i, portal)
		add_entry(portals, portal_for(plan, export, portal), PLAN_OWN_LUN);
	json_object_set_new(keys, "portals", portals);
	return keys;
}

void export_to_plan(struct plan *plan, const struct export *export)
{
	json_t *keys = describe_target(plan, export), *hosts = json_object(), *host;
	json_t *writers = json_object(), *readers = json_object();
	const char *guests = name_guests(plan, export), *iqn;
	char target[PLAN_NAME_SIZE];

	json_object_foreach(export->hosts, iqn, host) {
		const char *name = initiator_for(plan, iqn, json_object_get(host, "account"));

		json_object_set(hosts, name, host);
		add_entry(writers, name, PLAN_OWN_LUN);
	}
	if (guests)
		add_entry(json_is_true(json_object_get(export->guests, "read_only")) ? readers
										     : writers,
			  guests, PLAN_OWN_LUN);
	set_lists(keys, writers, readers);
	plan_add(plan, PLAN_TARGET, export->iqn, keys, target);
	add_luns(plan, export, target, hosts, guests);
	json_decref(hosts);
}
