/*
 * The translation layer. The core's handlers check a command and turn it into requests for a
 * store; the layer takes those requests, and has the drive carry them out as ATA commands.
 */
#pragma once

#include "scsi/commands/handlers.h"
#include "scsi/sat/drive.h"

struct satl {
	struct lu *lu;
	struct drive drive;
	struct lu_identity identity; /* the drive's label points into it */
	struct list waiting;	     /* jobs that the drive cannot take yet */
	struct list withdrawn;	     /* jobs that were aborted while they waited */
	bool has_victims;	     /* of a collateral abort, who have yet to be told */
	struct work work;
};

/* satl.c: the drive, brought up to date with its LU. */
struct drive *satl_drive(struct lu *lu);
/* Likewise, with its label too. */
struct drive *satl_labelled_drive(struct lu *lu);

/* queue.c */
void satl_catch_up(struct work *work);
bool satl_submit(struct task *task, struct lu *lu);
void satl_task_aborted(struct task *task, struct nexus *actor);

/* pass_through.c */
task_step ata_pass_through;
struct ata_registers pass_through_registers(const struct task *task);
/* Whether the buffer of the task still has the size that the drive needs for it. */
bool pass_through_fits(const struct task *task, const struct drive *drive);
/* Takes what the drive has answered. */
void pass_through_completed(struct task *task, const struct ata_command *command);
