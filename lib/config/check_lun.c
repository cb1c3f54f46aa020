/* The rules that span the keys of an LU, or several LUs. */
#include <limits.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "config/check.h"
#include "store/drivers/rbd/module.h"
#include "store/drivers/rbd/name.h"
#include "util/text.h"

static void join_target(struct loader *loader, const struct draft *draft)
{
	struct config_lun *lun = draft->object;
	const char *slash = strchr(lun->section.name, '/');
	char name[CONFIG_MAX_NAME + 1];

	text_format(name, sizeof(name), "%.*s", (int)(slash - lun->section.name),
		    lun->section.name);
	lun->number = (uint16_t)strtoul(slash + 1, NULL, 10);

	struct config_target *target =
		(struct config_target *)model_find(loader->model, KIND_TARGET, name);
	const char *nearest = target ? NULL : nearest_section(loader, KIND_TARGET, name);

	lun->target = target;
	if (target && loader_use(loader, draft, draft->place, &target->section))
		target->lun_count++;
	else if (nearest)
		report_lack(loader, draft->place, "there is no [target %s]; did you mean \"%s\"?",
			    name, nearest);
	else if (!target)
		report_lack(loader, draft->place, "there is no [target %s]; add that section",
			    name);
}

static void check_sata(struct loader *loader, const struct draft *draft)
{
	enum { MAX_ATA_SERIAL = 20 };
	struct lu_settings *settings = &((struct config_lun *)draft->object)->settings;
	const char *lacking = settings->removable ? "removable" : "sanitize";

	if (settings->removable || settings->sanitize)
		report_error(loader, place_of(draft, lacking),
			     "a SATA disk cannot have %s; remove the line, or use type = disk",
			     lacking);
	if (strlen(settings->identity.serial) > MAX_ATA_SERIAL)
		report_error(loader, place_of(draft, "serial"),
			     "a SATA disk's serial has at most %d characters; shorten it",
			     MAX_ATA_SERIAL);
	/* SAT prescribes this vendor, and tools look for it. */
	if (!attempted(draft, "vendor"))
		text_copy(settings->vendor, sizeof(settings->vendor), "ATA");
	if (!attempted(draft, "product"))
		text_copy(settings->product, sizeof(settings->product), "LUNBOX SATA DISK");
}

/* Hosts know a drive by these whatever its medium is, so the recipe must never change. */
static void derive_drive_identity(struct config_lun *lun)
{
	enum { SERIAL_BYTES = 10, NAA_BYTES = 8, NAA_LOCALLY_ASSIGNED = 0x30 };
	struct lu_identity *identity = &lun->settings.identity;
	char name[ISCSI_MAX_NAME + sizeof("/16383")];
	uint8_t digest[SHA256_DIGEST_LENGTH];

	text_format(name, sizeof(name), "%s/%u", lun->target->iqn, lun->number);
	SHA256((const uint8_t *)name, strlen(name), digest);
	if (!identity->serial[0])
		text_hex(identity->serial, digest, SERIAL_BYTES);
	if (identity->naa_length)
		return;
	memcpy(identity->naa, digest + SERIAL_BYTES, NAA_BYTES);
	identity->naa[0] = NAA_LOCALLY_ASSIGNED | (identity->naa[0] & 0x0f);
	identity->naa_length = NAA_BYTES;
}

static void check_cdrom(struct loader *loader, const struct draft *draft)
{
	enum { CD_BLOCK = 2048 };
	static const char *const disk_keys[] = {
		"size",	       "block_size", "physical_block_size", "rotation_rate",   "thin",
		"write_cache", "sanitize",   "stoppable",	    "wait_for_spinup", "swp",
	};
	struct config_lun *lun = draft->object;
	struct lu_settings *settings = &lun->settings;

	for (size_t i = 0; i < ARRAY_SIZE(disk_keys); i++)
		if (attempted(draft, disk_keys[i]))
			report_error(loader, place_of(draft, disk_keys[i]),
				     "a CD-ROM cannot have %s; remove the line", disk_keys[i]);
	if (attempted(draft, "read_only") && !settings->read_only)
		report_error(loader, place_of(draft, "read_only"),
			     "a CD-ROM is always read-only; remove the line");
	if (attempted(draft, "removable") && !settings->removable)
		report_error(loader, place_of(draft, "removable"),
			     "a CD-ROM is always removable; remove the line");
	settings->read_only = settings->removable = true;
	settings->thin = false;
	settings->block_size = CD_BLOCK;
	if (!attempted(draft, "product"))
		text_copy(settings->product, sizeof(settings->product), "CD-ROM");
	if (lun->target && lun->target->iqn)
		derive_drive_identity(lun);
}

