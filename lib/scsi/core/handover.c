/* A target and its nexuses across an upgrade. */
#include "scsi/core/handover.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/task.h"
#include "util/text.h"

bool target_find_work(const struct target *target, char *text, size_t size)
{
	list_for_each(nexus, &target->nexuses, struct nexus, in_target) {
		const struct task *task = nexus_next_task(nexus, NULL);

		if (task)
			text_format(text, size, "%s of %s at LU %s is still under way (%s)",
				    task_command_name(task), nexus->initiator, task->lu->name,
				    task_state_name(task));
		else if (!list_empty(&nexus->tmfs) || nexus->lost || nexus->visited)
			text_format(text, size, "%s waits for an abort at target %s",
				    nexus->initiator, target->name);
		else
			continue;
		return true;
	}
	if (!list_empty(&target->aborts))
		text_format(text, size, "an abort at target %s has yet to end", target->name);
	return !list_empty(&target->aborts);
}

void target_lift_limits(struct target *target, bool lifted)
{
	list_for_each(nexus, &target->nexuses, struct nexus, in_target) {
		if (lifted && nexus->terms.session)
			nexus_lift_limits(nexus);
		else
			nexus->limits.are_lifted = false;
	}
}

static void end_busy(struct task *task)
{
	task_finish(task, STATUS_BUSY);
}

void target_refuse_starved(struct target *target)
{
	list_for_each(nexus, &target->nexuses, struct nexus, in_target) {
		list_for_each(core, &nexus->starved, struct task_core, queue)
			core->step = end_busy;
		list_splice(&target->runnable, &nexus->starved);
	}
	target_run(target);
}

/* I_T_L nexuses. A thousand hosts may each know a thousand LUs, so like ones go as one run. */

static const char *const accesses[] = { [LU_ACCESS_NONE] = "none",
					[LU_ACCESS_READ_ONLY] = "read_only",
					[LU_ACCESS_READ_WRITE] = "read_write",
					NULL };
static const char *const medium_news[] = { [TOLD_OF_NO_MEDIUM] = "none",
					   [TOLD_OF_THIS_MEDIUM] = "this",
					   [TOLD_OF_FORMER_MEDIUM] = "former",
					   NULL };

struct run {
	uint16_t number, lun; /* Both go up by one from each to the next. */
	uint16_t more;
	enum lu_access access;
	struct mode_values mode;
	uint32_t attentions;
	enum medium_news medium_news;
	bool reserves, aca, prevents_removal, has_ejected;
};

static const struct field run_fields[] = {
	FIELD(struct run, number, "number", .most = SCSI_MAX_LUN),
	FIELD(struct run, lun, "lun", .most = SCSI_MAX_LUN),
	FIELD(struct run, more, "more", .most = SCSI_MAX_LUN),
	FIELD(struct run, access, "access", .names = accesses),
	FIELD(struct run, medium_news, "told_of_medium", .names = medium_news),
	FIELD(struct run, reserves, "reserves"),
	FIELD(struct run, aca, "aca"),
	FIELD(struct run, prevents_removal, "prevents_removal"),
	FIELD(struct run, has_ejected, "ejected"),
	{ 0 },
};

static bool is_plain(const struct itl *itl)
{
	return itl->lu->reserved_by != itl && !itl->aca && !itl->prevents_removal &&
	       !itl->has_ejected && !itl->type_state;
}

static bool continues(const struct itl *last, const struct itl *next)
{
	return next && is_plain(last) && is_plain(next) &&
	       next->lu->number == last->lu->number + 1 && next->lun == last->lun + 1 &&
	       next->access == last->access && next->attentions == last->attentions &&
	       next->medium_news == last->medium_news &&
	       !memcmp(&next->mode, &last->mode, sizeof(last->mode));
}

