#include "control/notes.h"

#include <string.h>

#include "scsi/core/port_names.h"
#include "service/served_lu.h"
#include "util/json.h"

static void note_lu_warnings(const struct notes *notes, const struct served_lu *served)
{
	char message[LU_PROBLEM_SIZE + 64];

	for (const char *end, *line = served->health.warnings; line && (end = strchr(line, '\n'));
	     line = end + 1) {
		text_format(message, sizeof(message), "lun %s: %.*s", served->lu->name,
			    (int)(end - line), line);
		json_array_append_new(notes->warnings, json_text(message));
	}
}

void notes_on_problem(const struct served_lu *served, const struct notes *notes)
{
	const char *problem = served_lu_problem(served);
	char message[LU_PROBLEM_SIZE + 64];

	/* A further try may be under way, and why the last one failed says more. */
	if (served->activities & ACTIVITY_OPEN && !problem)
		problem = "it is still being opened";
	else if (served_lu_is_leaving(served))
		problem = "it is still being closed";
	else if (served->activities & ACTIVITY_RESIZE && !problem)
		problem = "its size is still being checked or changed";
	if (!problem)
		return;
	text_format(message, sizeof(message), "lun %s: %s", served->lu->name, problem);
	json_array_append_new(notes->warnings, json_text(message));
}

static void note_lu_news(const struct notes *notes, struct served_lu *served)
{
	char news[64], message[LU_NAME_SIZE + sizeof(news) + 8];

	if (!served_lu_take_news(served, news, sizeof(news)))
		return;
	text_format(message, sizeof(message), "lun %s %s", served->lu->name, news);
	json_array_append_new(notes->changes, json_text(message));
}

static void note_stray_registration(const struct notes *notes, const struct lu *lu)
{
	char warning[STRAY_WARNING_SIZE], message[STRAY_WARNING_SIZE + LU_NAME_SIZE + 8];

	if (!lu_find_stray_registration(lu, warning, sizeof(warning)))
		return;
	text_format(message, sizeof(message), "lun %s: %s", lu->name, warning);
	json_array_append_new(notes->warnings, json_text(message));
}

void notes_on_lu(struct served_lu *served, const struct notes *notes)
{
	notes_on_problem(served, notes);
	note_lu_warnings(notes, served);
	note_lu_news(notes, served);
	note_stray_registration(notes, served->lu);
}

void notes_on_withheld_luns(const struct served_target *target, const struct notes *notes)
{
	list_for_each(nexus, &target->core->nexuses, struct nexus, in_target)
		for (size_t i = 0; nexus_session(nexus) && i < nexus->map.count; i++)
			if (nexus->map.entries[i].is_withheld)
				json_array_append_new(notes->warnings,
						      json_sprintf("target %s: %s: " WITHHELD_LUN,
								   nexus->target->name,
								   nexus->initiator,
								   nexus->map.entries[i].lun));
}
