/*
 * A target numbers its removals. A host has only the first and the last that it has witnessed, and
 * holds all between, so that a thousand hosts and a thousand LUs do not make a million entries.
 */
#include "service/vacancies.h"

#include <string.h>

#include "scsi/core/nexus.h"
#include "service/life_cycle.h"
#include "store/records/place.h"
#include "util/json.h"

/* For targets, and for the hosts of each, since a host that has crashed never logs out. */
enum { MOST_KEPT = 4096 };
enum { NUMBER_KEY_SIZE = 8, HOST_KEY_SIZE = NUMBER_KEY_SIZE + INITIATOR_NAME_SIZE };

static json_int_t number_in(const json_t *object, const char *member)
{
	return json_integer_value(json_object_get(object, member));
}

static const char *lun_key(char key[NUMBER_KEY_SIZE], uint16_t number)
{
	text_format(key, NUMBER_KEY_SIZE, "%u", number);
	return key;
}

/* Each session has devices of its own, so a host counts once for each. */
static const char *host_key(char key[HOST_KEY_SIZE], const struct nexus *nexus)
{
	text_format(key, HOST_KEY_SIZE, "%u %s", nexus->port->relative_id, nexus->initiator);
	return key;
}

static bool was_for(const json_t *vacancy, const char *disk)
{
	return vacancy && !strcmp(json_string_value(json_object_get(vacancy, "disk")), disk);
}

/* Gives the key of a host that holds the vacancy, or NULL. */
static const char *find_holder(const json_t *target, const json_t *vacancy)
{
	json_int_t removal = number_in(vacancy, "removal");
	const char *key;
	json_t *host;

	json_object_foreach(json_object_get(target, "hosts"), key, host)
		if (number_in(host, "first") <= removal && removal <= number_in(host, "last"))
			return key;
	return NULL;
}

