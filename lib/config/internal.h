/*
 * Loading has two passes, so that sections may come in any order. The first collects the text of
 * each section in a draft; the second parses and checks the drafts.
 */
#pragma once

#include <stdatomic.h>

#include "config/index.h"
#include "config/journal.h"
#include "store/drivers/rbd/name.h"
#include "util/hash.h"
#include "util/json.h"
#include "util/list.h"

/* Memory that is wiped and freed all at once. All zeros is an empty arena. */
struct arena {
	struct arena_block *blocks;
};

/* Returns zeroed memory, or NULL. */
void *arena_allocate(struct arena *arena, size_t size);
void arena_destroy(struct arena *arena);

/* The sections of one load or edit. Later configurations may share them. */
struct part {
	atomic_uint references;
	struct arena arena;
};

void part_ref(struct part *part);
void part_unref(struct part *part);

/* The spaces of the index. A value that only one section may have is in that of its key. */
#define BY_TITLE "title"
#define BY_KIND "kind"
#define BY_SECTION_USED "uses"
#define BY_HOST_NAME "host name"
#define BY_HOST_LUN "host LUN"
#define BY_TRAIT "trait"
/* The texts of the last. */
#define UNPINGED "unpinged"
#define NAMELESS "nameless"
#define LIMITED "limited" /* It has a limit, and no iSCSI name finds all its hosts. */

/* What a struct config is part of. */
struct model {
	struct config config;
	atomic_uint references;
	struct part *part; /* of what was parsed for it */
	struct index index;
	uint64_t last_order;
	struct config_scope scope;
	struct journal *journal; /* as of the load; NULL if that has read no files */
};

static inline enum config_kind_id kind_of(const struct config_section *section)
{
	return (enum config_kind_id)(section->kind - config_kinds);
}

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
	const char *title;		/* "target store" */
	void *object;			/* the struct config_target or the like */
	struct config_section *section; /* its start, but for [daemon] */
	struct setting settings[];
};

struct loader {
	struct model *model;
	struct arena scratch;
	bool may_open_files;
	enum config_failure failure;
	bool out_of_memory, has_faulty_put;
	size_t kinds_checked;
	struct list drafts[KIND_COUNT];
	struct draft *current; /* NULL before the first section and in a faulty one */
	bool skipping;	       /* the keys of a faulty section */
	struct list messages;
	size_t message_count, error_count;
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
/* Starts with all that `base` has. */
bool loader_start_from(struct loader *loader, const struct model *base);
/* Fails the load, and returns false. */
bool loader_lacks_memory(struct loader *loader);
/* Returns zeroed memory that lasts as long as the configuration. Without any, the load fails. */
void *loader_allocate(struct loader *loader, size_t size);
char *loader_copy(struct loader *loader, const char *text);
/* Does the same, for memory that lasts only until the load ends. */
void *loader_scratch(struct loader *loader, size_t size);
char *loader_scratch_copy(struct loader *loader, const char *text);
/* Opens a section, given what stands between its brackets. */
void loader_section(struct loader *loader, struct place place, char *header);
/* Does the same for a name, which it may change. With an `order` of 0 it comes last. */
bool loader_open(struct loader *loader, struct place place, enum config_kind_id kind, char *name,
		 uint64_t order);
/* Lets the section be found by that text. */
void loader_index(struct loader *loader, struct config_section *section, const char *space,
		  const char *text);
/* Notes that a section names another. Returns false, after reporting it, if it may not. */
bool loader_use(struct loader *loader, const struct draft *user, struct place place,
		const struct config_section *used);
/* The key of the open section that `name` means, or NULL after reporting why there is none. */
const struct config_key *loader_key(struct loader *loader, struct place place, const char *name);
/* A NULL text means that the value is wrong, which has been reported. */
void loader_set(struct loader *loader, struct place place, const struct config_key *key,
		const char *text);
/* These run the second pass, the first only for [daemon]. Other sections may be added after it. */
void loader_check_daemon(struct loader *loader);
void loader_check(struct loader *loader);
/* Runs what is left of the second pass, reports, and frees the loader. */
struct config *loader_finish(struct loader *loader, config_report *report, void *context);

/* edit.c */

/* Both open a section and set its keys. The first returns NULL if that fails. */
struct draft *edit_add_section(struct loader *loader, const struct config_edit *edit,
			       uint64_t order);
void edit_copy_section(struct loader *loader, const struct config_section *section, uint64_t order);

/* journal.c: each adds the sections that were put. For the first, `running` may be NULL. */

void journal_load(struct loader *loader, const struct config *running);
void journal_pass_over(struct loader *loader, const struct config *running);
void journal_replay(struct loader *loader, const char *text, size_t length);

/* report.c */

/* Returns false, for the caller to pass on. */
bool report_as(struct loader *loader, enum config_failure failure, struct place place,
	       const char *format, ...) PRINTF_LIKE(4, 5);

#define report_error(loader, ...) report_as(loader, CONFIG_INVALID, __VA_ARGS__)
#define report_clash(loader, ...) report_as(loader, CONFIG_CLASHES, __VA_ARGS__)
#define report_lack(loader, ...) report_as(loader, CONFIG_LACKS, __VA_ARGS__)
#define report_warning(loader, ...) (void)report_as(loader, CONFIG_SOUND, __VA_ARGS__)

enum { MENTION_SIZE = CONFIG_TITLE_SIZE + 512 };

/* Writes "[lun store/0] (FILE:LINE)", and returns `out`. */
const char *mention(char out[MENTION_SIZE], const struct config_section *section);
#define MENTION(section) mention((char[MENTION_SIZE]){ 0 }, section)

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

struct quotes {
	const char *open, *close;
};

void syntax_parse(struct loader *loader, char *file, char *text);
/* Gives the quotes, which may be empty, in which a file can have the value, or else NULL. */
const struct quotes *syntax_choose_quotes(const char *text);
/* Tells whether a file could have this value, and reports it if not. */
bool syntax_check_value(struct loader *loader, struct place place, const struct config_key *key,
			const char *text);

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
