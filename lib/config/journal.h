/*
 * The file in the state folder that keeps what was put. A change adds one line to it, so that its
 * cost does not depend on how much there is. docs/architecture.md has the format. These block.
 */
#pragma once

#include <limits.h>

#include "config/edit.h"
#include "util/boot_id.h"

#define JOURNAL_NAME "sections.state"

/* What is known of the file, so that one which has been replaced is not written to unread. */
struct journal {
	char path[PATH_MAX];
	char boot_id[BOOT_ID_SIZE];
	bool is_unread; /* Then only the path is known. */
	bool exists;
	bool is_lost;	    /* It is missing, so what was put has been kept as it ran. */
	bool awaits_volume; /* The state folder's was not mounted. */
	uint64_t inode, size, modified;
	uint64_t sound_length; /* A crash may have left part of a line after it. */
	size_t lines, sections;
};

/* Returns NULL if the configuration is not from files. */
const struct journal *config_journal(const struct config *config);
/*
 * Notes durably what `config` has under that name, which may be nothing. Without a name it only
 * sees to it that the file is there. Returns 0 or an errno:
 * ESTALE if someone else has changed the file, and ENOMEDIUM if its volume is not mounted.
 */
int journal_note(struct journal *journal, const struct config *config, enum config_kind_id kind,
		 const char *name);
