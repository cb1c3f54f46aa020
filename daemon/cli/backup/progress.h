/* Progress on the standard error: a line that changes on a terminal, and else one now and then. */
#pragma once

#include "cli/ctl.h"

struct progress {
	const char *verb;
	uint64_t done, total, began, next;
	bool as_json; /* The caller sets this first, for lines of JSON on the standard output
			 instead. */
	bool is_terminal, is_quiet;
};

void progress_begin(struct progress *progress, const struct invocation *invocation, uint64_t total);
void progress_add(struct progress *progress, uint64_t bytes);
/* Clears the terminal's line. */
void progress_end(const struct progress *progress);
