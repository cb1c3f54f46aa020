#include "cli/import/saveconfig.h"

#include <stdlib.h>
#include <string.h>

#include "cli/import/lio.h"
#include "config/config.h"
#include "util/text.h"

#define TOP "the top of the file"

static json_t *parse(struct plan *plan, const void *bytes, size_t length)
{
	char *text = config_decode_text(bytes, length);
	json_error_t error;
	json_t *root = text ? json_loads(text, JSON_REJECT_DUPLICATES, &error) : NULL;
	/* jansson goes on to quote the file, which holds secrets. */
	const char *quote = text && !root ? strstr(error.text, " near '") : NULL;

	if (!text)
		plan_fail(plan, "it is not text in UTF-8 or UTF-16");
	else if (!root)
		plan_fail(plan, "line %d: %.*s; give the JSON that targetcli saveconfig writes",
			  error.line, quote ? (int)(quote - error.text) : JSON_ERROR_TEXT_LENGTH,
			  error.text);
	else if (!json_object_get(root, "targets"))
		plan_fail(plan, "it has no \"targets\"; give the JSON that targetcli saveconfig "
				"writes");
	free(text);
	return root;
}

static void index_backstore(struct lio *lio, json_t *store)
{
	json_t *path = json_sprintf("/backstores/%s/%s", lio_name(lio, store, "plugin"),
				    lio_name(lio, store, "name"));

	if (json_object_get(lio->backstores, json_string_value(path)))
		plan_fail(lio->plan, "%s is there twice", json_string_value(path));
	json_object_set(lio->backstores, json_string_value(path), store);
	json_decref(path);
}

static void take_discovery(struct lio *lio, json_t *fabric)
{
	char name[PLAN_NAME_SIZE];

	lio_at(lio, "discovery");
	if (strcmp(lio_name(lio, fabric, "name"), "iscsi") != 0 ||
	    !lio_flag(lio, fabric, "discovery_enable_auth", false))
		return;

	json_t *account = lio_account(lio, fabric, "discovery_"), *keys;

	if (!json_object_size(account)) {
		lio_note(lio,
			 "LIO demands CHAP and has no secret for it, so no host could discover "
			 "targets; now each can discover those that it may use");
		json_decref(account);
		return;
	}
	keys = json_pack("{ss ss}", "iqn", PLAN_EVERY_HOST, "discovery_chap", "only");
	json_object_update_new(keys, account);
	plan_add(lio->plan, PLAN_INITIATOR, "discovery", keys, name);
}

static void take_root(struct lio *lio, json_t *root)
{
	json_t *stores = lio_list(lio, root, "storage_objects"),
	       *fabrics = lio_list(lio, root, "fabric_modules"),
	       *targets = lio_list(lio, root, "targets"), *entry;
	const char *path;
	size_t i;

	lio_note_unknown(lio, root, "storage_objects fabric_modules targets");
	json_array_foreach(stores, i, entry) {
		lio_at(lio, "entry %zu of \"storage_objects\"", i + 1);
		index_backstore(lio, entry);
	}
	json_array_foreach(fabrics, i, entry)
		take_discovery(lio, entry);
	json_array_foreach(targets, i, entry) {
		lio_at(lio, "entry %zu of \"targets\"", i + 1);
		lio_target(lio, entry);
	}
	json_object_foreach(lio->backstores, path, entry)
		if (!json_object_get(lio->used, path))
			plan_note(lio->plan, "%s: it is left out, since no iSCSI target serves it",
				  path);
}

bool saveconfig_read(struct plan *plan, const void *bytes, size_t length)
{
	struct lio lio = { plan, json_object(), json_object(), TOP };
	json_t *root = parse(plan, bytes, length);

	/* LIO has one account for discovery, or none. */
	plan->discovery_chap = "never";
	plan_note(plan, "persistent reservations, even those with APTPL, which the file does not "
			"hold; a cluster must register its keys again");
	plan_note(plan, "a vendor_id, product_id, revision or company_id that was set in configfs, "
			"which the file does not hold either");
	plan_note(plan, "LIO's limits on transfers and queues, and its T10 vendor identifiers "
			"(/dev/disk/by-id/scsi-1*)");
	take_root(&lio, root);
	json_decref(lio.backstores);
	json_decref(lio.used);
	json_decref(root);
	return !plan->error[0];
}
