#include "service/vacancies.h"

#include <string.h>

#include "config/access.h"
#include "scsi/core/nexus.h"
#include "service/life_cycle.h"
#include "store/records/place.h"
#include "util/json.h"

/* A host that has crashed never logs out. */
enum { MOST_HOLDS = 65536 };
enum { NUMBER_KEY_SIZE = 8, HOST_KEY_SIZE = NUMBER_KEY_SIZE + INITIATOR_NAME_SIZE };

#define FORGOTTEN_DISK ""

static const char *lun_key(char key[NUMBER_KEY_SIZE], int number)
{
	text_format(key, NUMBER_KEY_SIZE, "%d", number);
	return key;
}

/* Each session has devices of its own, so a host counts once for each. */
static const char *host_key(char key[HOST_KEY_SIZE], const struct nexus *nexus)
{
	text_format(key, HOST_KEY_SIZE, "%u %s", nexus->port->relative_id, nexus->initiator);
	return key;
}

static const char *initiator_in(const char *host_key)
{
	return strchr(host_key, ' ') + 1;
}

static void announce_change(struct vacancies *all)
{
	all->changes++;
	if (all->is_posted || !all->changed.run)
		return;
	all->is_posted = true;
	runtime_post(all->main_loop, &all->changed);
}

bool vacancies_init(struct vacancies *all, struct runtime *main_loop)
{
	*all = (struct vacancies){ .main_loop = main_loop, .targets = json_object() };
	pthread_mutex_init(&all->lock, NULL);
	return all->targets;
}

void vacancies_destroy(struct vacancies *all)
{
	json_decref(all->targets);
	pthread_mutex_destroy(&all->lock);
}

/* The table */

/* Gives the member, which is made if it is missing. NULL means no memory. */
static json_t *object_in(json_t *object, const char *key)
{
	if (!json_object_get(object, key))
		json_object_set_new(object, key, json_object());
	return json_object_get(object, key);
}

static void move_to_the_end(json_t *object, const char *key)
{
	json_t *value = json_incref(json_object_get(object, key));

	json_object_del(object, key);
	json_object_set_new(object, key, value);
}

static size_t count_holds(json_t *targets)
{
	const char *iqn, *host;
	json_t *hosts, *holds;
	size_t count = 0;

	json_object_foreach(targets, iqn, hosts)
		json_object_foreach(hosts, host, holds)
			count += json_object_size(holds);
	return count;
}

static void drop_if_empty(json_t *object, const char *key)
{
	if (!json_object_size(json_object_get(object, key)))
		json_object_del(object, key);
}

/* What has not changed for the longest time comes first, at each level. */
static void drop_oldest(json_t *targets)
{
	void *target = json_object_iter(targets);
	json_t *hosts = json_object_iter_value(target);
	void *host = json_object_iter(hosts);
	json_t *holds = json_object_iter_value(host);

	json_object_del(holds, json_object_iter_key(json_object_iter(holds)));
	drop_if_empty(hosts, json_object_iter_key(host));
	drop_if_empty(targets, json_object_iter_key(target));
}

/* Removals and logouts */

/* The host may be away, so only its name is known. */
static int lun_for_host(const struct config_lun *lun, const char *initiator)
{
	char name[INITIATOR_NAME_SIZE];
	uint64_t sas_address;

	if (initiator_is_sas(initiator) &&
	    text_parse_sas_address(initiator + strlen(SAS_NAME_PREFIX), &sas_address))
		return access_lun_by_name(lun, NULL, sas_address);
	text_format(name, sizeof(name), "%.*s", (int)strcspn(initiator, ","), initiator);
	return access_lun_by_name(lun, name, 0);
}

/* Gives the LUN of the host's device that is about to lose its disk, or -1. */
static int vacated_lun(const struct nexus *nexus, const struct served_lu *served,
		       const struct config_lun *next)
{
	int lun = nexus_device_lun(nexus, served->lu);

	if (lun >= 0 && next &&
	    lun_for_host(served->lun, nexus->initiator) == lun_for_host(next, nexus->initiator))
		return -1;
	return lun;
}