static json_t *export_run(const struct itl *itl, uint16_t more, struct handover *handover)
{
	const struct device_type *type = itl->lu->type;
	struct run run = { .number = itl->lu->number,
			   .lun = itl->lun,
			   .more = more,
			   .access = itl->access,
			   .medium_news = itl->medium_news,
			   .reserves = itl->lu->reserved_by == itl,
			   .aca = itl->aca,
			   .prevents_removal = itl->prevents_removal,
			   .has_ejected = itl->has_ejected };
	json_t *object = fields_export(handover, run_fields, &run), *attentions = json_array();

	for (enum attention each = UA_NONE + 1; each < UA_COUNT; each++)
		if (itl->attentions >> each & 1)
			handover_add(handover, attentions,
				     json_integer((uint16_t)attention_sense(each)));
	handover_set(handover, object, "attentions", attentions);
	handover_set(handover, object, "modes", modes_export(&itl->mode, handover));
	if (itl->type_state)
		handover_set(handover, object, type->name, type->export_itl(itl, handover));
	return object;
}

static json_t *export_itls(const struct nexus *nexus, struct handover *handover)
{
	json_t *list = json_array();
	const struct itl *first = NULL;

	list_for_each(itl, &nexus->itls, struct itl, in_nexus) {
		if (itl->lu->absent)
			continue;
		first = first ? first : itl;
		if (continues(itl, itl_next))
			continue;
		handover_add(handover, list,
			     export_run(first, (uint16_t)(itl->lun - first->lun), handover));
		first = NULL;
	}
	return list;
}

static uint32_t import_attentions(const json_t *object, struct handover *handover)
{
	uint32_t attentions = 0;

	handover_for_each(code, handover, object, "attentions") {
		enum attention each = UA_NONE + 1;

		while (each < UA_COUNT &&
		       (uint16_t)attention_sense(each) != json_integer_value(code))
			each++;
		if (each < UA_COUNT)
			attentions |= 1U << each;
		else
			handover_reject(handover, "attentions");
	}
	return attentions;
}

static struct itl *import_itl(struct nexus *nexus, const struct run *run, unsigned index)
{
	struct lu *lu = target_find_lu(nexus->target, (int)(run->number + index));
	struct itl *itl =
		lu && run->lun + index <= SCSI_MAX_LUN
			? itl_recreate(nexus, lu, run->access, (uint16_t)(run->lun + index))
			: NULL;

	if (!itl)
		return NULL;
	itl->mode = run->mode;
	itl->attentions = run->attentions;
	itl->medium_news = run->medium_news;
	itl->prevents_removal = run->prevents_removal;
	itl->has_ejected = run->has_ejected;
	if (run->reserves)
		lu->reserved_by = itl;
	if (run->aca)
		aca_establish(itl);
	return itl;
}

static void import_run(struct nexus *nexus, const json_t *object, struct handover *handover)
{
	struct run run = { .attentions = import_attentions(object, handover) };

	fields_import(handover, run_fields, &run, object);
	modes_import(&run.mode, json_object_get(object, "modes"), handover);
	for (unsigned i = 0; i <= run.more && handover_is_sound(handover); i++) {
		struct itl *itl = import_itl(nexus, &run, i);

		if (!itl)
			handover_reject(handover, "lus");
		else if (!run.more && itl->lu->type->import_itl)
			itl->lu->type->import_itl(itl, json_object_get(object, itl->lu->type->name),
						  handover);
	}
}

/* Nexuses */

static const struct field nexus_fields[] = {
	FIELD(struct nexus, session_id, "session"),
	FIELD(struct nexus, opened, "opened"),
	FIELD(struct nexus, has_logged_out, "logged_out"),
	{ 0 },
};

static const struct field mapping_fields[] = {
	FIELD(struct lun_mapping, lun, "lun", .most = SCSI_MAX_LUN),
	FIELD(struct lun_mapping, number, "number", .most = SCSI_MAX_LUN),
	FIELD(struct lun_mapping, is_withheld, "withheld"),
	{ 0 },
};

