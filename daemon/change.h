/* One put or delete, from its turn to its answer. */
#pragma once

#include "config/edit.h"
#include "control/control.h"

struct change_request {
	enum config_kind_id kind;
	char name[CONFIG_NAME_SIZE]; /* That of an LU may be its target's, for any free LUN. */
	json_t *keys;		     /* those that were named; NULL for a delete */
	bool replaces, only_adds, accepts, until_reboot, forgets;
};

/* change.c. Changes and reloads take turns. This takes over the keys, and answers the call. */
void change_request(struct call *call, const struct change_request *request);
/* Begins the next one, if nothing is under way. */
void changes_go_on(struct lunboxd *daemon);
/* Drops the one under way, once all waiting calls have been abandoned. */
void changes_abandon(struct lunboxd *daemon);
/* Tells whether the one under way has been given up on, so that nobody should wait for it. */
bool change_is_stuck(const struct lunboxd *daemon);

/* control/put.c */
/* Makes of a put the edit that it means now, with new keys. Returns false without memory. */
bool put_resolve(struct lunboxd *daemon, struct change_request *request, struct config_edit *edit);

enum put_progress { PUT_SERVED, PUT_PENDING, PUT_FAILED };

struct put_failure {
	enum error_code code;
	char text[2048];
};

/* Returns false, and sets the failure, if the put would not add a section. */
bool put_check_is_new(const struct config *config, const struct change_request *request,
		      struct put_failure *failure);
/* Sets the failure if even trying the path would do harm. It blocks. `old` may be NULL. */
void put_vet_path(const struct config *config, const struct config_lun *old,
		  const struct config_lun *lun, const struct change_request *request,
		  struct put_failure *failure);
/* Looks at the LU that was put. Unless it is served, `failure` says why. */
enum put_progress put_inspect(struct service *service, const char *lun, bool awaits_size,
			      struct put_failure *failure);
/* Adds a warning if a host may take the LU for the disk that was there before. */
void put_warn_of_old_disk(struct lunboxd *daemon, const struct config_lun *lun, bool is_new,
			  json_t *warnings);
/* Gives the result of a put that is done, and adds to its `warnings`. */
json_t *put_result(struct service *service, const struct config_section *section,
		   const struct config_scope *scope, bool changed, json_t *warnings);
enum error_code error_code_of(int error);

/* departure.c: what has been deleted, until its disks are closed and forgotten. */
/* Answers the call, which may be NULL, by then or with "busy". `path` is that of an LU, or NULL. */
void departure_begin(struct lunboxd *daemon, struct call *call,
		     const struct change_request *request, const char *path);
/* Tells whether a section that is no longer configured still has a disk to close or forget. */
bool departure_is_under_way(struct lunboxd *daemon, enum config_kind_id kind, const char *name);
/* These ask no loop, and so know only of what was deleted, and not of what a reload removed. */
bool departure_has_name(const struct lunboxd *daemon, const char *lun);
bool departure_has_path(const struct lunboxd *daemon, const char *path);
/* The loops have ended. */
void departures_free(struct lunboxd *daemon);
