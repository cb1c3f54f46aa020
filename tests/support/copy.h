/* EXTENDED COPY, which names its LUs by what they say of themselves. */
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
