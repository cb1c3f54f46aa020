#include "service/served_target.h"

#include <stdlib.h>
#include <string.h>

#include "scsi/core/port_names.h"
#include "scsi/sbc/sbc.h"
#include "service/served_lu.h"
#include "service/service.h"
#include "service/vacancies.h"
#include "util/text.h"

struct served_target *served_target_find(const struct service_loop *loop, const char *iqn)
{
	struct hash_node *found = hash_find(&loop->targets_by_iqn, hash_text(iqn));

	assert_on_loop(loop->runtime);
	for (; found; found = hash_find_next(found)) {
		struct served_target *target = container_of(found, struct served_target, by_iqn);

		if (!strcmp(target->core->device_name, iqn))
			return target;
	}
	return NULL;
}

struct served_lu *served_target_find_lu(const struct served_target *target, uint16_t number)
{
	struct hash_node *found = hash_find(&target->lus_by_number, number);

	assert_on_loop(target->loop->runtime);
	return found ? container_of(found, struct served_lu, by_number) : NULL;
}

static struct lu_view view_of(const struct lu *lu, const struct nexus *nexus)
{
	const struct served_lu *served = lu->owner;

	for_each_transport(transport, served->target->loop->service)
		if (transport->ops->protocol == nexus->port->protocol)
			return transport->ops->view(served->lun, nexus_peer(nexus));
	return (struct lu_view){ LU_ACCESS_NONE, lu->number };
}

static enum lu_access access_of(const struct lu *lu, const struct nexus *nexus)
{
	return view_of(lu, nexus).access;
}

static uint16_t lun_for(const struct lu *lu, const struct nexus *nexus)
{
	const struct served_lu *served = lu->owner;

	return served->lun->has_host_luns ? view_of(lu, nexus).lun : lu->number;
}

static void name_limits(const struct nexus *nexus, limit_naming *name, void *context)
{
	const struct served_target *target = nexus->target->owner;

	for_each_transport(transport, target->loop->service)
		if (transport->ops->protocol == nexus->port->protocol &&
		    transport->ops->name_limits)
			transport->ops->name_limits(target->loop->config, nexus_peer(nexus), name,
						    context);
}

static void pause_for_power_loss(struct target *core, bool expected)
{
	struct served_target *target = core->owner;

	list_for_each(served, &target->lus, struct served_lu, link) {
		if (expected)
			served_lu_pause(served, &served->power_loss, NULL);
		else
			served_lu_resume(&served->power_loss);
	}
}

static void on_closed(struct work *work)
{
	struct served_target *target = container_of(work, struct served_target, closed);
	struct service_loop *loop = target->loop;

	assert(list_empty(&target->lus) && list_empty(&target->leaving_lus));
	target_destroy(target->core);
	hash_destroy(&target->lus_by_number);
	list_remove(&target->link);
	free(target);
	service_loop_check_closed(loop);
}

static struct served_target *create(struct service_loop *loop, const struct config_target *config)
{
	struct served_target *target = calloc(1, sizeof(*target));
	struct target *core =
		target ? target_create(loop->runtime, config->section.name, &sbc_disk) : NULL;

	if (!core) {
		free(target);
		return NULL;
	}
	text_copy(core->device_name, sizeof(core->device_name), config->iqn);
	text_copy(core->boot_id, sizeof(core->boot_id), loop->service->boot_id);
	core->owner = target;
	core->access = access_of;
	core->lun_for = lun_for;
	core->name_limits = name_limits;
	core->host_limits = &loop->service->context.host_limits;
	core->pause_for_power_loss = pause_for_power_loss;
	core->on_logout = vacancies_note_logout;
	core->last_session_id = &loop->service->last_session_id;
	target->loop = loop;
	target->core = core;
	list_init(&target->lus);
	list_init(&target->leaving_lus);
	work_init(&target->closed, on_closed);
	return target;
}

/* Hosts may still have writes at a target that is leaving, and only that target knows of them. */
static struct served_target *take_back(struct service_loop *loop, const char *iqn)
{
	list_for_each(target, &loop->leaving_targets, struct served_target, link) {
		if (!strcmp(target->core->device_name, iqn)) {
			list_remove(&target->link);
			target_reopen(target->core);
			return target;
		}
	}
	return NULL;
}

struct served_target *served_target_add(struct service_loop *loop,
					const struct config_target *config)
{
	assert(!served_target_find(loop, config->iqn));

	struct served_target *target = take_back(loop, config->iqn);

	if (!target)
		target = create(loop, config);
	if (!target)
		return NULL;
	list_append(&loop->targets, &target->link);
	hash_insert(&loop->targets_by_iqn, &target->by_iqn, hash_text(config->iqn));
	return target;
}

static void add_or_change_lu(struct served_target *target, const struct config_lun *lun)
{
	struct service_loop *loop = target->loop;
	struct served_lu *served = served_target_find_lu(target, lun->number);
	const struct config_scope *scope = loop->scope;
	bool is_put = scope && scope->lun && !strcmp(scope->lun, lun->section.name);

	if (!served) {
		served = served_lu_add(target, lun, batch_add(&loop->openings));
		if (served && is_put) {
			served->is_on_trial = true;
			served->accepts = scope->accepts;
			served->must_create = loop->service->rollout.must_create;
		}
		return;
	}
	if (scope && !is_put) {
		served_lu_follow(served, lun);
		return;
	}
	served_lu_change(served, lun, batch_add(&loop->openings));
	/* It has been reopened, and its successor may need what it holds. */
	if (!served_lu_is_leaving(served))
		return;
	served_lu_remove(served, batch_add(&loop->closings));

	struct served_lu *successor = is_put ? served_target_find_lu(target, lun->number) : NULL;

	/* Hosts see it at once, and must not use a disk that the put may yet take back. */
	if (successor) {
		successor->is_on_trial = true;
		served_lu_pause(successor, &successor->trial, NULL);
	}
}

/* Removes the LUs that are not from `config`, which may be NULL. */
static void remove_other_lus(struct served_target *target, const struct config_target *config)
{
	list_for_each(served, &target->lus, struct served_lu, link)
		if (served->lun->target != config)
			served_lu_remove(served, batch_add(&target->loop->closings));
}

static void remove_other_ports(struct served_target *target, const struct config_target *config)
{
	for_each_transport_loop(own, target->loop)
		own->transport->ops->remove_ports(own, target->core, config);
}

/* Old ports go first, since a new one of another transport may have the same name. */
void served_target_change(struct served_target *target, const struct config_target *config)
{
	struct target *core = target->core;

	assert(served_target_find(target->loop, config->iqn) == target);
	remove_other_ports(target, config);
	for_each_transport_loop(own, target->loop)
		own->transport->ops->add_ports(own, core, config);
	target_follow_ports(core);
	for (size_t i = 0; i < config->lun_count; i++)
		add_or_change_lu(target, config->luns[i]);
	remove_other_lus(target, config);
	text_copy(core->name, sizeof(core->name), config->section.name);
	core->power_loss_timeout = target->loop->config->daemon.power_loss_timeout;
}

void served_target_remove(struct served_target *target)
{
	struct service_loop *loop = target->loop;

	assert(served_target_find(loop, target->core->device_name) == target);
	remove_other_ports(target, NULL);
	remove_other_lus(target, NULL);
	hash_remove(&loop->targets_by_iqn, &target->by_iqn);
	list_remove(&target->link);
	list_append(&loop->leaving_targets, &target->link);
	target_close(target->core, &target->closed);
}
