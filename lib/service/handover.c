/* The service as a whole, and each of its targets, across an upgrade. */
#include "service/handover.h"

#include "scsi/core/handover.h"
#include "service/life_cycle.h"
#include "service/vacancies.h"
#include "store/drivers/rbd/name.h"

/* What the loops need for their part. */
struct errand {
	json_t *state;
	const json_t *given;
	struct handover *handover;
};

/* RBD images */

static const struct field rehearsal_fields[] = {
	FIELD(struct rehearsal, unique_name, "unique_name"),
	FIELD(struct rehearsal, is_active, "active"),
	{ 0 },
};

static void list_images(struct served_target *target, void *context)
{
	const struct errand *errand = context;

	list_for_each(served, &target->lus, struct served_lu, link) {
		if (!served_lu_is_in_service(served) || !path_is_image(served->lun->path))
			continue;

		const struct store_info *info = served->store->info;
		struct rehearsal rehearsal = { .is_active = info->shared && !info->standby };

		text_copy(rehearsal.unique_name, sizeof(rehearsal.unique_name), info->unique_name);

		json_t *image = fields_export(errand->handover, rehearsal_fields, &rehearsal);

		handover_set(errand->handover, image, "lu", json_string(served->lun->section.name));
		handover_add(errand->handover, errand->state, image);
	}
}

json_t *service_list_images(struct service *service, struct handover *handover)
{
	struct errand errand = { .state = json_array(), .handover = handover };

	service_each_target(service, list_images, &errand);
	return errand.state;
}

bool service_rehearse(const struct config *config, const json_t *image, struct handover *handover)
{
	const char *name = json_string_value(json_object_get(image, "lu"));
	const struct config_lun *lun = name ? config_find_lun(config, name) : NULL;
	struct store_opening opening = { 0 };
	struct rehearsal rehearsal;

	if (!lun || !fields_import(handover, rehearsal_fields, &rehearsal, image))
		return handover_fail(handover, "it finds no [lun %s]; reload first",
				     name ? name : "");
	attempt_describe(&opening, config, lun, config->daemon.state_dir);
	return store_rehearse(&opening, &rehearsal) ||
	       handover_fail(handover, "it could not open LU %s: %s", name, opening.problem);
}

/* Targets */

static struct transport_loop *transport_of(const struct service_loop *loop, const struct port *port)
{
	size_t i = 0;

	while (loop->transports[i]->transport->ops->protocol != port->protocol)
		i++;
	return loop->transports[i];
}

static json_t *export_target(const struct served_target *target, struct handover *handover)
{
	json_t *object = json_object(), *lus = json_array(), *ports = json_object();

	list_for_each(served, &target->lus, struct served_lu, link)
		handover_add(handover, lus, heritage_export(served, handover));
	target_for_each_port(port, target->core)
		handover_set(handover, ports, port->name,
			     transport_of(target->loop, port)
				     ->transport->ops->export_port(port, handover));
	handover_set(handover, object, "lus", lus);
	handover_set(handover, object, "ports", ports);
	target_export(target->core, object, handover);
	return object;
}

static void import_lus(struct served_target *target, const json_t *object,
		       struct handover *handover)
{
	size_t count = 0;

	handover_for_each(item, handover, object, "lus") {
		struct served_lu *served = served_target_find_lu(
			target, (uint16_t)json_integer_value(json_object_get(item, "number")));

		if (!served || served->published)
			break;
		heritage_import(served, item, handover);
		served_lu_publish(served);
		count++;
	}
	if (count != target->lus_by_number.count ||
	    count != json_array_size(json_object_get(object, "lus")))
		handover_fail(handover, "it finds other LUs in target %s", target->core->name);
}

static void import_target(struct served_target *target, const json_t *object,
			  struct handover *handover)
{
	const json_t *ports = json_object_get(object, "ports");
	size_t count = 0;

	import_lus(target, object, handover);
	target_for_each_port(port, target->core) {
		struct transport_loop *own = transport_of(target->loop, port);
		const json_t *given = json_object_get(ports, port->name);

		count += given != NULL;
		if (given && handover_is_sound(handover))
			own->transport->ops->import_port(own, port, given, handover);
	}
	if (count != json_object_size(ports))
		handover_fail(handover, "it finds other ports in target %s", target->core->name);
	/* This changes nothing, unless the two versions read some rule of access differently. */
	if (target_import(target->core, object, handover))
		target_review_access(target->core);
}

/* The service */

static const struct field service_fields[] = {
	FIELD(struct service, last_session_id, "last_session"),
	FIELD(struct service, state_dir_was_missing, "state_dir_was_missing"),
	{ 0 },
};

