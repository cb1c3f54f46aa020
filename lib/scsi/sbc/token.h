/* ROD tokens: each stands for ranges of one LU, for as long as those are not written. */
#pragma once

#include "scsi/device_type.h"

enum { TOKEN_SIZE = 512, MAX_TOKENS = 256, MAX_TOKEN_RANGES = 64 };

enum { ROD_TYPE_CHANGE_VULNERABLE = 0x00800001, ROD_TYPE_POINT_IN_TIME = 0x00800000 };
#define ROD_TYPE_ZERO UINT32_C(0xffff0001)

/* Both are in bytes. */
struct extent {
	uint64_t offset, length;
};

struct token {
	struct list link;
	struct lu *lu;
	uint32_t death; /* This sense code says why it is no longer valid, unless it is 0. */
	uint64_t timeout, last_used;
	uint64_t length;
	size_t range_count;
	struct extent ranges[MAX_TOKEN_RANGES];
	uint8_t bytes[TOKEN_SIZE];
};

/* This is the `type_state` of a disk. */
struct tokens {
	struct list all;
	unsigned count;
};

void tokens_init(struct lu *lu);
void tokens_free(struct lu *lu);
json_t *tokens_export(const struct lu *lu, struct handover *handover);
void tokens_import(struct lu *lu, const json_t *object, struct handover *handover);
/* Ends the tokens that stand for any of these bytes. */
void tokens_revoke(struct lu *lu, uint64_t offset, uint64_t length);

/* Makes a token, for which the LU's oldest makes way if there are too many. NULL means failure. */
struct token *token_create(struct lu *lu, const struct extent *ranges, size_t count,
			   uint64_t timeout);
/* Returns 0 and the token, which counts as used, or a sense code. Keep the token for one step. */
uint32_t token_find(struct nexus *nexus, const uint8_t bytes[TOKEN_SIZE], struct token **found);
uint64_t token_identifier(const struct token *token);
bool token_overlaps(const struct token *token, uint64_t offset, uint64_t length);
