/*
 * The release that today's build is held against. The script "promises" builds it, and names its
 * source folder in LUNBOX_RELEASE.
 */
#pragma once

#include "support/control.h"

/* Values for a daemon's `build`. */
const char *released_build(void);
#define TODAYS_BUILD NULL

/* The scdoc source of a released manual, such as "lunboxd.8". */
char *released_manual(const char *name);
/* The text under one heading of it, such as "OPTIONS". */
char *manual_section(const char *manual, const char *heading);

/*
 * What the first group of an extended regular expression matches, at each match, ended by NULL.
 * The anchors ^ and $ match at each line.
 */
char **matches(const char *string, const char *expression);
/* The same, but an empty list fails the case, since checking it would prove nothing. */
char **some_matches(const char *string, const char *expression);

/* A set of strings that lasts for the case, as the keys of an object. */
json_t *set_new(void);
void set_add(json_t *set, const char *member);
bool set_has(const json_t *set, const char *member);
/* Prints each member of `wanted` that `found` lacks. That fails the case, as does an empty set. */
void check_subset(json_t *wanted, const json_t *found, const char *complaint);
