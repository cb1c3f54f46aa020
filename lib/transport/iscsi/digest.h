/* CRC32C digests, RFC 7143 §13.1. */
#pragma once

#include <isa-l/crc.h>

#include "util/base.h"

#define DIGEST_START UINT32_C(0xffffffff)

static inline uint32_t digest_add(uint32_t digest, const uint8_t *data, size_t length)
{
	return length ? crc32_iscsi((uint8_t *)data, (int)length, digest) : digest;
}

/* On the wire a digest is inverted, and its least significant byte comes first. */
static inline void digest_put(uint8_t out[4], uint32_t digest)
{
	for (size_t i = 0; i < 4; i++)
		out[i] = (uint8_t)(~digest >> 8 * i);
}

static inline bool digest_matches(const uint8_t field[4], uint32_t digest)
{
	return ~digest == ((uint32_t)field[3] << 24 | (uint32_t)field[2] << 16 |
			   (uint32_t)field[1] << 8 | field[0]);
}
