/* The old daemon's side of lunboxctl upgrade. */
#pragma once

#include "control/control.h"
#include "upgrade/launch.h"

struct reading;

/* It outlives its answer until its launch is done. */
struct upgrade {
	struct waiting_call waiting;
	struct lunboxd *daemon;
	/* The new daemon has read these from the files, so they must not change. */
	struct config *config;
	uint64_t journal_size;

	struct launch launch;
	int socket;
	struct event *readable; /* It is NULL once the socket has ended. */
	pid_t successor;	/* It is 0 until that has said hello. */
	char version[32];
	struct timer obstacle_timer; /* It runs until the handover begins. */

	struct reading *reading;
	char difference[HANDOVER_PROBLEM_SIZE];

	enum hold hold;
	struct timer step_timer; /* It drives the handover. */
	uint64_t since;		 /* The newcomers are held since then, or else the commands. */
};

/* upgrade.c: ends it, says why, and serves on. A `code` of 0 is none. */
void upgrade_fail(struct upgrade *upgrade, enum error_code code, const char *format, ...)
	PRINTF_LIKE(3, 4);
/* Does that for a message that is not the one that was due. With NULL, errno tells why. */
void upgrade_fail_for(struct upgrade *upgrade, const json_t *message);

/* predecessor.c: the new daemon is ready. This brings all to rest, hands over, and exits. */
void upgrade_hand_over(struct upgrade *upgrade);
