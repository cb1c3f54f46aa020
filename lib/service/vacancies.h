/*
 * The LUNs whose disk has gone before its hosts logged out. Linux keeps its device for such a LUN,
 * over a lost connection and a restart of lunboxd too, and would carry on with whatever disk comes
 * there next. Any thread may call, unless it says otherwise.
 */
#pragma once

#include <jansson.h>

#include "config/config.h"
#include "util/runtime.h"

struct nexus;
struct served_lu;

struct vacancies {
	/* After a change `changed` is posted to this loop, once the owner has given it a function.
	 */
	struct runtime *main_loop;
	struct work changed;

	pthread_mutex_t lock;
	json_t *targets; /* docs/architecture.md has the form. */
	uint64_t changes;
	bool is_posted;
};

/* Returns false without memory; vacancies_destroy() is due either way. */
bool vacancies_init(struct vacancies *all, struct runtime *main_loop);
void vacancies_destroy(struct vacancies *all);

/* These two are for the target's loop. */
/*
 * The LU is to get the section `next`, which may take it from a host or move it. With NULL it is
 * being removed or reopened. Without memory it is not noted.
 */
void vacancy_note(const struct served_lu *served, const struct config_lun *next);
void vacancies_note_logout(const struct nexus *nexus);

/* In these two, `is_new` says that the disk is not the one that had its path before. */
/* Tells whether a host may take the disk at `path` for another, if it comes to that LUN. */
bool vacancies_hold_lun(struct vacancies *all, const char *iqn, uint16_t number, const char *path,
			bool is_new);
/* The admin has placed the LU. If a host may take it for another, this ends that hold and warns. */
void vacancies_fill(struct vacancies *all, const struct config_lun *lun, bool is_new,
		    json_t *warnings);
/* Whatever comes at that path from now on is another disk. */
void vacancies_forget_path(struct vacancies *all, const char *path);

/* The function of `changed` calls this first, so that the next change posts it again. */
void vacancies_acknowledge(struct vacancies *all);
uint64_t vacancies_count_changes(struct vacancies *all);
/* Gives a copy, or NULL without memory. */
json_t *vacancies_export(struct vacancies *all);
/* These take such a copy, and return false if it has a flaw. The first adds to what is known. */
bool vacancies_add_saved(struct vacancies *all, const json_t *targets);
bool vacancies_import(struct vacancies *all, const json_t *targets);
