/*
 * A model of a SATA drive with native command queuing, on a store. It knows no SCSI. It holds up
 * to 32 queued commands, or one that is not queued, and aborts any command that breaks that rule.
 */
#pragma once

#include "scsi/sat/ata.h"
#include "store/store.h"

struct drive;

enum ata_transfer { ATA_NO_DATA, ATA_DATA_IN, ATA_DATA_OUT, ATA_SCRATCH };

/* A command asks for this, as far as its registers tell. */
struct ata_demand {
	bool known, queued;
	bool reads_medium, changes_medium, changes_settings;
	uint64_t lba, sectors; /* It may touch this part of the medium. */
	enum ata_transfer transfer;
	size_t bytes; /* Its `data` must be this long. */
};

/* A command belongs to the drive from drive_issue() until it completes. */
struct ata_command {
	struct ata_registers in, out;
	uint8_t *data;
	void (*done)(struct ata_command *command);
	int cause;    /* This is the errno behind an error, or 0. */
	bool aborted; /* drive_abort_queue() sets this. */

	struct drive *drive;
	struct ata_demand demand;
	/* Prepares `request` and returns true, or returns false if the command is finished. */
	bool (*next)(struct ata_command *command);
	size_t step;
	struct store_request request;
};

struct drive_label {
	const char *serial, *model, *firmware;
	uint64_t world_wide_name; /* This is 0 if it has none. */
};

enum { SMART_LOGGED_ERRORS = 5 };

struct logged_error {
	struct ata_registers in, out;
	uint64_t time; /* This counts from power-on. */
};

struct drive {
	/* The translation layer keeps these up to date. */
	struct store *store;
	uint64_t sectors;
	unsigned sector_shift, physical_exponent;
	uint16_t rotation_rate;
	bool trims;			    /* It takes TRIM. */
	bool trim_frees, trim_leaves_zeros; /* It announces only a TRIM that frees space. */
	bool write_cache;		    /* SET FEATURES changes this too. */
	struct drive_label label;

	struct runtime *runtime;
	struct ata_command *queued[ATA_TAGS], *unqueued;
	unsigned queued_count;
	bool smart_disabled;
	uint64_t powered_on;
	uint64_t sectors_read, sectors_written, aborted_commands, media_errors;
	struct logged_error errors[SMART_LOGGED_ERRORS], queue_error;
};

struct ata_demand drive_decode(const struct drive *drive, const struct ata_registers *in);
/* Returns true if the command completed at once; `done` is then not called. */
bool drive_issue(struct drive *drive, struct ata_command *command);
/*
 * The only way to abort a queued command is to abort them all. Each still completes through `done`,
 * once the store has let go of it.
 */
void drive_abort_queue(struct drive *drive);

/* identify.c */
void drive_identify(const struct drive *drive, uint8_t page[ATA_PAGE]);
/* Sets the last byte so that all add up to zero. */
void ata_seal_page(uint8_t page[ATA_PAGE]);

/* smart.c. Each returns false if the command is to be aborted. */
bool drive_smart(struct ata_command *command);
bool drive_read_log(struct ata_command *command);
void drive_log_error(struct ata_command *command);
