/* The opcode table. A row says all that the core has to know of a command. */
#pragma once

#include "scsi/core/reservation.h"

enum command_flag {
	HAS_SERVICE_ACTION = 1 << 0,
	HAS_RANGE = 1 << 1,	  /* an LBA and a count, where READ has them */
	ZERO_MEANS_REST = 1 << 2, /* of the medium */
	HAS_FUA = 1 << 3,
	FIXED_REPLY = 1 << 4, /* data-in without an allocation length */

	/* Any reservation conflicts with it, and so does write protection. */
	CHANGES_MEDIUM = 1 << 5,
	/* It changes the LU for other hosts, so a read-only initiator may not send it. */
	AFFECTS_OTHERS = 1 << 6,
	NEEDS_MEDIUM = 1 << 7,
	NEEDS_CAPACITY = 1 << 8,
	NEEDS_STATE = 1 << 9,
	MAY_CLEAR_ACA = 1 << 10,

	/* When it runs in spite of something: */
	WITHOUT_LU = 1 << 12, /* and without reporting a unit attention */
	WITHOUT_STORE = 1 << 13,
	ON_ANY_PATH = 1 << 14,
	IN_STANDBY = 1 << 15,
	DURING_SWEEP = 1 << 16,
	MENDS_FORMAT = 1 << 17, /* that has failed */
	MENDS_SANITIZE = 1 << 18,
};

/* How it keeps its place among the overlapping commands of its nexus. */
enum ordering {
	ORDER_NONE,
	ORDER_READ,
	ORDER_WRITE,
	ORDER_AFTER_WRITES, /* but nothing waits for it */
};

struct cdb_field {
	uint8_t at, size;
};

struct command {
	const char *name;
	task_step *run;
	unsigned flags;
	uint8_t service_action;
	enum conflict conflict;
	enum ordering ordering;
	enum io_class io_class;
	/* With the first, `run` finds a reply begun; with the second, the parameter list received.
	 */
	struct cdb_field allocation_length, parameter_length;
	uint32_t scratch;		      /* more buffer, after the parameter list */
	bool (*offered)(const struct lu *lu); /* NULL: always */
	uint8_t usage[CDB_SIZE - 2];	      /* the valid bits between opcode and CONTROL */
};

enum { CDB_FUA = 0x08, CDB_SERVICE_ACTION = 0x1f, OPCODE_COUNT = 256 };

/* Rows for one opcode, with their end. */
#define ROWS(...) ((const struct command[]){ __VA_ARGS__, { 0 } })

size_t cdb_length(uint8_t opcode);
uint32_t cdb_field(const uint8_t *cdb, struct cdb_field field);
/* NULL if the LU does not offer it. */
const struct command *command_find(const struct lu *lu, const uint8_t *cdb);
/* The LU's first or next row for an opcode, or NULL. */
const struct command *command_first(const struct lu *lu, uint8_t opcode);
const struct command *command_next(const struct lu *lu, const struct command *command);
bool command_has_service_actions(const struct lu *lu, uint8_t opcode);
/* The valid bits of any byte but the first of a CDB of `length` bytes. */
uint8_t command_usage(const struct command *command, size_t length, size_t byte);
