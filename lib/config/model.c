/* A loaded configuration: its memory, its references and its look-ups. */
#include <inttypes.h>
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

void part_ref(struct part *part)
{
	part->references++;
}

void part_unref(struct part *part)
{
	if (--part->references)
		return;
	arena_destroy(&part->arena);
	free(part);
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
	index_destroy(&model->index);
	part_unref(model->part);
	free(model);
}

/* Any spelling of the name will do, so that Store/00 is store/0. */
struct config_section *model_find(const struct model *model, enum config_kind_id kind,
				  const char *name)
{
	const char *slash = strchr(name, '/');
	char title[CONFIG_TITLE_SIZE];
	uint64_t number;

	if (!text_format(title, sizeof(title), "%s%s%s", config_kinds[kind].name, *name ? " " : "",
			 name))
		return NULL;
	if (slash && text_parse_number(slash + 1, &number)) {
		strchr(title, '/')[1] = '\0';
		text_append(title, sizeof(title), "%" PRIu64, number);
	}
	text_lower(title);
	return index_next(&model->index, BY_TITLE, title, NULL);
}

const struct config_section *config_find_section(const struct config *config,
						 enum config_kind_id kind, const char *name)
{
	return model_find(model_of(config), kind, name);
}

const struct config_section *config_section_at(const struct config *config,
					       enum config_kind_id kind, size_t position)
{
	return index_at(&model_of(config)->index, BY_KIND, config_kinds[kind].name, position);
}

const struct config_initiator *config_initiator_at(const struct config *config, size_t position)
{
	return (const struct config_initiator *)config_section_at(config, KIND_INITIATOR, position);
}

const struct config_target *config_target_at(const struct config *config, size_t position)
{
	return (const struct config_target *)config_section_at(config, KIND_TARGET, position);
}

const struct config_lun *config_lun_at(const struct config *config, size_t position)
{
	return (const struct config_lun *)config_section_at(config, KIND_LUN, position);
}

const struct config_lun *config_lun_with_path(const struct config *config, const char *path,
					      size_t position)
{
	return (const struct config_lun *)index_at(&model_of(config)->index, "path", path,
						   position);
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
	return (const struct config_target *)index_next(&model_of(config)->index, "iqn", lower,
							NULL);
}
