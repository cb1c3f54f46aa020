/* The copy manager, which EXTENDED COPY and the token commands share. */
#pragma once

#include "scsi/sbc/token.h"

enum {
	COPY_BOUNCE = 256 << 10,
	COPY_BUFFER = COPY_BOUNCE + 4096, /* This leaves room to align it for direct I/O. */
	MAX_COPY_RESULTS = 64,
	MAX_CSCD_DESCRIPTORS = 8,
	MAX_SEGMENT_DESCRIPTORS = 64,
	CSCD_LENGTH = 32,
	SEGMENT_LENGTH = 28,
	MAX_DESCRIPTOR_LIST =
		MAX_CSCD_DESCRIPTORS * CSCD_LENGTH + MAX_SEGMENT_DESCRIPTORS * SEGMENT_LENGTH,
	BLOCK_TO_BLOCK = 0x02,
	IDENTIFICATION_DESCRIPTOR = 0xe4,
	DEFAULT_TOKEN_TIMEOUT = 60, /* Both timeouts are in seconds. */
	MAX_TOKEN_TIMEOUT = 600,
	OPTIMAL_TOKEN_TRANSFER = 64 << 20,
};
#define MAX_TOKEN_TRANSFER (UINT64_C(4) << 30)

/* An I_T_L nexus keeps this under a command's list identifier, to tell how the copy went. */
struct copy_result {
	struct list link;
	struct task *task; /* This is NULL once the task has ended. */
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

/* LUs go by number and instance, since one may be removed between two pieces. */
struct copy_end {
	uint16_t lun;
	uint64_t lu_instance;
	uint64_t offset;
};

struct copy_run {
	struct copy_end source, destination;
	bool zeros; /* There is no source. */
	uint64_t length;
};

/* This is what a copy command has under way. */
struct copy {
	struct copy_result *result; /* This is NULL if none is kept. */

	/* copy.c looks after these. */
	struct copy_run run; /* This much of the run at hand is left. */
	uint64_t piece;
	uint64_t paid,
		owed; /* The limits have allowed this much of the run, and are asked for this. */
	struct itl *source;   /* This is asked after the destination, unless it is NULL. */
	struct lu *from, *to; /* The task has locked the piece on these. */
	bool by_reading;      /* The stores cannot copy by themselves. */
	task_step *after_run;

	/* This may be NULL. It runs after each piece, and fails the command with any sense code. */
	uint32_t (*check)(struct task *task);
	union {
		struct {
			struct copy_end cscds[MAX_CSCD_DESCRIPTORS];
			uint32_t next_segment;
		} extended;
		struct {
			uint32_t range;
			uint64_t range_done;  /* This many bytes of that range are written. */
			uint64_t source_done; /* This is the position in the token's data. */
		} token;
	};
};

/* copy.c */
/* Gives the task its copy, with a result if asked. NULL means that it has failed the task. */
struct copy *copy_begin(struct task *task, bool keep_result, uint32_t list_id);
/* Returns what copy_begin() has given the task. */
struct copy *copy_of(const struct task *task);
/* Copies in pieces, checking access, reservations and readiness at both ends for each. */
void copy_start_run(struct task *task, struct copy_run run, task_step *next);
struct copy_end copy_end_at(const struct lu *lu, uint64_t offset);
/* Returns the LU at that end, or NULL if it has gone. */
struct lu *copy_end_lu(const struct task *task, const struct copy_end *end);

/* copy_results.c keeps the results of an I_T_L nexus in its `type_state`. */
struct copy_result *copy_result_find(const struct itl *itl, uint32_t list_id);
/* Replaces an ended result with that identifier, or the oldest. NULL means no memory or room. */
struct copy_result *copy_result_create(struct task *task, uint32_t list_id);
void copy_results_free(struct itl *itl);
json_t *copy_results_export(const struct itl *itl, struct handover *handover);
void copy_results_import(struct itl *itl, const json_t *object, struct handover *handover);
/* This is VPD page 8Fh. */
extern const struct vpd_page sbc_third_party_copy;

/* extended_copy.c */
/* Writes the CSCD descriptor by which a copy command names the LU. */
void cscd_describe(const struct lu *lu, uint8_t descriptor[CSCD_LENGTH]);
