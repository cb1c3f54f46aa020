/* The kinds of section and their keys. The loader and the comparison both work from these. */
#pragma once

#include "config/config.h"

struct draft;
struct loader;
struct value;

enum config_kind_id {
	KIND_DAEMON,
	KIND_PORTAL,
	KIND_INITIATOR,
	KIND_TARGET,
	KIND_LUN,
	KIND_SAS_PORT,
	KIND_COUNT
};

/* What a comment sign in an unquoted value might also be. */
enum config_content { CONTENT_WORDS, CONTENT_FREE_TEXT, CONTENT_SECRET };

struct config_type {
	/* Fills the field, or reports why it cannot and returns false. */
	bool (*parse)(const struct value *value);
	/* Compares two fields. NULL: byte by byte. */
	bool (*equal)(const void *a, const void *b);
	enum config_content content;
	bool may_be_empty, is_path;
};

struct config_choice {
	const char *name;
	unsigned value;
};

struct config_key {
	const char *name;
	const struct config_type *type;
	size_t offset, size;		     /* of the field in the section's structure */
	const char *fallback;		     /* the default as one would write it, or NULL */
	const char *required;		     /* an example, if the key must be there */
	uint64_t min, max;		     /* of a number, size or time */
	const char *zero;		     /* a word that stands for 0 */
	const struct config_choice *choices; /* up to a NULL name */
};

struct config_kind {
	const char *name;
	const char *example; /* of a section's name; NULL if it takes none */
	size_t size;	     /* of its structure */
	const struct config_key *keys;
	size_t key_count;
	/* Enforces the rules that span keys or sections. */
	void (*check)(struct loader *loader, struct draft *draft);
};

/* A section refers only to kinds that come before its own. */
extern const struct config_kind config_kinds[KIND_COUNT];

/* Returns NULL if there is none. */
const struct config_key *config_find_key(const struct config_kind *kind, const char *name);