static void claim_host_luns(struct loader *loader, const struct draft *draft, const char *key,
			    const struct config_allow *allow)
{
	struct config_lun *lun = draft->object;
	char claim[2 * CONFIG_MAX_NAME + sizeof("  16383")];

	for (size_t i = 0; lun->target && i < allow->count; i++) {
		const struct config_grant *grant = &allow->grants[i];
		const char *host = grant->initiator->section.name;

		if (grant->lun == OWN_LUN)
			continue;
		lun->has_host_luns = true;
		text_format(claim, sizeof(claim), "%s %s %u", lun->target->section.name, host,
			    grant->lun);

		const struct config_section *owner = take(loader, draft, BY_HOST_LUN, claim);

		text_format(claim, sizeof(claim), "%s/%u", lun->target->section.name, grant->lun);
		loader_index(loader, draft->section, BY_HOST_LUN, claim);
		if (owner && owner != draft->section)
			report_clash(loader, place_of(draft, key),
				     "%s has [%s] as LUN %u already; give it another LUN here",
				     host, owner->title, grant->lun);
	}
}

static void check_file(struct loader *loader, const struct draft *draft)
{
	static const char *const ceph_keys[] = { "ceph_config", "ceph_user", "failover" };
	const struct config_lun *lun = draft->object;
	const struct config_section *owner = take(loader, draft, "path", lun->path);

	if (owner &&
	    !(lun->settings.read_only && ((const struct config_lun *)owner)->settings.read_only))
		report_clash(loader, place_of(draft, "path"),
			     "[%s] has the same path as %s; use another file, or set read_only "
			     "in both",
			     draft->title, MENTION(owner));
	for (size_t i = 0; i < ARRAY_SIZE(ceph_keys); i++)
		if (attempted(draft, ceph_keys[i]))
			report_error(loader, place_of(draft, ceph_keys[i]),
				     "%s is only for a path that starts with " IMAGE_PREFIX,
				     ceph_keys[i]);
}

static void check_image(struct loader *loader, const struct draft *draft, bool snapshot)
{
	struct config_lun *lun = draft->object;
	const char *absence = module_absence();
	char where[2 * PATH_MAX];

	text_format(where, sizeof(where), "%s\n%s", lun->ceph_config ? lun->ceph_config : "",
		    lun->path);

	const struct config_section *owner = snapshot ? NULL : take(loader, draft, "image", where);

	if (owner)
		report_clash(loader, place_of(draft, "path"),
			     "[%s] has the same image as %s, and only one can hold its lock; use "
			     "another image or a snapshot",
			     draft->title, MENTION(owner));
	loader_index(loader, draft->section, "path", lun->path);
	if (snapshot && attempted(draft, "read_only") && !lun->settings.read_only)
		report_error(loader, place_of(draft, "read_only"),
			     "a snapshot cannot be written; serve a clone of it instead");
	if (snapshot && lun->fails_over)
		report_error(loader, place_of(draft, "failover"),
			     "every gateway serves a snapshot at once, so it needs no failover");
	lun->settings.read_only |= snapshot;
	/* Not an error, so that the other LUs are served. */
	if (absence)
		report_warning(loader, place_of(draft, "path"), "[%s] cannot be served: %s",
			       draft->title, absence);
}

