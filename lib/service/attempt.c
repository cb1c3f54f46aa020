/* One try to open a store: what it is told of the configuration, and the state that it yields. */
#include <stdlib.h>
#include <string.h>

#include "service/life_cycle.h"

void section_of(const struct config_lun *lun, char section[SECTION_SIZE])
{
	text_format(section, SECTION_SIZE, "%s/%u", lun->target->iqn, lun->number);
}

/* Only read-only LUs may share a path. */
static bool path_is_shared(const struct config *config, const struct config_lun *lun)
{
	return lun->settings.read_only && config_lun_with_path(config, lun->path, 1);
}

/* Files on the command line have no section: each run may put others at their LUNs. */
static void find_place(struct record_place *place, const char *folder, const struct config *config,
		       const struct config_lun *lun)
{
	char section[SECTION_SIZE];

	section_of(lun, section);
	record_place_init(place, folder, lun->path, config->file ? section : NULL,
			  path_is_shared(config, lun));
}

static bool have_record_name(const void *context, const char *name)
{
	const struct config *config = context;

	for (size_t i = 0; i < config->lun_count; i++) {
		struct record_place place;

		find_place(&place, "", config, config_lun_at(config, i));
		if (!strcmp(place.name, name))
			return true;
	}
	return false;
}

static const char *path_at(const void *context, size_t index)
{
	const struct config *config = context;

	return index < config->lun_count ? config_lun_at(config, index)->path : NULL;
}

static const char *path_of(const void *config, const char *section)
{
	const char *slash = strrchr(section, '/');
	char name[SECTION_SIZE];

	if (!slash)
		return NULL;
	text_format(name, sizeof(name), "%.*s", (int)(slash - section), section);

	const struct config_target *target = config_find_target_by_iqn(config, name);

	if (!target)
		return NULL;
	text_format(name, sizeof(name), "%s%s", target->section.name, slash);

	const struct config_lun *lun = config_find_lun(config, name);

	return lun ? lun->path : NULL;
}

/*
 * An empty state folder is either the first start or a bare mount point. These are the signs of the
 * second, or of an empty disk that hosts would take for their old one.
 */
static enum state_doubt doubt_of(const struct served_lu *served)
{
	const struct service *service = service_of(served);
	const struct lu_identity *identity = &served->lun->settings.identity;
	bool is_inside =
		!strncmp(served->lun->path, service->state_dir, strlen(service->state_dir)) &&
		strcmp(service->state_dir, CONFIG_SYSTEM_STATE_DIR) != 0;

	if (!served->config->file || !served->is_from_the_start)
		return DOUBT_NOTHING;
	if (service->state_dir_was_missing || is_inside)
		return DOUBT_NEW_DISKS;
	return identity->serial[0] || identity->naa_length ? DOUBT_EMPTY_DISKS : DOUBT_NOTHING;
}

void attempt_describe(struct store_opening *opening, const struct config *config,
		      const struct config_lun *lun, const char *state_dir)
{
	opening->name = lun->section.name;
	opening->path = lun->path;
	opening->size = lun->size;
	opening->block_size = lun->settings.block_size;
	opening->read_only = lun->settings.read_only;
	opening->direct = lun->direct;
	opening->keeps_no_record = lun->type == LUN_TYPE_CDROM;
	opening->ceph_config = lun->ceph_config;
	opening->ceph_user = lun->ceph_user;
	find_place(&opening->place, state_dir, config, lun);
}

struct attempt *attempt_create(struct served_lu *served, void (*done)(struct work *))
{
	const struct config_lun *lun = served->lun;
	struct attempt *attempt = calloc(1, sizeof(*attempt));

	if (!attempt)
		return NULL;

	struct store_opening *opening = &attempt->opening;

	attempt->served = served;
	attempt->config = config_ref(served->config);
	attempt->latest = config_ref(served->target->loop->config);
	opening->engine = served->target->loop->engine;
	attempt_describe(opening, attempt->latest, lun, service_of(served)->state_dir);
	opening->recreate = !served->config->file;
	opening->must_create = served->must_create;
	opening->accepts = served->accepts;
	opening->accepts_lost_writes = served->accepts && served->succeeds_damage;
	opening->doubt = doubt_of(served);
	if (served->config->file)
		section_of(lun, opening->section);
	opening->catalog = service_of(served)->catalog;
	opening->ticket =
		served->is_from_a_put ? CATALOG_BY_NEWS : catalog_draw_ticket(opening->catalog);
	opening->lus =
		(struct configured_lus){ attempt->latest, path_at, path_of, have_record_name };
	opening->bequest = served->heritage.bequest;
	opening->boot_id = service_of(served)->boot_id;
	standby_make_label(served, opening->label);
	work_init(&opening->job.done, done);
	return attempt;
}

void attempt_free(struct attempt *attempt)
{
	state_free(&attempt->state);
	config_unref(attempt->config);
	config_unref(attempt->latest);
	free(attempt->opening.record);
	free(attempt->save.data);
	free(attempt);
}

/* A store with a unique name needs no record until there is more to keep than an identity. */
bool attempt_load_record(struct attempt *attempt)
{
	struct store_opening *opening = &attempt->opening;
	const struct store_info *info = opening->store ? opening->store->info : NULL;
	bool shared = info && info->shared;
	const char *damage = NULL;

	if (opening->record && !opening->keeps_no_record)
		damage = state_decode(&attempt->state, opening->record, opening->record_length,
				      shared ? "" : service_of(attempt->served)->boot_id);
	else if (info && info->unique_name)
		state_derive(&attempt->state, info->unique_name);
	if (shared)
		state_inherit(&attempt->state, info->sharing ? info->sharing->gateway : 0);
	if (damage)
		text_format(opening->problem, sizeof(opening->problem), UNUSABLE_RECORD,
			    opening->record_location, damage);
	return !damage;
}

bool hold_identity(struct served_lu *served, const struct lu_settings *settings,
		   const struct lu_state *state)
{
	struct lu_identity identity = identity_choose(&settings->identity, &state->identity);

	return identities_hold(&service_of(served)->identities, &served->identity, &identity);
}
