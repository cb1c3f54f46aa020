/* What the checks of all kinds of section share. */
#pragma once

#include "config/internal.h"

/* Tells whether the admin wrote the key, well or badly. */
bool attempted(const struct draft *draft, const char *key);
/* Returns the key's line, or the section's if it has none. */
struct place place_of(const struct draft *draft, const char *key);
/* Returns the section that took a value of that space first, or NULL if this one does. */
const struct config_section *take(struct loader *loader, const struct draft *draft,
				  const char *space, const char *text);
void require_unique(struct loader *loader, const struct draft *draft, const char *key,
		    const char *text);
void check_lists_differ(struct loader *loader, const struct draft *draft,
			const struct config_allow *a, const struct config_allow *b);
