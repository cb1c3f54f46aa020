/* Copy offload. EXTENDED COPY names its LUs by what they say of themselves. */
#pragma once

#include "support/peer.h"

/* It copies from LU 0. */
struct segment {
	uint16_t destination;
	uint64_t from, to;
	uint16_t blocks;
	uint8_t list_id;
};

/* `namer` is a session that sees both LUs. */
struct request cmd_extended_copy(struct peer *namer, struct segment segment);

/* The same copy by a token. The second asks for the one that the first has made. */
struct request cmd_populate_token(struct segment segment, uint32_t timeout_seconds);
uint8_t *peer_fetch_token(struct peer *peer, struct segment segment);
struct request cmd_write_using_token(struct segment segment, const uint8_t *token);
