/* What is left to say about LUs once a reload or a put is done. Each runs on the LU's loop. */
#pragma once

#include <jansson.h>

struct served_lu;
struct served_target;

/* Arrays of texts. */
struct notes {
	json_t *warnings, *changes;
};

void notes_on_problem(const struct served_lu *served, const struct notes *notes);
/* Its problem, its warnings, and whether it has come back or grown. */
void notes_on_lu(struct served_lu *served, const struct notes *notes);
void notes_on_withheld_luns(const struct served_target *target, const struct notes *notes);
