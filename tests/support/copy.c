#include "support/copy.h"

/* An identification descriptor with the LU's NAA name. */
static void describe_lu(struct peer *peer, uint16_t lun, uint8_t *descriptor)
{
	enum { BY_IDENTIFICATION = 0xe4, NAA_OF_LU = 0x03 };
	const struct result *page = EXPECT_GOOD(peer, on_lun(lun, cmd_vpd(0x83)));
	const uint8_t *at = page->data + 4;

	for (; (at[1] & 0x3f) != NAA_OF_LU; at += 4 + at[3])
		assert_true(at < page->data + page->length);
	descriptor[0] = BY_IDENTIFICATION;
	memcpy(descriptor + 4, at, 4U + at[3]);
	put_be24(descriptor + 29, BLOCK);
}

struct request cmd_extended_copy(struct peer *namer, struct segment segment)
{
	enum { HEADER = 16, LU = 32, SEGMENT = 28, LENGTH = HEADER + 2 * LU + SEGMENT };
	enum { BLOCK_TO_BLOCK = 0x02 };
	uint8_t *list = scratch(LENGTH), *descriptor = list + HEADER + 2 * LU;

	list[0] = segment.list_id;
	put_be16(list + 2, 2 * LU);
	put_be32(list + 8, SEGMENT);
	describe_lu(namer, 0, list + HEADER);
	describe_lu(namer, segment.destination, list + HEADER + LU);
	descriptor[0] = BLOCK_TO_BLOCK;
	put_be16(descriptor + 2, SEGMENT - 4);
	put_be16(descriptor + 6, 1);
	put_be16(descriptor + 10, segment.blocks);
	put_be64(descriptor + 12, segment.from);
	put_be64(descriptor + 20, segment.to);
	return with_data(list, LENGTH, cmd_blocks(OP_THIRD_PARTY_COPY_OUT, 0, LENGTH));
}