/* Takes over the value, and drops the member that was set longest ago if there are too many. */
static void set_latest(json_t *object, const char *key, json_t *value)
{
	json_object_del(object, key);
	json_object_set_new(object, key, value);
	if (json_object_size(object) > MOST_KEPT)
		json_object_del(object, json_object_iter_key(json_object_iter(object)));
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

/* Removals */

/*
 * Gives its removal, or 0 without memory. The same disk keeps the one that it has, for a host that
 * was away while it came back or was reopened.
 */
static json_int_t add_vacancy(json_t *target, const struct config_lun *lun)
{
	char key[NUMBER_KEY_SIZE], disk[RECORD_NAME_SIZE];
	json_t *luns = json_object_get(target, "luns");
	const json_t *old = json_object_get(luns, lun_key(key, lun->number));

	record_stem_for(disk, lun->path);
	if (was_for(old, disk))
		return number_in(old, "removal");
	json_add_count(target, "removals", 1);

	json_int_t removal = number_in(target, "removals");

	json_object_set_new(luns, key, json_pack("{ss sI}", "disk", disk, "removal", removal));
	return removal;
}

static void add_witness(json_t *target, const struct nexus *nexus, json_int_t removal)
{
	char key[HOST_KEY_SIZE];
	json_t *hosts = json_object_get(target, "hosts");
	const json_t *old = json_object_get(hosts, host_key(key, nexus));
	json_int_t first = number_in(old, "first"), last = number_in(old, "last");

	set_latest(hosts, key,
		   json_pack("{sI sI}", "first", old && first < removal ? first : removal, "last",
			     last > removal ? last : removal));
}

static bool has_witness(const struct lu *lu)
{
	list_for_each(nexus, &lu->target->nexuses, struct nexus, in_target)
		if (nexus_may_have_device(nexus, lu))
			return true;
	return false;
}

static void note_removal(struct vacancies *all, const struct served_lu *served)
{
	const struct target *core = served->target->core;
	json_t *known = json_object_get(all->targets, core->device_name);
	json_t *target = known ? json_incref(known) : json_pack("{s{} s{}}", "luns", "hosts");
	json_int_t removal = add_vacancy(target, served->lun);

	if (!removal) {
		json_decref(target);
		return;
	}
	list_for_each(nexus, &core->nexuses, struct nexus, in_target)
		if (nexus_may_have_device(nexus, served->lu))
			add_witness(target, nexus, removal);
	set_latest(all->targets, core->device_name, target);
	announce_change(all);
}

void vacancy_note(const struct served_lu *served)
{
	struct service *service = service_of(served);

	/* Hosts expect a drive's disc to change. */
	if (service->context.stopping || served->is_on_trial ||
	    served->lun->type == LUN_TYPE_CDROM || !has_witness(served->lu))
		return;
	pthread_mutex_lock(&service->vacancies.lock);
	note_removal(&service->vacancies, served);
	pthread_mutex_unlock(&service->vacancies.lock);
}

/* Logouts */

static void drop_host(struct vacancies *all, const struct nexus *nexus)
{
	json_t *target = json_object_get(all->targets, nexus->target->device_name);
	json_t *luns = json_object_get(target, "luns"), *vacancy;
	char key[HOST_KEY_SIZE];
	const char *number;
	void *next;

	if (json_object_del(json_object_get(target, "hosts"), host_key(key, nexus)))
		return;
	json_object_foreach_safe(luns, next, number, vacancy)
		if (!find_holder(target, vacancy))
			json_object_del(luns, number);
	if (!json_object_size(luns))
		json_object_del(all->targets, nexus->target->device_name);
	announce_change(all);
}

void vacancies_note_logout(const struct nexus *nexus)
{
	const struct served_target *target = nexus->target->owner;
	struct service *service = target->loop->service;

	/* A stop asks for the logout, and then Linux keeps its devices and comes back. */
	if (service->context.stopping)
		return;
	pthread_mutex_lock(&service->vacancies.lock);
	drop_host(&service->vacancies, nexus);
	pthread_mutex_unlock(&service->vacancies.lock);
}

/* Questions */

static const char *find_host(const json_t *target, uint16_t number, const char *path)
{
	char key[NUMBER_KEY_SIZE], disk[RECORD_NAME_SIZE];
	const json_t *vacancy =
		json_object_get(json_object_get(target, "luns"), lun_key(key, number));

	if (!vacancy)
		return NULL;
	record_stem_for(disk, path);
	return was_for(vacancy, disk) ? NULL : find_holder(target, vacancy);
}

bool vacancy_find_host(struct vacancies *all, const char *iqn, uint16_t number, const char *path,
		       char host[INITIATOR_NAME_SIZE])
{
	pthread_mutex_lock(&all->lock);

	const char *key = find_host(json_object_get(all->targets, iqn), number, path);

	if (key && host)
		text_copy(host, INITIATOR_NAME_SIZE, strchr(key, ' ') + 1);
	pthread_mutex_unlock(&all->lock);
	return key;
}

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

/* Copies */

json_t *vacancies_export(struct vacancies *all)
{
	pthread_mutex_lock(&all->lock);

	json_t *copy = json_deep_copy(all->targets);

	pthread_mutex_unlock(&all->lock);
	return copy;
}

/* The bound leaves room to go on counting. */
static bool has_removal(const json_t *object, const char *member)
{
	return number_in(object, member) > 0 && number_in(object, member) < INT64_MAX / 2;
}

static bool is_sound_target(const json_t *target)
{
	json_t *luns = json_object_get(target, "luns"), *hosts = json_object_get(target, "hosts");
	const char *key;
	json_t *item;

	json_object_foreach(luns, key, item)
		if (!json_is_string(json_object_get(item, "disk")) || !has_removal(item, "removal"))
			return false;
	json_object_foreach(hosts, key, item)
		if (!strchr(key, ' ') || !has_removal(item, "first") || !has_removal(item, "last"))
			return false;
	return json_is_object(luns) && json_is_object(hosts) && has_removal(target, "removals");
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

	bool is_added = !json_object_update_missing(all->targets, copy);

	json_decref(copy);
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