static json_t *export_nexus(const struct nexus *nexus, struct handover *handover)
{
	json_t *object = fields_export(handover, nexus_fields, nexus), *map = json_array();

	for (size_t i = 0; i < nexus->map.count; i++)
		handover_add(handover, map,
			     fields_export(handover, mapping_fields, &nexus->map.entries[i]));
	handover_set(handover, object, "initiator", json_string(nexus->initiator));
	handover_set(handover, object, "port", json_integer(nexus->port->relative_id));
	handover_set(handover, object, "absent_aca", json_boolean(nexus->absent->aca));
	handover_set(handover, object, "map", map);
	handover_set(handover, object, "lus", export_itls(nexus, handover));
	/* Its next session counts from zero. */
	if (nexus->terms.session)
		stats_export(nexus->stats, object, handover);
	return object;
}

static void import_map(struct lun_map *map, const json_t *object, struct handover *handover)
{
	size_t count = json_array_size(handover_list(handover, object, "map"));
	struct lun_mapping *entries = count ? calloc(count, sizeof(*entries)) : NULL;

	free(map->entries);
	map->entries = entries;
	map->count = 0;
	if (count && !entries)
		handover_fail(handover, "out of memory");
	else if (count)
		handover_for_each(item, handover, object, "map")
			fields_import(handover, mapping_fields, &entries[map->count++], item);
}

/* The review comes while it has no I_T_L nexus, so that it finds nothing to tell. */
static void import_nexus(struct target *target, const json_t *object, struct handover *handover)
{
	const char *initiator = json_string_value(json_object_get(object, "initiator"));
	struct port *port = target_find_port_by_id(
		target, (uint32_t)json_integer_value(json_object_get(object, "port")));
	struct nexus *nexus = port && initiator ? nexus_recreate(port, initiator) : NULL;

	if (!nexus) {
		handover_reject(handover, "nexuses");
		return;
	}
	fields_import(handover, nexus_fields, nexus, object);
	stats_import(nexus->stats, object, handover);
	import_map(&nexus->map, object, handover);
	if (nexus->terms.session && nexus->map.count)
		nexus_review_access(nexus);
	if (json_is_true(json_object_get(object, "absent_aca")))
		aca_establish(nexus->absent);
	handover_for_each(item, handover, object, "lus")
		import_run(nexus, item, handover);
}

/* The target */

static const struct field target_fields[] = {
	FIELD(struct target, selected_power_loss_timeout, "power_loss_timeout"),
	{ 0 },
};

/* Those without a session come in the order in which they are to be forgotten. */
void target_export(const struct target *target, json_t *object, struct handover *handover)
{
	json_t *nexuses = json_array(), *changed = json_array();

	list_for_each(nexus, &target->nexuses, struct nexus, in_target)
		if (nexus->terms.session)
			handover_add(handover, nexuses, export_nexus(nexus, handover));
	list_for_each(nexus, &target->idle_nexuses, struct nexus, in_idle)
		if (!nexus->port->gone)
			handover_add(handover, nexuses, export_nexus(nexus, handover));
	target_for_each_port(port, target)
		if (port->alua_changed)
			handover_add(handover, changed, json_integer(port->relative_id));
	handover_set(handover, object, "nexuses", nexuses);
	handover_set(handover, object, "alua_changed", changed);
	handover_set(handover, object, "last_ticket",
		     json_integer((json_int_t)target->last_ticket));
	handover_set(handover, object, "power_loss_timeout",
		     json_integer((json_int_t)target->selected_power_loss_timeout));
}

bool target_import(struct target *target, const json_t *object, struct handover *handover)
{
	json_int_t ticket = json_integer_value(json_object_get(object, "last_ticket"));

	assert_on_loop(target->runtime);
	/* A token is known by its ticket, so none may be drawn again. */
	if (ticket > 0)
		target->last_ticket = max_u64(target->last_ticket, (uint64_t)ticket);
	fields_import(handover, target_fields, target, object);
	handover_for_each(item, handover, object, "alua_changed") {
		struct port *port =
			target_find_port_by_id(target, (uint32_t)json_integer_value(item));

		if (port)
			port->alua_changed = true;
	}
	handover_for_each(item, handover, object, "nexuses")
		import_nexus(target, item, handover);
	return handover_is_sound(handover);
}
