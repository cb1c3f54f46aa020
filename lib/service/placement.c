/* Which loop has which target. A new one goes to the loop with the fewest. */
#include <stdlib.h>
#include <string.h>

#include "scsi/transport.h"
#include "service/served_target.h"
#include "service/service.h"
#include "util/text.h"

struct placement {
	struct hash_node by_iqn;
	struct list link;
	struct service_loop *loop;
	char iqn[SCSI_NAME_SIZE];
};

static struct placement *find(const struct service *service, const char *iqn)
{
	struct hash_node *node = hash_find(&service->placements, hash_text(iqn));

	for (; node; node = hash_find_next(node)) {
		struct placement *placement = container_of(node, struct placement, by_iqn);

		if (!strcmp(placement->iqn, iqn))
			return placement;
	}
	return NULL;
}

struct service_loop *placement_find(const struct service *service, const char *iqn)
{
	const struct placement *placement = find(service, iqn);

	return placement ? placement->loop : NULL;
}

static struct service_loop *emptiest_loop(const struct service *service)
{
	struct service_loop *loop = service->loops[0];

	for (size_t i = 1; i < service->loop_count; i++)
		if (service->loops[i]->target_count < loop->target_count)
			loop = service->loops[i];
	return loop;
}

static bool place(struct service_loop *loop, const char *iqn)
{
	struct service *service = loop->service;
	struct placement *placement = malloc(sizeof(*placement));

	if (!placement)
		return false;
	placement->loop = loop;
	placement->loop->target_count++;
	text_copy(placement->iqn, sizeof(placement->iqn), iqn);
	hash_insert(&service->placements, &placement->by_iqn, hash_text(iqn));
	list_append(&service->all_placements, &placement->link);
	return true;
}

/* A target that comes back while it is still leaving must meet its old self. */
static void place_returning_targets(struct service_loop *loop, void *whole)
{
	list_for_each(target, &loop->leaving_targets, struct served_target, link) {
		const char *iqn = target->core->device_name;

		if (config_find_target_by_iqn(loop->service->prepared, iqn) &&
		    !placement_find(loop->service, iqn))
			*(bool *)whole &= place(loop, iqn);
	}
}

/* If the change is rolled back, the next update drops what this has placed. */
bool placements_prepare(struct service *service)
{
	bool whole = true;

	service_each_loop(service, place_returning_targets, &whole);
	return whole;
}

static bool update(struct service *service, const char *iqn)
{
	struct placement *placement = find(service, iqn);

	if (config_find_target_by_iqn(service->config, iqn))
		return placement || place(emptiest_loop(service), iqn);
	if (placement) {
		placement->loop->target_count--;
		hash_remove(&service->placements, &placement->by_iqn);
		list_remove(&placement->link);
		free(placement);
	}
	return true;
}

bool placements_update(struct service *service, const struct config_scope *scope)
{
	const struct config *config = service->config;
	bool whole = true;

	if (scope) {
		for (size_t i = 0; i < scope->target_count; i++)
			whole &= update(service, scope->iqns[i]);
		return whole;
	}
	list_for_each(placement, &service->all_placements, struct placement, link)
		update(service, placement->iqn);
	for (size_t i = 0; i < config->target_count; i++)
		whole &= update(service, config_target_at(config, i)->iqn);
	return whole;
}

void placements_free(struct service *service)
{
	list_for_each(placement, &service->all_placements, struct placement, link)
		free(placement);
	hash_destroy(&service->placements);
}
