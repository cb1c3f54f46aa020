/* The first step of each command in this folder, and what the files share. */
#pragma once

#include "scsi/sbc/block.h"

/* A CD counts its blocks as frames of 1/75 s, and its first block is 2 s in. */
enum { FRAMES_PER_SECOND = 75, FIRST_FRAME = 2 * FRAMES_PER_SECOND };
/* An image that would not fit a CD of 80 minutes is a DVD. */
enum { MAX_CD_BLOCKS = 80 * 60 * FRAMES_PER_SECOND };
/* Each image has one session, with one track. */
enum { ONLY_SESSION = 1, ONLY_TRACK = 1, TRACK_MODE_DATA = 0x04 };

static inline bool has_medium(const struct task *task)
{
	return !itl_medium_problem(task->itl);
}

static inline bool is_dvd(const struct lu *lu)
{
	return lu->blocks > MAX_CD_BLOCKS;
}

/* MMC's addresses have 32 bits. */
static inline uint32_t disc_blocks(const struct lu *lu)
{
	return (uint32_t)min_u64(lu->blocks, UINT32_MAX);
}

/* disc.c */
task_step read_disc_information, read_track_information, read_disc_structure;

/* features.c */
task_step get_configuration;

/* read.c */
task_step read_cd, read_cd_msf, seek;
task_cost cost_of_read_cd, cost_of_read_cd_msf;

/* toc.c */
task_step read_toc;

/* tray.c */
task_step move_tray, lock_tray, get_event_status_notification, mechanism_status;
