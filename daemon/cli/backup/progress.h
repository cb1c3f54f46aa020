/* Progress on the standard error: a line that changes on a terminal, and else one now and then. */
#pragma once

#include "cli/ctl.h"

struct progress {
	const char *verb;
	uint64_t done, total, began, next;
	bool as_json, is_terminal, is_quiet;
};

/* With `as_json` the lines are JSON, on the standard output. */
void progress_begin(struct progress *progress, const struct invocation *invocation, uint64_t total,
		    bool as_json);
void progress_add(struct progress *progress, uint64_t bytes);
/* Clears the terminal's line. */
void progress_end(const struct progress *progress);
