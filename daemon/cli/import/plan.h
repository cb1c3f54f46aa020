/*
 * The lunbox.conf that an import is making, with its notes on what was not carried over. A reader
 * (saveconfig.h, running.h) fills it through export.h, and render.h turns it into text.
 */
#pragma once

#include <jansson.h>

#include "util/base.h"

enum plan_kind { PLAN_PORTAL, PLAN_INITIATOR, PLAN_TARGET, PLAN_LUN, PLAN_KINDS };

enum { PLAN_TEXT_SIZE = 2048, PLAN_NAME_SIZE = 96, PLAN_OWN_LUN = -1 };

/* The key of a comment in a section. */
#define PLAN_REMARK ";"
/* The iqn of a section that stands for every host. */
#define PLAN_EVERY_HOST "*"

/*
 * A section is an object of its keys. A value is a string; or null, which the admin must fill in;
 * or a list, which is an object that gives each section's name a LUN or PLAN_OWN_LUN.
 */
struct plan {
	json_t *sections[PLAN_KINDS]; /* by name */
	json_t *notes;		      /* The keys are the notes, each one printable line. */
	json_t *stems;		      /* how many names have been made from each */
	json_t *portals, *tags;	      /* the names of portals by address, and by tag */
	json_t *initiators;	      /* arrays of names, by iqn */
	const char *discovery_chap;   /* for each host with a secret, unless NULL */
	char error[PLAN_TEXT_SIZE];   /* why there is no result */
};

extern const char *const plan_kind_names[PLAN_KINDS];

void plan_init(struct plan *plan);
void plan_free(struct plan *plan);

/* The same note is kept once. No secret may go into it. */
void plan_note(struct plan *plan, const char *format, ...) PRINTF_LIKE(2, 3);
/* Keeps the first error, and returns false. */
bool plan_fail(struct plan *plan, const char *format, ...) PRINTF_LIKE(2, 3);

/* Takes `keys`, and gives the section a new name that recalls `hint`, an iSCSI name or address. */
void plan_add(struct plan *plan, enum plan_kind kind, const char *hint, json_t *keys,
	      char name[PLAN_NAME_SIZE]);

/* The text may be any bytes. NULL leaves the value to the admin. */
void set_text(json_t *keys, const char *key, const char *text);
void set_number(json_t *keys, const char *key, long long number);
/* NULL unless the member is a string. */
const char *get_text(const json_t *object, const char *member);
