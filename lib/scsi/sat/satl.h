/*
 * The translation layer. A disk's handlers check a command and turn it into requests for a
 * store; the layer takes those requests, and has the drive carry them out as ATA commands.
 */
#pragma once

#include "scsi/sat/drive.h"
#include "scsi/sbc/block.h"

struct satl {
	struct lu *lu;
	struct drive drive;
	struct lu_identity identity; /* The drive's label points into this. */
	struct list waiting;	     /* The drive cannot take these translations yet. */
	struct list withdrawn;	     /* These were aborted while they waited. */
	bool has_victims;	     /* A collateral abort has victims to tell. */
	struct work work;
};

/* satl.c */
/* Returns the drive, brought up to date with its LU. */
struct drive *satl_drive(struct lu *lu);
/* Does the same, and brings its label up to date too. */
struct drive *satl_labelled_drive(struct lu *lu);

/* queue.c */
/* Tells the victims of aborts, and gives the drive the translations that it can take now. */
void satl_catch_up(struct work *work);
/* These are the device type's submit() and submitted_task_aborted(). */
bool satl_submit(struct task *task, struct lu *lu);
void satl_task_aborted(struct task *task, struct nexus *actor);

/* handover.c: these are the device type's export() and import(). */
json_t *satl_export(const struct lu *lu, struct handover *handover);
void satl_import(struct lu *lu, const json_t *object, struct handover *handover);

/* pass_through.c */
task_step ata_pass_through;
task_cost cost_of_pass_through;
struct ata_registers pass_through_registers(const struct task *task);
/* Tells whether the buffer of the task still has the size that the drive needs for it. */
bool pass_through_fits(const struct task *task, const struct drive *drive);
/* Takes what the drive has answered. */
void pass_through_completed(struct task *task, const struct ata_command *command);
