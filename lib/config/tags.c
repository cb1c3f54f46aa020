/* The numbers that hosts know ports by. They stay the same across a reload. */
#include "config/config.h"

/* They start above the portals', so that adding a portal moves none of them. */
enum { FIRST_PORTAL_TAG = 1, FIRST_SAS_TAG = 256 };

static bool tag_is_free(const struct config *config, uint32_t tag)
{
	for (size_t i = 0; i < config->portal_count; i++)
		if (config->portals[i]->tag == tag)
			return false;
	for (size_t i = 0; i < config->sas_port_count; i++)
		if (config->sas_ports[i]->tag == tag)
			return false;
	return true;
}

static void keep_tag(const struct config *config, uint32_t *tag, uint32_t before)
{
	if (!*tag && tag_is_free(config, before))
		*tag = before;
}

static void take_free_tag(const struct config *config, uint32_t *tag, uint32_t *next)
{
	while (!*tag && !tag_is_free(config, *next))
		++*next;
	if (!*tag)
		*tag = *next;
}

void config_assign_tags(struct config *config, const struct config *old)
{
	uint32_t next = FIRST_PORTAL_TAG;

	for (size_t i = 0; old && i < config->portal_count; i++) {
		struct config_portal *portal = config->portals[i];
		const struct config_portal *before = config_find_portal(old, portal->section.name);

		if (before)
			keep_tag(config, &portal->tag, before->tag);
	}
	for (size_t i = 0; i < config->portal_count; i++)
		take_free_tag(config, &config->portals[i]->tag, &next);

	next = FIRST_SAS_TAG;
	for (size_t i = 0; old && i < config->sas_port_count; i++) {
		struct config_sas_port *port = config->sas_ports[i];
		const struct config_sas_port *before =
			config_find_sas_port(old, port->section.name);

		if (before)
			keep_tag(config, &port->tag, before->tag);
	}
	for (size_t i = 0; i < config->sas_port_count; i++)
		take_free_tag(config, &config->sas_ports[i]->tag, &next);
}
