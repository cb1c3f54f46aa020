/*
 * Loading has two passes, so that sections may come in any order. The first collects the text of
 * each section in a draft; the second parses and checks the drafts.
 */
#pragma once

#include <stdatomic.h>

#include "config/schema.h"
#include "util/list.h"

/* Memory that is wiped and freed all at once. All zeros is an empty arena. */
struct arena {
	struct arena_block *blocks;
};

/* Returns zeroed memory, or NULL. */
void *arena_allocate(struct arena *arena, size_t size);
void arena_destroy(struct arena *arena);

/* What a struct config is part of. */
struct model {
	struct config config;
	atomic_uint references;
	struct arena arena;
	struct hash by_name[KIND_COUNT];
	struct hash initiators_by_iqn, targets_by_iqn;
};

static inline const struct model *model_of(const struct config *config)
{
	return container_of(config, const struct model, config);
}

struct config_section *model_find(const struct model *model, enum config_kind_id kind,
				  const char *name);

struct place {
	char *file;    /* NULL: the command line */
	unsigned line; /* 0: the whole file */
};

struct setting {
	bool given;
	bool faulty; /* reported already: nothing more is said about it */
	unsigned line;
	char *text;
};

struct draft {
	struct list link;
	enum config_kind_id kind;
	struct place place;
	const char *title; /* "target store" */
	void *object;	   /* the struct config_target or the like */
	struct setting settings[];
};

struct loader {
	struct model *model;
	struct arena scratch;
	bool may_open_files;
	bool failed, out_of_memory;
	struct list drafts[KIND_COUNT];
	size_t counts[KIND_COUNT];
	struct draft *current;	   /* NULL before the first section and in a faulty one */
	bool skipping;		   /* the keys of a faulty section */
	struct hash unique_values; /* values that only one section may have */
	struct list messages;
	size_t message_count;
};

/* One key that is being parsed. */
struct value {
	struct loader *loader;
	struct draft *draft;
	const struct config_key *key;
	struct place place;
	char *text; /* the parser may change it */
	void *field;
};

/* loader.c */

bool loader_start(struct loader *loader);
/* Returns zeroed memory that lasts as long as the configuration. Without any, the load fails. */
void *loader_allocate(struct loader *loader, size_t size);
char *loader_copy(struct loader *loader, const char *text);
/* Does the same, for memory that lasts only until the load ends. */
void *loader_scratch(struct loader *loader, size_t size);
char *loader_scratch_copy(struct loader *loader, const char *text);
/* Opens a section, given what stands between its brackets. */
void loader_section(struct loader *loader, struct place place, char *header);
/* The key of the open section that `name` means, or NULL after reporting why there is none. */
const struct config_key *loader_key(struct loader *loader, struct place place, const char *name);
/* A NULL text means that the value is wrong, which has been reported. */
void loader_set(struct loader *loader, struct place place, const struct config_key *key,
		const char *text);
/* Runs the second pass, reports, and frees the loader. */
struct config *loader_finish(struct loader *loader, config_report *report, void *context);

/* report.c */

/* Returns false, for the caller to pass on. */
bool report_error(struct loader *loader, struct place place, const char *format, ...)
	PRINTF_LIKE(3, 4);
void report_warning(struct loader *loader, struct place place, const char *format, ...)
	PRINTF_LIKE(3, 4);
/* Hands the messages over, by file and line. */
void report_deliver(struct loader *loader, config_report *report, void *context);

/* Keeps the candidate that `word` is most likely a misspelling of. */
struct nearest {
	const char *word;
	const char *best; /* NULL while none is close */
	size_t distance;
};

void nearest_consider(struct nearest *nearest, const char *candidate);
/* The closest section name of a kind, or NULL. */
const char *nearest_section(const struct loader *loader, enum config_kind_id kind,
			    const char *name);

/* source.c */

/* Each gives UTF-8 text with \n line ends in scratch memory, or sets `problem` and gives NULL. */
char *source_decode(struct loader *loader, const uint8_t *bytes, size_t length,
		    const char **problem);
char *source_read(struct loader *loader, const char *path, const char **problem);
/* Resolves `path` from the folder of `file`, or from the working folder if that is NULL. No . or ..
 * is left. */
char *source_absolute(struct loader *loader, const char *file, const char *path);

/* syntax.c */

void syntax_parse(struct loader *loader, char *file, char *text);

/* check.c and check_lun.c */

void check_daemon(struct loader *loader, struct draft *draft);
void check_portal(struct loader *loader, struct draft *draft);
void check_initiator(struct loader *loader, struct draft *draft);
void check_target(struct loader *loader, struct draft *draft);
void check_lun(struct loader *loader, struct draft *draft);
void check_sas_port(struct loader *loader, struct draft *draft);
/* Gives each target its LUs, once all have been checked. */
void check_attach_luns(struct loader *loader);

/* values.c */

extern const struct config_type type_bool, type_choice, type_number, type_size, type_time;
extern const struct config_type type_choice_or_number;
extern const struct config_type type_text, type_ascii, type_path, type_naa, type_sas_address;
extern const struct config_type type_store, type_ceph_user;
extern const struct config_type type_listen, type_advertise, type_target_name, type_initiator_name;

/* Reports "KEY = VALUE: " and the rest. It returns false, and is not for secrets. */
bool value_error(const struct value *value, const char *format, ...) PRINTF_LIKE(2, 3);
bool value_choose(const struct value *value, const char *word, unsigned *chosen);

/* lists.c */

extern const struct config_type type_ranges, type_allow, type_portals, type_choice_bits;
/* Not a list, but it names a section as they do. */
extern const struct config_type type_target;

/* secrets.c */

extern const struct config_type type_user, type_secret, type_secret_file, type_secret_credential;
