/* Loads configurations and keeps what was said about them. */
#pragma once

#include "config/config.h"
#include "support/harness.h"

#define PORTAL "[portal lan]\nlisten = 127.0.0.1\n"
#define TARGET "[target store]\niqn = iqn.2026-12.org.example:store\n"
/* Six lines, which end inside an LU's section. */
#define BASE PORTAL TARGET "allow = any\n[lun store/0]\n"

/* Its texts have a line for each message. All of it lasts until the case ends. */
struct outcome {
	struct config *config;
	const char *errors, *warnings;
};

struct outcome load_bytes(const void *bytes, size_t length);
struct outcome load_text(const char *content);
struct outcome load_file(const char *path);
struct outcome load_arguments(const char *listen, const char *size, char *const *files,
			      size_t count);
/* Fails the case on any error. */
struct config *load_good(const char *content);
const char *changes_between(const struct config *old, const struct config *next);
