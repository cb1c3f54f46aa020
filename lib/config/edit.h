/* Reading and changing single sections, as lunboxctl does. The checks are those of the files. */
#pragma once

#include <jansson.h>

#include "config/schema.h"

/* Returns KIND_COUNT if there is none. */
enum config_kind_id config_find_kind(const char *name);
/* Each returns NULL if there is none. The name of [daemon] is empty. */
const struct config_section *config_find_section(const struct config *config,
						 enum config_kind_id kind, const char *name);
const struct config_section *config_section_at(const struct config *config,
					       enum config_kind_id kind, size_t position);
/* Gives the keys that the section names, as an object of texts. A hidden secret is null. */
json_t *config_section_keys(const struct config_section *section, bool with_secrets);
/* Tells whether two sections of one kind mean something different. */
bool config_sections_differ(const struct config_section *a, const struct config_section *b);
/* Says how, as config_describe_changes() does, and returns whether they do. `old` may be NULL. */
bool config_describe_change(const struct config_section *old, const struct config_section *next,
			    void (*line)(void *context, const char *text), void *context);
/* Tells whether some host has an LU of the target as that LUN. */
bool config_lun_is_taken(const struct config *config, const struct config_target *target,
			 unsigned lun);

/* tags.c: gives the tag that a portal or SAS port has, or else the lowest free one. */
uint32_t config_tag_for(const struct config *config, enum config_kind_id kind, const char *name);
/* Gives an absolute path the spelling that a configuration has it in. */
void config_normalise_path(char *path);

struct config_edit {
	enum config_kind_id kind;
	const char *name;
	json_t *keys; /* all that the section is to have; NULL deletes it */
	enum config_origin origin;
	bool accepts; /* for the scope */
};

/* The most serious comes last. */
enum config_failure { CONFIG_SOUND, CONFIG_LACKS, CONFIG_CLASHES, CONFIG_INVALID };

/*
 * Returns a new configuration, which shares with `base` all that the edit does not touch, or else
 * NULL and the `failure`. It may read a secret's file.
 */
struct config *config_edit(const struct config *base, const struct config_edit *edit,
			   enum config_failure *failure, config_report *report, void *context);
/* What may differ between that and its base. It lasts as long as the new configuration. */
const struct config_scope *config_scope_of(const struct config *edited);

/* print.c: gives all sections as a file would have them, or NULL. The caller frees it. */
char *config_print(const struct config *config, bool with_secrets);