static void add_holds(json_t *hosts, const struct served_lu *served, const struct config_lun *next)
{
	char host[HOST_KEY_SIZE], number[NUMBER_KEY_SIZE], stem[RECORD_NAME_SIZE];

	record_stem_for(stem, served->lun->path);

	json_t *disk = json_string(stem);

	list_for_each(nexus, &served->target->core->nexuses, struct nexus, in_target) {
		int lun = vacated_lun(nexus, served, next);

		if (lun < 0)
			continue;
		json_object_set(object_in(hosts, host_key(host, nexus)), lun_key(number, lun),
				disk);
		move_to_the_end(hosts, host);
	}
	json_decref(disk);
}

static bool has_witness(const struct served_lu *served, const struct config_lun *next)
{
	list_for_each(nexus, &served->target->core->nexuses, struct nexus, in_target)
		if (vacated_lun(nexus, served, next) >= 0)
			return true;
	return false;
}

void vacancy_note(const struct served_lu *served, const struct config_lun *next)
{
	struct service *service = service_of(served);
	struct vacancies *all = &service->vacancies;
	const char *iqn = served->target->core->device_name;

	/* Hosts expect a drive's disc to change. */
	if (service->context.stopping || served->is_on_trial ||
	    served->lun->type == LUN_TYPE_CDROM || !has_witness(served, next))
		return;
	pthread_mutex_lock(&all->lock);
	add_holds(object_in(all->targets, iqn), served, next);
	move_to_the_end(all->targets, iqn);
	for (size_t count = count_holds(all->targets); count > MOST_HOLDS; count--)
		drop_oldest(all->targets);
	announce_change(all);
	pthread_mutex_unlock(&all->lock);
}

void vacancies_note_logout(const struct nexus *nexus)
{
	const struct served_target *target = nexus->target->owner;
	struct service *service = target->loop->service;
	struct vacancies *all = &service->vacancies;
	const char *iqn = nexus->target->device_name;
	char host[HOST_KEY_SIZE];

	/* A stop asks for the logout, and then Linux keeps its devices and comes back. */
	if (service->context.stopping)
		return;
	pthread_mutex_lock(&all->lock);
	if (!json_object_del(json_object_get(all->targets, iqn), host_key(host, nexus))) {
		drop_if_empty(all->targets, iqn);
		announce_change(all);
	}
	pthread_mutex_unlock(&all->lock);
}

/* The disks that come next */

static bool is_for_another(const json_t *holds, const char *number, const char *path, bool is_new)
{
	const char *disk = json_string_value(json_object_get(holds, number));
	char stem[RECORD_NAME_SIZE];

	if (!disk || is_new)
		return disk;
	record_stem_for(stem, path);
	return strcmp(disk, stem) != 0;
}

bool vacancies_hold_lun(struct vacancies *all, const char *iqn, uint16_t number, const char *path,
			bool is_new)
{
	char key[NUMBER_KEY_SIZE];
	bool is_held = false;
	const char *host;
	json_t *holds;

	lun_key(key, number);
	pthread_mutex_lock(&all->lock);

	json_t *hosts = json_object_get(all->targets, iqn);

	json_object_foreach(hosts, host, holds)
		if ((is_held = is_for_another(holds, key, path, is_new)))
			break;
	pthread_mutex_unlock(&all->lock);
	return is_held;
}

static void warn(const struct config_lun *lun, const char *initiator, size_t count,
		 json_t *warnings)
{
	char text[1024];

	text_format(text, sizeof(text),
		    "lun %s is where %s%s had another disk or path, and has not logged out since; "
		    "unless this is the same disk, have it log out or drop its old device at once, "
		    "or it may write to this one",
		    lun->section.name, initiator, count > 1 ? " (among other sessions)" : "");
	log_warning(NULL, "%s", text);
	json_array_append_new(warnings, json_text(text));
}

