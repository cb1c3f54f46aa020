/* The copy manager, which EXTENDED COPY and the token commands share. */
#pragma once

#include "scsi/core/token.h"

enum {
	COPY_BOUNCE = 256 << 10,
	COPY_SCRATCH = COPY_BOUNCE + 4096, /* with room to align it for direct I/O */
	MAX_COPY_RESULTS = 64,
	MAX_CSCD_DESCRIPTORS = 8,
	MAX_SEGMENT_DESCRIPTORS = 64,
	CSCD_LENGTH = 32,
	SEGMENT_LENGTH = 28,
	MAX_DESCRIPTOR_LIST =
		MAX_CSCD_DESCRIPTORS * CSCD_LENGTH + MAX_SEGMENT_DESCRIPTORS * SEGMENT_LENGTH,
	BLOCK_TO_BLOCK = 0x02,
	IDENTIFICATION_DESCRIPTOR = 0xe4,
	DEFAULT_TOKEN_TIMEOUT = 60, /* seconds */
	MAX_TOKEN_TIMEOUT = 600,
	OPTIMAL_TOKEN_TRANSFER = 64 << 20,
};
#define MAX_TOKEN_TRANSFER (UINT64_C(4) << 30)

/* How a copy went, kept for its I_T_L nexus under the command's list identifier. */
struct copy_result {
	struct list link;
	struct task *task; /* NULL once it has ended */
	uint32_t list_id;
	uint8_t service_action;
	bool aborted;
	enum scsi_status status;
	struct sense sense;
	uint16_t segments;
	uint64_t bytes;
	bool has_token;
	uint8_t token[TOKEN_SIZE];
};

/* LUs go by number and serial, since one may be removed between two pieces. */
struct copy_end {
	uint16_t lun;
	uint64_t lu_serial;
	uint64_t offset;
};

struct copy_run {
	struct copy_end source, destination;
	bool zeros; /* there is no source */
	uint64_t length;
};

/* The context of a copy command's task. */
struct copy {
	struct copy_result *result; /* NULL if none is kept */
	struct copy_run run;	    /* what is left of it */
	uint64_t piece;
	bool by_reading; /* the stores cannot copy by themselves */
	/* Runs after each piece; a sense code other than 0 fails the command. May be NULL. */
	uint32_t (*check)(struct task *task);
	task_step *next;
	uint64_t source_done; /* WRITE USING TOKEN: the position in the token's data */
	struct copy_end cscds[MAX_CSCD_DESCRIPTORS];
};

/* copy.c */
/* Gives the task its context, and a result if asked. NULL if it has failed the task. */
struct copy *copy_begin(struct task *task, bool keep_result, uint32_t list_id);
/* Copies in pieces, checking access, reservations and readiness at both ends for each. */
void copy_start_run(struct task *task, struct copy_run run, task_step *next);
struct copy_end copy_end_at(const struct lu *lu, uint64_t offset);
/* NULL if it has gone. */
struct lu *copy_end_lu(const struct task *task, const struct copy_end *end);

/* copy_results.c */
struct copy_result *copy_result_find(const struct itl *itl, uint32_t list_id);
/* Replaces an ended one with that identifier, or the oldest. NULL without memory or room. */
struct copy_result *copy_result_create(struct task *task, uint32_t list_id);
void copy_results_clear(struct itl *itl);
bool lu_is_copy_manager(const struct lu *lu);
task_step third_party_copy_page;

/* extended_copy.c */
void cscd_describe(const struct lu *lu, uint8_t descriptor[CSCD_LENGTH]);
