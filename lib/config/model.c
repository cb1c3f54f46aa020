/* A loaded configuration: its memory, its references and its look-ups. */
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "config/internal.h"
#include "util/text.h"

struct arena_block {
	struct arena_block *next;
	size_t size;
	alignas(max_align_t) uint8_t bytes[];
};

void *arena_allocate(struct arena *arena, size_t size)
{
	struct arena_block *block = calloc(1, sizeof(*block) + size);

	if (!block)
		return NULL;
	block->next = arena->blocks;
	block->size = size;
	arena->blocks = block;
	return block->bytes;
}

void arena_destroy(struct arena *arena)
{
	while (arena->blocks) {
		struct arena_block *block = arena->blocks;

		arena->blocks = block->next;
		explicit_bzero(block->bytes, block->size);
		free(block);
	}
}

struct config *config_ref(struct config *config)
{
	atomic_fetch_add(&container_of(config, struct model, config)->references, 1);
	return config;
}

void config_unref(struct config *config)
{
	if (!config)
		return;

	struct model *model = container_of(config, struct model, config);

	if (atomic_fetch_sub(&model->references, 1) > 1)
		return;
	for (size_t kind = 0; kind < KIND_COUNT; kind++)
		hash_destroy(&model->by_name[kind]);
	hash_destroy(&model->initiators_by_iqn);
	hash_destroy(&model->targets_by_iqn);
	arena_destroy(&model->arena);
	free(model);
}

struct config_section *model_find(const struct model *model, enum config_kind_id kind,
				  const char *name)
{
	char lower[CONFIG_MAX_NAME + sizeof("/16383")];

	if (!text_copy(lower, sizeof(lower), name))
		return NULL;
	text_lower(lower);
	for (struct hash_node *node = hash_find(&model->by_name[kind], hash_text(lower)); node;
	     node = hash_find_next(node)) {
		struct config_section *section = container_of(node, struct config_section, by_name);

		if (!strcmp(section->name, lower))
			return section;
	}
	return NULL;
}

const struct config_portal *config_find_portal(const struct config *config, const char *name)
{
	return (const struct config_portal *)model_find(model_of(config), KIND_PORTAL, name);
}

const struct config_initiator *config_find_initiator(const struct config *config, const char *name)
{
	return (const struct config_initiator *)model_find(model_of(config), KIND_INITIATOR, name);
}

const struct config_target *config_find_target(const struct config *config, const char *name)
{
	return (const struct config_target *)model_find(model_of(config), KIND_TARGET, name);
}

const struct config_lun *config_find_lun(const struct config *config, const char *name)
{
	return (const struct config_lun *)model_find(model_of(config), KIND_LUN, name);
}

const struct config_sas_port *config_find_sas_port(const struct config *config, const char *name)
{
	return (const struct config_sas_port *)model_find(model_of(config), KIND_SAS_PORT, name);
}

const struct config_target *config_find_target_by_iqn(const struct config *config, const char *iqn)
{
	char lower[ISCSI_MAX_NAME + 1];

	if (!text_copy(lower, sizeof(lower), iqn))
		return NULL;
	text_lower(lower);
	for (struct hash_node *node =
		     hash_find(&model_of(config)->targets_by_iqn, hash_text(lower));
	     node; node = hash_find_next(node)) {
		const struct config_target *target =
			container_of(node, struct config_target, by_iqn);

		if (!strcmp(target->iqn, lower))
			return target;
	}
	return NULL;
}