void vacancies_fill(struct vacancies *all, const struct config_lun *lun, bool is_new,
		    json_t *warnings)
{
	char key[NUMBER_KEY_SIZE], initiator[INITIATOR_NAME_SIZE];
	const char *host;
	size_t count = 0;
	json_t *holds;
	void *next;

	pthread_mutex_lock(&all->lock);

	json_t *hosts = json_object_get(all->targets, lun->target->iqn);

	json_object_foreach_safe(hosts, next, host, holds) {
		lun_key(key, lun_for_host(lun, initiator_in(host)));
		if (!is_for_another(holds, key, lun->path, is_new))
			continue;
		count++;
		text_copy(initiator, sizeof(initiator), initiator_in(host));
		json_object_del(holds, key);
		drop_if_empty(hosts, host);
	}
	if (count) {
		drop_if_empty(all->targets, lun->target->iqn);
		announce_change(all);
	}
	pthread_mutex_unlock(&all->lock);
	if (count)
		warn(lun, initiator, count, warnings);
}

static bool forget_disk(json_t *holds, const char *stem)
{
	const char *number;
	bool found = false;
	json_t *disk;

	json_object_foreach(holds, number, disk)
		if (!strcmp(json_string_value(disk), stem))
			found |= !json_object_set_new(holds, number, json_string(FORGOTTEN_DISK));
	return found;
}

void vacancies_forget_path(struct vacancies *all, const char *path)
{
	char stem[RECORD_NAME_SIZE];
	const char *iqn, *host;
	json_t *hosts, *holds;

	record_stem_for(stem, path);
	pthread_mutex_lock(&all->lock);
	json_object_foreach(all->targets, iqn, hosts)
		json_object_foreach(hosts, host, holds)
			if (forget_disk(holds, stem))
				announce_change(all);
	pthread_mutex_unlock(&all->lock);
}

/* Copies */

void vacancies_acknowledge(struct vacancies *all)
{
	pthread_mutex_lock(&all->lock);
	all->is_posted = false;
	pthread_mutex_unlock(&all->lock);
}

uint64_t vacancies_count_changes(struct vacancies *all)
{
	pthread_mutex_lock(&all->lock);

	uint64_t changes = all->changes;

	pthread_mutex_unlock(&all->lock);
	return changes;
}

json_t *vacancies_export(struct vacancies *all)
{
	pthread_mutex_lock(&all->lock);

	json_t *copy = json_deep_copy(all->targets);

	pthread_mutex_unlock(&all->lock);
	return copy;
}

static bool is_sound_target(json_t *hosts)
{
	const char *host, *number;
	json_t *holds, *disk;

	json_object_foreach(hosts, host, holds) {
		if (!strchr(host, ' ') || !json_is_object(holds))
			return false;
		json_object_foreach(holds, number, disk)
			if (!json_is_string(disk))
				return false;
	}
	return json_is_object(hosts);
}

/* Gives NULL if it has a flaw. */
static json_t *sound_copy(const json_t *targets)
{
	json_t *copy = json_is_object(targets) ? json_deep_copy(targets) : NULL, *target;
	const char *iqn;

	json_object_foreach(copy, iqn, target) {
		if (!is_sound_target(target)) {
			json_decref(copy);
			return NULL;
		}
	}
	return copy;
}

bool vacancies_add_saved(struct vacancies *all, const json_t *targets)
{
	json_t *copy = sound_copy(targets);

	pthread_mutex_lock(&all->lock);

	/* What is known is the newer. */
	bool is_added = !json_object_update_recursive(copy, all->targets);

	json_decref(is_added ? all->targets : copy);
	if (is_added)
		all->targets = copy;
	pthread_mutex_unlock(&all->lock);
	return is_added;
}

bool vacancies_import(struct vacancies *all, const json_t *targets)
{
	json_t *copy = targets ? sound_copy(targets) : json_object();

	if (!copy)
		return false;
	pthread_mutex_lock(&all->lock);
	/* The old daemon may not have saved its last change. */
	if (!json_equal(all->targets, copy))
		announce_change(all);
	json_decref(all->targets);
	all->targets = copy;
	pthread_mutex_unlock(&all->lock);
	return true;
}
