/*
 * The numbers that hosts know ports by. They stay the same across a reload, and across a renaming.
 */
#include <string.h>

#include "config/edit.h"

/* They start above the portals', so that adding a portal moves none of them. */
enum { FIRST_PORTAL_TAG = 1, FIRST_SAS_TAG = 256 };

/* A portal or a SAS port. The first has `listen`, and the second `socket`. */
struct endpoint {
	const char *name;
	const struct address *listen;
	const char *socket;
	uint32_t *tag;
};

/* The portals come first, and then the SAS ports. Past the last it has no name. */
static struct endpoint endpoint_at(const struct config *config, size_t i)
{
	if (i < config->portal_count) {
		struct config_portal *portal = config->portals[i];

		return (struct endpoint){ portal->section.name, &portal->listen, NULL,
					  &portal->tag };
	}
	if (i - config->portal_count < config->sas_port_count) {
		struct config_sas_port *port = config->sas_ports[i - config->portal_count];

		return (struct endpoint){ port->section.name, NULL, port->socket, &port->tag };
	}
	return (struct endpoint){ 0 };
}

static bool has_name_of(struct endpoint a, struct endpoint b)
{
	return !a.listen == !b.listen && !strcmp(a.name, b.name);
}

static bool has_place_of(struct endpoint a, struct endpoint b)
{
	if (a.listen)
		return b.listen && address_equal(a.listen, b.listen);
	return b.socket && !strcmp(a.socket, b.socket);
}

static bool has_tag_of(struct endpoint a, struct endpoint b)
{
	return *a.tag == *b.tag;
}

static struct endpoint find(const struct config *config, struct endpoint model,
			    bool (*is_like)(struct endpoint, struct endpoint))
{
	struct endpoint endpoint;

	for (size_t i = 0; (endpoint = endpoint_at(config, i)).name; i++)
		if (is_like(endpoint, model))
			break;
	return endpoint;
}

static bool tag_is_free(const struct config *config, uint32_t tag)
{
	return !find(config, (struct endpoint){ .tag = &tag }, has_tag_of).name;
}

/* Each of these returns what the endpoint may have been in `old`. */

/*
 * Where the old place of its name is still in use, names have been swapped and nothing has moved.
 */
static struct endpoint if_swapped(const struct config *config, const struct config *old,
				  struct endpoint endpoint)
{
	struct endpoint namesake = find(old, endpoint, has_name_of);

	if (namesake.name && find(config, namesake, has_place_of).name)
		return find(old, endpoint, has_place_of);
	return (struct endpoint){ 0 };
}

static struct endpoint if_moved(const struct config *config, const struct config *old,
				struct endpoint endpoint)
{
	(void)config;
	return find(old, endpoint, has_name_of);
}

static struct endpoint if_renamed(const struct config *config, const struct config *old,
				  struct endpoint endpoint)
{
	(void)config;
	return find(old, endpoint, has_place_of);
}

static void keep_tags(struct config *config, const struct config *old)
{
	static struct endpoint (*const guesses[])(const struct config *, const struct config *,
						  struct endpoint) = { if_swapped, if_moved,
								       if_renamed };
	struct endpoint endpoint;

	for (size_t guess = 0; guess < ARRAY_SIZE(guesses); guess++) {
		for (size_t i = 0; (endpoint = endpoint_at(config, i)).name; i++) {
			if (*endpoint.tag)
				continue;

			struct endpoint before = guesses[guess](config, old, endpoint);

			if (before.name && tag_is_free(config, *before.tag))
				*endpoint.tag = *before.tag;
		}
	}
}

void config_assign_tags(struct config *config, const struct config *old)
{
	uint32_t next_for_portal = FIRST_PORTAL_TAG, next_for_sas = FIRST_SAS_TAG;
	struct endpoint endpoint;

	if (old)
		keep_tags(config, old);
	for (size_t i = 0; (endpoint = endpoint_at(config, i)).name; i++) {
		uint32_t *next = endpoint.listen ? &next_for_portal : &next_for_sas;

		if (*endpoint.tag)
			continue;
		while (!tag_is_free(config, *next))
			++*next;
		*endpoint.tag = *next;
	}
}

uint32_t config_tag_for(const struct config *config, enum config_kind_id kind, const char *name)
{
	const void *section = config_find_section(config, kind, name);
	uint32_t tag = kind == KIND_PORTAL ? FIRST_PORTAL_TAG : FIRST_SAS_TAG;

	if (section)
		return kind == KIND_PORTAL ? ((const struct config_portal *)section)->tag
					   : ((const struct config_sas_port *)section)->tag;
	while (!tag_is_free(config, tag))
		tag++;
	return tag;
}
