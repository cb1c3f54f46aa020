/* The names that a disk's path and its section give to files in the state folder. */
#pragma once

#include "util/base.h"

enum { RECORD_NAME_SIZE = 96 };

struct record_place {
	const char *folder;
	/* Format 1 knew a record by this name alone, and an RBD snapshot's identity contains it. */
	char name[RECORD_NAME_SIZE];
	/*
	 * This link lasts as long as the section does, and points to its record. It may be empty.
	 */
	char link[RECORD_NAME_SIZE];
};

/* `section` is "IQN/LUN", or NULL. It is part of the name if several LUs share the path. */
void record_place_init(struct record_place *place, const char *folder, const char *path,
		       const char *section, bool path_is_shared);
/* Several records may have one path. Number 1 is plain, and the others have theirs added. */
void record_name_for(char name[RECORD_NAME_SIZE], const char *path, unsigned number);
/* Cuts the number and the suffix off a record's name. */
void record_name_stem(char stem[RECORD_NAME_SIZE], const char *name);
void record_stem_for(char stem[RECORD_NAME_SIZE], const char *path);
void link_name_for(char name[RECORD_NAME_SIZE], const char *section);
bool is_record_name(const char *name);
bool is_link_name(const char *name);