static void export_loop(struct service_loop *loop, void *context)
{
	const struct errand *errand = context;
	struct handover *handover = errand->handover;
	json_t *targets = json_object_get(errand->state, "targets");

	if (service_loop_find_obstacle(loop, handover->problem))
		return;
	list_for_each(target, &loop->targets, struct served_target, link)
		if (json_object_set_new(targets, target->core->name,
					export_target(target, handover)))
			handover_fail(handover, "out of memory");
	for_each_transport_loop(own, loop)
		if (own->transport->ops->describe_loop)
			own->transport->ops->describe_loop(
				own, json_object_get(errand->state, own->transport->ops->name));
}

/* A tag that the daemon has picked depends on the reloads that it has seen. */
static json_t *export_tags(const struct config *config, struct handover *handover)
{
	json_t *tags = json_object();

	for (size_t i = 0; i < config->portal_count; i++)
		handover_set(handover, tags, config->portals[i]->section.title,
			     json_integer(config->portals[i]->tag));
	for (size_t i = 0; i < config->sas_port_count; i++)
		handover_set(handover, tags, config->sas_ports[i]->section.title,
			     json_integer(config->sas_ports[i]->tag));
	return tags;
}

bool service_export(struct service *service, json_t *state, struct handover *handover)
{
	struct errand errand = { .state = state, .handover = handover };

	assert_on_loop(service->context.main_loop);
	json_object_set_new(state, "targets", json_object());
	handover_set(handover, state, "tags", export_tags(service->config, handover));
	for_each_transport(transport, service) {
		json_object_set_new(state, transport->ops->name, json_object());
		transport->ops->export(transport, json_object_get(state, transport->ops->name),
				       handover);
	}
	for (size_t i = 0; i < service->loop_count && handover_is_sound(handover); i++)
		if (!service_park(service->loops[i], export_loop, &errand))
			service_describe_silence(service, handover->problem);
	if (!handover_is_sound(handover))
		return false;
	handover_set(handover, state, "service", fields_export(handover, service_fields, service));
	handover_set(handover, state, "vacancies", vacancies_export(&service->vacancies));
	catalog_export(service->catalog, state, handover);
	return handover_is_sound(handover);
}

static bool has_tag(const struct config *config, uint32_t tag)
{
	bool found = false;

	for (size_t i = 0; i < config->portal_count; i++)
		found |= config->portals[i]->tag == tag;
	for (size_t i = 0; i < config->sas_port_count; i++)
		found |= config->sas_ports[i]->tag == tag;
	return found;
}

static void import_tag(const struct config *config, const struct config_section *section,
		       uint32_t *tag, const json_t *tags, struct handover *handover)
{
	json_int_t given = json_integer_value(json_object_get(tags, section->title));

	if (!*tag && given > 0 && given <= UINT16_MAX && !has_tag(config, (uint32_t)given))
		*tag = (uint32_t)given;
	if (!*tag || *tag != given)
		handover_fail(handover, "it finds another [%s]", section->title);
}

bool service_import_listeners(struct service *service, struct config *config, const json_t *state,
			      struct handover *handover)
{
	const json_t *tags = json_object_get(state, "tags");

	for (size_t i = 0; i < config->portal_count; i++)
		import_tag(config, &config->portals[i]->section, &config->portals[i]->tag, tags,
			   handover);
	for (size_t i = 0; i < config->sas_port_count; i++)
		import_tag(config, &config->sas_ports[i]->section, &config->sas_ports[i]->tag, tags,
			   handover);
	for_each_transport(transport, service)
		transport->ops->import(transport, config,
				       json_object_get(state, transport->ops->name), handover);
	return handover_is_sound(handover);
}

static void import_loop(struct service_loop *loop, void *context)
{
	const struct errand *errand = context;

	list_for_each(target, &loop->targets, struct served_target, link) {
		const json_t *object = json_object_get(errand->given, target->core->name);

		if (!object)
			handover_fail(errand->handover, "it finds a new target %s",
				      target->core->name);
		if (handover_is_sound(errand->handover))
			import_target(target, object, errand->handover);
	}
}

bool service_import(struct service *service, struct config *config, const json_t *state,
		    struct handover *handover)
{
	struct errand errand = { .given = json_object_get(state, "targets"), .handover = handover };

	if (json_object_size(errand.given) != config->target_count)
		handover_fail(handover, "it finds other targets");
	if (!vacancies_import(&service->vacancies, json_object_get(state, "vacancies")))
		handover_reject(handover, "vacancies");
	catalog_import(service->catalog, state, handover);
	if (!service_apply_and_park(service, config, import_loop, &errand))
		handover_fail(handover, "out of memory");
	/* Only now, since each session that was opened has drawn a number. */
	return fields_import(handover, service_fields, service, json_object_get(state, "service"));
}
