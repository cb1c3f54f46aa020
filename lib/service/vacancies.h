/*
 * The LUNs whose disk has gone while hosts were logged in. Linux keeps its device for such a LUN,
 * and would carry on with whatever disk comes there next. All of it is for the target's loop.
 */
#pragma once

#include "service/served_lu.h"

/* The LU is being removed or reopened. Without memory it is not noted. */
void vacancy_note(const struct served_lu *served);
/* Returns a host that may still take the LUN for a disk with another path, or NULL. */
const struct nexus *vacancy_find_host(const struct served_target *target, uint16_t number,
				      const char *path);
void vacancies_free(struct served_target *target);
/* For an upgrade. These add them to `object` as a member, and take them from there. */
void vacancies_export(const struct served_target *target, json_t *object,
		      struct handover *handover);
void vacancies_import(struct served_target *target, const json_t *object,
		      struct handover *handover);
