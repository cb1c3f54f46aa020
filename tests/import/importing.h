/* Runs the real lunboxctl import, and loads what it prints. */
#pragma once

#include "config/config.h"
#include "support/daemon.h"

struct imported {
	int status;
	char *output, *errors;
	const struct config *config; /* NULL if the loader refuses the output */
};

/*
 * `words` are separated by spaces. The case fails unless the comments of the output name exactly
 * what standard error says was not carried over.
 */
struct imported import_words(const char *words);
/* Returns NULL if the text is refused. */
const struct config *load_text(const char *content);
/* Every `from` becomes `to`. The case fails if there is none. */
char *replaced(const char *string, const char *from, const char *to);