void check_lun(struct loader *loader, struct draft *draft)
{
	struct config_lun *lun = draft->object;
	const struct lu_settings *settings = &lun->settings;
	struct image_name image;
	char naa[2 * SCSI_MAX_NAA + 1];

	join_target(loader, draft);
	if (lun->type == LUN_TYPE_SATA)
		check_sata(loader, draft);
	if (lun->type == LUN_TYPE_CDROM)
		check_cdrom(loader, draft);
	claim_host_luns(loader, draft, "allow", &lun->allow);
	claim_host_luns(loader, draft, "allow_read_only", &lun->allow_read_only);
	check_lists_differ(loader, draft, &lun->allow, &lun->allow_read_only);
	if (lun->path && image_name_parse(lun->path, &image))
		check_image(loader, draft, image.snapshot[0]);
	else if (lun->path)
		check_file(loader, draft);
	require_unique(loader, draft, "serial", settings->identity.serial);
	text_hex(naa, settings->identity.naa, settings->identity.naa_length);
	require_unique(loader, draft, "naa", naa);
	if (settings->physical_block_size && settings->physical_block_size < settings->block_size)
		report_error(loader, place_of(draft, "physical_block_size"),
			     "physical_block_size is less than block_size; raise it, or remove the "
			     "line");
	lun->insists_on_thin = settings->thin && attempted(draft, "thin");
	lun->size += -lun->size % max_u64(settings->block_size, SCSI_MIN_BLOCK);
}

static int by_number(const void *a, const void *b)
{
	return (*(const struct config_lun *const *)a)->number -
	       (*(const struct config_lun *const *)b)->number;
}

static const struct config_grant *find_grant(const struct config_allow *allow,
					     const struct config_initiator *initiator)
{
	for (size_t i = 0; i < allow->count; i++)
		if (allow->grants[i].initiator == initiator)
			return &allow->grants[i];
	return NULL;
}

static bool shows_own_number(const struct config_lun *lun, const struct config_initiator *initiator)
{
	const struct config_grant *grant = find_grant(&lun->allow, initiator);

	if (!grant)
		grant = find_grant(&lun->allow_read_only, initiator);
	if (grant)
		return grant->lun == OWN_LUN;
	return lun->allow.any || lun->allow_read_only.any ||
	       (!lun->allow.set && !lun->allow_read_only.set);
}

/* Where two sections may be about one host, only its login can tell, and logs a warning. */
static void check_displaced(struct loader *loader, const struct draft *draft, const char *key,
			    const struct config_allow *allow)
{
	const struct config_lun *lun = draft->object;
	char name[CONFIG_MAX_NAME + sizeof("/65535")];

	for (size_t i = 0; lun->has_host_luns && i < allow->count; i++) {
		const struct config_grant *grant = &allow->grants[i];

		text_format(name, sizeof(name), "%s/%u", lun->target->section.name, grant->lun);

		const struct config_lun *other = config_find_lun(&loader->model->config, name);

		if (other && other != lun && shows_own_number(other, grant->initiator))
			report_clash(
				loader, place_of(draft, key),
				"%s has [lun %s] as LUN %u already; give it another LUN in one of "
				"the two, or keep it out of that one",
				grant->initiator->section.name, name, grant->lun);
	}
}

/* Where an LU has a draft, its target and the target's other LUs have one too. */
void check_attach_luns(struct loader *loader)
{
	list_for_each(draft, &loader->drafts[KIND_TARGET], struct draft, link) {
		struct config_target *target = draft->object;

		target->luns = loader_allocate(loader, target->lun_count * sizeof(void *));
		target->lun_count = 0;
		if (!target->luns)
			return;
	}
	list_for_each(draft, &loader->drafts[KIND_LUN], struct draft, link) {
		const struct config_lun *lun = draft->object;
		struct config_target *target = (struct config_target *)lun->target;

		target->luns[target->lun_count++] = lun;
		check_displaced(loader, draft, "allow", &lun->allow);
		check_displaced(loader, draft, "allow_read_only", &lun->allow_read_only);
	}
	list_for_each(draft, &loader->drafts[KIND_TARGET], struct draft, link) {
		struct config_target *target = draft->object;

		qsort(target->luns, target->lun_count, sizeof(void *), by_number);
	}
}
