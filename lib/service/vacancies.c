#include "service/vacancies.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/nexus.h"

struct vacancy {
	struct list link;
	struct hash_node by_number;
	uint16_t number;
	uint64_t last_session; /* Later ones have never seen the disk. */
	char *path;
};

static struct vacancy *find(const struct served_target *target, uint16_t number)
{
	struct hash_node *found = hash_find(&target->vacancies_by_number, number);

	return found ? container_of(found, struct vacancy, by_number) : NULL;
}

static void drop(struct served_target *target, struct vacancy *vacancy)
{
	hash_remove(&target->vacancies_by_number, &vacancy->by_number);
	list_remove(&vacancy->link);
	free(vacancy->path);
	free(vacancy);
}

/* Takes over the path, which may be NULL. */
static void add(struct served_target *target, struct vacancy model)
{
	struct vacancy *vacancy = find(target, model.number);

	if (vacancy)
		drop(target, vacancy);
	vacancy = model.path ? malloc(sizeof(*vacancy)) : NULL;
	if (!vacancy) {
		free(model.path);
		return;
	}
	*vacancy = model;
	list_append(&target->vacancies, &vacancy->link);
	hash_insert(&target->vacancies_by_number, &vacancy->by_number, model.number);
}

void vacancy_note(const struct served_lu *served)
{
	struct served_target *target = served->target;
	uint64_t last_session = 0;

	/* Hosts expect a drive's disc to change. */
	if (served->is_on_trial || served->lun->type == LUN_TYPE_CDROM)
		return;
	list_for_each(nexus, &target->core->nexuses, struct nexus, in_target)
		if (nexus_session(nexus) && nexus_may_reach(nexus, served->lu))
			last_session = max_u64(last_session, nexus->session_id);
	if (last_session)
		add(target, (struct vacancy){ .number = served->lun->number,
					      .last_session = last_session,
					      .path = strdup(served->lun->path) });
}

const struct nexus *vacancy_find_host(const struct served_target *target, uint16_t number,
				      const char *path)
{
	const struct vacancy *vacancy = find(target, number);

	if (!vacancy || !strcmp(vacancy->path, path))
		return NULL;
	list_for_each(nexus, &target->core->nexuses, struct nexus, in_target)
		if (nexus_session(nexus) && nexus->session_id <= vacancy->last_session)
			return nexus;
	return NULL;
}

void vacancies_free(struct served_target *target)
{
	list_for_each(vacancy, &target->vacancies, struct vacancy, link)
		drop(target, vacancy);
	hash_destroy(&target->vacancies_by_number);
}

static const struct field vacancy_fields[] = {
	FIELD(struct vacancy, number, "number"),
	FIELD(struct vacancy, last_session, "last_session"),
	FIELD(struct vacancy, path, "path"),
	{ 0 },
};

void vacancies_export(const struct served_target *target, json_t *object, struct handover *handover)
{
	json_t *list = json_array();

	list_for_each(vacancy, &target->vacancies, struct vacancy, link)
		handover_add(handover, list, fields_export(handover, vacancy_fields, vacancy));
	handover_set(handover, object, "vacancies", list);
}

void vacancies_import(struct served_target *target, const json_t *object, struct handover *handover)
{
	handover_for_each(item, handover, object, "vacancies") {
		struct vacancy model = { 0 };

		fields_import(handover, vacancy_fields, &model, item);
		add(target, model);
	}
}
